"""Messages that were written for a terminal, as a reader of a page or a mail should see them."""

import datetime as dt
import re

from markupsafe import Markup

from taildiv.core.results import formats as fmt

_CODE = re.compile(r"`([^`\n]+)`")
# A date that stands alone, and is no part of a file's name.
_DAY = re.compile(r"(?<![^\s(])[12]\d{3}-\d\d-\d\d(?![\w-]|\.\w)")


def as_html(message: str) -> Markup:
    """Escape a message, and set what it has in backticks as code."""
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(text) if quoted else text for quoted, text in _parts(message))


def as_text(message: str) -> str:
    """Put what a message has in backticks in quotation marks."""
    return "".join(f"“{text}”" if quoted else text for quoted, text in _parts(message))


def _parts(message: str) -> list[tuple[bool, str]]:
    parts = enumerate(_CODE.split(message))
    return [(True, text) if n % 2 else (False, _DAY.sub(_day, text)) for n, text in parts]


def _day(found: re.Match[str]) -> str:
    try:
        return fmt.day(dt.date.fromisoformat(found[0]))
    except ValueError:
        return found[0]
