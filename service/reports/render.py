"""Filling the templates."""

import base64
import pickle
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import jinja2
from jinja2 import Environment
from jinja2.bccache import Bucket, FileSystemBytecodeCache

from taildiv.core.wording import count, some
from taildiv.service.presentation.briefing import leaders
from taildiv.service.presentation.chart import Chart
from taildiv.service.presentation.rows import last, of, records
from taildiv.service.presentation.rules import days, figure
from taildiv.service.presentation.templates import template_environment
from taildiv.service.presentation.tiles import nearest_limit, used
from taildiv.service.reports import commentary, listings, overview
from taildiv.service.reports.charts import report_charts
from taildiv.service.reports.facts import Facts
from taildiv.service.reports.layout import paper_layout, screen_layout
from taildiv.service.reports.period import amendments, words
from taildiv.service.reports.period.breaches import grouped
from taildiv.service.runtime.secrets import redact

_FAMILIES, _WEIGHTS = ("Inter", "InterFigures"), {400: "Regular", 600: "SemiBold"}


class _Compiled(FileSystemBytecodeCache):
    """Compiled templates, in the user's own temporary folder. Without it they only load slower."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> Environment:
    environment = template_environment("report")
    with suppress(OSError, RuntimeError):
        environment.bytecode_cache = _Compiled(pattern=f"taildiv-{jinja2.__version__}-%s")
    environment.globals |= {"commentary": commentary, "listings": listings, "overview": overview}
    environment.globals |= {"words": words, "amendments": amendments, "fonts": _fonts()}
    helpers = leaders, nearest_limit, used, figure, days, grouped, count, some, last, of, records
    environment.globals |= {one.__name__: one for one in (*helpers, redact)}
    return environment


def _fonts() -> dict[tuple[str, int], str]:
    """Return the fonts. They travel in the page, so pages break alike on every machine."""
    folder = files("taildiv.templates") / "report" / "fonts"
    return {
        (family, weight): base64.b64encode((folder / f"{family}-{cut}.woff2").read_bytes()).decode()
        for family in _FAMILIES
        for weight, cut in _WEIGHTS.items()
    }


def render(template: str, **values: Any) -> str:
    """Fill a template of a report or its mail. `f` is a day's facts, and `p` a period."""
    return _environment().get_template(template).render(values)


@dataclass(frozen=True)
class Pages:
    """The report as HTML that needs no other file."""

    facts: Facts
    paper: str

    @cached_property
    def _charts(self) -> dict[str, Chart | None]:
        return report_charts(self.facts)

    def html(self, notice: str = "", paged: bool = False, reserve: int = 0) -> str:
        """Return the form for screens, or the `paged` one, which leaves out the long tables.

        Page one of that keeps a `reserve` of so many pixels free. A `notice` comes first on it.
        """
        f, paper = self.facts, self.paper
        layout = paper_layout(f, paper, reserve, notice) if paged else screen_layout(f, notice)
        return render(
            "report/report.html", f=f, paper=paper, paged=paged, layout=layout, charts=self._charts
        )
