"""What the process tells of its work: log lines, errors and progress. None holds a secret."""

import datetime as dt
import json
import logging
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from taildiv.core.errors import InputError, TaildivError
from taildiv.service.runtime.secrets import redact

# Added to every line of this process, so that a run's lines all name its book.
context: dict[str, Any] = {}


def event(name: str, **fields: Any) -> dict[str, Any]:
    """Return the `extra` of a log call whose line can be searched for by name and fields."""
    return {"fields": {"event": name, **fields}}


def log_crash(kind: type[BaseException], error: BaseException, _: object) -> None:
    """Stand in for `sys.excepthook`, whose traceback would be neither structured nor redacted."""
    log = logging.getLogger(__name__)
    log.error("Unexpected %s", kind.__name__, exc_info=error, extra=event("crash"))


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return context | getattr(record, "fields", {})


def _time(record: logging.LogRecord) -> str:
    return dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(timespec="seconds")


class JsonFormatter(logging.Formatter):
    """One JSON object to a line."""

    def format(self, record: logging.LogRecord) -> str:
        """Write the record."""
        level, message = record.levelname.lower(), record.getMessage()
        line = {"time": _time(record), "level": level, "message": message} | _fields(record)
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        # Before JSON's escapes change how a secret is spelled.
        hidden = {key: redact(v) if isinstance(v, str) else v for key, v in line.items()}
        return json.dumps(hidden, default=lambda moment: moment.isoformat())


class TextFormatter(logging.Formatter):
    """Time, level, book and message."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        """Write the record, but for its traceback."""
        book = f"{name}: " if (name := _fields(record).get("book")) else ""
        return f"{_time(record)} {record.levelname:<7} {book}{record.message}"


def printable(text: str) -> str:
    """Return `text` without secrets, and without control codes that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", redact(text))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A full disk or a closed pipe behind the log must not stop the work.
        with suppress(OSError, ValueError):
            # One write, so that lines from several processes do not mix.
            sys.stderr.write(printable(self.format(record)) + "\n")


_handler = _Handler()


def configure_logging(service: bool = False) -> None:
    """Show taildiv's own warnings, and nothing of the libraries'.

    With TAILDIV_LOG set to json or text, and always for the `service`, all of stderr is a log.
    """
    usual = "" if not service else "text" if sys.stderr.isatty() else "json"
    style = os.environ.get("TAILDIV_LOG", "").lower() or usual
    formatters = {"json": JsonFormatter(), "text": TextFormatter()}
    _handler.setFormatter(formatters.get(style))
    logging.getLogger().handlers = [logging.NullHandler()]
    logging.getLogger("taildiv").handlers = [_handler]
    logging.getLogger("taildiv").setLevel(logging.INFO if style else logging.WARNING)
    if style and style not in formatters:
        raise InputError(f"TAILDIV_LOG is '{style}'; set it to json or text, or unset it.")
    if service:
        logging.captureWarnings(True)
        for name, level in (("uvicorn.error", logging.ERROR), ("py.warnings", logging.WARNING)):
            logging.getLogger(name).handlers = [_handler]
            logging.getLogger(name).setLevel(level)


def is_log() -> bool:
    """Say whether all of stderr is a log."""
    return _handler.formatter is not None


def explained(error: Exception) -> TaildivError:
    """Return `error` with a cause and a remedy. The traceback of a surprise goes to the log."""
    if isinstance(error, TaildivError):
        return error
    if isinstance(error, OSError):
        return TaildivError(f"{error}. Check the path, its permissions and the disk's free space.")
    logging.getLogger(__name__).error("Unexpected error", exc_info=error)
    return TaildivError(redact(f"Unexpected {type(error).__name__}: {error}. The log has details."))


# Called with what is being done, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]


def silent(task: str, done: int, total: int) -> None:
    """Tell nobody."""
