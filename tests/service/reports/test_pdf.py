import io
import re
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from pypdf import PdfReader

from taildiv.service.reports import pdf
from tests.service.reports.conftest import desk_book, hostile_book
from tests.service.reports.reading import check_pages, markup, report_of, words
from tests.support.books import make_book
from tests.support.markets import simulated_prices


def texts_of(data):
    return [page.extract_text().strip() for page in PdfReader(io.BytesIO(data)).pages]


@pytest.mark.parametrize(
    ("book", "paper", "size", "most"),
    [(desk_book, "a4", (595, 842), 8), (hostile_book, "letter", (612, 792), 11)],
)
@pytest.mark.slow
def test_pages_are_few_numbered_and_uncut(renderer, tmp_path, book, paper, size, most):
    # A shared book may have issued this report already.
    report = report_of(book(tmp_path), pdf=True, paper=paper)
    assert report.warnings == []
    assert tuple(map(round, PdfReader(report.paths[1]).pages[0].mediabox[2:])) == size
    texts = check_pages(*report.paths[:2])
    assert len(texts) <= most
    assert all(title in texts[0] for title in ("Losses against VaR", "Worst case", "would mend it"))
    assert texts[1].startswith("Holdings, and where the risk lies")
    assert "Glossary" in texts[-1]
    # A reader can search for the figures of a table, and copy them.
    amounts = set(re.findall(r"\d[\d,]+,\d{3}", words(markup(report), "holdings")))
    assert len(amounts & set(texts[1].split())) >= 3


@pytest.mark.parametrize(("first", "second", "spared"), [(99, 1, True), (1, 99, False)])
def test_a_page_one_that_runs_over_gives_way_to_a_sparer_one(renderer, first, second, spared):
    full = "".join(f"<section>{'<p>Line</p>' * lines}</section>" for lines in (first, second))
    assert (texts_of(pdf.to_pdf(full, lambda: "Spare")) == ["Spare"]) == spared


def test_only_a_word_that_is_too_long_is_broken(renderer):
    style = "<style>p { overflow-wrap: anywhere }</style><body>"
    line = '<p style="width:{}px"><b>Sell for</b> 1,250,000 at the <i>next</i> close</p>'
    said = " ".join(texts_of(pdf.to_pdf(style + "".join(map(line.format, range(90, 260, 3))))))
    assert set(said.split()) == {"Sell", "for", "1,250,000", "at", "the", "next", "close"}
    [text] = texts_of(pdf.to_pdf(f"{style}<p title='{'x' * 40}'>{'W&amp;' * 150}</p>"))
    assert len(text.splitlines()) > 3
    assert re.sub("[^!-~]", "", text) == "W&" * 150


def test_the_renderer_reads_no_file_or_address(renderer, tmp_path):
    (sheet := tmp_path / "secret.css").write_text("p::after { content: 'LEAKED' }")
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        image = f'<img src="http://127.0.0.1:{server.server_port}/">'
        try:
            made = pdf.to_pdf(f'<link rel="stylesheet" href="{sheet.as_uri()}">{image}<p>Te\0xt')
        finally:
            server.shutdown()
    assert (texts_of(made), asked) == (["Text"], [])


def test_a_failed_layout_leaves_the_html(tmp_path, monkeypatch):
    def broken(_):
        raise AssertionError("first line\nsecond line")

    monkeypatch.setattr(pdf, "_lay_out", broken)
    book = make_book(tmp_path, prices=simulated_prices(102, 2))
    book.run(report=False)
    report = report_of(book, pdf=True)
    assert report.warnings == [
        "No PDF, as its layout failed (AssertionError: first line second line). "
        "Print the HTML from a browser instead."
    ]
    assert "Glossary" in words(markup(report))
    assert not list(tmp_path.rglob("*.pdf"))


def test_without_pango_there_is_one_line_and_no_banner(tmp_path, monkeypatch, capsys):
    # As WeasyPrint behaves when a library is missing.
    (tmp_path / "weasyprint.py").write_text("print('BANNER'); raise OSError('no libpango')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "weasyprint", raising=False)
    monkeypatch.setattr(pdf, "_lay_out", pdf._with_weasyprint)
    with pytest.raises(pdf.PdfError, match=r"\ANo PDF without Pango: `apt install libpango.*\Z"):
        pdf.to_pdf("Text")
    assert capsys.readouterr() == ("", "")
