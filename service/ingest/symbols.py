"""Fetching the prices of all that a book's holdings name."""

import datetime as dt
from collections.abc import Mapping

from taildiv.core.analysis.scenarios import shocked_symbols
from taildiv.core.backtest.symbols import extra_symbols
from taildiv.core.errors import InputError
from taildiv.service.domain.holdings import Whose
from taildiv.service.ingest.fetch import fetch_prices
from taildiv.service.ingest.fetched import Fetched
from taildiv.service.ingest.holdings import is_later
from taildiv.service.job import Job
from taildiv.service.market.holdings.book import stored_shapes
from taildiv.service.market.holdings.files import Delivered
from taildiv.service.market.holdings.identifiers import stored_names
from taildiv.service.store.prices import load_series
from taildiv.service.store.statements import note_unknown, unknown_since

_ASK_AGAIN = dt.timedelta(days=7)


def fetch_with_holdings(job: Job, files: Mapping[Whose, Delivered]) -> Fetched:
    """Fetch the book's prices, with those of all that its holdings and scenarios name."""
    wanted = [*_symbols_to_fetch(job, files), *shocked_symbols(job.book.scenarios)]
    source = job.book.source
    is_web = source.kind != "file" and source.path is None
    if is_web and not job.book.listed and not extra_symbols(job.book, wanted):
        raise InputError(
            f"Nothing in the holdings is a symbol that {source.kind} knows. Say under `aliases` "
            "which symbols they are, or list some under `symbols`; `taildiv check` names them."
        )
    fetched = fetch_prices(job, wanted)
    if unknown := fetched.unknown:
        with job.store.write() as session:
            note_unknown(session, job.book_id, source.kind, unknown, job.local_day(job.now))
    return fetched


def _symbols_to_fetch(job: Job, delivered: Mapping[Whose, Delivered]) -> list[str]:
    """Return what the stored and `delivered` holdings need, as the book's source spells it.

    What the source did not know lately is not asked for again.
    """
    kind, book = job.book.source.kind, job.book_id
    with job.store.read() as session:
        names = stored_names(job.book, session, book, load_series(session, book))
        holdings = [one for own in stored_shapes(job.book, session, book).values() for one in own]
        unknown = unknown_since(session, book, kind, job.local_day(job.now) - _ASK_AGAIN)
    for files in delivered.values():
        days = (one for day, one in files.days.items() if not day or not is_later(job, day))
        holdings += (holding for one in days for holding in one.holdings)
    return [symbol for symbol in names.wanted(holdings, kind) if symbol not in unknown]
