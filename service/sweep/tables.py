"""A finished sweep as tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from taildiv.core.results.performance import SUMMARY_COLUMNS
from taildiv.service.query.export import save_csv
from taildiv.service.sweep.cell import CellResult
from taildiv.service.sweep.combinations import Combinations, Labels
from taildiv.service.sweep.run import CellOutcome


@dataclass(frozen=True)
class Measure:
    """A column of the summary, with its title and its format."""

    column: str
    title: str
    form: str
    higher_is_better: bool = False

    def show(self, value: float | None) -> str:
        """Format a value."""
        return "–" if value is None or pd.isna(value) else format(value, self.form)


MEASURES = (
    Measure("dr_95", "DR at 95%", ".3f"),
    Measure("dr_99", "DR at 99%", ".3f"),
    Measure("var_95", "VaR at 95%", ".2%"),
    Measure("var_99", "VaR at 99%", ".2%"),
    # The only one that costs move.
    Measure("sharpe", "Sharpe ratio", ".2f", higher_is_better=True),
)


@dataclass(frozen=True)
class Tables:
    """Every combination's outcome, in the order of the grid."""

    grid: Combinations
    outcomes: Mapping[Labels, CellOutcome]

    @cached_property
    def rows(self) -> dict[tuple[Labels, str], dict[str, Any]]:
        """The summary's rows by combination and strategy."""
        return {
            (labels, row["strategy"]): row
            for labels in self.grid.studies
            if isinstance(outcome := self.outcomes[labels], CellResult)
            for row in outcome.rows
        }

    @cached_property
    def strategies(self) -> list[str]:
        """The strategies that have a row."""
        return list(dict.fromkeys(strategy for _, strategy in self.rows))

    @cached_property
    def problems(self) -> list[tuple[Labels, str, str]]:
        """Each combination that `failed` and each `fallback`, with its message."""
        found = []
        for labels in self.grid.studies:
            if isinstance(outcome := self.outcomes[labels], CellResult):
                found += [(labels, "fallback", text) for text in outcome.fallbacks]
            else:
                found.append((labels, "failed", str(outcome)))
        return found

    def ranges(self) -> pd.DataFrame:
        """Return each strategy's lowest and highest value of each measure, as text."""
        rows = []
        for strategy in self.strategies:
            own = pd.DataFrame(row for (_, name), row in self.rows.items() if name == strategy)
            ends = ((m, own[m.column].astype(float)) for m in MEASURES)
            rows.append([strategy, *(f"{m.show(v.min())} to {m.show(v.max())}" for m, v in ends)])
        return pd.DataFrame(rows, columns=["Strategy", *(m.title for m in MEASURES)])

    @cached_property
    def spans(self) -> list[tuple[str, str]]:
        """The distinct first and last days of the rows, earliest start first."""
        return sorted({(row["start"], row["end"]) for row in self.rows.values()})

    def span_warning(self) -> str | None:
        """Say when the rows cover different days, and how to line them up."""
        if len(self.spans) < 2:
            return None
        firsts, lasts = (sorted(set(days)) for days in zip(*self.spans, strict=True))
        parts = [
            f"{verb} between {days[0]} and {days[-1]}"
            for verb, days in (("start", firsts), ("end", lasts))
            if len(days) > 1
        ]
        text = (
            f"The results cover different spans: they {' and '.join(parts)}. "
            "A difference between them may come from the days and not from the settings."
        )
        if len(firsts) > 1 and not {"start", "lag"} & set(self.grid.axes):
            text += f" To compare like with like, add --set start={firsts[-1]}."
        return text

    def save(self, folder: Path) -> None:
        """Write summary.csv and problems.csv."""
        keys = list(self.grid.axes)
        # `start` is both a setting and a column of the summary.
        columns = [f"span_{name}" if name in keys else name for name in SUMMARY_COLUMNS]
        rows = [
            [*map(_cell, labels), *(row[name] for name in SUMMARY_COLUMNS)]
            for (labels, _), row in self.rows.items()
        ]
        save_csv(pd.DataFrame(rows, columns=[*keys, *columns]), folder / "summary.csv")
        rows = [[*map(_cell, labels), *rest] for labels, *rest in self.problems]
        save_csv(pd.DataFrame(rows, columns=[*keys, "kind", "message"]), folder / "problems.csv")


def _cell(label: str) -> str | float:
    """Make a signed number a number: as text it would be guarded like a formula."""
    return float(label) if re.fullmatch(r"[+-](\d+\.?\d*|\.\d+)(e[+-]?\d+)?", label) else label
