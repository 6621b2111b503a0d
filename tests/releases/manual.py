"""What the manual in docs/ shows of an interface. Only that is recorded for a release."""

import inspect
import pkgutil
import re
from pathlib import Path

from tests.releases.interface import returned_type

# The plumbing of the pages, and the route that only says that a table is unknown.
_INTERNAL_ROUTES = r"route (HEAD .*|\w+ /(static/.*|login|logout|api/v1/books/\{\}/\{\}))"
# The manuals name these replies, but none of their keys except the health's `status`.
_UNLISTED_REPLIES = ("reply /healthz", "reply /api/v1/books")
_DOCS = Path(__file__).parents[2] / "docs"


def python_names():
    """Return the table of public names, each as module:name."""
    table = re.findall(r"^\| `([\w.]+)` \| (.*) \|$", _read("python.md"), re.MULTILINE)
    return [f"taildiv.{module}:{name}" for module, row in table for name in _quoted_words(row)]


def shown(interface):
    """Return the part of `interface` that the manual shows, or `--help` and `help()` do."""
    words, found = set(_quoted_words(_read("*.md"))), {}
    for name, facts in without_plumbing(interface).items():
        kind, _, rest = name.partition(" ")
        if name.startswith("taildiv."):
            found |= _shown_python(name, facts)
        elif kind == "reply":
            keys = [key for key in facts["has"] if words.issuperset(key.split("."))]
            found[name] = facts | {"has": keys}
        elif kind in ("metric", "variable"):
            found |= {name: facts} if rest.removeprefix("taildiv_") in words else {}
        elif name.startswith("config."):
            found |= {name: facts} if name.rpartition(".")[2] in {*words, "*"} else {}
        else:
            found[name] = facts
    return found


def without_plumbing(interface):
    """Return `interface` without the parts of the web server that no release's manual shows."""
    found = {n: facts for n, facts in interface.items() if not re.fullmatch(_INTERNAL_ROUTES, n)}
    for name in _UNLISTED_REPLIES:
        found[name] = found[name] | {"has": [key for key in found[name]["has"] if key == "status"]}
    return found


def _shown_python(name, facts):
    owner, called, member = re.fullmatch(r"([\w.]+:\w+)(\(\))?\.?(\w*)", name).groups()
    thing = pkgutil.resolve_name(owner)
    kind = returned_type(thing) if called else thing
    if called and kind in map(pkgutil.resolve_name, python_names()):
        return {}
    if not inspect.isclass(kind) or issubclass(kind, Exception):
        return {name: facts}
    if not member:
        # A class whose docstring has no parameters is a result, which users read and never build.
        built = not called and _has_section(kind, "Parameters")
        return {name: {fact: value for fact, value in facts.items() if built or fact == "unpacks"}}
    text = inspect.getdoc(kind) + (inspect.getdoc(thing) if called else "")
    listed = " ".join(re.findall(r"^([\w, ]+) : ", text, re.MULTILINE)).replace(",", " ").split()
    is_field = member in getattr(kind, "__dataclass_fields__", ()) and not _has_section(kind)
    is_shown = (
        member in (*listed, *_quoted_words(text), *getattr(kind, "_fields", ()))
        or is_field
        or (facts and _has_section(getattr(kind, member)))
        or (".api:" in owner and re.search(rf"\.{member}\b", _read("python.md")))
    )
    return {name: facts} if is_shown else {}


def _has_section(thing, heading="Parameters|Attributes|Returns"):
    return bool(re.search(rf"^({heading})\n-", inspect.getdoc(thing) or "", re.MULTILINE))


def _read(pattern):
    return "".join(path.read_text("utf-8") for path in sorted(_DOCS.glob(pattern)))


def _quoted_words(text):
    return re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)))
