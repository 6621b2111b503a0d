from contextlib import ExitStack, closing
from types import SimpleNamespace

import pandas as pd
import pytest

from taildiv.service.providers import base
from tests.support.markets import simulated_prices
from tests.support.providers import FakeProvider


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The pauses between tries, recorded instead of slept."""
    recorded = []
    monkeypatch.setattr(base, "time", SimpleNamespace(sleep=recorded.append))
    return recorded


@pytest.fixture
def connect():
    """Start a fake with weekday prices from 1 to 12 July 2024, and open a source on it."""
    with ExitStack() as stack:

        def start(kind, symbols=("USD", "JPY"), at="2024-07-12 20:30", **options):
            prices = simulated_prices(10, symbols, start="2024-07-01")
            fake = stack.enter_context(FakeProvider(kind, prices))
            now = pd.Timestamp(at, tz="America/New_York").to_pydatetime()
            return fake, stack.enter_context(closing(fake.open(now, **options)))

        yield start
