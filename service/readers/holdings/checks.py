"""Test a day's values against the file's own quantities, prices and weights."""

import math
import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from statistics import median_low

from taildiv.service.config.reading import Role
from taildiv.service.readers.holdings.headings import LOOSE
from taildiv.service.readers.holdings.money import NEAR_PAR
from taildiv.service.readers.holdings.sheet import Line, Sheet, grouped
from taildiv.service.readers.holdings.text import whole_unit

NEAR_WHOLE = 0.02
_NEAR = 0.03  # a price or a rate may be of another hour than the value
# What a weight may be a share of. Interactive Brokers weighs within each class and side.
_WHOLES: tuple[Callable[[Line], Hashable], ...] = (
    lambda line: None,
    lambda line: line.account,
    lambda line: (line.account, line.section),
    lambda x: (x.account, x.size < 0, *x.classes) if x.table.has(Role.LEVEL, Role.SIDE) else None,
)


def check_prices(sheet: Sheet, lines: list[Line], proved: bool) -> None:
    """Doubt a value that is not quantity times price at any rate of exchange that the file shows.

    Values that a total or the weights have `proved` may be converted at a rate that it does not.
    """
    odd = [line for line in lines if line.unexplained]
    ratios = {x: (x.ratio() or 1) / whole_unit(x.price_currency)[1] for x in odd}
    markets = grouped(odd, lambda line: line.held_in)
    usual = {unit: median_low(ratios[x] for x in group) for unit, group in markets.items()}
    steps = Counter(round(math.log(ratios[line]) * 200) for line in markets.get(None, []))
    off = [] if proved else list(filter(_is_mispriced, lines))
    proved = proved and any(line.ratio() and not line.unexplained for line in lines)
    for line, ratio in ratios.items():
        scale = line.table.meaning(Role.VALUE).scale
        slack = _NEAR + 0.005 / abs(line.price or 1) + scale / 2 / abs(line.size or 1)  # rounding
        foreign = line.held_in not in (None, line.currency) and line.local is None
        if foreign:
            near_par = {line.held_in, line.currency} <= NEAR_PAR | {"GBP"}
            fits = abs(ratio / usual[line.held_in] - 1) <= slack
            fits = fits and not (near_par and abs(math.log(ratio)) > 1)
        elif any(math.isclose(ratio, slip, rel_tol=1e-3) for slip in (1e3, 1e-3)):
            text = "quantity times price differs from the value by a factor of 1,000. Check the "
            text += "decimal marks. If the values are scaled,"
            raise sheet.ask(line.row, text, scale={"value": 1000 if ratio < 1 else 0.001})
        else:
            own = line.ratio(line.local is not None) or 1
            fits = abs(own - 1) <= slack or _states_rate(line, ratio)
            fits |= line.held_in is None and (proved or steps[round(math.log(ratio) * 200)] > 1)
        off += [] if fits else [line]
        if not foreign:
            line.price = line.price_currency = None
    for line in off:
        text = "has rows whose value is not quantity times price. The values were used. Name the "
        text += "right `columns`, or a contract's kind under `labels`."
        sheet.doubt("value_unlike_price", text, line.label)


def _is_mispriced(line: Line) -> bool:
    """Test an option by its multiplier, and a bond by a power of ten, give or take its interest."""
    if not (ratio := line.ratio()) or line.held_in not in (None, line.currency):
        return False
    if line.reason == "option" and line.multiplier:
        return not line.near(line.multiplier)
    return line.reason == "bond" and abs(math.remainder(math.log10(ratio), 1)) > 0.04


def _states_rate(line: Line, ratio: float) -> bool:
    rates = [float(x.replace(",", ".")) for x in line.cells if re.fullmatch(r"\d+[.,]\d\d+", x)]
    return any(abs(rate / one - 1) < 0.005 for rate in rates for one in (ratio, 1 / ratio))


def check_weights(sheet: Sheet, lines: list[Line]) -> bool:
    """Doubt weights that are no whole, or differ from the values. Tell if they prove the rows."""
    weighted = [line for line in lines if line.weight is not None]
    total = math.fsum(line.weight or 0 for line in weighted if line.kind != "skip")
    whole = len(weighted) == len(lines) and abs(total - 1) <= NEAR_WHOLE
    if any(line.weighed for line in lines):
        accounts = grouped(weighted, _WHOLES[1]).values()
        if len(accounts) > 1 and all(map(_is_whole, accounts)):
            text = "gives weights within each of several accounts, which cannot be added up."
            raise sheet.fault(None, f"{text} Add a column 'value', or keep one account.")
        return whole
    # Ways that group the lines alike are tried once.
    parts = dict.fromkeys(tuple(map(tuple, grouped(lines, key).values())) for key in _WHOLES)
    ways = [[x for g in way for x in _unlike_value(g)] for way in parts if all(map(_is_whole, way))]
    off = min(ways, key=len, default=[])
    remedy = "If they are shares of something else, leave `weight` out of `columns`."
    if total and lines[0].table.ranks.get(Role.WEIGHT, 0) < LOOSE:
        if not ways:
            text = f"its weights add up to {total:.1%}, so rows may be missing or doubled."
            sheet.doubt("weights_not_whole", f"{text} {remedy}")
        elif off:
            text = f"has rows whose weight is not their share of the values. {remedy}"
            sheet.doubt("weight_unlike_value", text, *(line.label for line in off))
    for line in () if whole and not off else weighted:
        line.weight = None
    return whole and not off and abs(total - 1) < 0.001


def _is_whole(lines: Sequence[Line]) -> bool:
    """Tell whether the weights add up to one, or would with the rows that have none."""
    net, gross = (math.fsum(form(x.weight or 0) for x in lines) for form in (float, abs))
    if not gross or min(abs(net - 1), abs(gross - 1)) <= NEAR_WHOLE:
        return True
    if any(line.value is None for line in lines):
        return any(line.weight is None for line in lines)
    implied = math.fsum(abs(line.size) for line in lines if line.weight) / gross
    return math.isclose(implied, math.fsum(line.size for line in lines), rel_tol=NEAR_WHOLE)


def _unlike_value(lines: Sequence[Line]) -> list[Line]:
    """Return the lines whose weight is not in the proportion of the others in their currency."""
    both = [x for x in lines if x.value is not None and x.weight and x.kind != "other"]
    coarse = all(round(x.weight or 0, 2) == round(x.weight or 0, 9) for x in both)
    step = 0.0051 if coarse else 0.001
    off = []
    for group in grouped(both, lambda line: line.currency).values():
        weights = {line: abs(line.weight or 0) for line in group}
        scale = sum(weights.values()) / (sum(abs(line.size) for line in group) or 1)
        off += [x for x, w in weights.items() if abs(abs(x.size) * scale - w) > step + _NEAR * w]
    return off
