"""The symbols that a book's codes, such as ISINs, were found to have."""

from collections.abc import Iterable

from taildiv.service.config.book import BookConfig, Study
from taildiv.service.market.holdings.names import Names
from taildiv.service.store.database import Session
from taildiv.service.store.identifiers import load_matches


def stored_names(study: Study, session: Session, book: int, priced: Iterable[str]) -> Names:
    """Return the names of a stored book, whose series are `priced`."""
    source = study.source.kind if isinstance(study, BookConfig) else "file"
    matches = load_matches(session, book, source)
    return Names(study, priced, {key: one for key, one in matches.items() if one})
