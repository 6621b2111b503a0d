"""OpenFIGI, which knows the listings of an ISIN but neither their prices nor their currencies."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from taildiv.service.providers.base import Answer, SourceError
from taildiv.service.providers.client import HttpClient

_REQUESTS = 25  # in each window
# The jobs in a request and the seconds in a window, without a key and with one.
_LIMITS = {False: (10, 60), True: (100, 6)}


class OpenFigi(HttpClient):
    """Names listings as Bloomberg does, as in "NOVOB DC". The `token` may be empty."""

    name, host, setting = "OpenFIGI", "https://api.openfigi.com", "lookup"

    def search(self, isins: Sequence[str]) -> Iterator[Answer]:
        """Give each ISIN's listings, a request's worth at a time."""
        jobs, window = _LIMITS[bool(self.token)]
        for sent, first in enumerate(range(0, len(isins), jobs)):
            if sent and sent % _REQUESTS == 0:
                time.sleep(window)
            batch = isins[first : first + jobs]
            yield from zip(batch, self._mapped(batch), strict=True)

    def _mapped(self, isins: Sequence[str]) -> list[list[str] | None]:
        jobs = [{"idType": "ID_ISIN", "idValue": isin} for isin in isins]
        key = {"X-OPENFIGI-APIKEY": self.checked_token()} if self.token else {}
        status, body = self.send("POST", "/v3/mapping", self.retries, json=jobs, headers=key)
        if status in {401, 403} and self.token:
            raise SourceError(
                f"OpenFIGI refused the token (HTTP {status}). Correct the lookup's `token`, or "
                "leave it out: none is needed."
            )
        with suppress(ValueError, RecursionError, LookupError, TypeError):
            if status == 200 and len(found := [*map(_listings, json.loads(body))]) == len(isins):
                return found
        raise self.outage(f"HTTP {status} without an answer for each ISIN")


def _listings(job: Any) -> list[str] | None:
    """Return a job's listings. A warning says that there are none, and an error says nothing."""
    if "warning" in job and "data" not in job:
        return []
    if "error" in job:
        return None
    rows = ((row["ticker"], row["exchCode"]) for row in job["data"])
    return list(dict.fromkeys(f"{ticker} {market}" for ticker, market in rows if ticker and market))
