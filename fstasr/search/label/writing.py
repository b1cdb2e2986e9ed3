"""What a label model's tokens write, as the symbols that graphs and hotwords are matched by.

Matching is by text, so that any segmentation counts, and is blind to case and punctuation.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fstasr.core.types import Bools, Ints
from fstasr.fst.arrays import offsets
from fstasr.text.words import fold, is_punctuation, plain, typed

MAYBE_SPACE, SPACE, APOSTROPHE = 1, ord(" "), ord("'")
"""The first stands for punctuation and precedes a capital, so that "J-O" and "JO" may be "j o"."""
_SHORT_FORM = re.compile(r"[0-9$%&+=#@]|£|€|¥|°|^ ?[A-Z][b-df-hj-np-tv-xz]{1,2}\.?$".encode())


class Strings(NamedTuple):
    symbols: Ints
    """uint8"""
    first: Ints
    """[strings + 1]"""

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> "Strings":
        return cls(np.frombuffer(b"".join(strings), np.uint8).copy(), offsets([*map(len, strings)]))


class Writing(NamedTuple):
    """By token."""

    pieces: Sequence[bytes]
    for_graph: Strings
    for_hotwords: Strings
    letters: Ints
    """How many bytes of it are neither spaces nor punctuation."""
    opens: Bools
    """Whether it begins a word."""
    is_mark: Bools
    """Whether it writes something, but no letter."""
    is_short_form: Bools
    """Whether it has a digit or a sign, or is like "Dr", and so stands for other words."""


@lru_cache(maxsize=2)
def writing_of(pieces: tuple[bytes, ...]) -> Writing:
    keys = [hotword_symbols(piece) for piece in pieces]
    letters = np.array([len(key) - key.count(SPACE) for key in keys])
    return Writing(
        pieces,
        Strings.of([graph_symbols(piece) for piece in pieces]),
        Strings.of(keys),
        letters,
        np.array([_opens(piece) for piece in pieces]),
        np.array([bool(piece) for piece in pieces]) & (letters == 0),
        np.array([is_short_form(piece) for piece in pieces]),
    )


def graph_symbols(piece: bytes) -> bytes:
    if (bare := piece.lstrip(b" ")).islower() and bare.isalpha():
        return piece
    return _encoded("".join(map(_for_graph, typed(_decoded(piece)))))


def hotword_symbols(piece: bytes) -> bytes:
    """Accents are set aside too, and all punctuation is a space."""
    if piece.lstrip(b" ").isalpha():
        return piece.lower()
    text = fold(_decoded(piece))
    return _encoded("".join(" " if c.isspace() or is_punctuation(c) else c for c in text))


def is_short_form(piece: bytes) -> bool:
    return _SHORT_FORM.search(piece) is not None


def _for_graph(character: str) -> str:
    if character.isspace():
        return " "
    if character != "'" and is_punctuation(character):
        return chr(MAYBE_SPACE)
    return chr(MAYBE_SPACE) * (character.isupper() or character.isdigit()) + plain(character)


def _opens(piece: bytes) -> bool:
    """Chinese and Japanese have no spaces, so each of their tokens counts as a word."""
    return piece[:1] == b" " or b"\xe3\x81" <= piece[:2] < b"\xea" or piece == b"\xe3"


def _decoded(piece: bytes) -> str:
    """A token may hold part of a character, whose bytes stay as they are."""
    return piece.decode(errors="surrogateescape")


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
