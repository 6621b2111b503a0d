"""The sensitivity page: one HTML file that loads nothing else."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from taildiv.service.presentation.chart import shade
from taildiv.service.presentation.templates import template_environment
from taildiv.service.sweep.cell import CellResult
from taildiv.service.sweep.combinations import Labels
from taildiv.service.sweep.tables import MEASURES, Measure, Tables

_STRATEGY = "strategy"
_MOST_PROBLEMS = 100


@dataclass(frozen=True)
class Cell:
    """One square of a heat map. `fill` is empty where there is no figure."""

    text: str
    hint: str
    fill: str = ""
    ink: str = ""
    other_span: bool = False


@dataclass(frozen=True)
class HeatMap:
    """A table with a column for each value of one key, and a row for each mix of the others."""

    caption: str
    row_keys: list[str]
    column_key: str
    columns: Labels
    rows: list[tuple[Labels, list[Cell]]]


@dataclass(frozen=True)
class Section:
    """The heat maps of one measure, on one colour scale."""

    tables: Tables
    measure: Measure
    usual_span: tuple[str, str]

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The best and the worst value, at the light and the dark end; NaN if there is none."""
        values = [row[self.measure.column] for row in self.tables.rows.values()]
        known = [value for value in values if value is not None] or [np.nan]
        known.sort(reverse=self.measure.higher_is_better)
        return known[0], known[-1]

    def maps(self) -> list[HeatMap]:
        """Return a map for each strategy or, when only one key varies, one for them all."""
        axes = self.tables.grid.axes
        keys = [key for key, labels in axes.items() if len(labels) > 1] or list(axes)[:1]
        if len(keys) == 1:
            return [self._map("", keys, _STRATEGY)]
        return [self._map(strategy, keys[:-1], keys[-1]) for strategy in self.tables.strategies]

    def _map(self, strategy: str, row_keys: list[str], column_key: str) -> HeatMap:
        axes = self.tables.grid.axes | {_STRATEGY: tuple(self.tables.strategies)}
        fixed = {key: labels[0] for key, labels in axes.items()} | {_STRATEGY: strategy}
        rows = []
        for heads in product(*(axes[key] for key in row_keys)):
            chosen = fixed | dict(zip(row_keys, heads, strict=True))
            rows.append((heads, [self._cell(chosen | {column_key: c}) for c in axes[column_key]]))
        return HeatMap(strategy, row_keys, column_key, axes[column_key], rows)

    def _cell(self, chosen: dict[str, str]) -> Cell:
        labels = tuple(chosen[key] for key in self.tables.grid.axes)
        if not isinstance(outcome := self.tables.outcomes[labels], CellResult):
            return Cell("failed", str(outcome))
        if (row := self.tables.rows.get((labels, chosen[_STRATEGY]))) is None:
            return Cell("–", "This strategy is not in the combination, or never traded.")
        if (value := row[self.measure.column]) is None:
            return Cell("–", "Undefined over this span.")
        best, worst = self.ends
        # Rounding noise must not be stretched over the whole scale.
        flat = self.measure.show(best) == self.measure.show(worst)
        fill, ink = shade(0.0 if flat else (value - best) / (worst - best))
        hint = f"{self.tables.grid.name(labels)}: {row['start']} to {row['end']}"
        other = (row["start"], row["end"]) != self.usual_span
        return Cell(self.measure.show(value), hint, fill, ink, other)


def render_page(
    tables: Tables, sources: Sequence[str], fixed: Sequence[str], warnings: Sequence[str]
) -> str:
    """Return the page. `sources` name the prices, and `fixed` are the `--set` assignments."""
    spans = Counter((row["start"], row["end"]) for row in tables.rows.values())
    usual = spans.most_common(1)[0][0] if spans else None
    template = template_environment("sweep").get_template("sensitivity.html")
    return template.render(
        tables=tables,
        sections=[Section(tables, measure, usual) for measure in MEASURES] if usual else [],
        usual_span=usual,
        sources=sources,
        fixed=fixed,
        warnings=warnings,
        ramp=", ".join(shade(share)[0] for share in np.linspace(0, 1, 9)),
        most_problems=_MOST_PROBLEMS,
    )
