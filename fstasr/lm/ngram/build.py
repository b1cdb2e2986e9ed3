"""Build a model's trie from n-grams in any order, and mend what a trie cannot hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS, ROOT, UNK, Trie, linked

_FOLDED = {marker.upper(): marker for marker in (BOS, EOS, UNK)}
_LOG10_ZERO = -98.99  # tools write -99, or a little above it


class Ngrams(NamedTuple):
    """The n-grams of one order."""

    words: Ints
    """int32 [count, order]: word ids, the oldest first."""
    cost: Floats
    """float32 [count]"""
    backoff_cost: Floats
    """float32 [count]; not used on the top order."""


@dataclass
class Repairs:
    """How many n-grams `build_model` dropped or added, and why."""

    repeated: int = 0
    across_sentences: int = 0
    missing_unigrams: int = 0
    missing_prefixes: int = 0
    missing_end: bool = False


def costs_from_log10(log10_values: Floats) -> Floats:
    costs = (log10_values * -math.log(10)).astype(np.float32, copy=False)
    costs[log10_values <= _LOG10_ZERO] = math.inf
    return costs


def build_model(words: Sequence[str], orders: Sequence[Ngrams]) -> tuple[NgramModel, Repairs]:
    """Build a model from its unigrams, bigrams, and so on.

    The first of repeated n-grams counts, and those with <s> or </s> inside are dropped. A missing
    prefix gets its backed-off probability, a missing unigram none, and a missing </s> is free.
    """
    repairs = Repairs()
    vocabulary, new_ids = _vocabulary(words)
    bos, eos = vocabulary.index(BOS), vocabulary.index(EOS)
    if new_ids is not None:
        orders = [ngrams._replace(words=new_ids[ngrams.words]) for ngrams in orders]
    trie = _unigram_trie(orders[0], len(vocabulary), bos, eos, repairs)
    order_start = [0, 1, len(trie.word)]
    pending = [_pending(ngrams, len(vocabulary), bos, eos, repairs) for ngrams in orders[1:]]
    while pending:
        trie = _add_order(trie, pending.pop(0), pending, repairs)
        order_start.append(len(trie.word))
    return link_model(vocabulary, trie, np.array(order_start, np.int64)), repairs


def link_model(words: tuple[str, ...], trie: Trie, order_start: Ints) -> NgramModel:
    return NgramModel(words, *linked(trie, order_start))


class _Pending(NamedTuple):
    """N-grams on their way down the trie. `prefix` is the node that each has reached."""

    ngrams: Ngrams
    prefix: Ints


def _vocabulary(words: Sequence[str]) -> tuple[tuple[str, ...], Ints | None]:
    """The distinct words with both sentence markers, and their new ids if any changed."""
    ids: dict[str, int] = {}
    new_ids = [ids.setdefault(_FOLDED.get(word, word), len(ids)) for word in words]
    changed = np.array(new_ids, np.int32) if len(ids) < len(words) else None
    return (*ids, *(marker for marker in (BOS, EOS) if marker not in ids)), changed


def _unigram_trie(unigrams: Ngrams, size: int, bos: int, eos: int, repairs: Repairs) -> Trie:
    """While a trie grows, all its nodes have a back-off cost, and none has a suffix."""
    ids, rows = np.unique(unigrams.words[:, 0], return_index=True)
    cost, backoff_cost = np.full(size + 1, math.inf, np.float32), np.zeros(size + 1, np.float32)
    cost[ids + 1], backoff_cost[ids + 1] = unigrams.cost[rows], unigrams.backoff_cost[rows]
    repairs.repeated += len(unigrams.cost) - len(ids)
    repairs.missing_end = eos not in ids
    repairs.missing_unigrams = size - len(ids) - repairs.missing_end - (bos not in ids)
    if repairs.missing_end:
        cost[eos + 1] = 0
    cost[ROOT], cost[bos + 1] = 0, math.inf
    backoff_cost[eos + 1] = 0
    first_child = np.array([1, size + 1], np.int32)
    word = np.arange(-1, size, dtype=np.int32)
    return Trie(word, cost, backoff_cost, first_child, np.empty(0, np.int32))


def _pending(ngrams: Ngrams, size: int, bos: int, eos: int, repairs: Repairs) -> _Pending:
    """Group by first word, so that all later look-ups and sorting stay within the CPU's cache."""
    first = ngrams.words[:, 0].copy()
    for column in range(1, ngrams.words.shape[1]):
        first[(ngrams.words[:, column] == bos) | (ngrams.words[:, column - 1] == eos)] = size
    rows = np.sort(_keys(first, np.arange(len(first), dtype=np.int32)))  # faster than `argsort`
    rows = rows[: np.count_nonzero(first < size)].astype(np.int32)
    repairs.across_sentences += len(first) - len(rows)
    kept = Ngrams._make(array.take(rows, axis=0) for array in ngrams)
    return _Pending(kept, kept.words[:, 0] + np.int32(1))


