"""Measure how often the bootstrap's 95% intervals hold the truth.

    python benchmarks/comparison.py [--samples N]

Four assets share one Student t factor, and all five sources of risk have GARCH volatility. One
long history gives the true differences, and its disjoint spans are the samples.
"""

import argparse
from collections import Counter

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from taildiv.core.results.bootstrap import FEWEST_DAYS, Sample, compare
from taildiv.core.risk.out_of_sample import Spans
from taildiv.core.risk.profit import Held

SPANS = (500, 1250, 5000)
# Against the first strategy, the second truly differs, and the third is its mirror image.
FIXED = np.array([[0.4, 0.4, 0.1, 0.1], [0.7, 0.1, 0.1, 0.1], [0.1, 0.1, 0.4, 0.4]])
PAIRS = ("other weights", "no true difference", "inverse volatility, monthly")


def simulate(days, chains):
    """Return days·chains × 4 losses, from independent chains laid end to end."""
    shocks = np.random.default_rng(0).standard_t(5, (days + 500, chains, 5)) * np.sqrt(3 / 5)
    variance = np.ones((chains, 5))
    for shock in shocks:
        shock *= np.sqrt(variance)
        variance = 0.02 + 0.08 * shock**2 + 0.9 * variance
    sources = shocks[500:].transpose(1, 0, 2).reshape(-1, 5)
    return 0.007 * (sources[:, :1] + sources[:, 1:]) - 0.0003


def holdings(assets):
    """Return days × strategies × assets weights, each known the day before."""
    variances = lfilter([0, 0.02], [1, -0.98], assets**2, axis=0) + 1e-6
    timed = variances[np.arange(len(assets)) // 21 * 21] ** -0.5
    timed /= timed.sum(axis=1, keepdims=True)
    return np.hstack([np.broadcast_to(FIXED, (len(assets), *FIXED.shape)), timed[:, None]])


def samples_of(losses, weights):
    """Return each strategy's days, from days × strategies and days × strategies × assets."""
    return [Sample(own, -own, Held.of(weights[:, n])) for n, own in enumerate(losses.T)]


def truths(assets, weights, losses):
    """Return each measure's differences from the first strategy, over the whole history."""
    var = np.quantile(losses, [0.95, 0.99], axis=0)
    span = Spans(-assets, np.array([len(assets)]), (0.95, 0.99))
    dr = np.hstack([span.dr(Held.of(own)) for own in weights.swapaxes(0, 1)])
    sharpe = -losses.mean(axis=0) / losses.std(axis=0) * np.sqrt(252)
    figures = {"dr_95": dr[0], "dr_99": dr[1], "var_99": var[1], "sharpe": sharpe}
    return {measure: (values - values[0]) * [0, 1, 0, 1] for measure, values in figures.items()}


def print_coverage(samples):
    """Print the share of samples whose interval holds the true difference."""
    assets = simulate(max(SPANS), samples)
    weights = holdings(assets)
    losses = np.einsum("tsi,ti->ts", weights, assets)
    truth = truths(assets, weights, losses)
    print("| Days | Against fixed weights |", " | ".join(f"`{m}`" for m in FEWEST_DAYS), "|")
    print("| ---: | --- |" + " ---: |" * len(FEWEST_DAYS))
    for days in SPANS:
        covered = Counter()
        for first in range(0, len(assets), max(SPANS)):
            span = slice(first, first + days)
            for d in compare(samples_of(losses[span], weights[span]), -assets[span], 0, 252):
                covered[d.strategy, d.measure] += d.low <= truth[d.measure][d.strategy] <= d.high
        for strategy, pair in enumerate(PAIRS, 1):
            shares = (f"{covered[strategy, measure] / samples:.0%}" for measure in FEWEST_DAYS)
            print(f"| {days} | {pair} |", " | ".join(shares), "|")


def main():
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=500)
    with threadpool_limits(1):
        print_coverage(parser.parse_args().samples)


if __name__ == "__main__":
    main()
