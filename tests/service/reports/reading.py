"""Reports of small books, read back as a person would."""

import html
import re

import pandas as pd

from taildiv.core.results.selection import Selection
from taildiv.service.reports.publish import write_report_of
from tests.support.books import day, make_book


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
