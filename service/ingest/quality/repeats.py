"""Prices that do not move: stale runs and filled-forward holidays; and holidays that do."""

from collections.abc import Iterator

import numpy as np

from taildiv.core.arrays import BoolArray
from taildiv.core.market.prepare import MarketRules
from taildiv.core.market.sessions import by_calendar
from taildiv.core.wording import some
from taildiv.service.domain.finding import Finding
from taildiv.service.ingest.quality.panel import Panel, period, runs

_SAME = 1e-9  # log ratio; leaves room for the rounding of a rescaled history
_STALE_CLOSES = 5
_FILLED_SHARE = 0.8
_FILLED_SYMBOLS = 3  # fewer repeat together by chance


def repeat_findings(panel: Panel, rules: MarketRules) -> Iterator[Finding]:
    """Yield the days on which nearly all prices repeat, and each symbol's stale runs."""
    dates, listings = np.array(panel.days, "datetime64[D]"), rules.of(panel.symbols)
    compared = ~np.isnan(panel.moves)
    same = np.abs(panel.moves) < _SAME
    sessions = np.ones(len(dates), bool)
    if rules.calendar and rules.is_session:
        sessions = rules.is_session(rules.calendar, dates)
    filled = _nearly_all(same, compared)
    if not filled.any() and sessions.all() and not any(_stale_runs(panel, same, same)):
        return  # without building any symbol's calendar
    shut = by_calendar(dates, compared, listings, rules.is_session)
    # While another market trades, a price carried over a holiday is as good as none.
    trading = (compared & ~same & ~shut).any(axis=1, keepdims=True)
    filled &= _nearly_all(same & ~(shut & trading), compared & ~(shut & trading))
    for row in np.flatnonzero(filled & sessions):
        day = panel.days[row]
        lead = f"{same[row].sum()} of {compared[row].sum()} prices repeat the previous close"
        if rules.calendar is None:
            detail = (
                f"{lead}, as on a holiday filled forward. Set `calendar` to leave such days out."
            )
            yield Finding(day, "", "filled_holiday", detail, day, suspect=False)
        else:
            detail = f"{lead}, although the calendar has this as a trading day."
            yield Finding(day, "", "stale", detail, day, suspect=False)
    # A market of its own is expected to trade on some of the book's holidays.
    abroad = np.array([one.calendar not in {None, rules.calendar} for one in listings], bool)
    yield from _off_calendar(panel, compared & ~same & ~sessions[:, None] & (shut | ~abroad))
    yield from _stale_runs(panel, same, counted=same & ~shut & (sessions & ~filled)[:, None])


def _nearly_all(same: BoolArray, compared: BoolArray) -> BoolArray:
    repeats = same.sum(axis=1)
    return np.asarray((repeats >= _FILLED_SYMBOLS) & (repeats >= _FILLED_SHARE * compared.sum(1)))


def _off_calendar(panel: Panel, moved: BoolArray) -> Iterator[Finding]:
    """Yield the days that the calendar takes out although they are more than filled forward."""
    for row in np.flatnonzero(moved.any(axis=1)):
        day, names = panel.days[row], [panel.symbols[c] for c in np.flatnonzero(moved[row])]
        detail = (
            f"The calendar has no session on this day, so the new prices of {some(names)} are left "
            "out; their move counts on the next session. If this is common, check `calendar`."
        )
        yield Finding(day, "", "off_calendar", detail, day, suspect=False)


def _stale_runs(panel: Panel, same: BoolArray, counted: BoolArray) -> Iterator[Finding]:
    # A day without a price neither ends a run nor counts towards it.
    for column, first, last in runs(same | np.isnan(panel.logs)):
        if last - first + 2 < _STALE_CLOSES:
            continue
        rows = first + np.flatnonzero(counted[first : last + 1, column])
        if len(rows) + 1 >= _STALE_CLOSES:
            start = panel.days[first - 1]
            when, days = period(len(rows) + 1, start, panel.days[rows[-1]])
            detail = f"The price is the same {when}."
            known = panel.days[rows[_STALE_CLOSES - 2]]
            yield Finding(start, panel.symbols[column], "stale", detail, known, False, days)
