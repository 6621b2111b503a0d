"""Backups. Whatever the store, a backup is one SQLite file, so it can be restored into either."""

import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import Table, func, select

from taildiv.core.errors import InputError
from taildiv.service.runtime.logs import Progress, silent
from taildiv.service.store.books import book_names
from taildiv.service.store.database import Session, Store, StoreError, parse_url
from taildiv.service.store.rows import insert_rows
from taildiv.service.store.tables import metadata

_ROWS_AT_A_TIME = 5_000


def back_up(
    url: str, folder: Path, target: Path, replace: bool = False, progress: Progress = silent
) -> None:
    """Copy the store as it is at one instant, while runs go on.

    `target` appears only once it is whole and checked.
    """
    address = parse_url(url, folder)
    file = Path(str(address.database)) if address.get_backend_name() == "sqlite" else None
    _check_target(target, file, replace)
    if file is not None and not file.exists():
        raise InputError(f"There is no store at {file} to back up. Check the `database` key.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".taildiv-backup-", dir=target.parent) as scratch:
        copy = Path(scratch, "copy.db")
        if file is None:
            with Store(url, folder) as source, _open(copy) as store:
                _copy_tables(source, store, progress)
        try:
            if file is not None:
                # Not through Store, which would first migrate what is to be saved from a migration.
                with closing(sqlite3.connect(file, timeout=120)) as connection:
                    connection.execute("VACUUM INTO ?", (str(copy.absolute()),))
            names = _seal(copy)
        except sqlite3.Error as error:
            raise StoreError(
                f"No backup was made: {error}. Check that the store is a sound taildiv store, "
                f"and that the disk of {target.parent} has room."
            ) from None
        if not names:
            raise InputError("The store holds no book to back up. Check the `database` key.")
        _check_target(target, file, replace)
        copy.chmod(0o600)
        with copy.open("rb+") as written:
            os.fsync(written.fileno())
        copy.replace(target)


def restore_backup(backup: Path, url: str, folder: Path, progress: Progress = silent) -> list[str]:
    """Fill an empty store from `backup`, in one transaction, and return its books' names."""
    with _opened_backup(backup) as source, Store(url, folder) as store:
        _copy_tables(source, store, progress)
        with store.read() as session:
            return book_names(session)


def _check_target(target: Path, store_file: Path | None, replace: bool) -> None:
    if store_file is not None:
        own = [f"{store_file.resolve()}{suffix}" for suffix in ("", "-wal", "-shm")]
        if str(target.resolve()) in own:
            raise InputError(f"{target} is the store itself. Name another file.")
    if os.path.lexists(target) and not (replace and target.is_file()):
        remedy = ", or add --force to replace it" if target.is_file() else ""
        raise InputError(f"{target} exists already. Name another file{remedy}.")
    # SQLite would apply another database's log to the new file.
    if Path(f"{target}-wal").exists():
        raise InputError(f"{target} is a database in use. Name another file.")


def _open(file: Path) -> Store:
    return Store(f"sqlite:///{file.name}", file.parent)


def _seal(copy: Path) -> list[str]:
    """Make `copy` one self-contained file, check every page, and return its books' names."""
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")
        if (verdict := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(" ".join(verdict.split()))
        return [name for (name,) in connection.execute("SELECT name FROM books ORDER BY name")]


@contextmanager
def _opened_backup(backup: Path) -> Iterator[Store]:
    """Open a scratch copy, since opening migrates a backup from an older release."""
    if not backup.is_file():
        raise InputError(f"There is no file {backup}. Name one that `taildiv backup` wrote.")
    if (log := Path(f"{backup}-wal")).exists() and log.stat().st_size:
        raise InputError(f"{backup} is a store in use. Copy it with `taildiv backup` first.")
    with TemporaryDirectory(prefix="taildiv-restore-") as scratch:
        copy = shutil.copyfile(backup, Path(scratch, "backup.db"))
        try:
            _seal(copy)
        except sqlite3.Error as error:
            raise InputError(
                f"{backup} is damaged or is not a taildiv backup ({error}). Nothing was changed; "
                "use another backup."
            ) from None
        with _open(copy) as store:
            yield store


def _copy_tables(source: Store, target: Store, progress: Progress) -> None:
    tables = metadata.sorted_tables
    with source.read() as reading, target.write() as writing:
        if held := book_names(writing):
            raise InputError(
                f"The store already holds books ({', '.join(held)}), and a restore replaces "
                "nothing. Point `database` at a new file or an empty database."
            )
        with source.errors():
            counts = (reading.scalar(select(func.count()).select_from(table)) for table in tables)
            total, done = sum(filter(None, counts)), 0
        for table in tables:
            for rows in _batches(source, reading, table):
                _insert(writing, table, rows)
                progress("Copying rows", done := done + len(rows), total)
            _resume_numbering(writing, table)


def _batches(source: Store, session: Session, table: Table) -> Iterator[Sequence[Sequence[Any]]]:
    with source.errors():
        query = select(table).execution_options(yield_per=_ROWS_AT_A_TIME)
        yield from session.execute(query).partitions()


def _insert(session: Session, table: Table, rows: Sequence[Sequence[Any]]) -> None:
    dialect = session.dialect
    encoders = (column.type.dialect_impl(dialect).bind_processor(dialect) for column in table.c)
    columns = (
        [None if value is None else encode(value) for value in values] if encode else values
        for encode, values in zip(encoders, zip(*rows, strict=True), strict=True)
    )
    insert_rows(session, table, table.c.keys(), zip(*columns, strict=True))


def _resume_numbering(session: Session, table: Table) -> None:
    """Move PostgreSQL's sequence past the copied ids."""
    column = table.autoincrement_column
    if session.dialect.name == "postgresql" and column is not None:
        sequence = func.pg_get_serial_sequence(table.name, column.name)
        session.execute(select(func.setval(sequence, func.max(column))))
