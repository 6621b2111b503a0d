"""Diagnostics of one close: whether the model fits, and where each portfolio's risk lies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from taildiv.core.analysis.risk import Analysis, analyse
from taildiv.core.analysis.tail import TailView, Windows, usable_model
from taildiv.core.arrays import FloatArray, IntArray
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.backtest.state import COLUMNS
from taildiv.core.market.history import History
from taildiv.core.market.market import Market
from taildiv.core.portfolio.problem import Window
from taildiv.core.positions import Positions
from taildiv.core.tail.diagnostics import dr_against_k, hill_plot
from taildiv.core.tail.dominance import rank_dominance_probabilities
from taildiv.core.tail.equality import common_index_group
from taildiv.core.tail.margins import dominant_asset, marginal_indices, marginal_scales
from taildiv.core.tail.portfolio_risk import contributions
from taildiv.core.tail.rank_measure import fit_rank_measure
from taildiv.core.tail.second_order import extrapolate_dr

_HIGH_LEVELS = (0.99, 0.995, 0.999)


@dataclass(frozen=True)
class _Portfolio:
    name: str
    positions: Positions
    tail: TailView


@dataclass(frozen=True)
class Snapshot:
    """The last close of `market`, which must hold at least a window, with each strategy's holdings.

    Each public method returns the table of its name.
    """

    market: Market
    settings: BookSettings
    holdings: Mapping[str, Positions]

    @cached_property
    def _history(self) -> History:
        return History(self.market.days(slice(-self.settings.window, None)), self.settings.window)

    @property
    def _row(self) -> int:
        return self.settings.window - 1

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self._history, self._row)

    @property
    def _eligible(self) -> IntArray:
        return self._windows.eligible

    @property
    def _window(self) -> Window:
        return self._windows.of_eligible(self.settings.window, self.settings.tail)

    @cached_property
    def _portfolios(self) -> list[_Portfolio]:
        portfolios = []
        for own in self.settings.resolved_strategies():
            if held := self.holdings.get(own.name):
                view = self._windows.view(held, own.window, own.tail, own.kind == "fixed")
                portfolios.append(_Portfolio(own.name, held, view))
        return portfolios

    @cached_property
    def _analysis(self) -> Analysis:
        held = [p.positions for p in self._portfolios]
        return analyse(self._history, [self._row] * len(held), held, self.settings.level)

    def _table(self, rows: Any, columns: str) -> pd.DataFrame:
        table = pd.DataFrame(rows, columns=columns.split())
        table.insert(0, "date", np.full(len(table), self.market.dates[-1]))
        return table

    def spectral(self) -> pd.DataFrame:
        """Ψ: a row for each atom and eligible symbol."""
        model = usable_model(self._window)
        if model is None:
            return self._table([], "atom_date symbol angle")
        return self._atoms({"atom_date": self._history.market.dates[model.rows]}, model.angles)

    def rank_measure(self) -> pd.DataFrame:
        """Zhou's H: a row for each atom and eligible symbol."""
        if not len(self._eligible):
            return self._table([], "atom mass symbol angle")
        measure = fit_rank_measure(self._window.losses, self.settings.tail)
        labels = {"atom": np.arange(len(measure.masses)) + 1, "mass": measure.masses}
        return self._atoms(labels, measure.atoms)

    def _atoms(self, labels: Mapping[str, Any], angles: FloatArray) -> pd.DataFrame:
        symbols = np.array(self.market.symbols, dtype=object)[self._eligible]
        order = np.argsort(symbols)
        columns = {name: np.repeat(values, len(symbols)) for name, values in labels.items()}
        columns["symbol"] = np.tile(symbols[order], len(angles))
        columns["angle"] = angles[:, order].ravel()
        return self._table(columns, " ".join(columns))

    def bounds(self) -> pd.DataFrame:
        """Return the `risk` figures of the drifted holdings, a few more, and today's risk."""
        level = self.settings.level
        rows = [
            {"strategy": p.name} | bounds | p.tail.figures(level) | p.tail.other_figures(level)
            for p, bounds in zip(self._portfolios, self._analysis.bounds, strict=True)
        ]
        columns = [
            name for name in COLUMNS["risk"][1:] if name not in {"distance_from_dr", "alpha"}
        ]
        table = self._table(rows, " ".join([*columns, "spectral_risk scale var_scale alpha"]))
        return table.assign(**self._analysis.next_day(self.settings.horizon))

    def contributions(self) -> pd.DataFrame:
        """Return each position's part of today's VaR and ES, and of the tail model's risk."""
        rows = []
        for number, p in enumerate(self._portfolios):
            weights, today = p.positions.weights, self._analysis.contributions(number)
            shares = np.full(len(weights), np.nan)
            if p.tail.model is not None:
                shares[p.tail.columns] = contributions(p.tail.model, p.tail.sizes)
            stand_ins = self._history.stand_ins(self._row, today.columns)
            heaviest = self._heaviest_tail(p.positions, stand_ins)
            figures = np.column_stack(
                [today.var, today.es, today.var_standalone, today.var_without]
            )
            symbols = [self.market.symbols[c] for c in today.columns]
            for symbol, c, own in sorted(zip(symbols, today.columns, figures, strict=True)):
                currency = self.market.listing(symbol).currency or self.settings.currency
                released = p.name, symbol, weights[c], shares[c], symbol == heaviest
                rows.append((*released, *own, currency, stand_ins.get(symbol)))
        return self._table(
            rows,
            "strategy symbol weight contribution heaviest_tail var_contribution es_contribution "
            "var_standalone var_without currency stand_in",
        )

    def _heaviest_tail(self, positions: Positions, stand_ins: Mapping[str, str]) -> str | None:
        """Return the position with the lowest α. A stand-in's tail is not the symbol's own."""
        own = [c for c in positions.held.tolist() if self.market.symbols[c] not in stand_ins]
        signed = self._history.losses[:, own] * np.sign(positions.weights[own])
        found = dominant_asset(marginal_indices(signed, self.settings.tail), np.ones(len(own)))
        return self.market.symbols[own[found.column]] if found else None

    def margins(self) -> pd.DataFrame:
        """Return each eligible symbol's own α, scale and probability of dominance."""
        names = "symbol alpha alpha_low alpha_high scale dominance common_index note"
        if not len(self._eligible):
            return self._table([], names)
        losses, tail = self._window.losses, self.settings.tail
        indices = marginal_indices(losses, tail)
        scales = marginal_scales(indices, self.settings.window)
        dominance = rank_dominance_probabilities(fit_rank_measure(losses, tail))
        group = set(common_index_group(losses, tail).tolist())
        rows = [
            (
                self.market.symbols[c],
                i.alpha,
                i.low,
                i.high,
                scales[n],
                dominance[n],
                n in group,
                i.note or None,
            )
            for n, (c, i) in enumerate(zip(self._eligible, indices, strict=True))
        ]
        return self._table(sorted(rows), names)

    def hill_plot(self) -> pd.DataFrame:
        """Return Hill's α of the radius for each number k of largest days."""
        curve = hill_plot(
            self._history.radii(slice(None), self._eligible, self.settings.tail.gains)
        )
        rows = zip(curve.k, curve.values, curve.low, curve.high, strict=True)
        return self._table(list(rows), "k alpha alpha_low alpha_high")

    def dr_by_k(self) -> pd.DataFrame:
        """Return each portfolio's limit DR for several numbers k of atoms in Ψ."""
        rows = []
        for p in self._portfolios:
            if p.tail.model is not None:
                curve = dr_against_k(p.tail.window.losses, p.tail.sizes, p.tail.window.settings)
                points = zip(curve.k, curve.values, curve.low, curve.high, strict=True)
                rows += [(p.name, *point) for point in points]
        return self._table(rows, "strategy k dr_limit dr_limit_low dr_limit_high")

    def extrapolation(self) -> pd.DataFrame:
        """Return each portfolio's DR at high levels by Das and Kratz, or why it is withheld."""
        rows: list[tuple[object, ...]] = []
        for p in self._portfolios:
            if (model := p.tail.model) is not None:
                e = extrapolate_dr(p.tail.window.losses, p.tail.sizes, model, _HIGH_LEVELS)
                rows += [
                    (p.name, level, value, e.dr_90, e.dr_95, e.rho, e.reason or None)
                    for level, value in zip(e.levels, e.values, strict=True)
                ]
            else:
                undefined = (*[math.nan] * 4, "There is no estimate of α.")
                rows += [(p.name, level, *undefined) for level in _HIGH_LEVELS]
        return self._table(rows, "strategy level dr dr_90 dr_95 rho reason")
