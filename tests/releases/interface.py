"""The public interface as plain data, and what counts as breaking it.

An interface maps a name such as "taildiv run --as-of" to its facts. `_keeps` has the rule for each.
"""

import dataclasses
import datetime as dt
import importlib
import inspect
import pkgutil
import re
import typing
from pathlib import Path

import pandas as pd
import typer
from fastapi.routing import iter_route_contexts
from pydantic import BaseModel, SecretStr
from pydantic_core import to_jsonable_python

from taildiv.core.api import backtest
from tests.releases.product import Config, app
from tests.support.markets import simulated_prices

_KINDS = {
    bool: "<bool>",
    int: "<int>",
    float: "<float>",
    str: "<str>",
    SecretStr: "<str>",
    Path: "<str>",
    dt.date: "<date>",
    type(None): "<none>",
    tuple: "<list>",
    list: "<list>",
}


def describe(book, python_names, addresses):
    """Return the interface of the installed taildiv. `book` must have stored results."""
    with book.web() as client:
        web = _routes(client.app) | _replies(client, addresses) | _metrics(client)
    found = (
        _command("taildiv", typer.main.get_command(app))
        | _config_keys("config", Config)
        | _variables()
        | _columns(book)
        | web
    )
    return _plain(found) | describe_python(python_names)


def describe_python(names):
    """Return the interface of some names, each written as module:name."""
    return _plain({label: facts for name in names for label, facts in _python(name).items()})


def _plain(data):
    return to_jsonable_python(data, fallback=repr, inf_nan_mode="strings")


def breaks(recorded, today):
    """Return a line for each way in which `today` fails a user of `recorded`."""
    lines = [f"{name} is gone" for name in recorded if name not in today]
    return lines + [
        f"{name}: {fact} was {old!r} and is {today[name].get(fact, 'gone')!r}"
        for name, facts in recorded.items()
        for fact, old in facts.items()
        if name in today and not (fact in today[name] and _keeps(fact, old, today[name][fact]))
    ]


def _keeps(fact, old, new):
    match fact:
        case "required":
            return set(new) <= set(old)
        case "positional":
            return new[: len(old)] == old
        case "has":
            return set(old) <= set(new)
        case "accepts":
            return all(one in new or _wider(one) in new for one in old)
        case _:
            return old == new


def _wider(kind):
    if not kind.startswith("<"):
        return "<str>"
    return "<float>" if kind == "<int>" else kind


def _command(name, command):
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    # Users never type the name of an argument, so it goes by its place.
    labels = {one: f"argument {n}" for n, one in enumerate(arguments, 1)}
    found = {name: {"required": [labels.get(p, p.opts[0]) for p in command.params if p.required]}}
    for one in command.params:
        facts = {
            "accepts": _accepts(one.type_descriptor.annotation),
            "has": [
                *(["repeats"] if one.multiple or one.nargs == -1 else []),
                *([f"${one.envvar}"] if one.envvar else []),
            ],
            "switch": getattr(one, "is_flag", False),
        }
        if not one.required:
            facts["default"] = one.default
        for label in [labels[one]] if one in labels else [*one.opts, *one.secondary_opts]:
            found[f"{name} {label}"] = facts
    for word, below in getattr(command, "commands", {}).items():
        found |= _command(f"{name} {word}", below)
    return found


def _config_keys(name, model):
    fields = {field.alias or key: field for key, field in model.model_fields.items()}
    found = {f"{name}.*": {"required": [key for key, one in fields.items() if one.is_required()]}}
    for key, field in fields.items():
        facts = {"accepts": _accepts(field.annotation)}
        if not field.is_required():
            facts["default"] = _given(field.get_default(call_default_factory=True))
        found[f"{name}.{key}"] = facts
        for part in _parts(field.annotation):
            if inspect.isclass(part) and issubclass(part, BaseModel):
                found |= _config_keys(f"{name}.{key}", part)
    return found


def _accepts(annotation):
    parts = list(_parts(annotation))
    words = [part for part in parts if isinstance(part, str)]
    return sorted({*words, *(name for kind, name in _KINDS.items() if kind in parts)})


def _parts(annotation):
    """Yield every type and literal within `annotation`."""
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if not isinstance(annotation, list):
        yield origin or annotation
    for one in inner[:1] if origin is typing.Annotated else inner:
        yield from _parts(one)


