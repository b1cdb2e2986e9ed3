"""The fast path of the ARPA reader: well-formed n-gram lines, parsed from UTF-8 bytes.

The scan stops at any other line, and leaves it to the reader.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Floats, Ints

_TAB, _NEWLINE, _SPACE, _MINUS, _POINT, _ZERO, _NINE, _LOWER_E = b"\t\n -.09e"
_FNV_BASIS, _FNV_PRIME = 0x4BF29CE484222325, 0x100000001B3
_EMPTY, _AMBIGUOUS = -1, -2
_POWERS_OF_TEN = 10.0 ** np.arange(23)  # those that a float64 holds exactly
LARGEST_LOG10 = 1e30


class Rows(NamedTuple):
    """N-grams as a file gives them."""

    words: Ints
    """int32 [count, order]"""
    log10_prob: Floats
    """float32 [count]"""
    log10_backoff: Floats
    """float32 [count]"""


def word_table(words: Iterable[str]) -> Ints:
    """int64 [slots, 2]: an open-addressing table of 64-bit hashes and word ids."""
    text = "".join(f"{word}\n" for word in words).encode()
    table = np.full((2 << text.count(b"\n").bit_length(), 2), _EMPTY, np.int64)
    _fill_table(np.frombuffer(text, np.uint8), table)
    return table


@leaf_kernel
def scan_ngrams(text: Ints, at: int, table: Ints, rows: Rows, row: int) -> tuple[int, int]:
    """Parse lines from byte `at` into `rows` from `row`; return both where the scan stopped.

    `text` must end in a newline.
    """
    while at < len(text) and row < len(rows.words):
        log10_prob, end = _number(text, _skip_blanks(text, at))
        if math.isnan(log10_prob):
            break
        for column in range(rows.words.shape[1]):
            key, end = _hash(text, _skip_blanks(text, end))
            word = table[_slot(table, key), 1]
            if word < 0:  # also at the end of a short line, as no word is empty
                return at, row
            rows.words[row, column] = word
        log10_backoff, end = 0.0, _skip_blanks(text, end)
        if text[end] != _NEWLINE:
            log10_backoff, end = _number(text, end)
            end = _skip_blanks(text, end)
            if math.isnan(log10_backoff) or text[end] != _NEWLINE:
                break
        rows.log10_prob[row], rows.log10_backoff[row] = log10_prob, log10_backoff
        at, row = end + 1, row + 1
    return at, row


@leaf_kernel
def _fill_table(text: Ints, table: Ints) -> None:
    at = word = 0
    while at < len(text):
        key, end = _hash(text, at)
        slot = _slot(table, key)
        table[slot, 0] = key
        table[slot, 1] = word if table[slot, 1] == _EMPTY else _AMBIGUOUS
        at, word = end + 1, word + 1


@inner
def _slot(table: Ints, key: int) -> int:
    mask = len(table) - 1
    slot = (key ^ (key >> 32)) & mask
    while table[slot, 0] != key and table[slot, 1] != _EMPTY:
        slot = (slot + 1) & mask
    return slot


@inner
def _ends_field(byte: int) -> bool:
    return (byte == _SPACE) | (byte == _TAB) | (byte == _NEWLINE)


@inner
def _skip_blanks(text: Ints, at: int) -> int:
    while text[at] == _SPACE or text[at] == _TAB:
        at += 1
    return at


@inner
def _hash(text: Ints, at: int) -> tuple[int, int]:
    key = _FNV_BASIS
    while not _ends_field(text[at]):
        key = (key ^ text[at]) * _FNV_PRIME
        at += 1
    return key, at


@inner
def _digits(text: Ints, at: int, value: float) -> tuple[float, int]:
    while _ZERO <= text[at] <= _NINE:
        value = value * 10 + (text[at] - _ZERO)
        at += 1
    return value, at


@inner
def _number(text: Ints, at: int) -> tuple[float, int]:
    """A plain decimal number and its end, or NaN."""
    negative = text[at] == _MINUS
    value, end = _digits(text, at + negative, 0.0)
    if end == at + negative:
        return math.nan, end
    places = 0.0
    if text[end] == _POINT:
        point = end + 1
        value, end = _digits(text, point, value)
        places = end - point
    if text[end] == _LOWER_E and text[end + 1] == _MINUS and _ZERO <= text[end + 2] <= _NINE:
        exponent, end = _digits(text, end + 2, 0.0)
        places += exponent
    if not _ends_field(text[end]) or places >= len(_POWERS_OF_TEN) or value > LARGEST_LOG10:
        return math.nan, end
    value /= _POWERS_OF_TEN[int(places)]
    return -value if negative else value, end
