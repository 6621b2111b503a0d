"""What every way of sending has in common."""

from dataclasses import dataclass, field

from taildiv.core.errors import TaildivError
from taildiv.service.runtime.secrets import redact
from taildiv.service.runtime.tls import OWN_AUTHORITY, is_distrust


class UnreachableError(TaildivError):
    """No message can be sent this way for now, through no fault of the message."""


@dataclass(frozen=True)
class Answer:
    """Who did not take a message, and why: `refused` for good, `deferred` for now."""

    refused: dict[str, str] = field(default_factory=dict)
    deferred: dict[str, str] = field(default_factory=dict)


def header_text(text: str) -> str:
    """Return `text` as one line that no header parser reads as anything but text."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    # A reader would decode an encoded word, which could hold a line break.
    return line.replace("=?", "= ?")


def quoted(text: str) -> str:
    """Return a server's words as one short line without secrets."""
    return header_text(redact(text))[:300].rstrip(".")


def web_trouble(error: Exception, to_check: str) -> str:
    """Say why a request failed, without the library's words, which may hold the URL."""
    if is_distrust(error):
        return f"has a certificate that cannot be trusted. {OWN_AUTHORITY}"
    return f"could not be reached ({type(error).__name__}). Check {to_check}"
