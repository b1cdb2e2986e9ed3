"""The letters that a guesser sees in a word."""

import unicodedata
from collections.abc import Set

from fstasr.core.text import composed

_APOSTROPHES = str.maketrans("’ʼ", "''")
_SEPARATING = ("Pd", "Pc", "Zs")
"""Unicode's dashes, connectors such as `_`, and spaces."""


def word_parts(word: str) -> list[str]:
    """The word without case, split at hyphens and the like."""
    word = composed(word.casefold())
    if word.isascii() and word.isalpha():
        return [word]
    spaced = (" " if c in "./" or unicodedata.category(c) in _SEPARATING else c for c in word)
    return "".join(spaced).translate(_APOSTROPHES).split()


def in_alphabet(part: str, alphabet: Set[str]) -> str | None:
    """Take the accents off letters outside the alphabet; None if that does not bring them in."""
    plain = "".join(c if c in alphabet else _unaccented(c) for c in part)
    return plain if plain and all(c in alphabet for c in plain) else None


def _unaccented(letter: str) -> str:
    decomposed = unicodedata.normalize("NFKD", letter).casefold()
    return "".join(c for c in decomposed if not unicodedata.combining(c))
