"""G: a back-off n-gram model or a grammar, with at most one arc for each label in a state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fstasr.fst.arrays import Fst, assemble, make_arcs, offsets, ranges
from fstasr.fst.word_fst import WordFst
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS


class Grammar(NamedTuple):
    fst: Fst
    backoff_label: int
    """The input label of back-off arcs and epsilons, Kaldi's #0. Words lie below it. The next
    label chooses between arcs with the same word, and those after it call the slots."""
    num_slots: int = 0
    num_in_context: int = 0
    """So many of the first slots hear their neighbours' phones, where the units allow it."""


def word_grammar(language: WordFst) -> Grammar:
    """Where a state has several arcs with one label, all but the first move down a chain."""
    fst, backoff = language.fst, len(language.words)
    arcs, sources = fst.arcs.copy(), fst.sources().astype(np.int64)
    arcs["ilabel"] = np.where(arcs["olabel"] == 0, backoff, arcs["olabel"])
    keys = sources * (backoff + 1) + arcs["ilabel"]
    order = np.argsort(keys, kind="stable")
    arcs, sources, keys = arcs[order], sources[order], keys[order]
    rank = np.arange(len(keys)) - np.searchsorted(keys, keys)
    extra = np.zeros(fst.num_states, np.int64)
    np.maximum.at(extra, sources, rank)
    first_extra = fst.num_states + offsets(extra)
    owner, added = ranges(first_extra[:-1], first_extra[1:])
    chained = assemble(
        fst.start,
        np.pad(fst.final_cost, (0, len(added)), constant_values=np.inf),
        (np.where(rank > 0, first_extra[sources] + rank - 1, sources), arcs),
        (
            np.where(added == first_extra[owner], owner, added - 1),
            make_arcs(backoff + 1, 0, 0, added),
        ),
    )
    return Grammar(chained, backoff)


def or_else(language: WordFst, word: str) -> WordFst:
    """The language, or this one new word instead."""
    fst, label = language.fst, len(language.words)
    start, end = fst.num_states, fst.num_states + 1
    choice = make_arcs([0, label], [0, label], 0, [fst.start, end])
    joined = assemble(
        start, np.append(fst.final_cost, [np.inf, 0]), (fst.sources(), fst.arcs), (start, choice)
    )
    return WordFst(joined, (*language.words, word))


def with_calls(grammar: Grammar, tokens: Sequence[int], num_in_context: int = 0) -> Grammar:
    """Beside each arc with the label `tokens[s]`, put a call of slot s."""
    fst, sources = grammar.fst, grammar.fst.sources()
    parts = [(sources, fst.arcs)]
    for slot, token in enumerate(tokens):
        at = fst.arcs["ilabel"] == token
        label = grammar.backoff_label + 2 + slot
        parts.append(
            (sources[at], make_arcs(label, 0, fst.arcs["cost"][at], fst.arcs["target"][at]))
        )
    calling = assemble(fst.start, fst.final_cost, *parts)
    return Grammar(calling, grammar.backoff_label, len(tokens), num_in_context)


def ngram_grammar(lm: NgramModel) -> Grammar:
    """One state for each history that predicts something, with a back-off arc to its suffix.

    Back-off arcs compete with explicit n-grams, so a sentence costs its cheapest path. That is
    its exact cost unless backing off early is cheaper somewhere. Final costs have back-off folded
    in, so that a sentence can end without another arc. A word's label is its id + 1.
    """
    trie = lm.trie
    nodes = np.arange(len(trie.word))
    histories = nodes[: len(trie.backoff_cost)]
    parent, start = lm.parents(), lm.start_state
    usable = (nodes > 0) & np.isfinite(trie.cost) & (trie.word != lm.word_ids[BOS])

    is_state = np.zeros(len(nodes), bool)
    is_state[parent[usable]] = is_state[0] = is_state[start] = True
    state = np.cumsum(is_state) - 1
    backoff = np.zeros(len(nodes), np.float32)
    backoff[histories] = trie.backoff_cost
    ends = usable & (trie.word == lm.word_ids[EOS])
    final_cost = np.full(len(nodes), np.inf, np.float32)
    final_cost[parent[ends]] = trie.cost[ends]

    # A node that is no state hands on to its suffix, at the price of its back-off.
    skip_cost = np.zeros(len(nodes), np.float32)
    for level in np.split(nodes, lm.order_start[1:-1])[1:]:
        suffix = trie.suffix[level]
        final_cost[level] = np.minimum(final_cost[level], backoff[level] + final_cost[suffix])
        skipped = level[~is_state[level]]
        state[skipped] = state[trie.suffix[skipped]]
        skip_cost[skipped] = backoff[skipped] + skip_cost[trie.suffix[skipped]]

    cost = trie.cost + skip_cost
    ngrams = nodes[usable & ~ends & np.isfinite(cost)]
    label = trie.word[ngrams] + 1
    cost_back = backoff + skip_cost[trie.suffix]
    backing = nodes[is_state & (nodes > 0) & np.isfinite(cost_back)]
    back = make_arcs(len(lm.words) + 1, 0, cost_back[backing], state[trie.suffix[backing]])
    fst = assemble(
        state[start],
        final_cost[is_state],
        (state[parent[ngrams]], make_arcs(label, label, cost[ngrams], state[ngrams])),
        (state[backing], back),
    )
    return Grammar(fst, len(lm.words) + 1)
