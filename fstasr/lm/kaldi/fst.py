"""Recover a back-off n-gram model from its FST, whoever compiled it.

An FST does not name its states' histories. Each is taken to be the shortest word string that leads
there from the unigram state or from the start. That guess is then checked on every arc, so a model
that is returned gives each sentence the FST's cost, with back-off arcs read as failure arcs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import place, warn
from fstasr.core.files import map_bytes
from fstasr.core.memory import check_room, needing_memory
from fstasr.core.types import Bools, Floats, Ints, StrPath
from fstasr.fst.arrays import Fst, distinct, offsets, ranges
from fstasr.fst.openfst import Header, checked_header, read_fst
from fstasr.fst.symbols import word_table
from fstasr.lm.kaldi.louds import read_louds
from fstasr.lm.ngram.binary import LARGEST_ORDER, Source
from fstasr.lm.ngram.build import link_model
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS, ROOT, Trie

_BACKOFF_SYMBOL = "#0"
_BACKOFF = _NOWHERE = -1
_BYTES_AN_ARC = 60


class _NoNgramError(Exception):
    """The FST is something else."""


class _Automaton(NamedTuple):
    """Word arcs, where a final weight is one on </s> to `_NOWHERE`, and back-off arcs apart."""

    start: int
    start_cost: float
    first_arc: Ints
    word: Ints
    """int32 [arcs]: places in the vocabulary, which rise within a state."""
    cost: Floats
    target: Ints
    backoff: Ints
    """int32 [states]: `_NOWHERE` for a state with no back-off arc."""
    backoff_cost: Floats


def read_fst_ngram(path: StrPath, words: Sequence[str] | None = None) -> NgramModel | None:
    """The model in an ngram, vector or const FST, or None if it is no back-off n-gram.

    `words` is the table by output label; without it, the FST's own symbols serve.
    """
    with needing_memory(f"{place(path)}: reading it", "give a pruned model"):
        fst, header = _read_any(path)
        check_room(_BYTES_AN_ARC * len(fst.arcs))
        labels = distinct(fst.arcs["olabel"])
        table = word_table(words, header.output_symbols, labels, place(path))
        vocabulary, ids = _vocabulary(table, labels)
        bos, eos = vocabulary.index(BOS), vocabulary.index(EOS)
        doubt = _doubt_about(table, fst)
        try:
            automaton = _separated(fst, ids[fst.arcs["olabel"]], bos, eos)
            del fst
            model = _checked_model(_without_empty_states(automaton), vocabulary, bos)
        except _NoNgramError:
            return None
    if doubt:
        warn(f"{place(path)}: {doubt}; is this the words.txt that it was built with?")
    return model


def _require(condition: bool | np.bool_) -> None:
    if not condition:
        raise _NoNgramError


def _read_any(path: StrPath) -> tuple[Fst, Header]:
    data = map_bytes(path)
    header = checked_header(data, place(path))
    if header.fst_type != "ngram" or not header.has_costs:
        return read_fst(path)
    return read_louds(Source(path, "FST", np.frombuffer(data, np.uint8)[header.end :])), header


def _vocabulary(table: Sequence[str], labels: Ints) -> tuple[tuple[str, ...], Ints]:
    """The words of these labels with both sentence markers, and each label's place among them."""
    kept = [label for label in labels.tolist() if label and table[label] != _BACKOFF_SYMBOL]
    places: dict[str, int] = {}
    ids = np.full(len(table), _BACKOFF, np.int32)
    ids[kept] = [places.setdefault(table[label], len(places)) for label in kept]
    return (*places, *(marker for marker in (BOS, EOS) if marker not in places)), ids


def _doubt_about(table: Sequence[str], fst: Fst) -> str | None:
    """Unless it was relabelled, a G's back-off label shows whether a word list is its own."""
    differs = fst.arcs["ilabel"] != fst.arcs["olabel"]
    if not differs.any() or fst.arcs["olabel"][differs].any():
        return None
    label = int(fst.arcs["ilabel"][differs.argmax()])
    if label >= len(table) or table[label][:1] in ("#", ""):
        return None
    return f"its back-off label {label} is {table[label]!r} in the word list, not #0"


def _separated(fst: Fst, word: Ints, bos: int, eos: int) -> _Automaton:
    """`word` has each arc's word. Arcs on <s> and </s> are read, as arpa2fst may keep them."""
    _require(fst.start >= 0)
    source, cost, target = fst.sources(), fst.arcs["cost"], fst.arcs["target"].astype(np.int32)
    start, start_cost = fst.start, 0.0
    first, end = fst.first_arc[start : start + 2]
    if word[first:end].tolist() == [bos]:
        start, start_cost = int(target[first]), float(cost[first])
    else:
        _require(bos not in word[first:end])

    backoffs = np.flatnonzero(word == _BACKOFF)
    _require(np.all(np.diff(source[backoffs]) > 0))
    backoff = np.full(fst.num_states, _NOWHERE, np.int32)
    backoff_cost = np.zeros(fst.num_states, np.float32)
    backoff[source[backoffs]], backoff_cost[source[backoffs]] = target[backoffs], cost[backoffs]

    ends, finals = np.flatnonzero(word == eos), np.flatnonzero(fst.final_cost < math.inf)
    _require(len(finals) > 0 and np.all(fst.final_cost[target[ends]] < math.inf))
    end_cost = np.append(cost[ends] + fst.final_cost[target[ends]], fst.final_cost[finals])
    kept: Bools = (word != _BACKOFF) & (word != bos) & (word != eos)
    source = np.concatenate([source[kept], source[ends], finals], dtype=np.int32)
    word = np.append(word[kept], np.full(len(end_cost), eos, np.int32))
    order = _sorting(source, word)
    return _Automaton(
        start,
        start_cost,
        offsets(np.bincount(source, minlength=fst.num_states)),
        word[order],
        np.append(cost[kept], end_cost)[order],
        np.append(target[kept], np.full(len(end_cost), _NOWHERE, np.int32))[order],
        backoff,
        backoff_cost,
    )


