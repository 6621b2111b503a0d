"""Pages from templates. Every value is escaped."""

import datetime as dt
import gzip
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import version as release
from typing import Any

from jinja2 import Environment
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from taildiv.core.results import formats
from taildiv.core.wording import count
from taildiv.service.presentation.templates import template_environment
from taildiv.service.web.assets import asset_url
from taildiv.service.web.dashboard.readout import readout
from taildiv.service.web.links import page_url, table_url
from taildiv.service.web.site import site_of

_FORMATS = ("number", "percent", "share", "ratio", "whole", "level", "p_value", "clip")


def render(
    request: Request,
    template: str,
    context: Mapping[str, Any],
    status: int = 200,
    headers: Mapping[str, str] | None = None,
) -> Response:
    """Return a page, compressed if the browser can take that."""
    signed_in = site_of(request).config.web.token is not None and request.state.admitted
    page = _environment().get_template(template).render(context, signed_in=signed_in).encode()
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return HTMLResponse(page, status, headers)
    packed = gzip.compress(page, compresslevel=2)
    return HTMLResponse(packed, status, {**(headers or {}), "Content-Encoding": "gzip"})


@cache
def _environment() -> Environment:
    environment = template_environment("dashboard")
    environment.filters |= {name: getattr(formats, name) for name in _FORMATS}
    environment.filters |= {"day": _day, "moment": _moment, "counted": count}
    environment.filters["readout"] = readout
    environment.tests |= {"lowest": _is_lowest, "known": formats.known}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.globals.update(
        asset_url=asset_url, page_url=page_url, table_url=table_url, release=release("taildiv")
    )
    return environment


def _day(value: object) -> str:
    return formats.day(dt.date.fromisoformat(str(value)[:10])) if value else formats.MISSING


def _moment(value: object, zone: dt.tzinfo) -> str:
    if not value:
        return formats.MISSING
    local = dt.datetime.fromisoformat(str(value)).astimezone(zone)
    return f"{formats.day(local)}, {local:%H:%M %Z}"


def _is_lowest(value: float | None, rows: Iterable[Mapping[str, Any]], key: str) -> bool:
    known = [row[key] for row in rows if row[key] is not None]
    return len(known) > 1 and value == min(known)
