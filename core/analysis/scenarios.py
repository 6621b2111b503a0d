"""Stress scenarios: the user's own, the built-in episodes, and how a shock reaches the rest."""

import datetime as dt
from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from taildiv.core.arrays import BoolArray, FloatArray
from taildiv.core.market.listings import securities
from taildiv.core.validation import Day, Model, Name

FEWEST_DAYS = 20
_BAD_SHARE = 0.1
# Of the mean eigenvalue. Symbols that differ by less are too alike to tell their effects apart.
_LEAST_EIGENVALUE = 0.05
_CLEAR_CORRELATION, _CLEAR_ERRORS = 0.15, 4.0


class ScenarioSettings(Model):
    """A span from one close to a later one, or `shocks`: simple returns by symbol."""

    start: Day | None = Field(default=None, alias="from")
    end: Day | None = Field(default=None, alias="to")
    shocks: dict[Name, float] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        days = (self.start is not None) + (self.end is not None)
        if days != (0 if self.shocks else 2):
            raise ValueError(
                "needs either a span, as in {from: 2008-09-12, to: 2008-11-20}, "
                "or shocks, as in {shocks: {XOM: -0.25}}."
            )
        if self.start and self.end and self.start > self.end:
            raise ValueError("`from` is after `to`; swap them.")
        for symbol, move in (self.shocks or {}).items():
            if not -1 <= move < 5:
                raise ValueError(
                    f"the shock to {symbol} should be a fraction from -1 to below 5: "
                    "write -0.25 for a fall of 25%."
                )
        return self


class Scenarios(Model):
    """The `scenarios` key of a book."""

    scenarios: dict[Name, ScenarioSettings] = Field(default_factory=dict)


def shocked_symbols(scenarios: Mapping[str, ScenarioSettings]) -> list[str]:
    """Return the securities whose prices the scenarios need."""
    return securities(symbol for one in scenarios.values() for symbol in one.shocks or ())


# The last close before Lehman failed, or the S&P 500's closing high, to its closing low.
EPISODES = {
    "2008 crisis": (dt.date(2008, 9, 12), dt.date(2009, 3, 9)),
    "March 2020": (dt.date(2020, 2, 19), dt.date(2020, 3, 23)),
    "2022 bear market": (dt.date(2022, 1, 3), dt.date(2022, 10, 12)),
}


def carry(
    shocked: FloatArray, shocks: FloatArray, followers: FloatArray
) -> tuple[FloatArray, int, BoolArray]:
    """Return the moves to expect of `followers` when the `shocked` symbols move by `shocks`.

    Also return the number of bad days, and the followers whose day before or after counts too.
    Both matrices are days × symbols of simple returns; `shocked` is NaN where there is none, and
    needs FEWEST_DAYS whole rows. The bad days are the tenth on which the shocked symbols went
    furthest the way of the shocks. On those, each follower is regressed on them through the origin.
    The days are chosen by the regressors alone, so for elliptical returns this estimates the
    conditional mean Σ_fs Σ_ss⁻¹ · shocks without bias.
    """
    usable = np.isfinite(shocked.sum(axis=1))
    shocked = np.where(usable[:, None], shocked, 0.0)
    basket = shocked @ (shocks / _sizes(shocked) ** 2)
    count = max(int(_BAD_SHARE * usable.sum()), FEWEST_DAYS)
    bad = np.argsort(np.where(usable, -basket, np.inf), kind="stable")[:count]
    followers, shifted = _in_step(followers, basket, int(usable.sum()))
    sizes = _sizes(shocked[bad])
    drivers = shocked[bad] / sizes
    eigenvalues, axes = np.linalg.eigh(drivers.T @ drivers / count)
    # With many symbols for the days, eigenvalues up to about their ratio are noise.
    least = np.clip((len(shocks) - 1) / count, _LEAST_EIGENVALUE, 1.0)
    by_day = drivers @ (axes @ ((shocks / sizes) @ axes / np.maximum(eigenvalues, least))) / count
    return np.maximum(by_day @ followers[bad], -1.0), count, shifted


def _sizes(returns: FloatArray) -> FloatArray:
    sizes = np.sqrt(np.mean(returns**2, axis=0))
    return np.where(sizes > 0, sizes, 1.0)


def _in_step(followers: FloatArray, basket: FloatArray, days: int) -> tuple[FloatArray, BoolArray]:
    """Add the next or the previous day's return of followers that clearly move a day apart.

    Tokyo answers New York on the next day, so the same day's returns show little of the link.
    """
    basket = basket - basket.mean()
    scale = len(basket) * _sizes(followers) * _sizes(basket[:, None])
    way = np.where(basket @ followers < 0, -1.0, 1.0)
    clear = max(_CLEAR_CORRELATION, _CLEAR_ERRORS / np.sqrt(days))
    padded = np.pad(followers, ((1, 1), (0, 0)))
    # A smoothed price follows its own past, and so would any follower that is in step with it.
    own = max(float(basket[1:] @ basket[:-1]) / (float(basket @ basket) or 1.0), 0.0)
    total, shifted = followers.copy(), np.zeros(followers.shape[1], bool)
    for other in (padded[2:], padded[:-2]):
        apart = way * (basket @ (other - own * followers)) / scale > clear
        total[:, apart] += other[:, apart]
        shifted |= apart
    return total, shifted
