"""What all web sources share: their settings, their failures and their retries.

Replies are never quoted in a message, since they can repeat the token.
"""

import datetime as dt
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import ClassVar, Literal, TypeVar

from taildiv.core.errors import TaildivError
from taildiv.service.domain.calendars import ClosingTime, last_final_day
from taildiv.service.domain.priceset import PriceSet, SeriesInfo
from taildiv.service.providers.bars import DailyCloses
from taildiv.service.runtime.tls import OWN_AUTHORITY

T = TypeVar("T")

_FIRST_WAIT = 0.5  # seconds, doubled with each retry
_LONGEST_WAIT = 60.0  # a provider that asks for more is left alone until the next run
PROXY_REFUSALS = ("403", "407")

# Whether a reply has the days wanted: all, all but the newest, or not those at the start.
Cover = Literal["all", "behind", "short"]
# An ISIN with its listings; None if the service had an error for this one alone.
Answer = tuple[str, list[str] | None]


class Replies:
    """What a source has said before. This one remembers nothing; a stored book's shares them."""

    def prices(self, key: str, ask: Callable[[], bytes], cover: Callable[[bytes], Cover]) -> bytes:
        """Return this evening's reply under `key` if it will do, or else `ask` for one."""
        return ask()

    def reference(self, key: str, ask: Callable[[], bytes]) -> bytes:
        """Return a reply that stays true for days, or else `ask` for it."""
        return ask()


class SourceError(TaildivError):
    """A provider gave no usable prices. Neither the message nor its causes hold the token."""


class UnknownSymbolError(SourceError):
    """The provider does not know this symbol; others may still work."""


class BadKeyError(SourceError):
    """The token is missing or was refused."""


class QuotaError(SourceError):
    """The provider wants no more requests for now, for any symbol."""


class OutageError(SourceError):
    """The provider could not be reached, or failed, on every try."""


class MalformedReplyError(SourceError):
    """The provider answered with something other than prices."""


class TransientError(Exception):
    """A failure that another try may mend. `wait` is the provider's Retry-After in seconds."""

    def __init__(self, cause: str, wait: float | None = None, *, throttled: bool = False) -> None:
        super().__init__(cause)
        self.wait = wait
        self.throttled = throttled


@dataclass(eq=False)
class Client:
    """A web service, with its retries and the words for its failures."""

    name: ClassVar[str]
    setting: ClassVar[str] = "source"  # the book's key for it

    token: str = field(repr=False)
    base_url: str | None = field(repr=False)
    now: dt.datetime
    calendar: str | None
    timeout: float
    retries: int
    replies: Replies

    def search(self, isins: Sequence[str]) -> Iterator[Answer]:
        """Give each ISIN's listings. A failure that ends the search is a `SourceError`."""
        return iter(())

    def close(self) -> None:
        """Release connections."""

    def retrying(self, attempt: Callable[[], T], retries: int) -> T:
        """Call `attempt`, and again up to `retries` times while it raises `TransientError`."""
        for tried in range(retries + 1):
            try:
                return attempt()
            except TransientError as error:
                failure, wait = error, error.wait or 0.0
            if wait > _LONGEST_WAIT:
                raise self.quota(f"{failure}, with a request to wait {wait:.0f} s")
            if tried < retries:
                time.sleep(min(max(wait, _FIRST_WAIT * 2**tried), _LONGEST_WAIT))
        cause = f"{failure}; tried {retries + 1} times" if retries else str(failure)
        raise self.quota(cause) if failure.throttled else self.outage(cause)

    def bad_key(self, cause: str) -> BadKeyError:
        """Word the error for a token that cannot be used."""
        return BadKeyError(
            f"{self.name} {cause}. Set the {self.setting}'s `token` to the key shown in your "
            f"{self.name} account, and check that your plan covers the book's symbols."
        )

    def quota(self, cause: str) -> QuotaError:
        """Word the error for a request limit."""
        return QuotaError(
            f"{self.name}'s request limit is used up ({cause}). Run again later; "
            "if this keeps happening, fetch fewer symbols or get a larger allowance."
        )

    def outage(self, cause: str) -> OutageError:
        """Word the error for a provider that is down or out of reach."""
        return OutageError(
            f"{self.name} is not available ({cause}). Run again later; "
            f"if this lasts, check the network, any proxy and the {self.setting}'s `base_url`."
        )

    def untrusted(self) -> OutageError:
        """Word the error for a certificate that fails verification."""
        return OutageError(
            f"{self.name} is not available (its certificate is not trusted, as when a proxy "
            f"inspects the traffic). {OWN_AUTHORITY}, and check that the file can be read."
        )

    def bad_proxy(self, cause: str) -> OutageError:
        """Word the error for a proxy that lets nothing through. Its address may hold a password."""
        return OutageError(
            f"{self.name} is not available (the proxy {cause}). Set HTTPS_PROXY like "
            "http://user:password@proxy.example.com:8080, or list the host in NO_PROXY."
        )


class Source(Client, ABC):
    """A provider of daily closes, adjusted for splits and dividends where there are any.

    Its bars are judged as of `now`, and none is final before the book's `calendar` has closed.
    """

    spelling: ClassVar[str]  # how this provider writes symbols

    @abstractmethod
    def ask(self, symbol: str, start: dt.date | None) -> DailyCloses:
        """Return at least the closes from `start` on (None: all). Failures are `SourceError`s."""

    def fetch(self, symbol: str, start: dt.date | None) -> PriceSet:
        """Return the final closes from `start` on, in one column named `symbol`."""
        return self.ask(symbol, start).price_set(symbol, start)

    def final_day(self, symbol: str) -> dt.date:
        """Return a day after which no close is final yet, as far as that is known unasked."""
        return dt.date.max

    def describe(self, symbol: str) -> SeriesInfo:
        """Return the currency and calendar, as far as they take a request of their own to learn."""
        return SeriesInfo()

    def closed_by(self, closing: ClosingTime) -> dt.date:
        """Return the last day that has ended both at `closing` and by the book's calendar."""
        day = closing.last_final_day(self.now)
        return min(day, last_final_day(self.calendar, self.now)) if self.calendar else day

    def unknown(self, symbol: str) -> UnknownSymbolError:
        """Word the error for a symbol that the provider does not list."""
        return UnknownSymbolError(
            f"{self.name} does not know the symbol '{symbol}'. Check its spelling "
            f"({self.spelling}), or remove it from the book if it was renamed or delisted."
        )

    @classmethod
    def malformed(cls, symbol: str, cause: str) -> MalformedReplyError:
        """Word the error for a reply that holds no usable prices."""
        return MalformedReplyError(
            f"{cls.name}'s reply for '{symbol}' cannot be read as prices ({cause}), so none of it "
            "was used. Run again later; if this lasts, check any proxy and the source's `base_url`."
        )


def retry_after(header: str | None, now: dt.datetime) -> float | None:
    """Read a Retry-After header, in seconds or as a date (RFC 9110), as seconds from `now`."""
    text = (header or "").strip()
    if text.isdecimal():
        return float(text)
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return max(0.0, (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - now).total_seconds())
