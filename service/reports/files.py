"""Where report files are kept, and for how long."""

import datetime as dt
import hashlib
import json
import os
import re
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, cast

from taildiv.core.errors import TaildivError
from taildiv.core.results import formats as fmt
from taildiv.service.config.model import Config
from taildiv.service.query.export import XLSX
from taildiv.service.query.request import Request
from taildiv.service.reports.pdf import PdfError
from taildiv.service.store.audit import Action, Signature, add_entry, states_of
from taildiv.service.store.database import Session, Store
from taildiv.service.store.versions import Version

# What makes each file beside a page from the notice, by ending such as ".pdf"; None is no file.
Makers = Mapping[str, Callable[[str], bytes | None]]

TYPES = {".html": "text/html", ".pdf": "application/pdf", ".csv": "text/csv", ".xlsx": XLSX}
_LONGEST = 40
_ENDS = (".html", ".pdf", "-trades.csv", "-to-limit.csv", "-restore.csv", ".xlsx")
_RECORDS: tuple[Action, ...] = ("report", "file")
_STAMP = b"\n<!-- taildiv issue "
# Names that Windows keeps for devices.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


class Stamp(NamedTuple):
    """An issue's version, the digest of its page without the notice, and that notice."""

    version: int | None
    digest: str = ""
    notice: str = ""

    @property
    def line(self) -> bytes:
        """It as the last line of a page. No name in the notice can end the comment."""
        text = json.dumps(self).replace("<", "\\u003c").replace(">", "\\u003e")
        return _STAMP + text.encode() + b" -->\n"


class ReportFile(NamedTuple):
    """A file in a book's archive, of a day or of the period from `start` to it.

    `asked` is the version in its name, if it was asked for when that was no longer current.
    """

    day: dt.date
    name: str
    path: Path
    start: dt.date | None
    asked: int | None
    issue: int
    ending: str

    @property
    def stamp(self) -> Stamp:
        """What the last line of its report's page says; earlier releases wrote none."""
        page = self.path.with_name(self.name.removesuffix(self.ending) + ".html")
        with suppress(OSError, ValueError, TypeError), page.open("rb") as source:
            source.seek(max(page.stat().st_size - 20_000, 0))
            return Stamp(*json.loads(source.read().rpartition(_STAMP)[2].removesuffix(b"-->\n")))
        return Stamp(self.asked)

    def superseded(self, current: Version | None) -> str:
        """Name the version that it is from, unless that is the `current` one."""
        if current is None:
            return ""
        if (version := self.stamp.version) is not None:
            return f"version {version}" * (version != current.number)
        with suppress(OSError):
            return "an earlier version" * (self.path.stat().st_mtime < current.created.timestamp())
        return ""


class Issued(NamedTuple):
    """What each file of an issue holds, the HTML first. The `warnings` include any `notice`."""

    files: dict[Path, bytes]
    warnings: list[str]
    notice: str


def folder_name(config: Config, book: str) -> str:
    """Return the book's name if every file system can hold it; else its letters and a digest."""
    plain = re.sub(r"[^\w-]+", "-", book)[:_LONGEST].strip("-")
    twins = any(other != book and other.casefold() == book.casefold() for other in config.books)
    if plain == book and not twins and not _RESERVED.fullmatch(book):
        return book
    return f"{plain or 'book'}-{hashlib.sha256(book.encode()).hexdigest()[:8]}"


def book_paths(
    config: Config,
    book: str,
    day: dt.date,
    version: int | None = None,
    start: dt.date | None = None,
    issue: int = 1,
) -> list[Path]:
    """Return the files of a report, the page first. Give `version` only if it is not current."""
    name = folder_name(config, book)
    span = f"{start}-to-" * bool(start) + f"{day:%Y-%m-%d}"
    stem = f"{name}-{span}" + f"-v{version}" * bool(version) + f"-r{issue}" * (issue > 1)
    return [config.reports_directory / name / (stem + end) for end in _ENDS]


def list_reports(config: Config, book: str) -> list[ReportFile]:
    """Return the book's report files, the newest day first. Other files and links are left out."""
    name = folder_name(config, book)
    ends, day = "|".join(map(re.escape, _ENDS)), r"(\d{4}-\d\d-\d\d)"
    ours = re.compile(rf"{re.escape(name)}-(?:{day}-to-)?{day}(?:-v(\d+))?(?:-r(\d+))?({ends})")
    found = []
    for path in (config.reports_directory / name).glob("*"):
        if (match := ours.fullmatch(path.name)) and path.is_file() and not path.is_symlink():
            start, end, version, issue, ending = match.groups()
            with suppress(ValueError):
                first = dt.date.fromisoformat(start) if start else None
                where = dt.date.fromisoformat(end), path.name, path, first
                asked = int(version) if version else None
                found.append(ReportFile(*where, asked, int(issue or 1), ending))
    return sorted(found, key=lambda file: (-file.day.toordinal(), len(file.name), file.name))


