"""Reading YAML configuration so that what the user typed is what is meant."""

import os
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from taildiv.core.errors import InputError
from taildiv.service.config.model import Config
from taildiv.service.config.reading import find_encoding

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_]\w*)\}")

_MOST_BYTES = 4_000_000
# With every alias written out: ten lines of aliases can stand for billions of values.
_MOST_VALUES, _MOST_CHARACTERS, _MOST_LEVELS = 500_000, 10_000_000, 20


class _Size(NamedTuple):
    values: int
    characters: int
    levels: int


class _LimitError(yaml.MarkedYAMLError):
    """The text may be valid YAML, but stands for too much."""


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as text, so ON, NO, 0700 and 1.50 survive; the models convert numbers."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._sizes: dict[yaml.Node, _Size] = {}
        self._values = self._characters = self._level = self._deepest = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        """Count what is read, so as to stop at the first value past a limit."""
        event: Any = self.peek_event()  # type: ignore[no-untyped-call]
        if self.check_event(yaml.AliasEvent):
            node = super().compose_node(parent, index)
            if node not in self._sizes:
                problem = "has an alias that refers to itself. Write the value out"
                raise _LimitError(problem=problem, problem_mark=event.start_mark)
            self._count(self._sizes[node], event)
            return node
        values, characters, deepest = self._values, self._characters, self._deepest
        self._deepest = 0
        self._count(_Size(1, len(getattr(event, "value", "")), 1), event)
        self._level += 1
        node = super().compose_node(parent, index)
        self._level -= 1
        if node and event.anchor:
            levels = self._deepest - self._level
            self._sizes[node] = _Size(self._values - values, self._characters - characters, levels)
        self._deepest = max(self._deepest, deepest)
        return node

    def _count(self, size: _Size, event: Any) -> None:
        self._values += size.values
        self._characters += size.characters
        self._deepest = max(self._deepest, self._level + size.levels)
        if self._deepest > _MOST_LEVELS:
            problem = f"is nested more than {_MOST_LEVELS} levels deep. Check brackets and indents"
        elif self._values > _MOST_VALUES or self._characters > _MOST_CHARACTERS:
            problem = (
                f"passes {_MOST_VALUES:,} values or {_MOST_CHARACTERS:,} characters, with its "
                "aliases written out. Use fewer aliases, or split the books between files"
            )
        else:
            return
        raise _LimitError(problem=problem, problem_mark=event.start_mark)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


for _tag, _pattern in (("null", r"^(~|null|)$"), ("merge", r"^<<$")):
    _TextLoader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), None)


def load_config(path: Path) -> Config:
    """Read and check the configuration file."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"There is no configuration at {path}. Write one with `taildiv init`, "
            "or name yours with --config or TAILDIV_CONFIG."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(
            f"{path} is larger than {_MOST_BYTES // 10**6} MB, the most for a configuration. Check "
            "that it is the right file, and keep long lists of weights in holdings files."
        )
    try:
        text = raw.decode(find_encoding(raw))
    except UnicodeError:
        raise InputError(f"{path} is in an unknown encoding. Save it as UTF-8.") from None
    data = _expand(parse_yaml(text, str(path)), path)
    return Config.parse(data or {}, f"configuration in {path}").located(path.absolute().parent)


def parse_yaml(text: str, where: str) -> Any:
    """Parse YAML with all scalars as text."""
    try:
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        if isinstance(error, _LimitError):
            raise InputError(f"{where}{line}: it {error.problem}.") from None
        # Neither the line nor the word that YAML quotes is shown: they may hold a password.
        problem = re.sub(r"""(alias|tag|handle|anchor) ['"].*""", r"\1", str(error.problem))
        raise InputError(
            f"{where}{line}: not valid YAML ({problem}). Indent with spaces, and put quotes "
            "around values that hold any of : # * & ! % @ { } $ and commas."
        ) from None
    except (yaml.YAMLError, ValueError):
        raise InputError(f"{where} is not plain YAML text; save it as UTF-8.") from None


def with_settings(base: dict[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """Return `base` with each `KEY=VALUE` applied, where KEY is dotted and VALUE is YAML."""
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{assignment}' is not KEY=VALUE; write it like tail.gains=offset.")
        base = with_setting(base, key.strip(), parse_yaml(value, f"The value of {key}"))
    return base


def with_setting(base: Any, key: str, value: Any) -> dict[str, Any]:
    """Return the mapping `base` with the dotted `key` set."""
    keys: dict[str, Any] = base if isinstance(base, dict) else {}
    head, _, rest = key.partition(".")
    if head == "bounds" and rest:  # symbols may hold dots
        return keys | {head: {**(keys.get(head) or {}), rest: value}}
    return keys | {head: with_setting(keys.get(head), rest, value) if rest else value}


def _expand(value: Any, path: Path) -> Any:
    def lookup(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if match[2] not in os.environ:
            raise InputError(
                f"{path} uses ${{{match[2]}}}, but the environment variable {match[2]} is not set. "
                "Export it, or remove that key."
            )
        return os.environ[match[2]]

    if isinstance(value, dict):
        return {key: _expand(item, path) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, path) for item in value]
    return _VARIABLE.sub(lookup, value) if isinstance(value, str) else value
