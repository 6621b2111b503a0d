"""Redo the empirical study of Cui, Tan, Yang and Zhou (2022, §5.2) on any wide price file.

    python benchmarks/cui_study.py PRICES... [--assets 10] [--years 5] [--out DIR]

Prints their Tables 1 to 3 and the numbers behind Figures 5 and 6. DIR gets the same as CSV
files, and the two figures.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

from taildiv.core.backtest.decide import ALLOCATORS
from taildiv.core.errors import InputError, TaildivError
from taildiv.core.portfolio.constraints import Constraints
from taildiv.core.portfolio.problem import Window
from taildiv.core.risk.measures import empirical_dr, value_at_risk
from taildiv.core.tail.equality import common_index_group, equal_tails_test, wald_test
from taildiv.core.tail.margins import marginal_indices
from taildiv.core.tail.settings import TailSettings
from taildiv.service.readers.prices.reader import read_prices

STRATEGIES = ("dr", "dr_search", "mdp", "eri", "gmv", "equal")
LEVELS = (0.95, 0.975, 0.99, 0.999)
FEWEST_DAYS_HELD = 200
TITLES = {
    "table1": "Table 1: Hill's α over the whole span",
    "table2": "Table 2: mean absolute gap between the weights best at a level and in the limit",
    "table3": "Table 3: CPU milliseconds for one optimisation",
    "figure5": "Figure 5: out-of-sample DR at 95%",
    "figure6": "Figure 6: out-of-sample VaR at 95%",
}


def select_losses(prices, assets, settings):
    """Return the log losses of the heaviest-tailed group with one α, among full histories."""
    complete = prices.loc[:, (prices > 0).all()]
    if complete.shape[1] < 2:
        raise InputError(
            "The study needs two symbols with a positive price on every day, and found "
            f"{complete.shape[1]}. Cut the file to a span that they all cover."
        )
    losses = -np.log(complete).diff().iloc[1:]
    if losses.shape[1] <= assets:
        return losses
    group = common_index_group(losses.to_numpy(), settings, assets)
    if not len(group):
        raise InputError(f"No {assets} symbols pass as having one tail index. Lower --assets.")
    return losses.iloc[:, np.sort(group)]


def yearly_splits(losses, years):
    """Return, for each year held, the losses of the calendar years before it and its own."""
    year = losses.index.year.to_numpy()
    whole = {int(y) for y in np.unique(year) if (year == y).sum() >= FEWEST_DAYS_HELD}
    splits = {
        held: (losses[(year >= held - years) & (year < held)].values, losses[year == held].values)
        for held in sorted(whole)
        if whole.issuperset(range(held - years, held))
    }
    if not splits:
        raise InputError(
            f"The study needs {years + 1} calendar years in a row with {FEWEST_DAYS_HELD} days "
            "of prices each. Lower --years or give a longer file."
        )
    return splits


def weights_of(strategy, losses, settings):
    """Return a strategy's unconstrained long-only weights."""
    return ALLOCATORS[strategy](Window(losses, settings), Constraints(), None).weights


