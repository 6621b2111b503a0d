import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from taildiv.core.results.selection import Selection
from taildiv.service.query.request import Request
from taildiv.service.store.results import Cache, StoredResults
from tests.support.books import make_book

DAYS = st.none() | st.dates(dt.date(2019, 12, 25), dt.date(2020, 10, 15))


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """Two versions of a book, as read from the store."""
    book = make_book(tmp_path_factory.mktemp("cache"), strategies=["gmv", "equal"])
    book.run(report=False)
    book.settings["cost_bps"] = 7
    book.save().run(report=False)
    with book.store() as store, store.read() as session:
        yield [Request(session, "main", Selection(version=n)).results for n in (1, 2)]


@given(DAYS, DAYS, st.none() | st.integers(0, 300), st.sampled_from([(), ("equal",)]))
def test_memory_gives_what_the_store_gives(versions, start, end, last, strategies):
    stored = versions[0]
    cached = Cache().results(stored.session, stored.version)
    assert type(cached) is not StoredResults
    for read in (
        lambda r: r.days(start, end, last),
        lambda r: vars(r.market(start, end, last)),
        lambda r: vars(r.holdings("gmv", start, end, last)),
        lambda r: r.holding_counts("gmv", start, end).to_dict(),
    ):
        np.testing.assert_equal(read(cached), read(stored))
    choice = {"strategies": strategies, "offset": 3, "limit": last}
    tables = [r.table("daily", start, end, **choice) for r in (cached, stored)]
    pd.testing.assert_frame_equal(*tables, check_dtype=len(tables[1]) > 0)


def test_the_cache_keeps_to_its_capacity(versions):
    def kept(cache, first, then):
        """Whether the returns of `first` are still in memory after reading `then`."""
        returns = [
            cache.results(r.session, r.version).market().returns for r in (first, then, first)
        ]
        return np.shares_memory(returns[0], returns[2])

    one, two = versions
    assert kept(Cache(), one, two)
    assert kept(Cache(200_000), one, one)
    assert not kept(Cache(200_000), one, two)
    assert not kept(Cache(1000), one, one)
