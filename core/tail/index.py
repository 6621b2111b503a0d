"""The tail index α of a sample, the second-order parameters, and the choice of k.

`top` is always the positive values of a sample, largest first, with more than k of them.
Estimators other than Hill's return γ = 1/α and its asymptotic standard error, or NaN if undefined.
"""

import math
from dataclasses import dataclass

import numpy as np

from taildiv.core.arrays import FloatArray, IntArray
from taildiv.core.errors import EstimationError
from taildiv.core.risk.measures import tail_count
from taildiv.core.tail.settings import TailSettings

Z_95 = 1.959963984540054
# No window of daily losses can tell a larger index from an exponential tail.
MAX_ALPHA = 50.0

_UNDEFINED = (math.nan, math.nan)
# Outside this range the bias correction either explodes or amplifies noise.
_RHO_RANGE = (-4.0, -0.25)
_FEWEST_VALUES = 10
_AUTO_FITTED, _AUTO_MOST = 0.30, 0.15


@dataclass(frozen=True)
class TailIndex:
    """An estimate of α from the `k` values above `threshold`.

    `alpha` is NaN when the estimate is not heavy-tailed, and `note` then says why.
    `bounds` replaces the interval α ± 1.96 standard errors where that would mislead.
    """

    alpha: float
    standard_error: float
    k: int
    threshold: float
    note: str = ""
    bounds: tuple[float, float] | None = None

    @property
    def low(self) -> float:
        """Lower end of the 95% interval."""
        return self.bounds[0] if self.bounds else max(self.alpha - Z_95 * self.standard_error, 0.0)

    @property
    def high(self) -> float:
        """Upper end of the 95% interval."""
        return self.bounds[1] if self.bounds else self.alpha + Z_95 * self.standard_error


def hill(sample: FloatArray, k: int) -> TailIndex:
    """Return Hill's estimate from the k largest values over the (k+1)-th largest."""
    if not 1 <= k < len(sample):
        raise EstimationError(
            f"The tail index needs 1 ≤ k < {len(sample)} largest losses; got k = {k}. "
            "Change tail.alpha_fraction or lengthen the window."
        )
    top = np.partition(sample, -k - 1)[-k - 1 :]
    threshold = float(top[0])
    total = float(np.log(top[1:] / threshold).sum()) if threshold > 0 else 0.0
    if not 0 < total < math.inf:
        raise EstimationError(
            f"The window has fewer than {k + 1} days with distinct losses. "
            "Lower tail.alpha_fraction or lengthen the window."
        )
    alpha = k / total
    return TailIndex(alpha, alpha / math.sqrt(k), k, threshold)


def tail_size(sample: FloatArray, settings: TailSettings) -> int:
    """Return k, the number of largest values that α is estimated from."""
    if settings.alpha_fraction == "auto":
        return _automatic_k(sample)
    return tail_count(settings.alpha_fraction, len(sample))


def estimate_index(sample: FloatArray, settings: TailSettings) -> TailIndex:
    """Estimate α as `settings` asks, from a sample in which losses are positive.

    An estimate of 1/α below 1/50 is not heavy-tailed: α is then NaN and `note` says so.
    Raises `EstimationError` when the sample has too few distinct losses.
    """
    index = hill(sample, tail_size(sample, settings))
    if settings.estimator == "hill" and index.alpha <= MAX_ALPHA:
        return index
    k, gamma, error = index.k, 1 / index.alpha, math.nan
    if settings.estimator != "hill":
        gamma, error = _ALTERNATIVES[settings.estimator](descending(sample), k)
    if not gamma >= 1 / MAX_ALPHA:
        note = _why_not(settings.estimator, gamma, k)
        return TailIndex(math.nan, math.nan, k, index.threshold, note)
    bounds = None
    if settings.estimator != "hill_bias_reduced":
        # These errors do not shrink with γ, so the interval is made for γ and then inverted.
        bounds = (1 / (gamma + Z_95 * error), 1 / max(gamma - Z_95 * error, 1 / MAX_ALPHA))
    return TailIndex(1 / gamma, error / gamma**2, k, index.threshold, bounds=bounds)


def _why_not(estimator: str, gamma: float, k: int) -> str:
    if math.isnan(gamma):
        return (
            f"The {estimator} estimator is undefined on the {k} largest losses: they are too few "
            "or tied. Raise tail.alpha_fraction or lengthen the window."
        )
    found = f"α = {1 / gamma:.0f}, above {MAX_ALPHA:.0f}" if gamma > 0 else "no positive 1/α"
    return (
        f"The tail is not heavy: the {estimator} estimator finds {found} "
        f"from the {k} largest losses."
    )


def descending(sample: FloatArray) -> FloatArray:
    """Return the positive values of `sample`, largest first."""
    return np.sort(sample[sample > 0])[::-1]


def moment(top: FloatArray, k: int) -> tuple[float, float]:
    """Return the moment estimate of Dekkers, Einmahl and de Haan; its variance is (1 + γ²)/k."""
    logs = np.log(top[:k] / top[k])
    first, second = float(logs.mean()), float(logs @ logs) / k
    spread = 1 - first**2 / second
    if spread < 1e-12:
        return _UNDEFINED
    gamma = first + 1 - 0.5 / spread
    return gamma, math.sqrt((1 + gamma**2) / k)


