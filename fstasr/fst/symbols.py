"""Symbol tables as Kaldi and OpenFst write them: `SYMBOL ID` on each line."""

import os
from collections.abc import Sequence

import numpy as np

from fstasr.core.errors import FstasrError, place
from fstasr.core.text import fields, read_lines
from fstasr.core.types import Ints, StrPath

EPSILON = "<eps>"
_LARGEST_ID = 50_000_000
_SENTENCE_ENDS = {"<s>", "</s>"}
"""Kaldi's mkgraph_lookahead.sh gives them one id, which no arc has."""


def read_symbols(path: StrPath) -> tuple[str, ...]:
    """The symbols by id. An id that the file skips gets the empty string."""
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        parts = fields(line)
        if len(parts) != 2 or not parts[1].isdecimal() or float(parts[1]) > _LARGEST_ID:
            raise FstasrError(
                f"{place(path, number)}: found {line[:60]!r}; "
                f"write a symbol and its id, a whole number up to {_LARGEST_ID:,}"
            )
        symbol, label = parts[0], int(parts[1])
        if (other := symbols.get(label, symbol)) != symbol and {other, symbol} != _SENTENCE_ENDS:
            raise FstasrError(
                f"{place(path, number)}: id {label} names both {other!r} and {symbol!r}; "
                "give each symbol its own id"
            )
        symbols[label] = symbol
    if not symbols:
        raise FstasrError(f"{place(path)}: holds no symbols; write `SYMBOL ID` on each line")
    table = [""] * (max(symbols) + 1)
    for label, symbol in symbols.items():
        table[label] = symbol
    return tuple(table)


def word_table(
    words: StrPath | Sequence[str] | None, own: Sequence[str] | None, labels: Ints, name: str
) -> tuple[str, ...]:
    """The words by label for the FST or lattice `name`, checked against the `labels` it uses.

    `words` is the user's file or list; without it, the table that came with the FST serves.
    """
    if isinstance(words, str | os.PathLike):
        words = read_symbols(words)
    table = own if words is None else words
    if table is None:
        raise FstasrError(f"{name}: has numbers for words; give its words.txt (--words)")
    table = (EPSILON, *table[1:])
    missing = [x for x in np.unique(labels).tolist() if not (0 <= x < len(table) and table[x])]
    if missing:
        raise FstasrError(
            f"{name}: word label {missing[0]} is not in the word list; "
            "give the words.txt that it was built with"
        )
    return table