def _given(value):
    """Return a default without what its own type fills in, so that the type may gain fields."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_defaults=True)
    if dataclasses.is_dataclass(value):
        changed = (f.name for f in dataclasses.fields(value) if getattr(value, f.name) != f.default)
        return {name: _given(getattr(value, name)) for name in changed}
    if callable(value):
        return value.__name__
    return [_given(one) for one in value] if isinstance(value, tuple | list) else value


def _variables():
    folder = Path(importlib.import_module("taildiv.service").__file__).parent
    source = "".join(path.read_text("utf-8") for path in folder.rglob("*.py"))
    return {f"variable {name}": {} for name in re.findall(r'"(TAILDIV_\w+)"', source)}


def table_names(book):
    return re.findall(r"^([a-z_0-9]+) ", book("query"), re.MULTILINE)


def _columns(book):
    """Return the columns of a backtest's tables. Those of `query` are in the recorded rows."""
    out = book.folder / "backtest"
    short = ["--set=window=200", "--set=strategies=[dr]"]
    book("backtest", book.folder / "prices.csv", *short, "--out", out)
    found = {f"backtest file {p.name}": {"has": list(pd.read_csv(p))} for p in out.glob("*.csv")}
    result = backtest(simulated_prices(130, 3), window=120, level=0.95, strategies=["dr"])
    for table in ("summary", "daily", "weights", "estimates", "risk", "decisions", "exclusions"):
        frame = getattr(result, table)
        found[f"backtest frame {table}"] = {"has": list(frame), "index": list(frame.index.names)}
    return found


def _routes(web):
    documented, found = web.openapi()["paths"], {}
    for route in iter_route_contexts(web.routes):
        for method in route.methods:
            name = f"route {method} {re.sub(r'{[^}]*}', '{}', route.path)}"
            operation = documented.get(route.path_format, {}).get(method.lower(), {})
            query = [one for one in operation.get("parameters", ()) if one["in"] == "query"]
            found[name] = {"required": [one["name"] for one in query if one.get("required")]}
            for one in query:
                schema = one["schema"]
                facts = {"accepts": schema.get("enum") or [f"<{schema.get('type')}>"]}
                found[f"{name}?{one['name']}"] = facts | {"default": schema.get("default")}
    return found


def _replies(client, addresses):
    found = {}
    for address in addresses:
        reply = client.get(address)
        kind = reply.headers["content-type"].partition(";")[0]
        # /healthz answers 503, since the recorded book has not run for a long time.
        if reply.status_code in (200, 503):
            keys = sorted(set(_keys(reply.json()))) if kind == "application/json" else []
            found[f"reply {address}"] = {"type": kind, "has": keys}
    return found


def _keys(data, above=""):
    if isinstance(data, list):
        for one in data:
            yield from _keys(one, above)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield above + key
            yield from _keys(value, f"{above}{key}.")


def _metrics(client):
    text = client.get("/metrics").text
    kinds = re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE)
    labels = dict(re.findall(r"^(\w+)(\S*) ", text, re.MULTILINE))
    return {
        f"metric {name}": {"type": kind, "has": re.findall(r'(\w+)="', labels.get(name, ""))}
        for name, kind in kinds
    }


def _python(name):
    try:
        thing = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return {}
    if not inspect.isclass(thing):
        # What a function returns is promised by its members, and not by its name or its module.
        result = returned_type(thing)
        return _signature(name, thing) | (_members(f"{name}()", result) if result else {})
    if issubclass(thing, Exception):
        return {name: {"has": [base.__name__ for base in thing.__mro__]}}
    found = _members(name, thing)
    found[name] |= _signature(name, thing)[name]
    return found


def returned_type(function):
    """Return the class of taildiv's that `function` returns, alone or in a list, if any."""
    parts = _parts(inspect.get_annotations(function).get("return"))
    return next((one for one in parts if inspect.isclass(one) and _is_ours(one)), None)


def _is_ours(kind):
    return kind.__module__.startswith("taildiv.")


def _members(name, kind):
    # One more field would break `low, high = result`.
    found = {name: {"unpacks": kind._fields} if issubclass(kind, tuple) else {}}
    for base in filter(_is_ours, kind.__mro__):
        for member in (*vars(base), *inspect.get_annotations(base)):
            if not member.startswith("_"):
                value, label = getattr(kind, member, None), f"{name}.{member}"
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                found |= _signature(label, value) if is_method else {label: {}}
    return found


def _signature(name, function):
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    named = [one for one in given if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    facts = {
        "positional": [one.name for one in named if one.kind != one.KEYWORD_ONLY],
        "required": [one.name for one in named if one.default is one.empty],
        "has": [one.name if one in named else one.kind.name for one in given],
    }
    defaults = {f"default {p.name}": _given(p.default) for p in named if p.default is not p.empty}
    return {name: facts | defaults}
