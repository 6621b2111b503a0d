"""Time an evening with a new file of holdings, in folders of 25 and of 2,500 old ones.

    python -m benchmarks.statements

Both books have the same simulated prices of 30 symbols, and a file for each of their last days.
Quantities change every day, and the symbols held every month.
"""

from collections import defaultdict
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.process import USAGE_HEADS, print_head, print_row, taildiv, typical, write_prices

COUNTS, REPEATS, HELD = (25, 2500), 7, 25
KINDS = {"with the report": (), "`--no-report`": ("--no-report",)}
CONFIG = """books:
  book:
    source: {kind: file, path: prices.csv}
    window: 500
    strategies: [{name: mine, kind: fixed, holdings: in}]
"""


def simulate():
    """Return closes, and the shares that a fund holds of each symbol at each."""
    rng, days = np.random.default_rng(1), pd.bdate_range("2012-01-02", periods=3020)
    moves = 0.01 * rng.standard_t(4, (len(days), 30))
    prices = pd.DataFrame(100 * np.cumprod(1 + moves, axis=0), days).add_prefix("S").round(4)
    months = np.array([rng.permutation(30) < HELD for _ in range(len(days) // 21 + 1)])
    weights = months.repeat(21, axis=0)[: len(days)] / HELD
    values = 1e6 * np.cumprod([1, *(1 + (weights[:-1] * moves[1:]).sum(axis=1))])
    return prices, (weights * values[:, None] / prices).round(2)


def evening(folder, prices, shares, rows, *flags):
    """Deliver the files of some `rows`, with the prices up to the last, and run the book."""
    for day in prices.index[rows]:
        held = pd.DataFrame({"date": day, "quantity": shares.loc[day], "price": prices.loc[day]})
        held = held[held["quantity"] > 0].rename_axis("symbol")
        held.to_csv(folder / "in" / f"{day:%Y-%m-%d}.csv")
    write_prices(prices[:day], folder / "prices.csv")
    return taildiv("--config", folder / "config.yaml", "run", *flags)


def main():
    """Run the benchmark. The books take turns, so that a busy machine slows both alike."""
    prices, shares = simulate()
    first, usages = len(prices) - 2 * REPEATS, defaultdict(list)
    with TemporaryDirectory() as scratch:
        folders = {count: Path(scratch, str(count)) for count in COUNTS}
        for count, folder in folders.items():
            (folder / "in").mkdir(parents=True)
            (folder / "config.yaml").write_text(CONFIG)
            evening(folder, prices, shares, slice(first - count, first), "--no-report")
        for row, (kind, flags) in zip(range(first, len(prices)), cycle(KINDS.items())):
            for count, folder in folders.items():
                usage, said = evening(folder, prices, shares, [row], *flags)
                if "Stored 1 day" not in said:
                    raise SystemExit(f"The run did not store just one more day:\n{said}")
                usages[kind, count].append(usage)
    print_head("Run", "Old files", *USAGE_HEADS)
    for key, own in usages.items():
        print_row(*key, *typical(own).cells())


if __name__ == "__main__":
    main()
