"""One request an evening for all the books of a store, in whichever process each runs."""

import datetime as dt
import hashlib
import json
import math
import time
import zlib
from collections.abc import Callable
from functools import lru_cache

from pydantic import ConfigDict, TypeAdapter

from taildiv.service.domain.calendars import due_day
from taildiv.service.job import Job
from taildiv.service.providers.bars import EARLIEST, DailyCloses
from taildiv.service.providers.base import Cover, Replies, Source
from taildiv.service.store import findings, replies, runs
from taildiv.service.store.books import book_names
from taildiv.service.store.prices import load_series
from taildiv.service.store.replies import KeptReply

_EVENING = dt.timedelta(hours=6)
_RETRIES_END = dt.timedelta(hours=18)  # a run that comes later is the next evening's
_REPEAT = dt.timedelta(minutes=30)  # a book that is run again so soon is only being done twice
_WHILE_BEHIND = dt.timedelta(minutes=5)  # the missing close may come at any moment
_REFERENCE_LIFE = dt.timedelta(days=7)
_CLAIM_LIFE = dt.timedelta(hours=1)
_POLL = 0.05  # seconds
_FORMAT = 3  # of a kept reply; raise it with any change to what a source makes of one
# The first day that was asked for, and the answer.
_KEPT = TypeAdapter(
    tuple[dt.date | None, DailyCloses], config=ConfigDict(ser_json_inf_nan="constants")
)


class SharedReplies(Replies):
    """The replies of one source, through the store. Failures are never kept.

    A book that is run again later does not take the prices that it has, and so can learn of a
    correction. A retry takes no prices that lack the last close, unless they were asked for while
    it ran.
    """

    def __init__(
        self, job: Job, kind: str, base_url: str | None, token: str | None, patience: float
    ) -> None:
        """Wait up to `patience` seconds for another run's request: that run may have died."""
        self._job, self._patience = job, patience
        # Plans differ in what they cover, so each token has replies of its own.
        source = [_FORMAT, kind, (base_url or "").strip().rstrip("/"), (token or "").strip()]
        self._source = hashlib.sha256(json.dumps(source).encode()).hexdigest()[:24]
        with job.store.write() as session:
            replies.forget_replies(session, job.now)
            self.alone = len({*job.config.books, *book_names(session)}) == 1
            previous = runs.last_run(session, job.book_id, "ok", "incomplete", "failed")
            held = findings.logged(session, job.book_id, [findings.HELD])
            series = load_series(session, job.book_id)
        self._had = {s for s, one in series.items() if _REPEAT < job.now - one.changed < _EVENING}
        self._had |= {symbol for symbol, _, _ in held}
        self._previous = previous.started if previous else job.now - _RETRIES_END
        self._retry = job.now - self._previous < _RETRIES_END

    def prices(self, key: str, ask: Callable[[], bytes], cover: Callable[[bytes], Cover]) -> bytes:
        """Return this evening's reply under `key` if it will do, or else `ask` for one."""
        if self.alone:
            return ask()
        now = self._job.now

        def will_do(body: bytes, asked: dt.datetime, awaited: bool) -> bool:
            if self._job.accept_reload or abs(now - asked) >= _EVENING:
                return False
            if key in self._had and asked <= self._previous:
                return False
            fresh = awaited or asked > (now if self._retry else now - _WHILE_BEHIND)
            return cover(body) in (("all", "behind") if fresh else ("all",))

        return self._get(key, ask, will_do, _EVENING)

    def closes(self, source: Source, symbol: str, start: dt.date | None) -> DailyCloses:
        """Return one symbol's closes, which `source` is asked for unless another book has them."""
        read = lru_cache(1)(_KEPT.validate_json)

        def ask() -> bytes:
            since = start
            # The reply takes the place of the kept one, so it must reach as far back.
            if start and (kept := self._find(f"{self._source} {symbol}")) and kept.body:
                earlier = read(zlib.decompress(kept.body))[0]
                since = earlier and min(earlier, start)
            return _KEPT.dump_json((since, source.ask(symbol, since)))

        def cover(body: bytes) -> Cover:
            since, kept = read(body)
            if (since or EARLIEST) > (start or EARLIEST):
                return "short"
            due = due_day(kept.info.calendar, self._job.now, source.final_day(symbol))
            days = kept.days(max(due, since or due))
            return "all" if any(math.isfinite(kept.closes[day]) for day in days) else "behind"

        return read(self.prices(symbol, ask, cover))[1]

    def reference(self, key: str, ask: Callable[[], bytes]) -> bytes:
        """Return a reply that stays true for days, or else `ask` for it."""
        afresh = self._job.accept_reload
        return self._get(key, ask, lambda *_: not afresh, _REFERENCE_LIFE)

    def _get(
        self,
        name: str,
        ask: Callable[[], bytes],
        will_do: Callable[[bytes, dt.datetime, bool], bool],
        life: dt.timedelta,
    ) -> bytes:
        job, key = self._job, f"{self._source} {name}"
        kept = first = self._find(key)
        while True:
            if kept and kept.body is not None and kept.asked is not None:
                body = zlib.decompress(kept.body)
                if will_do(body, kept.asked, first is None or kept.asked != first.asked):
                    return body
            taken = kept and kept.claimed and abs(job.now - kept.claimed) < _CLAIM_LIFE
            if kept and taken and (changed := self._wait(key, kept)) != kept:
                kept = changed
                continue
            with job.store.write() as session:
                if replies.claim_reply(session, key, kept, job.now):
                    break
            kept = self._find(key)
        try:
            body = ask()
        except BaseException:
            with job.store.write() as session:
                replies.release_reply(session, key)
            raise
        with job.store.write() as session:
            replies.keep_reply(session, key, zlib.compress(body, 1), job.now, job.now + life)
        return body

    def _find(self, key: str) -> KeptReply | None:
        with self._job.store.read() as session:
            return replies.find_reply(session, key)

    def _wait(self, key: str, claimed: KeptReply) -> KeptReply | None:
        """Return the row once it has changed, or once patience has run out."""
        deadline = time.monotonic() + self._patience
        while (kept := self._find(key)) == claimed and time.monotonic() < deadline:
            self._job.progress(f"{self._job.name}: waiting for another book's request", 0, 1)
            time.sleep(_POLL)
        return kept
