"""Read Kaldi's ConstArpaLm (G.carpa).

The file is a trie in one block of int32. A state holds a natural log probability, a log back-off
weight, a count, and for each child its word and a link. An even link is a leaf's log probability.
An odd one is twice an offset from the parent plus 1, or if negative, a place in the overflow table.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.files import Content, map_bytes, release_pages
from fstasr.core.memory import check_room, needing_memory
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.fst.arrays import offsets, ranges
from fstasr.fst.symbols import word_table
from fstasr.lm.ngram.binary import LARGEST_ORDER, Source
from fstasr.lm.ngram.build import link_model
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS, ROOT, UNK, Trie

_BINARY = b"\0B"
CARPA_MAGICS = (_BINARY + b"<ConstArpaLm> ", _BINARY + b"\x04")
"""The old format has no tokens, and a size before every number."""
_BACKOFF, _COUNT, _CHILDREN = 1, 2, 3
_LEAF = -1
_NGRAMS_AT_ONCE, _STATES_AT_ONCE = 1 << 18, 1 << 14
_BYTES_AN_NGRAM, _BYTES_A_HISTORY = 12, 36  # at the peak


class _Carpa(NamedTuple):
    bos: int
    eos: int
    unk: int
    order: int
    states: Ints
    """A view of the file, which is not aligned; `take` would copy it whole."""
    unigrams: Ints
    """int64: each label's address in `states`, or `_LEAF` if it is not in the model."""
    overflow: Ints


def read_carpa(path: StrPath, words: Sequence[str]) -> NgramModel:
    """`words` is the table by label. The word that stands for unknown ones becomes <unk>."""
    with needing_memory(f"{place(path)}: converting it", "give a pruned model"):
        data = map_bytes(path)
        source = Source(path, "ConstArpaLm", np.frombuffer(data, np.uint8))
        carpa = _read_sections(source)
        labels = np.union1d(np.flatnonzero(carpa.unigrams != _LEAF), [carpa.bos, carpa.eos])
        vocabulary = _vocabulary(carpa, labels, words, place(path))
        return link_model(vocabulary, *_Converter(data, source, carpa, labels).convert())


def _read_sections(source: Source) -> _Carpa:
    source.require(source.take(np.uint8, len(_BINARY)).tobytes() == _BINARY)
    is_old = source.take(np.uint8, 1).item() == 4
    source.offset -= 1

    def expect(tokens: bytes) -> None:
        source.require(is_old or source.take(np.uint8, len(tokens)).tobytes() == tokens)

    def sized(size: int, count: int) -> Ints:
        numbers = source.take([("size", "u1"), ("value", f"<i{size}")], count)
        source.require(np.all(numbers["size"][:1] == size))
        return numbers["value"]

    def array(size: int, count_size: int = 4) -> Ints:
        count = sized(count_size, 1).item()
        return sized(size, count) if is_old else source.take(f"<i{size}", count)

    expect(b"<ConstArpaLm> <LmInfo> ")
    bos, eos, unk, order = sized(4, 4).tolist()
    expect(b"</LmInfo> <LmStates> ")
    states = array(4, 4 if is_old else 8)
    expect(b"</LmStates> <LmUnigram> ")
    unigrams = array(8) - 1
    expect(b"</LmUnigram> <LmOverflow> ")
    overflow = array(8) - 1
    expect(b"</LmOverflow> </ConstArpaLm> ")
    source.require(0 < order <= LARGEST_ORDER and bos != eos)
    source.require(min(bos, eos) > 0 and max(bos, eos, unk) < len(unigrams))
    source.require(unigrams.min() >= _LEAF and overflow.min(initial=0) >= 0)
    return _Carpa(bos, eos, unk, order, states, unigrams, overflow)


def _vocabulary(carpa: _Carpa, labels: Ints, words: Sequence[str], name: str) -> tuple[str, ...]:
    table = word_table(words, None, labels, name)
    spelled = {label: table[label] for label in labels.tolist()}
    for label, marker in (carpa.bos, BOS), (carpa.eos, EOS):
        if spelled[label].lower() != marker:
            raise FstasrError(
                f"{name}: label {label} is its {marker}, but {spelled[label]!r} in the word list; "
                "give the words.txt that it was built with"
            )
        spelled[label] = marker
    if carpa.unk in spelled and UNK not in spelled.values():
        spelled[carpa.unk] = UNK
    if len(set(spelled.values())) < len(spelled):
        raise FstasrError(f"{name}: a word has two labels in the word list; give each word one")
    return tuple(spelled.values())


