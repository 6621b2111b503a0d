"""Writing the demo: a made-up euro fund of skfolio's example stocks, and the model books."""

import datetime as dt
import json
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from jinja2 import StrictUndefined, Template

from taildiv.core.errors import InputError
from taildiv.service.providers.ecb import parse_rates

FUND = "fund"
WORST_DAY = dt.date(2020, 3, 16)
_PRICES_FROM = "2007-01-01"  # early enough for the stress test of 2008
_FIRST_DAY = "2015-01-02"
_FIRST_VALUE = 20_000_000
_INDEX, _DOLLARS = "SP500", "CASH.USD"
_LOT = 10
# Fractions of net value. Euro cash is the rest, and includes what the short sale brought in.
_TARGETS = {
    "MSFT": 0.10,
    "AAPL": 0.09,
    "JPM": 0.08,
    "UNH": 0.07,
    "JNJ": 0.07,
    "HD": 0.07,
    "CVX": 0.06,
    "PG": 0.06,
    "BAC": 0.05,
    "XOM": 0.05,
    "KO": 0.05,
    "MRK": 0.05,
    "WMT": 0.04,
    "LLY": 0.03,
    "GE": 0.03,
    _INDEX: -0.15,
    _DOLLARS: 0.05,
}
_STOCKS = sorted(_TARGETS.keys() - {_INDEX, _DOLLARS})
CURRENCIES = "USD, JPY, GBP, CHF, SEK, NOK, CZK, HUF, PLN, CAD, AUD, NZD, SGD, KRW, ZAR"
TITLES = {
    FUND: "A made-up euro fund of US stocks, with cash and a short hedge",
    "fx": "Fifteen currencies against the euro, without interest (source: European Central Bank)",
    "stocks": "Twenty US stocks, chosen with hindsight (skfolio's example data)",
}
_RATES = "eurofxref-hist.zip"
_MARK = "# Written by `taildiv demo`."


def _write_fund(folder: Path, stocks: Path) -> None:
    """Write the fund's prices and holdings into `folder`, from skfolio's file of `stocks`."""
    tables = (stocks, stocks.with_name("sp500_index.csv.gz"))
    prices = pd.concat([pd.read_csv(one, index_col=0, parse_dates=True) for one in tables], axis=1)
    prices = prices.loc[_PRICES_FROM:, [*_STOCKS, _INDEX]].rename_axis("date")
    prices.to_csv(folder / "prices.csv")
    holdings = monthly_holdings(prices, parse_rates((folder / _RATES).read_bytes())["USD"])
    holdings.to_csv(folder / "holdings.csv", index=False, float_format="%.12g")


def monthly_holdings(prices: pd.DataFrame, dollar: "pd.Series[float]") -> pd.DataFrame:
    """List what the fund holds at each month's first close, when it trades back to its targets.

    `prices` are in dollars, and `dollar` is a dollar's price in euros. No money comes in or leaves.
    """
    prices = prices.loc[_FIRST_DAY:].assign(**{_DOLLARS: 1.0})[list(_TARGETS)]
    prices = prices[~pd.DatetimeIndex(prices.index).to_period("M").duplicated()]
    targets = pd.Series(_TARGETS)
    held, cash, rows = targets * 0, float(_FIRST_VALUE), []
    rates = dollar.reindex(prices.index, method="ffill")
    for (day, price), rate in zip(prices.iterrows(), rates, strict=True):
        value = cash + (held * price).sum() * rate
        held = (targets * value / (price * rate) / _LOT).round() * _LOT
        cash = round(value - (held * price).sum() * rate, 2)
        rows += [(day, symbol, held[symbol], price[symbol], "USD") for symbol in _TARGETS]
        rows.append((day, "CASH", cash, 1.0, "EUR"))
    return pd.DataFrame(rows, columns=["date", "symbol", "quantity", "price", "currency"])


def example_stocks() -> Path | None:
    """Find skfolio's prices of twenty stocks, without the seconds that importing it takes."""
    spec = find_spec("skfolio")
    if spec is None or spec.origin is None:
        return None
    path = Path(spec.origin).parent / "datasets" / "data" / "sp500_dataset.csv.gz"
    return path if path.exists() else None


def write_demo(folder: Path) -> Path:
    """Write the demo into `folder` and return its configuration; an earlier demo's is kept."""
    path = folder / "config.yaml"
    if path.exists():
        if not path.read_bytes().startswith(_MARK.encode()):
            raise InputError(f"{path} is not the demo's. Choose an empty folder with --dir.")
        return path
    folder.mkdir(parents=True, exist_ok=True)
    packaged = files("taildiv.service.demo")
    (folder / _RATES).write_bytes((packaged / _RATES).read_bytes())
    if stocks := example_stocks():
        _write_fund(folder, stocks)
    template = (packaged / "config.yaml").read_text(encoding="utf-8")
    text = Template(template, trim_blocks=True, undefined=StrictUndefined).render(
        mark=_MARK,
        rates=_RATES,
        currencies=CURRENCIES,
        stocks=stocks and json.dumps(str(stocks)),
        start=_FIRST_DAY,
        universe=_STOCKS,
        index=_INDEX,
    )
    path.write_text(text, encoding="utf-8")
    return path
