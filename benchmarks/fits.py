"""Time the fits, and the whole `taildiv backtest`, against skfolio and cvxpy with Clarabel.

    python -m benchmarks.fits PRICES... [--peer-dates N]

PRICES are wide CSV files of closes without gaps. taildiv is timed on every monthly window, each
fit starting from the last, with the radii, α, Ψ and the moments estimated afresh. The peers are
timed on N evenly spaced windows, and are given α and Ψ. Ratios are of CPU time on one thread.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio.optimization import MaximumDiversification, MeanRisk
from threadpoolctl import threadpool_limits

from benchmarks.process import USAGE_HEADS, Usage, print_head, print_row, taildiv, typical
from taildiv.core.backtest.decide import ALLOCATORS
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.problem import Window
from taildiv.core.tail.settings import TailSettings

DAYS = 1260
REPEATS = 3
SETTINGS = TailSettings()
STRATEGIES = ("dr", "eri", "mdp", "gmv")


def monthly_windows(path):
    """Return the windows that end on each month's first day."""
    prices = pd.read_csv(path, index_col=0, parse_dates=True)
    losses = np.ascontiguousarray(-np.diff(np.log(prices.to_numpy()), axis=0))
    if len(losses) < DAYS or not np.isfinite(losses).all():
        raise SystemExit(f"{path} needs at least {DAYS + 1} days of prices, with no gap.")
    month = prices.index.month
    ends = [DAYS, *(end for end in range(DAYS + 1, len(month)) if month[end] != month[end - 1])]
    return [losses[end - DAYS : end] for end in ends]


def walk(windows):
    """Return the seconds that each rebalance took, and its allocations."""
    seconds, fits, starts = [], [], dict.fromkeys(STRATEGIES)
    for losses in windows:
        began = time.process_time()
        window, constraints = Window(losses, SETTINGS), Constraints()
        fit = {name: ALLOCATORS[name](window, constraints, starts[name]) for name in STRATEGIES}
        seconds.append(time.process_time() - began)
        starts = {name: allocation.weights for name, allocation in fit.items()}
        fits.append(fit)
    return np.array(seconds), fits


def cvxpy_weights(tail, scales):
    """Minimise the α-norm of the atoms' losses with Clarabel; they are not negative."""
    exposure = cp.Variable(len(scales), nonneg=True)
    atoms = tail.angles / scales
    risk = cp.pnorm(atoms / atoms.mean() @ exposure, tail.alpha, approx=False)
    cp.Problem(cp.Minimize(risk), [cp.sum(exposure) == 1]).solve(solver=cp.CLARABEL)
    return exposure.value / scales


def peers(losses):
    """Return the seconds that the peers took on one window, and their weights."""
    tail = Window(losses, SETTINGS).tail
    scales = tail.scales
    began = time.process_time()
    weights = {
        "dr": cvxpy_weights(tail, scales),
        "eri": cvxpy_weights(tail, np.ones(len(scales))),
        "mdp": MaximumDiversification().fit(-losses).weights_,
        "gmv": MeanRisk().fit(-losses).weights_,
    }
    return time.process_time() - began, weights


def objective(name, losses, weights):
    """Evaluate a strategy's objective, in the same way whoever found the weights."""
    weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
    tail = Window(losses, SETTINGS).tail
    if name in {"dr", "eri"}:
        return tail.limit_dr(weights) if name == "dr" else tail.scale(weights)
    return (losses @ weights).std() / (losses.std(axis=0) @ weights if name == "mdp" else 1)


class Comparison(NamedTuple):
    """Mean seconds per rebalance, and each peer objective over taildiv's, less 1."""

    name: str
    rebalances: int
    ours: float
    theirs: float
    certificate: float
    excesses: dict[str, list[float]]
    process: Usage


def compare(path, dates):
    """Measure one price file."""
    windows = monthly_windows(path)
    peers(windows[0][:, :5])  # their first call loads code, which is not timed
    ours, theirs, excesses = [], [], {name: [] for name in STRATEGIES}
    # Taking turns lets both sides meet the same state of the machine.
    for index in np.linspace(0, len(windows) - 1, dates).round().astype(int):
        seconds, fits = walk(windows)
        ours.append(seconds.mean())
        seconds, weights = peers(windows[index])
        theirs.append(seconds)
        for name, excess in excesses.items():
            own = objective(name, windows[index], fits[index][name].weights)
            excess.append(objective(name, windows[index], weights[name]) / own - 1)
    with TemporaryDirectory() as out:
        process = typical(taildiv("backtest", path, "--out", out)[0] for _ in range(REPEATS))
    certificate = max(allocation.certificate for fit in fits for allocation in fit.values())
    name = path.name.split(".")[0]
    return Comparison(
        name, len(windows), np.mean(ours), np.mean(theirs), certificate, excesses, process
    )


def show(comparisons):
    """Print the fits' times, their accuracy, and the whole process."""
    print_head("Prices", "taildiv, ms per rebalance", "Peers, ms", "Ratio")
    for c in comparisons:
        print_row(
            c.name, f"{1e3 * c.ours:.2f}", f"{1e3 * c.theirs:.0f}", f"{c.theirs / c.ours:.0f}"
        )
    print_head("Peer's objective / taildiv's − 1", *STRATEGIES, "Largest certificate")
    for c in comparisons:
        ranges = (f"{min(excess):+.0e} to {max(excess):+.0e}" for excess in c.excesses.values())
        print_row(c.name, *ranges, f"{c.certificate:.0e}")
    print_head("`taildiv backtest`", *USAGE_HEADS, "Rebalances", "Peers' fits, s", "Ratio")
    for c in comparisons:
        theirs = c.theirs * c.rebalances
        ratio = f"{theirs / c.process.cpu:.1f}"
        print_row(c.name, *c.process.cells(), c.rebalances, f"{theirs:.0f}", ratio)


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", nargs="+", type=Path, help="wide CSV files of closes")
    parser.add_argument("--peer-dates", type=int, default=10, help="windows given to the peers")
    arguments = parser.parse_args()
    if arguments.peer_dates < 1:
        parser.error("give at least one peer date")
    with threadpool_limits(1):
        show([compare(path, arguments.peer_dates) for path in arguments.prices])


if __name__ == "__main__":
    main()
