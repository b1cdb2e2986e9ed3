"""The header of a KenLM binary, and the values that follow it in every layout."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fstasr.core.errors import FstasrError, place
from fstasr.core.types import Floats
from fstasr.lm.ngram.binary import Source
from fstasr.lm.ngram.build import costs_from_log10

_VERSION_LINE = b"mmap lm http://kheafield.com/code format version 5\n"
_TEST_VALUES = struct.pack("<3f3IQ", 0, 1, -0.5, 1, 2**32 - 1, 0, 1)
_PARAMETERS = struct.Struct("<B3xfI?3xI")
_LONGEST_MULTIPLIER = 1e6


class Layout(IntEnum):
    PROBING = 0
    REST_PROBING = 1
    TRIE = 2
    QUANTISED_TRIE = 3
    ARRAY_TRIE = 4
    QUANTISED_ARRAY_TRIE = 5


@dataclass(frozen=True)
class Header:
    layout: Layout
    counts: list[int]
    """Of the unigrams, the bigrams, and so on."""
    probing_multiplier: float


def read_header(source: Source) -> Header:
    line = source.take(np.uint8, 56).tobytes()
    if b"incomplete" in line:
        raise unreadable(source, "that build_binary did not finish")
    if not line.startswith(_VERSION_LINE):
        raise unreadable(source, "of another format version than 5")
    if source.take(np.uint8, len(_TEST_VALUES)).tobytes() != _TEST_VALUES:
        raise unreadable(source, "that is damaged, or from a big-endian or an old 32-bit machine")
    parameters = source.take(np.uint8, _PARAMETERS.size).tobytes()
    order, multiplier, layout, has_words, version = _PARAMETERS.unpack(parameters)
    if layout > max(Layout) or version != (layout >= Layout.TRIE):
        raise unreadable(source, f"of an unknown layout (type {layout}, version {version})")
    if not has_words:
        raise unreadable(source, "without its words, as `build_binary -v` writes it")
    counts = source.take("<u8", order).tolist()
    source.take(np.uint8, -source.offset % 8)
    source.require(order >= 2 and counts[0] > 0 and 1 <= multiplier < _LONGEST_MULTIPLIER)
    source.require(sum(counts) < 8 * len(source))  # lest damage pass for a large model
    if sum(counts) >= 2**31:
        raise FstasrError(f"{place(source.path)}: has over 2**31 n-grams; give a pruned model")
    return Header(Layout(layout), counts, multiplier)


def unreadable(source: Source, what: str) -> FstasrError:
    return FstasrError(
        f"{place(source.path)}: is a KenLM binary {what}; "
        "give its ARPA file, or build it again with a current build_binary"
    )


def checked_costs(source: Source, log10_values: Floats) -> Floats:
    source.require(np.all(log10_values < math.inf))  # false for NaN too
    with np.errstate(over="ignore"):
        return costs_from_log10(log10_values)
