"""The symbols that a book's codes, such as ISINs, were found to have."""

from collections.abc import Iterable

from taildiv.service.config.book import Study
from taildiv.service.market.holdings.names import Names
from taildiv.service.store.database import Session


def stored_names(study: Study, session: Session, book: int, priced: Iterable[str]) -> Names:
    """Return the names of a stored book, whose series are `priced`."""
    return Names(study, priced)
