"""Tiingo's end-of-day prices."""

import datetime as dt
import json
from contextlib import suppress
from functools import cached_property
from urllib.parse import quote

import numpy as np

from taildiv.service.domain.calendars import US_CLOSE, ClosingTime
from taildiv.service.domain.priceset import SeriesInfo
from taildiv.service.providers.bars import (
    EARLIEST,
    Bars,
    DailyCloses,
    check_dividends,
    later_splits,
)
from taildiv.service.providers.base import SourceError
from taildiv.service.providers.client import HttpSource
from taildiv.service.providers.lists import currency_code, zipped_table

_FINAL = ClosingTime(US_CLOSE.zone, 20)  # it takes in the exchanges' corrections until then
_LIST_COLUMNS = ["ticker", "exchange", "priceCurrency", "endDate"]
_US_EXCHANGES = (
    "NYSE,NYSE ARCA,NYSE MKT,NYSE NAT,AMEX,NASDAQ,BATS,NMFQS,PINK,EXPM,OTCBB,OTCCE,OTCD,OTCGREY,"
    "OTCMKTS,OTCQB,OTCQX"
)
_EXCHANGES = {
    **dict.fromkeys(_US_EXCHANGES.split(","), SeriesInfo("USD", calendar="XNYS")),
    # China's B shares trade in dollars, so there only the list can tell the currency.
    **dict.fromkeys(["SHG", "SHE", "SHGB", "SHEB"], SeriesInfo(calendar="XSHG")),
}


class TiingoSource(HttpSource):
    """Closes adjusted for splits and dividends. The bars name no currency."""

    name, host = "Tiingo", "https://api.tiingo.com"
    spelling = "share classes take a dash, as in BRK-B"

    def ask(self, symbol: str, start: dt.date | None) -> DailyCloses:
        """Return the closes from `start` on."""
        # Without a start date Tiingo sends the latest bar only.
        params = {"startDate": str(start or EARLIEST), "format": "json", "resampleFreq": "daily"}
        path = f"/tiingo/daily/{quote(symbol, safe='')}/prices"
        rows = self.get_rows(symbol, path, params=params, headers=self._authorisation())
        adjusted = self.closes_in(symbol, rows, "adjClose")
        traded, dividends, splits = (
            self.figures_in(symbol, rows, key) for key in ("close", "divCash", "splitFactor")
        )
        days = sorted(adjusted)
        factors = np.array([splits.get(day, 1.0) for day in days])
        shares = later_splits(factors)
        listed = Bars(
            np.array(days, "datetime64[D]"),
            np.array([adjusted[day] for day in days]),
            np.array([traded.get(day, np.nan) for day in days]) / shares,
            np.array([dividends.get(day, 0.0) for day in days]) / shares,
            np.zeros(len(days)),
            factors,
        )
        closes, found = check_dividends(self.name, symbol, listed)
        acted = (*dividends, *(day for day, factor in splits.items() if factor != 1))
        final, closed = self.final_day(symbol), self.closed_by(US_CLOSE)
        early = (
            f"Tiingo corrects its closes until 20:00 in New York, so those of {closed} are used "
            "from 20:25. Schedule the run after that."
        )
        info = SeriesInfo(dividends=True, actions=acted, findings=tuple(found))
        warnings = (early,) if closed > final and closed in adjusted else ()
        return DailyCloses(dict(zip(days, closes, strict=True)), final, info, traded, warnings)

    def final_day(self, symbol: str) -> dt.date:
        """Return the last day whose closes Tiingo has finished correcting."""
        return self.closed_by(_FINAL)

    def describe(self, symbol: str) -> SeriesInfo:
        """Look the symbol up in the list of tickers, which costs no quota, or else ask for it."""
        if listed := self._tickers.get(symbol.upper()):
            exchange, currency = listed
            return SeriesInfo(currency_code(currency), calendar=_exchange(exchange).calendar)
        path = f"/tiingo/daily/{quote(symbol, safe='')}"
        body = self.get_list(path, headers=self._authorisation())
        with suppress(ValueError, RecursionError, LookupError, TypeError):
            return _exchange(json.loads(body)["exchangeCode"])
        return SeriesInfo()

    def _authorisation(self) -> dict[str, str]:
        return {"Authorization": f"Token {self.checked_token()}"}

    @cached_property
    def _tickers(self) -> dict[str, tuple[str, str]]:
        """Each ticker's exchange and currency; empty if the list cannot be had."""
        try:
            path = "/docs/tiingo/daily/supported_tickers.zip"
            body = self.get_list(path, "https://apimedia.tiingo.com")
        except SourceError:
            return {}
        table = zipped_table(body, usecols=_LIST_COLUMNS, dtype=str, na_filter=False)
        if table is None:
            return {}
        # A ticker that was reused has a row for each owner, and prices for the latest.
        rows = table[_LIST_COLUMNS].sort_values("endDate", kind="stable").to_numpy().tolist()
        return {ticker.upper(): (exchange, currency) for ticker, exchange, currency, _ in rows}


def _exchange(code: object) -> SeriesInfo:
    return _EXCHANGES.get(str(code).upper(), SeriesInfo())
