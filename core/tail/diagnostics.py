"""How the estimates move with k: the data of Cui et al.'s Figure 4."""

from dataclasses import dataclass

import numpy as np

from taildiv.core.arrays import FloatArray, IntArray
from taildiv.core.risk.measures import tail_count
from taildiv.core.tail.index import Z_95, descending, estimate_index
from taildiv.core.tail.model import TailModel, largest_rows, magnitudes, tail_losses
from taildiv.core.tail.settings import TailSettings
from taildiv.core.tail.uncertainty import limit_dr_interval

_FIRST_K = 5
_DR_POINTS = 15


@dataclass(frozen=True)
class Curve:
    """An estimate and its 95% interval at each `k`; empty when the sample is too small."""

    k: IntArray
    values: FloatArray
    low: FloatArray
    high: FloatArray


def hill_plot(sample: FloatArray, max_fraction: float = 0.2) -> Curve:
    """Return Hill's α for each k from 5 to `max_fraction` of the sample, leaving out pure ties.

    Pass one asset's losses, or the radii for the α of the model.

    Parameters
    ----------
    sample : ndarray of shape (days,)
        Losses or radii, in any unit.
    max_fraction : float, default 0.2
        The largest k, as a share of the sample.
    """
    logs = np.log(descending(sample))
    k = np.arange(_FIRST_K, min(tail_count(max_fraction, len(sample)), len(logs) - 1) + 1)
    gammas = np.cumsum(logs)[k - 1] / k - logs[k]
    k, alphas = k[gammas > 1e-12], 1 / gammas[gammas > 1e-12]
    margin = Z_95 * alphas / np.sqrt(k)
    return Curve(k, alphas, alphas - margin, alphas + margin)


def dr_against_k(
    losses: FloatArray, weights: FloatArray, settings: TailSettings, max_fraction: float = 0.3
) -> Curve:
    """Return the limit DR for up to 15 numbers of atoms in Ψ, with α held at its estimate.

    Parameters
    ----------
    losses : ndarray of shape (days, assets)
        Daily log losses −log(1 + r), oldest first.
    weights : ndarray of shape (assets,)
        Fractions of the portfolio's value, none negative.
    settings : TailSettings
        The estimator, the shares of the days that it uses, and how gains count.
    max_fraction : float, default 0.3
        The most atoms, as a share of the days.
    """
    radii = magnitudes(losses, settings.gains).sum(axis=1)
    index = estimate_index(radii, settings)
    held = np.flatnonzero(weights)
    seen = tail_losses(losses[:, held], settings.gains)
    most = min(tail_count(max_fraction, len(radii)), int(np.count_nonzero(radii)))
    k = np.unique(np.linspace(_FIRST_K, most, _DR_POINTS).round().astype(np.intp))
    k = k[(k >= _FIRST_K) & (k <= most)]
    points = np.empty((3, len(k)))
    for position, count in enumerate(k):
        rows = largest_rows(radii, int(count))
        model = TailModel(index, seen[rows] / radii[rows, None], rows, len(radii))
        interval = limit_dr_interval(model, weights[held])
        points[:, position] = interval.value, interval.low, interval.high
    return Curve(k, points[0], points[1], points[2])
