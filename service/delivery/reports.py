"""A run's report: its files, and the email that carries it."""

import datetime as dt
from typing import TYPE_CHECKING

from taildiv.core.errors import InputError, TaildivError
from taildiv.core.results.selection import Selection
from taildiv.service.config.model import Config
from taildiv.service.delivery.dispatch import deliver
from taildiv.service.delivery.queue import queue_report, recipients
from taildiv.service.delivery.smtp import Enclosures, Prepare
from taildiv.service.job import Job
from taildiv.service.query.request import Request
from taildiv.service.reports.files import book_paths
from taildiv.service.store.books import writing
from taildiv.service.store.database import Store
from taildiv.service.store.outbox import Message
from taildiv.service.store.results import Cache
from taildiv.service.store.versions import Version

if TYPE_CHECKING:
    from taildiv.service.reports.publish import Report


def write(job: Job, request: Request) -> "Report":
    """Write the files of a report."""
    from taildiv.service.reports.publish import write_report

    job.progress(f"{job.name}: reporting", 0, 1)
    report = write_report(request, job.config)
    job.progress(f"{job.name}: reporting", 1, 1)
    return report


def is_missing(job: Job, version: Version) -> bool:
    """Say whether the last day's report is absent, or is that of an earlier version."""
    assert version.last_date is not None
    made = version.created.timestamp()
    paths, wanted = book_paths(job.config, job.name, version.last_date), job.config.reports
    needed = [paths.html, *[paths.pdf] * wanted.pdf, *[paths.xlsx] * wanted.xlsx]
    return not all(path.exists() and path.stat().st_mtime >= made for path in needed)


def preparing(job: Job, at_hand: "Report | None" = None) -> Prepare:
    """Return what turns a queued report into its email. One `at_hand` is not made again."""

    def prepare(message: Message) -> Enclosures:
        if message.version is None:
            return Enclosures()
        from taildiv.service.reports.mail import report_mail

        report = at_hand
        if not report or (report.facts.version.number, report.day) != (
            message.version,
            message.date,
        ):
            asked = Selection(end=message.date, version=message.version)
            with job.store.read() as session:
                report = write(job, Request(session, job.name, asked, Cache(), job.book))
        mail = report_mail(report)
        message.subject, message.text, message.html = mail.subject, mail.text, mail.html
        return Enclosures(mail.images, mail.attachments)

    return prepare


def send_report(
    config: Config,
    book: str,
    day: dt.date | None = None,
    version: int | None = None,
    report: "Report | None" = None,
) -> list[str]:
    """Mail the report of a stored day, made anew unless it is given, and return who got it."""
    if not recipients(config, book, "report", "email"):
        raise InputError(
            f"Nobody gets reports of book '{book}'. Add the key email, with host, from and to."
        )
    with Store(config.database, config.folder) as store, writing(store, book) as book_id:
        job = Job(store, config, book, book_id, dt.datetime.now(dt.UTC))
        with store.write() as session:
            request = Request(session, book, Selection(end=day, version=version))
            number = request.results.version.number
            identity = queue_report(session, job, number, report.day if report else request.day)
        delivery = deliver(job, preparing(job, report))
    message = next(one for one in delivery.messages if one.message_id == identity)
    if message.state != "sent":
        waits = " The next run tries again." if message.state == "pending" else ""
        raise TaildivError(f"The report did not reach everyone. {message.error}{waits}")
    return message.delivered
