"""List the n-grams of KenLM's trie layouts.

After the header come the words' hashes, any tables of quantised values, the unigrams, and one
bit-packed array for each higher order. The trie runs backwards: the children of an n-gram extend
it by one older word.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.types import Floats, Ints
from fstasr.lm.kenlm.header import Header, Layout, checked_costs, unreadable
from fstasr.lm.ngram.binary import Source, unpack_field
from fstasr.lm.ngram.build import Ngrams

_UNIGRAM = np.dtype([("log10_prob", "<f4"), ("log10_backoff", "<f4"), ("first_child", "<u8")])
_QUANTISER_VERSION = 2
_MOST_QUANTISED_BITS = 25


class _Coding(NamedTuple):
    """How one order stores its probabilities, or its back-offs."""

    bits: int
    centres: Floats | None = None
    """What each code stands for. Without them a code is a float, which in 31 bits is negative."""

    def log10_values(self, codes: Ints) -> Floats:
        if self.centres is not None:
            return self.centres[codes]
        values = codes.astype(np.uint32).view(np.float32)
        return -values if self.bits == 31 else values


def read_trie(source: Source, header: Header) -> list[Ngrams]:
    counts = header.counts
    size = int(source.take("<u8", 1 + counts[0])[0]) + 1  # <unk> has no hash
    source.require(size <= counts[0])
    is_quantised = header.layout in (Layout.QUANTISED_TRIE, Layout.QUANTISED_ARRAY_TRIE)
    codings = _read_codings(source, len(counts), is_quantised)
    unigrams = source.take(_UNIGRAM, counts[0] + 2)
    words: Ints = np.arange(size, dtype=np.int32)[:, None]
    values = (unigrams[name][:size] for name in ("log10_prob", "log10_backoff"))
    orders = [Ngrams(words, *(checked_costs(source, value) for value in values))]
    first_child: Ints = unigrams["first_child"][: size + 1].astype(np.int64)
    for order, (prob, backoff) in enumerate(codings, 2):
        count, sizes = counts[order - 1], np.diff(first_child)
        source.require(first_child[0] == 0 and first_child[-1] == count and np.all(sizes >= 0))
        pointer_bits, steps = _read_pointer_steps(source, header, order)
        prob_field, backoff_field = (2, 1) if is_quantised else (1, 2)
        widths = [counts[0].bit_length(), 0, 0, pointer_bits]
        widths[prob_field], widths[backoff_field] = prob.bits, backoff.bits
        packed = source.take_packed(widths, count + 1)
        oldest = unpack_field(packed, widths, 0, count).astype(np.int32)
        source.require(np.all((oldest >= 0) & (oldest < size)))
        words = np.column_stack([oldest, np.repeat(words, sizes, axis=0)])
        cost, backoff_cost = (
            checked_costs(source, coding.log10_values(unpack_field(packed, widths, field, count)))
            for coding, field in ((prob, prob_field), (backoff, backoff_field))
        )
        orders.append(Ngrams(words, cost, backoff_cost))
        if order < len(counts):
            first_child = unpack_field(packed, widths, 3, count + 1)
            source.require(np.all(steps <= count))
            high_bits = np.bincount(steps.astype(np.int64), minlength=count + 1).cumsum()
            first_child |= high_bits << pointer_bits
    return orders


def _read_codings(source: Source, order: int, is_quantised: bool) -> list[tuple[_Coding, _Coding]]:
    """Of the probabilities and back-offs of each order from 2 up. The top has no back-offs."""
    if not is_quantised:
        return [(_Coding(31), _Coding(32))] * (order - 2) + [(_Coding(31), _Coding(0))]
    version, prob_bits, backoff_bits = source.take(np.uint8, 8)[:3].tolist()
    if version != _QUANTISER_VERSION:
        raise unreadable(source, f"with version {version} of quantisation")
    source.require(max(prob_bits, backoff_bits) <= _MOST_QUANTISED_BITS)

    def table(bits: int) -> _Coding:
        return _Coding(bits, source.take("<f4", 1 << bits))

    middle = [(table(prob_bits), table(backoff_bits)) for _ in range(order - 2)]
    return [*middle, (table(prob_bits), _Coding(0))]


def _read_pointer_steps(source: Source, header: Header, order: int) -> tuple[int, Ints]:
    """How many low bits of its pointer a record holds, and the records where the rest goes up by 1.

    This is the array compression of Raj and Whittaker. The file gives only a limit on the bits
    that are left out; within it, KenLM chose the number that saves the most.
    """
    if order == len(header.counts):
        return 0, np.empty(0, np.uint64)
    records, largest = header.counts[order - 1] + 1, header.counts[order]
    bits = largest.bit_length()
    if header.layout < Layout.ARRAY_TRIE:
        return bits, np.empty(0, np.uint64)
    padding = -source.offset % 8
    version, limit = source.take(np.uint8, padding + 8)[:2].tolist()
    if version != 0:
        raise unreadable(source, f"with version {version} of pointer compression")
    bits -= min(range(min(bits, limit) + 1), key=lambda n: (largest >> bits - n) * 64 - records * n)
    steps = source.take("<u8", (largest >> bits) + 1)[1:]
    source.take(np.uint8, 7 - padding)
    return bits, steps
