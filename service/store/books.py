"""Books by name, the lock that gives each one writer, and a cheap sign that one has changed."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import Select, Table, func, select, text

from taildiv.core.errors import TaildivError
from taildiv.service.store.database import Session, Store, StoreError
from taildiv.service.store.rows import upsert
from taildiv.service.store.tables import alerts, books, runs, series, statements, versions, watches

log = logging.getLogger(__name__)

# Classes of advisory lock, each with a book's id: its writer's, and that of a commit under way.
_WRITER, _COMMIT = 0x7461696C, 0x74616963

# The session is idle for a whole run, so the server must not end it, nor a firewall forget it. The
# probes also free the lock of a machine that has died, in two minutes rather than two hours.
_KEEP_SESSION = text("""
    SELECT set_config(name, wanted, false) FROM pg_settings JOIN (VALUES
        ('idle_session_timeout', '0'), ('tcp_keepalives_idle', '60'),
        ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '6')
    ) AS settings (name, wanted) USING (name)
""")
_HELD = text("""
    SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND granted AND pid = :pid
        AND classid::bigint = :class AND objid::bigint = :book AND objsubid = 2
""")


class BusyError(TaildivError):
    """Another process is writing the book."""


def find_book(session: Session, name: str) -> int | None:
    """Return a book's id, or None if nothing was ever stored for it."""
    found: int | None = session.scalar(select(books.c.id).where(books.c.name == name))
    return found


def book_names(session: Session) -> list[str]:
    """Return all stored books, also those no longer in the configuration."""
    return list(session.scalars(select(books.c.name).order_by(books.c.name)))


@contextmanager
def writing(store: Store, name: str, wait: float = 600) -> Iterator[int]:
    """Be the book's only writer, and give its id.

    The lock dies with the process. Should it be lost sooner, `store` commits nothing more.
    """
    with store.write() as session:
        if (book := find_book(session, name)) is None:
            upsert(session, books, [{"name": name}], keys=("name",))
            book = find_book(session, name)
    assert book is not None
    lock = _LockFile(store.file, book) if store.file else _AdvisoryLock(store, book)
    with closing(lock):
        deadline = time.monotonic() + wait
        if not lock.acquire():
            log.warning("Book '%s' is being written by another process; waiting for it.", name)
            while not lock.acquire():
                if time.monotonic() >= deadline:
                    raise BusyError(
                        f"Book '{name}' is still being written by another process. "
                        "Try again when that run has ended."
                    )
                time.sleep(0.1)

        def still_held(session: Session) -> None:
            if not lock.is_held(session):
                raise StoreError(
                    f"Book '{name}' has lost its lock, so nothing more was stored; the next run "
                    f"goes on from there. {lock.how_it_is_lost}"
                )

        store.conditions.append(still_held)
        try:
            yield book
        finally:
            store.conditions.remove(still_held)


class _AdvisoryLock:
    how_it_is_lost = (
        "The database ended the session that held it. Check for a restart, a job that ends idle "
        "sessions, or a pooler in transaction mode."
    )

    def __init__(self, store: Store, book: int) -> None:
        self._store, self._book = store, book
        self._pid: int | None = None
        with store.errors():
            self._session = store.engine.connect().execution_options(isolation_level="AUTOCOMMIT")

    def acquire(self) -> bool:
        ask = self._session.scalar
        with self._store.errors():
            if self._pid is None:
                self._session.execute(_KEEP_SESSION)
                if not ask(select(func.pg_try_advisory_lock(_WRITER, self._book))):
                    return False
                self._pid = ask(select(func.pg_backend_pid()))
            # A writer that lost the lock just after `is_held` may still be committing.
            return bool(ask(select(func.pg_try_advisory_xact_lock(_COMMIT, self._book))))

    def is_held(self, session: Session) -> bool:
        """Say whether it is still held. If so, any next holder will see what `session` commits."""
        session.execute(select(func.pg_advisory_xact_lock_shared(_COMMIT, self._book)))
        return bool(session.scalar(_HELD, {"pid": self._pid, "class": _WRITER, "book": self._book}))

    def close(self) -> None:
        # Ending the server's session frees the lock, so the connection must not be pooled.
        self._session.invalidate()
        self._session.close()


class _LockFile:
    def __init__(self, store: Path, book: int) -> None:
        path = Path(f"{store.resolve()}-book{book}.lock")
        self.how_it_is_lost = f"Something removed {path}; leave such files alone."
        self._path, self._lock, self._held = path, FileLock(path), ExitStack()
        self._inode: int | None = None

    def acquire(self) -> bool:
        try:
            self._held.enter_context(self._lock.acquire(blocking=False))
            self._inode = self._path.stat().st_ino
        except Timeout:
            return False
        except OSError as error:
            raise StoreError(f"Cannot lock {self._path}: {error.strerror}.") from None
        return True

    def is_held(self, session: Session) -> bool:
        # SQLite has one writer at a time, so the next holder's first write waits for `session`.
        with suppress(FileNotFoundError):
            return self._path.stat().st_ino == self._inode
        return False

    def close(self) -> None:
        self._held.close()


Stamp = list[tuple[Any, ...]]


def book_stamps(session: Session) -> dict[str, Stamp]:
    """Return a value for each stored book that any run, import, fix or acknowledgement changes."""
    queries = [
        _tally(runs, "finished"),
        _tally(alerts, "resolved", "acknowledged"),
        _tally(statements, "received", "refreshed", "priced"),
        _tally(series, "loaded"),
        _rows(versions, "id", "complete", "last_date", "outdated", "pruned"),
        _rows(watches, "strategy", "trouble"),
    ]
    found: dict[int, Stamp] = defaultdict(list)
    for query in queries:
        for row in session.execute(query):
            found[row.book_id].append(tuple(row))
    return {name: found[book] for book, name in session.execute(select(books.c.id, books.c.name))}


def _tally(table: Table, *columns: str) -> Select[Any]:
    """Count each book's rows, and give the count and the latest of some of their dates."""
    figures = [use(table.c[name]) for name in columns for use in (func.count, func.max)]
    return select(table.c.book_id, func.count(), *figures).group_by(table.c.book_id)


def _rows(table: Table, *columns: str) -> Select[Any]:
    chosen = [table.c[name] for name in columns]
    return select(table.c.book_id, *chosen).order_by(chosen[0])
