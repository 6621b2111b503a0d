"""Reasons to think that the figures describe another portfolio than the one held."""

from taildiv.core.results.context import Doubt

__all__ = ["Doubt"]
