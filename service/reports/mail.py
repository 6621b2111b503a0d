"""The mail that carries a report."""

from dataclasses import dataclass

from taildiv.core.results import formats as fmt
from taildiv.service.presentation.png import png
from taildiv.service.presentation.tiles import nearest_limit
from taildiv.service.query.xlsx import XLSX
from taildiv.service.reports.facts import Facts
from taildiv.service.reports.overview import other_risks
from taildiv.service.reports.publish import Report
from taildiv.service.reports.render import render

_TYPES = {".pdf": "application/pdf", ".html": "text/html", ".csv": "text/csv", ".xlsx": XLSX}


@dataclass(frozen=True)
class Attachment:
    """A file to attach."""

    name: str
    content_type: str
    content: bytes


@dataclass(frozen=True)
class Mail:
    """The parts of a message. `html` refers to each of `images` as cid:KEY."""

    subject: str
    text: str
    html: str
    images: dict[str, bytes]
    attachments: list[Attachment]


def report_mail(report: Report) -> Mail:
    """Return page one as a mail, with the PDF or else the HTML, and any trade list."""
    facts = report.facts
    has_pdf = any(path.suffix == ".pdf" for path in report.files)
    attachments = [
        Attachment(path.name, _TYPES[path.suffix], content)
        for path, content in report.files.items()
        if not (has_pdf and path.suffix == ".html")
    ]
    chart = facts.focus[0].risk_chart
    images = {"risk@taildiv": png(chart, height=150)} if chart else {}
    values = {"images": images, "attachments": attachments, "warnings": report.warnings}
    text, html = (render(f"email/report.{kind}", facts, **values) for kind in ("txt", "html"))
    return Mail(_subject(facts), text, html, images, attachments)


def _subject(facts: Facts) -> str:
    """Say what happened and how the risk stands. A mail filter can rely on the part up to ": "."""
    lead, told = facts.focus[0], []
    if (day := lead.happened).verb and day.result:
        size = [day.amount.lstrip("+−"), fmt.percent(abs(day.result)), "beyond VaR" * day.breach]
        told.append(f"{day.verb} {', '.join(filter(None, size))}")
    if lead.tiles:
        told.append(f"next VaR {lead.tiles[0].value}")
    if (tile := nearest_limit(lead.tiles)) and tile.tone == "critical":
        told.append(tile.standing)
    else:
        told += [f"{fmt.clip(one.strategy)}: {one.title}" for one in other_risks(facts)[:1]]
    told += ["trades due"] * (facts.lead in set(facts.trades["strategy"]))
    head = f"[taildiv] {fmt.clip(facts.book, 40)} report {facts.day:%Y-%m-%d}: {facts.status.title}"
    return " ".join((f"{head} ({'; '.join(told)})" if told else head).split())
