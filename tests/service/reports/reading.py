"""Reports of small books, read back as a person would."""

import html
import re
import shutil
import subprocess

import pandas as pd

from taildiv.core.results.selection import Selection
from taildiv.service.reports.publish import write_report_of
from tests.support.books import day, make_book
from tests.support.needs import unavailable


def ran(folder, **settings):
    """A book that has been run up to its last price."""
    book = make_book(folder, **settings)
    book.run(pd.read_csv(folder / "prices.csv")["date"].iloc[-1], report=False)
    return book


def report_of(book, on=None, version=None, **reports):
    """Write a report; `reports` overrides keys of that name in the configuration."""
    config = book.config
    config = config.model_copy(update={"reports": config.reports.model_copy(update=reports)})
    with book.store() as store:
        return write_report_of(store, config, book.name, Selection(end=day(on), version=version))


def markup(report):
    return report.paths[0].read_text(encoding="utf-8")


def words(source, section=None):
    """The text of a page, or of one of its sections, with single spaces."""
    if section:
        source = re.search(rf'<section id="{section}">(.*?)</section>', source, re.S)[1]
    source = re.sub(r"<style>.*?</style>", "", source, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", source)).split())


def percent(value, digits=2, sign=""):
    return f"{value:{sign}.{digits}%}".replace("-", "−")


def check_pages(page, paper):
    """Return each page's text, which must keep to the margins and end in no heading."""
    if not shutil.which("pdftotext"):
        unavailable("needs Poppler")
    listing = subprocess.check_output(["pdftotext", "-bbox", "-raw", paper, "-"], text=True)
    sheets = re.findall(r'<page width="(\S+)" height="(\S+)">(.*?)</page>', listing, re.S)
    found = re.findall(r"<h[23][^>]*>([^<]{8,})", page.read_text(encoding="utf-8"))
    headings, texts = [words(one).replace(" ", "") for one in found], []
    for number, (width, height, content) in enumerate(sheets, 1):
        placed = re.findall(r'xMax="(\S+)" yMax="(\S+)">(.*?)</word>', content)
        placed = [(float(x), float(y), html.unescape(word)) for x, y, word in placed]
        # An axis label may reach a little into the margin of 40 points. The footer is in it.
        assert max(placed)[0] <= float(width) - 32, max(placed)
        body = [one for one in placed if one[1] <= float(height) - 38]
        footer = " ".join(word for _, y, word in sorted(placed) if y > float(height) - 38)
        assert re.fullmatch(rf".+ · .+ Page {number} of {len(sheets)}", footer), footer
        lowest = max(y for _, y, _ in body)
        last = "".join(word for _, y, word in sorted(body) if y > lowest - 4)
        assert number == len(sheets) or not last.startswith(tuple(headings)), last
        texts.append(" ".join(word for _, _, word in body))
    return texts