class _Converter:
    """Copies the trie an order at a time, in pieces, straight into the model's arrays."""

    def __init__(self, data: Content, source: Source, carpa: _Carpa, labels: Ints) -> None:
        self._data, self._source, self._carpa, self._labels = data, source, carpa, labels
        self._ids = np.full(len(carpa.unigrams) + 1, -1, np.int32)
        self._ids[labels] = np.arange(len(labels))
        most = 1 + len(labels) + len(carpa.states) // 2  # what is never written takes no memory
        self._word, self._cost = np.empty(most, np.int32), np.empty(most, np.float32)
        self._size = self._without_unigram = 0

    def convert(self) -> tuple[Trie, Ints]:
        carpa, size = self._carpa, len(self._labels)
        address = carpa.unigrams[self._labels]
        self._append(np.array([-1]), np.zeros(1, np.float32))
        self._append(np.arange(size), self._costs(address, 0, math.inf))
        self._cost[self._ids[carpa.bos] + 1] = math.inf
        address[self._ids[carpa.eos]] = _LEAF
        order_start = [ROOT, 1, size + 1]
        backoff_cost = [np.zeros(1, np.float32)]
        children: list[Ints] = [np.array([1, size], np.int32)]
        for order in range(2, carpa.order + 1):
            backoff_cost.append(self._costs(address, _BACKOFF, 0))
            counts, address = self._add_order(address, is_top=order == carpa.order)
            children.append(counts)
            order_start.append(self._size)
        if self._without_unigram:
            warn(
                f"{place(self._source.path)}: n-grams of words with no unigram, left out: "
                f"{self._without_unigram:,}"
            )
        trie = Trie(
            self._word[: self._size],
            self._cost[: self._size],
            np.concatenate(backoff_cost),
            np.cumsum(np.concatenate(children), dtype=np.int32),
            np.empty(0, np.int32),
        )
        self._source.require(trie.cost.min() > -math.inf and trie.backoff_cost.min() > -math.inf)
        return trie, np.array(order_start, np.int64)

    def _field(self, address: Ints, field: int) -> Ints:
        """Of each state; 0 for a leaf."""
        self._source.require(address.max(initial=0) + _CHILDREN <= len(self._carpa.states))
        values = np.zeros(len(address), np.int32)
        for first in range(0, len(address), _STATES_AT_ONCE):
            inner = first + np.flatnonzero(address[first : first + _STATES_AT_ONCE] != _LEAF)
            values[inner] = self._carpa.states[address[inner] + field]
            release_pages(self._data)  # each order lies scattered over the whole file
        return values

    def _costs(self, address: Ints, field: int, at_leaves: Floats | float) -> Floats:
        return np.where(address == _LEAF, at_leaves, -self._field(address, field).view(np.float32))

    def _append(self, word: Ints, cost: Floats) -> None:
        start, self._size = self._size, self._size + len(word)
        self._word[start : self._size], self._cost[start : self._size] = word, cost

    def _add_order(self, parents: Ints, *, is_top: bool) -> tuple[Ints, Ints]:
        """Append these states' children; return how many each has, and their addresses."""
        counts = self._field(parents, _COUNT)
        first = offsets(counts)
        total = int(first[-1])
        self._source.require(counts.min(initial=0) >= 0 and self._size + total <= len(self._word))
        if self._size + total > np.iinfo(np.int32).max:
            raise FstasrError(f"{place(self._source.path)}: has over 2**31 n-grams; prune it first")
        check_room(total * (_BYTES_AN_NGRAM + _BYTES_A_HISTORY * (not is_top)))
        cuts = np.searchsorted(first, np.arange(0, total, _NGRAMS_AT_ONCE)).tolist()
        addresses: list[Ints] = [np.empty(0, np.int64)]
        for low, high in pairwise([*cuts, len(parents)]):
            owner, address = self._add_children(parents[low:high], counts[low:high])
            counts[low:high] = np.bincount(owner, minlength=high - low)
            if not is_top:
                addresses.append(address)
        return counts, np.concatenate(addresses)

    def _add_children(self, parents: Ints, counts: Ints) -> tuple[Ints, Ints]:
        """Return each child's place in `parents`, and its address. None spans two sentences."""
        carpa, require = self._carpa, self._source.require
        owner, rank = ranges(np.zeros_like(counts), counts)
        at = parents[owner] + _CHILDREN + 2 * rank
        require(at.max(initial=0) + 1 < len(carpa.states))
        label, link = carpa.states[at], carpa.states[at + 1]
        require(label.min(initial=1) > 0 and np.all((np.diff(label) > 0) | (rank[1:] == 0)))
        word = self._ids.take(label, mode="clip")
        self._without_unigram += int(np.count_nonzero(word < 0))
        kept = (word >= 0) & (label != carpa.bos)
        owner, word, link = owner[kept], word[kept], link[kept]

        is_inner, offset = link & 1 == 1, np.abs(link) >> 1
        address = np.where(is_inner, parents[owner] + offset, _LEAF)
        is_far = is_inner & (link < 0)
        require(offset[is_far].max(initial=-1) < len(carpa.overflow))
        address[is_far] = carpa.overflow[offset[is_far]]
        self._append(word, self._costs(address, 0, -link.view(np.float32)))
        address[word == self._ids[carpa.eos]] = _LEAF
        return owner, address
