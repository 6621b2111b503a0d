import pandas as pd
import pytest

from taildiv.service.runtime.workers import pool
from tests.support.markets import simulated_prices


@pytest.fixture
def prices(tmp_path):
    """prices.csv in the folder where `cli` runs."""
    frame = simulated_prices(160, 4)
    frame.to_csv(tmp_path / "prices.csv")
    return frame


@pytest.fixture
def computed(monkeypatch):
    """Does a sweep's tasks in this process, which is quicker, and lists them."""
    done = []

    def in_process(most, work, shared, tasks):
        for name, task in tasks.items():
            done.append(task)
            yield name, work(shared, task)

    monkeypatch.setattr(pool, "run_locally", in_process)
    return done


@pytest.fixture
def sweep(cli, prices):
    """Runs a sweep with `grids` and a 100-day window, unless a grid varies the window."""

    def run(*grids, settings=(), out="out", more=()):
        fixed = {"window": "100", "strategies": "[dr, equal]"}
        fixed |= dict(setting.split("=", 1) for setting in settings)
        varied = {grid.partition("=")[0] for grid in grids}
        flags = [f"--set={key}={value}" for key, value in fixed.items() if key not in varied]
        flags += [f"--grid={grid}" for grid in grids]
        return cli("sweep", "prices.csv", *flags, "--out", out, *more)

    return run


@pytest.fixture
def table(tmp_path):
    """Reads a CSV file with every value as it is written."""
    return lambda name: pd.read_csv(tmp_path / name, dtype=str, keep_default_na=False)
