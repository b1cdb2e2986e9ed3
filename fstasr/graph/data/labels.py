"""The input labels of L, which say more than a phone or token alone.

A label holds a symbol (a phone or token), its position in the word, and whether it belongs to
silence, a filler or a delimiter, which are no words. Disambiguation labels follow all of these.
"""

from typing import Any, TypeVar, cast

from fstasr.acoustic.units import CtcUnits, Position, Units
from fstasr.core.types import Bools, Ints

_Symbol = TypeVar("_Symbol", int, Ints)
_PER_SYMBOL = 2 * len(Position)

BACKOFF, JOIN, CHOICE, PAD, FIRST_CALL = range(5)
"""Auxiliary labels, counted from `first_disambiguator`: a back-off or epsilon of G; the join in a
phrase; going on to a state's other arcs with the same word; a pad before a call; and one call for
each slot. Those that tell homophones apart come after them."""


def encode(symbol: _Symbol, position: Position | Ints, *, silent: bool | Bools) -> _Symbol:
    label: Any = symbol * _PER_SYMBOL + (1 + 2 * position + silent)
    return cast(_Symbol, label)


def decode(labels: Ints) -> tuple[Ints, Ints, Bools]:
    """Symbol, position and silence."""
    code: Any = labels - 1
    return code // _PER_SYMBOL, code % _PER_SYMBOL // 2, code % 2 == 1


def begins_word(labels: Ints) -> Bools:
    _, position, silent = decode(labels)
    begins: Bools = (position == Position.BEGIN) | (position == Position.SINGLE)
    return begins & ~silent & (labels > 0)


def first_disambiguator(units: Units) -> int:
    """The first auxiliary label, #0."""
    return 1 + len(symbol_names(units)) * _PER_SYMBOL


def symbol_names(units: Units) -> tuple[str, ...]:
    return units.tokens if isinstance(units, CtcUnits) else units.phones
