"""HTML to PDF.

PlutoPrint takes a twentieth of WeasyPrint's time and needs nothing from the system, but it is not
built for every machine. pyproject.toml installs one or the other.
"""

import io
import logging
import re
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib.util import find_spec
from typing import BinaryIO

from taildiv.core.errors import TaildivError

log = logging.getLogger(__name__)

# How many pages there are, and what writes them. Only data held in the HTML itself is read.
Laid = tuple[int, Callable[[BinaryIO], None]]
_FIRST_SECTION = "<style>section + section { display: none }</style>"
_LETTER = r"(?:&#?\w+;|[^\s&<>])"
_TAG_OR_LONG_WORD = re.compile(rf"(<[^>]*>)|{_LETTER}{{24,}}")
_PIECE = re.compile(rf"{_LETTER}{{1,8}}")


class PdfError(TaildivError):
    """No PDF can be made. The message is one line that says how to get one."""


def to_pdf(html: str, sparer: Callable[[], str] | None = None, most: int | None = None) -> bytes:
    """Lay `html` out on pages.

    The `sparer` HTML is taken instead if there are more pages than `most`, or, without that, if
    the first section needs a second page.
    """
    try:
        pages, write = _lay_out(html)
        if sparer and (pages > most if most else _lay_out(html + _FIRST_SECTION)[0] > 1):
            _, write = _lay_out(sparer())
        write(pdf := io.BytesIO())
    except PdfError:
        raise
    except Exception as error:
        log.info("The PDF failed", exc_info=error)
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise PdfError(
            f"No PDF, as its layout failed ({cause}). Print the HTML from a browser instead."
        ) from None
    return pdf.getvalue()


def _with_plutoprint(html: str) -> Laid:
    import plutoprint

    class NoFetcher(plutoprint.ResourceFetcher):
        def fetch_url(self, url: str) -> plutoprint.ResourceData:
            return plutoprint.ResourceData(b"")

    book = plutoprint.Book()
    book.custom_resource_fetcher = NoFetcher()
    # Its `overflow-wrap` splits short words and amounts too, so long words get breaks of their own.
    head, tag, body = html.replace("\0", "").rpartition("<body>")
    body = _TAG_OR_LONG_WORD.sub(lambda x: x[1] or "\N{ZWSP}".join(_PIECE.findall(x[0])), body)
    book.load_html(head + tag + body, "* { overflow-wrap: normal !important }")
    return book.get_page_count(), book.write_to_pdf_stream


def _with_weasyprint(html: str) -> Laid:
    try:
        with redirect_stdout(io.StringIO()):  # without Pango the import prints a banner
            import weasyprint
    except (ImportError, OSError):
        raise PdfError(
            "No PDF without Pango: `apt install libpango-1.0-0 libpangoft2-1.0-0 "
            "libharfbuzz-subset0` or `brew install pango`, then `taildiv report`."
        ) from None
    fetcher = weasyprint.urls.URLFetcher(allowed_protocols={"data"})
    document = weasyprint.HTML(string=html, url_fetcher=fetcher).render()
    return len(document.pages), document.write_pdf


_lay_out = _with_plutoprint if find_spec("plutoprint") else _with_weasyprint
