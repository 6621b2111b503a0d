"""The table `attribution`: which positions made a strategy's return."""

import numpy as np
import pandas as pd

from taildiv.core.arrays import FloatArray
from taildiv.core.market.currencies import cash_symbol
from taildiv.core.market.market import Market
from taildiv.core.results.performance import Periods
from taildiv.core.results.range_tables import selected_tracks
from taildiv.core.results.selection import COSTS, Query
from taildiv.core.results.track import Track

_LABELS = ("strategy", "period", "symbol")
_FIGURES = ("contribution", "currency_contribution", "mean_weight", "amount")


def attribution(query: Query) -> pd.DataFrame:
    """Return each position's gain as a fraction of the net value at the start, largest first.

    A day's gain counts in proportion to how far the portfolio had grown by then, so the rows of a
    strategy sum to its time-weighted `total_return`, in which a deposit is no gain.
    `currency_contribution` is the part of a contribution that exchange rates made. `amount` is the
    gain in money, where the holdings give a value. After a deposit it is no multiple of the
    contribution, and may even differ in sign.
    """
    by, converted = query.selection.by, query.results.settings.currency is not None
    parts = [
        _positions(track, Periods.of(track, by), _opening_values(query, track))
        for track in selected_tracks(query, query.strategies, ["return", "cost"])
    ]
    types = dict.fromkeys(_LABELS, "str") | dict.fromkeys(_FIGURES, "float64")
    table = pd.concat(parts or [pd.DataFrame(columns=list(types)).astype(types)], ignore_index=True)
    if not converted:
        table["currency_contribution"] = np.nan
    return table if by else table.drop(columns="period")


def _opening_values(query: Query, track: Track) -> FloatArray:
    """Return the net value at the close before each day; NaN where only weights are known."""
    closes = track.closes.dates
    rows = query.results.table(
        "daily", closes[0], closes[-1], strategies=[track.name], columns=["value"]
    )
    values = rows["value"].to_numpy(float, na_value=np.nan)
    return np.append(0 * values[:1], values[:-1]) if track.opens else values[:-1]


def _positions(track: Track, periods: Periods, opening: FloatArray) -> pd.DataFrame:
    market, held, cost = track.market, track.at_risk(), track.daily["cost"]
    returns, rates = market.moves(slice(None)), _currency_returns(market)
    gross = held.totals(held.profits(returns))
    paths = np.cumprod(1 + periods.rows(track.daily["return"]), axis=1)
    grown = np.pad(paths[:, :-1], ((0, 0), (1, 0)), constant_values=1.0)[~np.isnan(paths)]
    # No more than the net value can be lost, so a greater loss is shared out in proportion.
    stakes, money = (held.scaled(size / np.maximum(-gross, 1.0)) for size in (grown, opening))
    # The return less what it was in the symbol's own currency.
    by_currency = (1 + returns) * rates / (1 + rates)
    parts = stakes.profits(returns), money.profits(returns), stakes.profits(by_currency)

    # The last column is for the costs.
    count, width = len(periods.sizes), len(market.symbols) + 1
    period = np.repeat(np.arange(count), periods.sizes)
    places = np.repeat(period * width, held.counts) + held.columns
    gains, amounts, currency, weights, days = (
        np.bincount(places, values, count * width).reshape(count, width).astype(float)
        for values in (*parts, held.weights, None)
    )
    paid = np.maximum(1 + gross, 0.0) * cost
    gains[:, -1] -= np.bincount(period, grown * paid)
    amounts[:, -1] -= np.bincount(period, opening * paid)
    # Some positions' amounts without the others' would not sum to the gain.
    amounts[np.isnan(amounts[:, -1])] = np.nan
    weights /= np.maximum(np.bincount(period, np.arange(len(track)) >= track.opens), 1)[:, None]
    weights[:, -1], days[:, -1] = np.nan, 1
    rows, columns = days.nonzero()
    order = np.lexsort((-gains[rows, columns], columns == width - 1, rows))
    rows, columns = rows[order], columns[order]
    labels = np.array(periods.labels, object), np.array([*market.symbols, COSTS], object)
    figures = (part[rows, columns] for part in (gains, currency, weights, amounts))
    values = (track.name, labels[0][rows], labels[1][columns], *figures)
    return pd.DataFrame(dict(zip((*_LABELS, *_FIGURES), values, strict=True)))


def _currency_returns(market: Market) -> FloatArray:
    """Return days × symbols of the return of each symbol's currency; 0 for the book's own."""
    columns = {symbol: column for column, symbol in enumerate(market.symbols)}
    returns = np.zeros(market.returns.shape)
    for symbol, column in columns.items():
        if (rate := columns.get(cash_symbol(market.listing(symbol).currency or ""))) is not None:
            returns[:, column] = np.nan_to_num(market.returns[:, rate])
    return returns