def _add_order(trie: Trie, level: _Pending, higher: list[_Pending], repairs: Repairs) -> Trie:
    """Append the n-grams of `level`, and move the `higher` ones down to their prefixes there."""
    column = level.ngrams.words.shape[1] - 1
    keys = _keys(level.prefix, level.ngrams.words[:, column])
    rows = np.argsort(keys, kind="stable")
    keys = keys[rows]
    if (repeats := np.flatnonzero(keys[1:] == keys[:-1]) + 1).size:
        keys, rows = np.delete(keys, repeats), np.delete(rows, repeats)
        repairs.repeated += len(repeats)
    cost, backoff_cost = level.ngrams.cost[rows], level.ngrams.backoff_cost[rows]
    del rows
    places = [_find(keys, pending, column) for pending in higher]
    lost = [
        _keys(p.prefix[at < 0], p.ngrams.words[at < 0, column])
        for p, at in zip(higher, places, strict=True)
    ]
    if any(map(len, lost)):
        missing = np.unique(np.concatenate(lost))
        repairs.missing_prefixes += len(missing)
        at = np.searchsorted(keys, missing)
        keys = np.insert(keys, at, missing)
        cost, backoff_cost = np.insert(cost, at, math.nan), np.insert(backoff_cost, at, 0)
        places = [_find(keys, pending, column) for pending in higher]
    for pending, found in zip(higher, places, strict=True):
        pending.prefix[:] = found + len(trie.word)
    return _appended(trie, keys, cost, backoff_cost)


def _find(keys: Ints, pending: _Pending, column: int) -> Ints:
    """Where each n-gram's prefix, extended by this column's word, is in `keys`; or -1."""
    wanted = _keys(pending.prefix, pending.ngrams.words[:, column])
    places = np.searchsorted(keys, wanted).astype(np.int32)
    places[keys.take(places, mode="clip") != wanted if len(keys) else ...] = -1
    return places


def _keys(parents: Ints, words: Ints) -> Ints:
    keys = parents.astype(np.int64)
    keys <<= 32
    keys |= words
    return keys


def _appended(trie: Trie, keys: Ints, cost: Floats, backoff_cost: Floats) -> Trie:
    nodes, histories = len(trie.word), len(trie.first_child) - 1
    if nodes + len(keys) > np.iinfo(np.int32).max:
        raise FstasrError("the language model has over 2**31 n-grams; prune it first")
    ends = nodes + np.cumsum(np.bincount(keys >> 32, minlength=nodes)[histories:])
    return Trie(
        np.concatenate([trie.word, keys.astype(np.int32)]),
        np.concatenate([trie.cost, cost]),
        np.concatenate([trie.backoff_cost, backoff_cost]),
        np.concatenate([trie.first_child, ends.astype(np.int32)]),
        trie.suffix,
    )