def pickands(top: FloatArray, k: int) -> tuple[float, float]:
    """Return Pickands' estimate from the k-th, 2k-th and 4k-th largest values.

    k is lowered when there are fewer than 4k values.
    """
    k = min(k, len(top) // 4)
    if k < 1 or not top[k - 1] > top[2 * k - 1] > top[4 * k - 1]:
        return _UNDEFINED
    ratio = float((top[k - 1] - top[2 * k - 1]) / (top[2 * k - 1] - top[4 * k - 1]))
    gamma = math.log2(ratio)
    slope = gamma / (ratio - 1) if ratio != 1 else 1 / math.log(2)
    return gamma, slope * math.sqrt((2 * ratio**2 + 1) / k) / (2 * math.log(2))


def maximum_likelihood(top: FloatArray, k: int) -> tuple[float, float]:
    """Return the shape of a generalised Pareto fit to the k excesses; its variance is (1 + γ)²/k.

    The likelihood is profiled over θ = shape/scale > 0. γ is 0 when it has no peak there.
    """
    excesses = top[:k] - top[k]
    excesses = excesses / excesses.mean()
    grid = np.linspace(math.log(1e-3), math.log(1e12), 48)
    for _ in range(6):
        scaled = np.exp(grid)[:, None] * excesses
        shapes = np.log1p(scaled).mean(axis=1)
        # This has the sign of the profile likelihood's slope.
        slopes = (1 + shapes) * (1 / (1 + scaled)).mean(axis=1) - 1
        peaks = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
        if not len(peaks):
            return _UNDEFINED if slopes[-1] > 0 else (0.0, math.nan)
        best = peaks[np.argmax((grid - np.log(shapes) - shapes)[peaks])]
        if grid[1] - grid[0] < 1e-4:
            break
        grid = np.linspace(grid[best], grid[best + 1], 24)
    share = slopes[best] / (slopes[best] - slopes[best + 1])
    gamma = float(shapes[best] + share * (shapes[best + 1] - shapes[best]))
    return gamma, (1 + gamma) / math.sqrt(k)


def bias_reduced_hill(top: FloatArray, k: int) -> tuple[float, float]:
    """Return Hill's γ times 1 − β(n/k)^ρ/(1 − ρ) (Caeiro, Gomes and Pestana).

    Its variance is γ²/k, plus a term for the error in β that vanishes when k/n is small.
    """
    rho, beta = _second_order_parameters(top)
    reach = (k / len(top)) ** -rho
    gamma = float(_spacings(top, k).mean()) * (1 - beta * reach / (1 - rho))
    from_beta = reach * (2 - reach) * (1 - 2 * rho) / (rho**2 * len(top))
    return gamma, gamma * math.sqrt(1 / k + from_beta)


_ALTERNATIVES = {
    "hill_bias_reduced": bias_reduced_hill,
    "moment": moment,
    "pickands": pickands,
    "mle": maximum_likelihood,
}


def rho_path(top: FloatArray, ks: IntArray) -> FloatArray:
    """Return ρ at each k by Fraga Alves, Gomes and de Haan (τ = 0); NaN where undefined.

    This is the ρ of the quantile function: Hill's bias shrinks like (k/n)^(−ρ).
    """
    logs = np.log(top / top[0])
    squares = logs * logs
    a, b, c = (np.cumsum(power)[ks - 1] / ks for power in (logs, squares, squares * logs))
    base = logs[ks]
    with np.errstate(divide="ignore", invalid="ignore"):
        first = np.log(a - base)
        second = np.log((b - 2 * a * base + base**2) / 2) / 2
        third = np.log((c - 3 * b * base + 3 * a * base**2 - base**3) / 6) / 3
        ratio = (first - second) / (second - third)
        rho = -np.abs(3 * (ratio - 1) / (ratio - 3))
    return np.where(np.isfinite(rho), rho, math.nan)


def _second_order_parameters(top: FloatArray) -> tuple[float, float]:
    """Return ρ and β (Gomes and Martins) from the n^0.995 largest of n values; NaN if too few."""
    n = len(top)
    if n < _FEWEST_VALUES:
        return _UNDEFINED
    k = min(int(n**0.995), n - 1)
    rho = float(np.clip(rho_path(top, np.array([k]))[0], *_RHO_RANGE))
    spacings, damping = _spacings(top, k), (np.arange(1, k + 1) / k) ** -rho
    mean, damped = float(damping.mean()), damping * spacings
    above = mean * float(spacings.mean()) - float(damped.mean())
    below = mean * float(damped.mean()) - float(damping @ damped) / k
    return (rho, (k / n) ** rho * above / below) if below else _UNDEFINED


def _automatic_k(sample: FloatArray) -> int:
    """Return the k that minimises the asymptotic mean squared error of Hill's estimator.

    The bias is read from a straight line through the scaled log spacings of the largest 30%
    of the sample, which takes ρ = −1. k is then kept between √n and 15% of the sample, at ten
    or more, and below the number of losses.
    """
    top, n = descending(sample), len(sample)
    fitted = min(int(_AUTO_FITTED * n), len(top) - 1)
    best = _AUTO_MOST * n
    if fitted >= _FEWEST_VALUES:
        spacings = _spacings(top, fitted)
        offsets = np.arange(fitted) - (fitted - 1) / 2
        slope, mean = float(offsets @ spacings / (offsets @ offsets)), float(spacings.mean())
        gamma = max(mean - slope * (fitted + 1) / 2, mean / 4)
        if slope:
            # The error is γ²/k + (slope·k/2)².
            best = min((2 * (gamma / slope) ** 2) ** (1 / 3), best)
    return max(min(max(round(best), math.isqrt(n), _FEWEST_VALUES), len(top) - 1), 1)


def _spacings(top: FloatArray, k: int) -> FloatArray:
    """Return i·log(X_i / X_(i+1)) for i up to k. Their mean is Hill's γ."""
    spacings: FloatArray = np.log(top[:k] / top[1 : k + 1]) * np.arange(1.0, k + 1)
    return spacings
