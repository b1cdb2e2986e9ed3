"""Slots: places in a language that another language fills."""

from collections.abc import Sequence
from typing import NamedTuple

SPELLED, ADDED, GARBAGE = "<spelled>", "<added>", "<garbage>"
"""fstasr's own slots: the open vocabulary, words added later, and speech outside a grammar."""


class Slot(NamedTuple):
    """A word from slot number s has the role s + 1 if it begins the filling, and else -(s + 1)."""

    name: str
    token: str
    """What stands for it in the language model or grammar: `$name` or <unk>."""
    cost: float
    """The token's cost without context."""


def slot_name(slots: Sequence[Slot], role: int) -> str | None:
    return slots[abs(role) - 1].name if role else None