def _sorting(source: Ints, word: Ints) -> Ints:
    """The order of arcs by state and then word. No state may have a word twice."""
    keys = source.astype(np.int64)
    keys <<= 32
    keys |= word
    order = np.argsort(keys, kind="stable")
    keys.sort(kind="stable")
    _require(np.all(keys[1:] != keys[:-1]))
    return order


def _without_empty_states(automaton: _Automaton) -> _Automaton:
    """Lead all arcs past the states that only back off, which several histories may share."""
    backoff, backoff_cost = automaton.backoff.copy(), automaton.backoff_cost.copy()
    is_empty = (np.diff(automaton.first_arc) == 0) & (backoff != _NOWHERE)
    is_empty = np.append(is_empty, False)  # for `_NOWHERE`

    def bypass(target: Ints, cost: Floats) -> None:
        for _ in range(LARGEST_ORDER):
            if not len(at := np.flatnonzero(is_empty[target])):
                return
            cost[at] += backoff_cost[target[at]]
            target[at] = backoff[target[at]]
        raise _NoNgramError

    start, start_cost = np.array([automaton.start]), np.array([automaton.start_cost], np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        bypass(automaton.target, automaton.cost)
        bypass(automaton.backoff, automaton.backoff_cost)
        bypass(start, start_cost)
    return automaton._replace(start=start.item(), start_cost=start_cost.item())


def _unigram_state(automaton: _Automaton) -> int:
    """The start is the history <s>, or else the unigram state itself."""
    lower = int(automaton.backoff[automaton.start])
    state = automaton.start if lower == _NOWHERE else lower
    _require(automaton.backoff[state] == _NOWHERE)
    return state


def _unigrams(automaton: _Automaton, root: int, size: int, bos: int) -> tuple[Floats, Ints]:
    """Each word's cost and target. A word that only follows others gets an infinite cost."""
    arcs = slice(*automaton.first_arc[root : root + 2])
    cost, target = np.full(size, math.inf, np.float32), np.full(size, root, np.int32)
    cost[automaton.word[arcs]] = automaton.cost[arcs]
    target[automaton.word[arcs]] = automaton.target[arcs]
    target[bos] = automaton.start
    return cost, target


def _walk(automaton: _Automaton, size: int, bos: int) -> tuple[Trie, Ints, Ints, Ints]:
    """The unlinked trie, where its orders start, each node's state, and each state's node or -1."""
    root = _unigram_state(automaton)
    unigram_cost, state = _unigrams(automaton, root, size, bos)
    words = [np.arange(-1, size, dtype=np.int32)]
    costs, states = [np.zeros(1, np.float32), unigram_cost], [np.array([root], np.int32), state]
    children, order_start = [np.array([size])], [0, 1, size + 1]
    node_of = np.full(len(automaton.backoff) + 1, -1, np.int32)
    node_of[[root, _NOWHERE]] = ROOT
    while len(state):  # the last order is empty, for the back-off costs of the one before
        _require(len(order_start) <= LARGEST_ORDER)
        new = np.flatnonzero(node_of[state] < 0)
        node_of[state[new]] = order_start[-2] + new
        _require(np.array_equal(node_of[state[new]], order_start[-2] + new))
        first, end = automaton.first_arc[state[new]], automaton.first_arc[state[new] + 1]
        children.append(np.zeros(len(state), np.int32))
        children[-1][new] = end - first
        arcs = ranges(first, end)[1]
        state = automaton.target[arcs]
        words.append(automaton.word[arcs].astype(np.int32, copy=False))
        costs.append(automaton.cost[arcs])
        states.append(state)
        order_start.append(order_start[-1] + len(state))
    first_child = np.cumsum(np.concatenate([[1], *children], dtype=np.int32), dtype=np.int32)
    backoff_cost, suffix = np.zeros(order_start[-1], np.float32), np.empty(0, np.int32)
    trie = Trie(np.concatenate(words), np.concatenate(costs), backoff_cost, first_child, suffix)
    return trie, np.array(order_start, np.int64), np.concatenate(states), node_of[:-1]


def _checked_model(automaton: _Automaton, vocabulary: tuple[str, ...], bos: int) -> NgramModel:
    trie, order_start, state_of, node_of = _walk(automaton, len(vocabulary), bos)
    states = np.flatnonzero(node_of > ROOT)
    histories = node_of[states]
    _require(np.all(automaton.backoff[states] != _NOWHERE))
    trie.backoff_cost[histories] = automaton.backoff_cost[states]
    trie.backoff_cost[bos + 1] += automaton.start_cost
    trie.cost[slice(*trie.first_child[bos + 1 : bos + 3])] += automaton.start_cost
    _require(min(trie.cost.min(), trie.backoff_cost.min()) > -math.inf)
    model = link_model(vocabulary, trie, order_start)
    # A history backs off to its suffix's state, and any other n-gram leads there.
    expected = state_of[model.trie.suffix]
    state_of[histories] = automaton.backoff[states]
    _require(np.all((state_of == expected) | (state_of == _NOWHERE)))
    return model
