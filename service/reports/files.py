"""Where report files are kept, and for how long."""

import datetime as dt
import hashlib
import os
import re
import uuid
from pathlib import Path
from typing import NamedTuple

from taildiv.service.config.model import Config

_LONGEST = 40
_ENDS = (".html", ".pdf", "-trades.csv", "-to-limit.csv", ".xlsx")
# Names that Windows keeps for devices.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


class ReportPaths(NamedTuple):
    """The files of one report. The HTML is written last: if it exists, the report is whole."""

    html: Path
    pdf: Path
    trades: Path
    to_limit: Path
    xlsx: Path


class ReportFile(NamedTuple):
    """A file in a book's archive."""

    day: dt.date
    name: str
    path: Path


def folder_name(config: Config, book: str) -> str:
    """Return the book's name if every file system can hold it; else its letters and a digest."""
    plain = re.sub(r"[^\w-]+", "-", book)[:_LONGEST].strip("-")
    twins = any(other != book and other.casefold() == book.casefold() for other in config.books)
    if plain == book and not twins and not _RESERVED.fullmatch(book):
        return book
    return f"{plain or 'book'}-{hashlib.sha256(book.encode()).hexdigest()[:8]}"


def book_paths(config: Config, book: str, day: dt.date, version: int | None = None) -> ReportPaths:
    """Return where the report of `day` goes. Give `version` only for one that is not current."""
    name = folder_name(config, book)
    stem = f"{name}-{day:%Y-%m-%d}" + ("" if version is None else f"-v{version}")
    return paths_in(config.reports_directory / name, stem)


def paths_in(folder: Path, stem: str) -> ReportPaths:
    """Return the files of a report called `stem`."""
    return ReportPaths(*(folder / (stem + end) for end in _ENDS))


def list_reports(config: Config, book: str) -> list[ReportFile]:
    """Return the book's report files, the newest day first. Other files and links are left out."""
    name = folder_name(config, book)
    ends = "|".join(map(re.escape, _ENDS))
    ours = re.compile(rf"{re.escape(name)}-(\d{{4}}-\d\d-\d\d)(-v\d+)?({ends})")
    found = []
    for path in (config.reports_directory / name).glob("*"):
        if (match := ours.fullmatch(path.name)) and path.is_file() and not path.is_symlink():
            try:
                found.append(ReportFile(dt.date.fromisoformat(match[1]), path.name, path))
            except ValueError:
                continue
    return sorted(found, key=lambda file: (-file.day.toordinal(), len(file.name), file.name))


def prune_reports(config: Config, book: str, today: dt.date) -> list[Path]:
    """Delete the reports of days more than `keep_days` before `today`, but never the newest."""
    keep_days = config.reports.keep_days
    if keep_days is None:
        return []
    files = list_reports(config, book)
    old = [f.path for f in files if (today - f.day).days > keep_days and f.day < files[0].day]
    for path in old:
        path.unlink(missing_ok=True)
    return old


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` in one step, so that no reader or crash meets half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as out:
            out.write(content)
            out.flush()
            os.fsync(out.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
