"""The `stress` table."""

from dataclasses import replace
from itertools import islice

import pandas as pd

from taildiv.core.analysis.scenarios import shocked_symbols
from taildiv.core.analysis.stress import Stress, StressTest
from taildiv.core.results.close import close_of, invested
from taildiv.core.results.selection import Query
from taildiv.core.wording import some

_CONTRIBUTORS = 3
_COLUMNS = [
    *("date", "strategy", "days", "start", "end", "loss", "unpriced"),
    *("scenario", "kind", "amount", "currency", "contributors", "stand_ins", "note"),
]


def stress_tests(query: Query) -> dict[str, list[Stress]]:
    """Return every scenario on the query's day, for each strategy that has positions."""
    results, scenarios = query.results, query.context.scenarios
    outside = [symbol for symbol in shocked_symbols(scenarios) if symbol not in results.symbols]
    others = query.context.other_prices(outside, query.day) if outside else pd.DataFrame()
    test = StressTest(results.market(end=query.day), results.settings.window, scenarios, others)
    found = {}
    for close in invested(query):
        assert close.positions is not None
        own = test.of(close.positions)
        if close.uncovered:
            gap = f"{close.uncovered:.1%} of the value has no prices and is left out."
            own = [replace(s, note=f"{s.note} {gap}".strip()) for s in own]
        found[close.strategy] = own
    return found


def stress(query: Query) -> pd.DataFrame:
    """Return a row for each strategy and scenario. `amount` is the loss in money."""
    day, currency = query.day, query.results.settings.currency
    rows = []
    for name, found in stress_tests(query).items():
        value = close_of(query, name).value
        rows += [
            (
                *(day, name, s.days, s.start, s.end, s.loss, s.unpriced),
                *(s.name, s.kind, s.loss * value, currency),
                *(_contributors(s) or None, _stand_ins(s) or None, s.note or None),
            )
            for s in found
        ]
    days = dict.fromkeys(("date", "start", "end"), "datetime64[s]")
    figures = dict.fromkeys(("loss", "unpriced", "amount"), "float64")
    return pd.DataFrame(rows, columns=_COLUMNS).astype(days | figures | {"days": "Int64"})


def _contributors(found: Stress) -> str:
    """Name the holdings that lose most; where the portfolio gains, those that gain most."""
    parts = list(found.losses.items())[:: -1 if found.loss < 0 else 1]
    alike = (f"{symbol} {loss:.2%}" for symbol, loss in parts if loss * found.loss > 0)
    return ", ".join(islice(alike, _CONTRIBUTORS))


def _stand_ins(found: Stress) -> str:
    return some(f"{symbol} ({stand_in})" for symbol, stand_in in found.stand_ins.items())
