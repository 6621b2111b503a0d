"""The templates' common ground: escaping, the formats as `fmt`, and what draws a chart."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, select_autoescape

from taildiv.core.results import formats
from taildiv.service.presentation import (
    drawing,
    palette,
    performance,
    positions,
    prose,
    scenarios,
    trust,
)


def template_environment(folder: str) -> Environment:
    """Return a new environment that looks in one folder of templates/, and then at its top."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("taildiv.templates", path) for path in (folder, "")]),
        autoescape=select_autoescape(disabled_extensions=["txt", "css"], default=True),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # folding constants takes longer than it saves
    )
    environment.globals |= {"fmt": formats, "drawing": drawing, "palette": palette}
    environment.globals |= {"performance": performance, "positions": positions}
    environment.globals |= {"scenarios": scenarios, "trust": trust}
    environment.filters |= {"prose": prose.as_html, "plain": prose.as_text}
    return environment
