"""What the search applies at each word beyond the graph: an on-the-fly LM, and hotwords.

A token's *context* holds its state in both, and tokens merge only if their contexts agree. The
graph has charged a small look-ahead bigram, which is taken out exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from fstasr.core.intrinsics import signed
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Ints, Records
from fstasr.graph.graph_data import GraphData
from fstasr.lm.ngram.trie import EOS, ROOT, Trie, advance, back_off

STEP = np.dtype([("context", "u8"), ("following", "u8"), ("label", "i4"), ("cost", "f4")])
"""A remembered `word_step`."""

_HALF, _LOW = uint64(32), uint64(0xFFFFFFFF)
_NOTHING = Trie(*(np.zeros(0, dtype) for dtype in ("i4", "f4", "f4", "i4", "i4")))


class Language(NamedTuple):
    """A trie that is not in use is empty."""

    labels: Records
    on_the_fly: Trie
    lookahead: Trie
    end_word: int
    hotwords: Trie
    hotword_ids: Ints
    """Each label's word in `hotwords`; word 0 is in no phrase."""
    start: uint64
    """The first context: the language model's state, with that of the hotwords in the high half."""
    is_used: bool


def language_of(graph: GraphData, hotwords: tuple[Trie, Ints] | None) -> Language:
    lm, small = graph.full_lm, graph.graph_lm
    trie, ids = hotwords or (_NOTHING, np.zeros(0, np.int32))
    if lm and small and graph.is_on_the_fly:
        end, start = lm.words.index(EOS), uint64(lm.start_state)
        return Language(graph.labels, lm.trie, small.trie, end, trie, ids, start, True)
    return Language(graph.labels, _NOTHING, _NOTHING, 0, trie, ids, uint64(0), hotwords is not None)


@leaf_kernel
def word_step(language: Language, context: uint64, label: int) -> tuple[float32, uint64]:
    """What a word costs beyond the graph's charge, and the context after it."""
    cost, state, hot_state = 0.0, signed(context & _LOW), signed(context >> _HALF)
    if len(language.on_the_fly.word) and language.labels[label]["token"] >= 0:
        cost, state = _lm_step(language, state, signed(language.labels[label]["token"]))
    if len(language.hotwords.word):
        boost, hot_state = advance(
            language.hotwords, hot_state, signed(language.hotword_ids[label])
        )
        cost += boost
    return float32(cost), uint64(hot_state) << _HALF | uint64(state)


@leaf_kernel
def end_cost(language: Language, context: uint64) -> float:
    """What ending costs beyond the graph's charge. An unfinished hotword gives its boost back."""
    cost = 0.0
    if len(language.on_the_fly.word):
        cost += _lm_step(language, signed(context & _LOW), language.end_word)[0]
    if len(language.hotwords.word):
        cost += back_off(language.hotwords, signed(context >> _HALF), 0)[0]
    return cost


@leaf_kernel
def _lm_step(language: Language, state: int, word: int) -> tuple[float, int]:
    cost, following = advance(language.on_the_fly, state, word)
    last = language.on_the_fly.word[state] + 1  # the unigram's node; the root's word is -1
    history = last if last < len(language.lookahead.backoff_cost) else ROOT
    return cost - back_off(language.lookahead, history, word)[0], signed(following)
