"""The holdings' part in a run: read the files, fetch what they need, and store them."""

from collections.abc import Mapping

from taildiv.core.analysis.scenarios import shocked_symbols
from taildiv.core.backtest.symbols import extra_symbols
from taildiv.core.errors import InputError
from taildiv.service.ingest.fetch import fetch_prices
from taildiv.service.ingest.fetched import Fetched
from taildiv.service.ingest.holdings import HoldingsIntake, symbols_to_fetch
from taildiv.service.job import Job
from taildiv.service.market.holdings.files import Delivered
from taildiv.service.run.outcome import Outcome
from taildiv.service.store.statements import note_unknown


def fetch_with_holdings(job: Job, files: Mapping[str, Delivered]) -> Fetched:
    """Fetch the book's prices, with those of all that its holdings and scenarios name."""
    wanted = [*symbols_to_fetch(job, files), *shocked_symbols(job.book.scenarios)]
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


def store_holdings(job: Job, files: Mapping[str, Delivered], outcome: Outcome) -> list[str]:
    """Store what is new in the files. One that cannot be read fails the run, but stops nothing.

    Return the strategies whose files were read, but have slips that need the user's eye.
    """
    slips = []
    for strategy, delivered in files.items():
        with job.store.write() as session:
            taken = HoldingsIntake(job, session, strategy).watch(delivered)
        for error in taken.errors:
            outcome.fail(InputError(error))
        outcome.problems += taken.problems
        outcome.notes += taken.notes
        slips += [strategy] * bool(taken.problems and not taken.errors)
    return slips