def issue_report(
    request: Request,
    config: Config,
    html: Callable[[str], str],
    others: Makers,
    start: dt.date | None = None,
    remarks: Sequence[str] = (),
) -> Issued:
    """Issue the report of the request's day, or of the period from `start` to it.

    Nothing that was issued is replaced, and no name is used twice. If the newest issue says the
    same, and its files are those that the audit has, it is returned, and gains only files that it
    never had. Otherwise a reissue is written beside it, as `STEM-r2`.

    `html` and the `others` are given a notice to print on page one, with any `remarks`.
    `html` must give the same text for the same facts and notice, so it may show no clock.
    A period's stem is `BOOK-START-to-END`. The dashboard lists it, and `keep_days` goes by its end.
    """
    day, version, book = request.day, request.results.version.number, request.book
    other = None if (current := request.current) and current.number == version else version
    standing = [f"It is from version {version}, which is not the current one."] * bool(other)
    standing += remarks
    request.refresh()
    stems, hashes = (states_of(request.session, request.book_id, a, day) for a in _RECORDS)
    request.refresh()  # a PDF can take seconds, for which no view of the store should be held
    plain = html(" ".join(standing))
    digest = _hash(plain.encode())

    def paths(number: int) -> list[Path]:
        return book_paths(config, book, day, other, start, number)

    earlier = [one for one in list_reports(config, book) if (one.start, one.day) == (start, day)]
    alike = [one for one in earlier if one.asked == other]
    newest = max(alike, key=lambda one: one.issue, default=None)
    number = newest.issue if newest else 1
    there = {one.path: one.path.read_bytes() for one in earlier if one.path in paths(number)}
    found = {path.name: _hash(content) for path, content in there.items()}
    unsound = [one.name for one in paths(number) if found.get(one.name) != hashes.get(one.name)]
    is_kept = newest is not None and not unsound and newest.stamp.digest == digest
    if not is_kept:
        number, there = number + bool(newest), {}
        while paths(number)[0].stem in stems:
            number += 1
    page = paths(number)[0]
    said = list(standing)
    if earlier or number > 1:
        now = dt.datetime.now(config.schedule_of(book).zone)
        is_there = any((one.issue, one.ending) == (1, ".html") for one in earlier)
        first = f"The first issue {'is kept' if is_there else 'is no longer in the folder'}."
        # Earlier releases recorded no hashes.
        if newest and unsound and paths(newest.issue)[0].name in hashes:
            first = f"Changed or deleted since the last issue: {', '.join(unsound)}."
        when = f"{fmt.day(now.date())} at {now:%H:%M %Z}"
        said.insert(0, f"The report was reissued on {when} from version {version}. {first}")
    stamp = newest.stamp if newest and is_kept else Stamp(version, digest, " ".join(said))
    new, lacking = make_beside(page, others, stamp.notice, there)
    if not is_kept:
        if any(one.path == page for one in list_reports(config, book)):  # by another process
            return issue_report(request, config, html, others, start, remarks)
        new[page] = (plain if said == standing else html(stamp.notice)).encode() + stamp.line
    warnings = [*filter(None, [stamp.notice]), *add_files(request, config, new), *lacking]
    wanted = page, *(page.with_name(page.stem + end) for end in others)
    files = {path: data for path in wanted if (data := (there | new).get(path))}
    return Issued(files, warnings, stamp.notice)


def make_beside(
    page: Path, makers: Makers, notice: str = "", there: Collection[Path] = ()
) -> tuple[dict[Path, bytes], list[str]]:
    """Return the files beside a page that are not `there` yet, and why any PDF is lacking."""
    made, lacking = {}, []
    for ending, make in makers.items():
        path = page.with_name(page.stem + ending)
        try:
            if path not in there and (content := make(notice)):
                made[path] = content
        except PdfError as error:
            lacking.append(str(error))
    return made, lacking


def is_altered(session: Session, book: int, file: ReportFile, content: bytes) -> bool:
    """Say whether a file is not the one that the audit has. Earlier releases recorded none."""
    recorded = states_of(session, book, "file", file.day).get(file.name)
    return recorded is not None and recorded != _hash(content)


def add_files(request: Request, config: Config, files: Mapping[Path, bytes]) -> list[str]:
    """Write new files of an issue, enter them in the audit, and return any warning."""
    if not files:
        return []
    with ExitStack() as undo:  # a part would pass for an issue; the page comes last
        for path, content in files.items():
            write_atomically(path, content)
            undo.callback(path.unlink)
        undo.pop_all()
    signed, version = Signature.of(dt.datetime.now(dt.UTC)), request.results.version.number
    entries = [("report", p.stem, f"version {version}") for p in files if p.suffix == ".html"]
    entries += [("file", path.name, _hash(content)) for path, content in files.items()]
    book, day = request.book_id, request.day
    try:
        with Store(config.database, config.folder) as store, store.write() as session:
            for action, subject, after in entries:
                add_entry(session, book, signed, cast(Action, action), day, subject, after=after)
    except TaildivError as error:  # one who may only read the store can still have a report
        return [f"The audit does not list {[*files][-1].name}. {error}"]
    return []


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def is_issued(config: Config, book: str, version: Version) -> bool:
    """Say whether the report of a version's last day is there, with every file that is set."""
    wanted = {".html", *[".pdf"] * config.reports.pdf, *[".xlsx"] * config.reports.xlsx}
    return wanted <= {
        one.ending
        for one in list_reports(config, book)
        if (one.start, one.day) == (None, version.last_date) and not one.superseded(version)
    }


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