def best_at_level(losses, level, start):
    """Search for the weights of least empirical DR at any level; `dr_search` does only 95%."""
    alone = value_at_risk(losses, level)

    def ratios(candidates):
        return value_at_risk(candidates.T @ losses.T, level, axis=1) / (alone @ candidates)

    found = differential_evolution(
        ratios,
        [(0, 1)] * len(start),
        x0=start.clip(0, 1),
        maxiter=300,
        tol=1e-4,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return found.x / found.x.sum()


def index_table(losses, settings):
    """Return Table 1, least α first."""
    indices = marginal_indices(losses.to_numpy(), settings)
    rows = [(index.alpha, index.standard_error) for index in indices]
    return pd.DataFrame(rows, losses.columns, ["alpha", "standard_error"]).sort_values("alpha")


def weight_gaps(window, settings):
    """Return one window's part of Table 2."""
    limit = weights_of("dr", window, settings)
    return {f"{q:.1%}": np.abs(best_at_level(window, q, limit) - limit).mean() for q in LEVELS}


def timings(window, settings):
    """Return one window's part of Table 3."""
    assets = window.shape[1]
    cases = [("dr_search", size) for size in (3, 5, 8) if size < assets]
    found = {}
    for strategy, size in [*cases, ("dr_search", assets), ("dr", assets)]:
        began = time.process_time()
        weights_of(strategy, window[:, :size], settings)
        found[f"{strategy} {size}"] = 1000 * (time.process_time() - began)
    return found


def out_of_sample(splits, settings):
    """Return the numbers of Figures 5 and 6: constant weights, held for the following year."""
    ratios, risks = {}, {}
    for year, (window, held) in splits.items():
        weights = {name: weights_of(name, window, settings) for name in STRATEGIES}
        ratios[year] = {name: empirical_dr(held, w, 0.95) for name, w in weights.items()}
        risks[year] = {name: float(value_at_risk(held @ w, 0.95)) for name, w in weights.items()}
    return pd.DataFrame(ratios).T, pd.DataFrame(risks).T


def study(losses, years, settings):
    """Return the five tables, keyed as `TITLES` is."""
    splits = yearly_splits(losses, years)
    windows = {f"{held - years}–{held - 1}": window for held, (window, _) in splits.items()}
    ratios, risks = out_of_sample(splits, settings)
    return {
        "table1": index_table(losses, settings),
        "table2": pd.DataFrame({k: weight_gaps(w, settings) for k, w in windows.items()}).T,
        "table3": pd.DataFrame({k: timings(w, settings) for k, w in windows.items()}).T,
        "figure5": ratios,
        "figure6": risks,
    }


def save(tables, directory):
    """Write each table as CSV, and the two figures as PNG."""
    from matplotlib.figure import Figure

    directory.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(directory / f"{name}.csv")
        if name.startswith("figure"):
            axes = Figure(figsize=(8, 4.5), layout="constrained").subplots()
            axes.plot(table.index.astype(str), table.to_numpy(), marker="o", label=list(table))
            axes.set(title=TITLES[name], xlabel="Year held")
            axes.figure.legend(loc="outside right upper")
            axes.figure.savefig(directory / f"{name}.png", dpi=150)


def report(tables, losses, settings):
    """Print the tables, with the tests of equal indices."""
    print(f"{losses.shape[1]} symbols, {losses.index[0]:%Y-%m-%d} to {losses.index[-1]:%Y-%m-%d}")
    for test in (equal_tails_test, wald_test):
        result = test(losses.to_numpy(), settings)
        print(f"{result.note} p = {result.p_value:.3f}")
    for name, table in tables.items():
        shown = table if name == "table1" else pd.concat([table, table.mean().to_frame("mean").T])
        print(f"\n{TITLES[name]}\n{shown.round(1 if name == 'table3' else 4).to_string()}")


def main():
    """Run the study on the files named on the command line."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices", nargs="+", type=Path)
    parser.add_argument("--assets", type=int, default=10, help="symbols to select (default 10)")
    parser.add_argument("--years", type=int, default=5, help="years in a window (default 5)")
    parser.add_argument("--gains", choices=["clip", "offset"], default="clip")
    parser.add_argument("--out", type=Path, help="folder for CSV files and figures")
    arguments = parser.parse_args()
    if arguments.years < 1:
        parser.error("--years must be 1 or more")
    settings = TailSettings(gains=arguments.gains)
    try:
        prices = read_prices(arguments.prices).frame
        losses = select_losses(prices, arguments.assets, settings)
        tables = study(losses, arguments.years, settings)
    except TaildivError as error:
        parser.error(str(error))
    if incomplete := prices.shape[1] - (prices > 0).all().sum():
        print(f"{incomplete} symbols left out for missing prices")
    report(tables, losses, settings)
    if arguments.out:
        save(tables, arguments.out)


if __name__ == "__main__":
    main()
