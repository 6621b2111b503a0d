"""When a book needs a new version, and why."""

import datetime as dt
from collections.abc import Mapping

from taildiv.core.backtest.inputs import DatedInputs
from taildiv.core.backtest.settings import BookSettings
from taildiv.core.errors import InputError
from taildiv.core.market.listings import Listing
from taildiv.core.market.market import as_day
from taildiv.core.wording import some
from taildiv.service.domain.methods import corrections_since, current_method
from taildiv.service.job import Job
from taildiv.service.store.findings import small_correction
from taildiv.service.store.prices import StoredSeries
from taildiv.service.store.versions import Version

# A source that corrects a cent every evening must not cost a whole history each time.
_BETWEEN_CORRECTIONS = dt.timedelta(days=30)


def universe_on(series: Mapping[str, StoredSeries], day: dt.date) -> list[str]:
    """Return the symbols that have a price by `day`."""
    return sorted(symbol for symbol, one in series.items() if one.first <= day)


def why_new(
    job: Job,
    version: Version | None,
    settings: BookSettings,
    series: Mapping[str, StoredSeries],
    inputs: DatedInputs,
    listings: Mapping[str, Listing],
    rebuild: bool = False,
    holdings: str = "",
) -> str:
    """Say why `version` cannot simply go on; empty if it can.

    `holdings` says which days' holdings have changed, as far as that is known.
    """
    if version is None or version.last_date is None:
        return "rebuild" if rebuild else "first run"
    if version.method > (method := current_method()):
        raise InputError(
            f"Version {version.number} of book '{job.name}' was computed by method "
            f"{version.method} of taildiv {version.release}, and this release knows only up to "
            f"method {method}. Upgrade taildiv, or restore a backup from before that version. "
            "Its results were not changed."
        )
    changes = _changes(job, version, settings, series, inputs, listings, holdings)
    reasons = ["rebuild" if rebuild else changes]
    if corrections := corrections_since(version.method):
        reasons.append(f"method {version.method} replaced by {method}: {corrections.rstrip('.')}")
    return "; ".join(filter(None, reasons))


def small_corrections(job: Job, version: Version) -> str:
    """Say which small corrections to prices call for a routine new version now, if any do."""
    assert version.last_date is not None
    recent = job.now - version.created < _BETWEEN_CORRECTIONS
    # Large changes are the user's to take in, and a run for a past day would cut the results short.
    if (
        version.outdated
        or (recent and version.routine)
        or (job.as_of or dt.date.max) < version.last_date
    ):
        return ""
    with job.store.read() as session:
        which = small_correction(session, job.book_id, version.id)
    return f"small corrections to prices, from {which}" if which else ""


def _changes(
    job: Job,
    version: Version,
    settings: BookSettings,
    series: Mapping[str, StoredSeries],
    inputs: DatedInputs,
    listings: Mapping[str, Listing],
    holdings: str,
) -> str:
    assert version.last_date is not None
    before = version.settings.model_dump() | {"calendar": version.calendar}
    after = settings.model_dump() | {"calendar": job.book.calendar}
    if changed := [key for key in after if after[key] != before[key]]:
        # Strategies inherit the book's settings, so they change along with any of them.
        return "settings changed: " + ", ".join(
            [k for k in changed if k != "strategies"] or changed
        )
    was, now = set(version.checkpoint["universe"]), set(universe_on(series, version.last_date))
    if was != now:
        moves = (("added", now - was), ("removed", was - now))
        return "symbols " + "; ".join(f"{verb}: {some(sorted(s))}" for verb, s in moves if s)
    if inputs.digest(as_day(version.last_date)) != version.checkpoint["inputs"]:
        return holdings or "past holdings or membership changed"
    before_listings = version.listings if "listings" in version.checkpoint else listings
    relisted = [
        symbol
        for symbol in dict.fromkeys(
            [*version.symbols, *(s for s in listings if listings[s].unpriced)]
        )
        if before_listings.get(symbol, Listing()) != listings.get(symbol, Listing())
    ]
    if relisted:
        return f"the currency, calendar, proxy or use of {some(relisted)} changed"
    return ""
