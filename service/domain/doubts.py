"""Reasons to think that the figures describe another portfolio than the one held."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    """One reason. Code goes by its `kind` and `subjects`, such as symbols; `text` is for people."""

    kind: str
    text: str
    subjects: tuple[str, ...] = ()
