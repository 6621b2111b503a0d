"""Writing the demo: a made-up euro fund of skfolio's example stocks, and the model books."""

import datetime as dt
import json
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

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

_BOOK = """\
  # A made-up euro fund: US stocks, cash in euros and dollars, and a short hedge in the index.
  # The prices are from the skfolio package, which offers them for examples and tests only.
  fund:
    title: A made-up euro fund, for illustration only
    source: {{kind: file, path: prices.csv}}
    currency: EUR
    currencies: {{"*": USD}}
    fx: {{kind: ecb, path: {rates}}}
    start: {start}
    universe: [{stocks}]
    # The index lacks the dividends that the stocks have, which flatters the fund.
    benchmark: {index}
    strategies:
      - {{name: actual, kind: fixed, holdings: holdings.csv}}
      - dr_filtered
      - mdp
      - equal
    scenarios:
      oil: {{shocks: {{XOM: -0.25, CVX: -0.25}}}}
      dollar: {{shocks: {{CASH.USD: -0.10}}}}
    alerts:
      var_limit: 0.05  # tomorrow's 99% VaR, as a fraction of net value
      worst_var_limit: 0.10  # the same, if diversification failed altogether
      horizon_var_limit: 0.20  # over 20 days, as for a UCITS fund
      drawdown_limit: 0.20
"""
CURRENCIES = "USD, JPY, GBP, CHF, SEK, NOK, CZK, HUF, PLN, CAD, AUD, NZD, SGD, KRW, ZAR"
TITLES = {
    FUND: "A made-up euro fund of US stocks, with cash and a short hedge",
    "fx": "Fifteen currencies against the euro, without interest (source: European Central Bank)",
    "stocks": "Twenty US stocks, chosen with hindsight (skfolio's example data)",
}
_RATES = "eurofxref-hist.zip"
_MARK = "# Written by `taildiv demo`."
_STRATEGIES = "[dr_filtered, dr, eri, mdp, gmv, equal]"

_HEAD = f"""{_MARK} Delete this folder to start afresh.
database: sqlite:///taildiv.db
books:
"""
_FX = f"""  # Euro reference rates. Source: European Central Bank.
  # To carry on with each day's new rates, remove `path` and add `calendar: TARGET`.
  fx:
    source: {{kind: ecb, path: {_RATES}}}
    symbols: [{CURRENCIES}]
    strategies: {_STRATEGIES}
"""
_STOCKS_BOOK = """  # Read from the skfolio package, which offers them for examples and tests only.
  stocks:
    source: {{kind: file, path: {path}}}
    strategies: {strategies}
    capital: 1000000
"""


def write_fund(folder: Path, stocks: Path, rates: Path) -> str:
    """Write the fund's prices and holdings into `folder`, and return its part of a configuration.

    `stocks` is skfolio's file of stock prices, and `rates` the ECB's file in `folder`.
    """
    tables = (stocks, stocks.with_name("sp500_index.csv.gz"))
    prices = pd.concat([pd.read_csv(one, index_col=0, parse_dates=True) for one in tables], axis=1)
    prices = prices.loc[_PRICES_FROM:, [*_STOCKS, _INDEX]].rename_axis("date")
    prices.to_csv(folder / "prices.csv")
    holdings = monthly_holdings(prices, parse_rates(rates.read_bytes())["USD"])
    holdings.to_csv(folder / "holdings.csv", index=False, float_format="%.12g")
    return _BOOK.format(rates=rates.name, start=_FIRST_DAY, stocks=", ".join(_STOCKS), index=_INDEX)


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
    (folder / _RATES).write_bytes((files("taildiv.service.demo") / _RATES).read_bytes())
    books = [_FX]
    if stocks := example_stocks():
        books.insert(0, write_fund(folder, stocks, folder / _RATES))
        books.append(_STOCKS_BOOK.format(path=json.dumps(str(stocks)), strategies=_STRATEGIES))
    path.write_text(_HEAD + "".join(books), encoding="utf-8")
    return path
