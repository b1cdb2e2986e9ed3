"""Strings and symbol tables as they stand in OpenFst's binary files.

The readers raise `struct.error` or `ValueError` when the bytes are cut off or damaged.
"""

import struct
from collections.abc import Sequence

import numpy as np

from fstasr.core.files import Content
from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Ints

_MAGIC = struct.pack("<i", 2125658996)
_MOST_UNUSED_IDS = 1 << 21
_LENGTH_BYTES, _LABEL_BYTES = 4, 8


def encode_string(text: str) -> bytes:
    raw = text.encode()
    return struct.pack("<i", len(raw)) + raw


def encode_symbol_table(words: Sequence[str]) -> bytes:
    """Empty words are left out, and a repeated one keeps its first label."""
    labels: dict[str, int] = {}
    for label, word in enumerate(words):
        if word:
            labels.setdefault(word, label)
    sizes = struct.pack("<qq", max(labels.values(), default=-1) + 1, len(labels))
    rows = (encode_string(word) + struct.pack("<q", label) for word, label in labels.items())
    return _MAGIC + encode_string("<unspecified>") + sizes + b"".join(rows)


def read_string(data: Content, at: int) -> tuple[str, int]:
    (length,) = struct.unpack_from("<I", data, at)
    (raw,) = struct.unpack_from(f"{length}s", data, at + _LENGTH_BYTES)
    return raw.decode(errors="replace"), at + _LENGTH_BYTES + length


def read_symbol_table(data: Content, at: int) -> tuple[tuple[str, ...], int]:
    """The symbols by id, and the offset after them. An unused id gets the empty string."""
    _, at = read_string(data, at + len(_MAGIC))
    _, size = struct.unpack_from("<qq", data, at)
    rows = np.frombuffer(data, np.uint8, offset=at + 16)
    length = _measure(rows, size)
    if size < 0 or length < 0:
        raise ValueError("cut off")
    labels = np.empty(size, np.int64)
    text = np.zeros(length - size * (_LENGTH_BYTES + _LABEL_BYTES - 1), np.uint8)
    _separate(rows, labels, text)
    symbols = np.array(text.tobytes().decode(errors="replace").split("\0")[:-1], object)
    if len(symbols) != size:
        raise ValueError("a symbol holds a null")
    # A damaged id must not size the table. If an arc uses one that is left out, that is reported.
    kept = (labels >= 0) & (labels <= size + _MOST_UNUSED_IDS)
    table = np.full(labels[kept].max(initial=0) + 1, "", object)
    table[labels[kept]] = symbols[kept]
    return tuple(table.tolist()), at + 16 + length


@inner
def _number(rows: Ints, at: int, size: int) -> int:
    value = 0
    for i in range(size):
        value |= np.int64(rows[at + i]) << 8 * i  # type: ignore[assignment]
    return value


@leaf_kernel
def _measure(rows: Ints, size: int) -> int:
    """The bytes that so many rows take, or -1 if they run past the end."""
    at = 0
    for _ in range(size):
        if at + _LENGTH_BYTES > len(rows):
            return -1
        at += _LENGTH_BYTES + _number(rows, at, _LENGTH_BYTES) + _LABEL_BYTES
    return at if at <= len(rows) else -1


@leaf_kernel
def _separate(rows: Ints, labels: Ints, text: Ints) -> None:
    """A null is left after each symbol in `text`."""
    at = written = 0
    for row in range(len(labels)):
        length = _number(rows, at, _LENGTH_BYTES)
        for i in range(length):
            text[written + i] = rows[at + _LENGTH_BYTES + i]
        labels[row] = _number(rows, at + _LENGTH_BYTES + length, _LABEL_BYTES)
        at, written = at + _LENGTH_BYTES + length + _LABEL_BYTES, written + length + 1
