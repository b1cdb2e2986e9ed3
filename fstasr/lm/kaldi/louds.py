"""OpenFst's `ngram` type, unfolded into a plain FST.

Its states form a tree of contexts, numbered breadth first and stored as level-order unary degrees
(LOUDS; Sorensen and Allauzen, 2011). A child extends its parent by one older word, and backs off to
it. Arcs hold no targets: each leads to the longest context that matches.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Bools, Ints
from fstasr.fst.arrays import ARC, Fst, find_fault, offsets
from fstasr.lm.ngram.binary import LARGEST_ORDER, Source

_START = 1


class _Contexts(NamedTuple):
    word: Ints
    """int32 [states]: the oldest word of each context."""
    parent: Ints
    first_child: Ints
    """int64 [states + 1]; a state's children are sorted by word."""


def read_louds(source: Source) -> Fst:
    """From a source at the end of the header. A state's first arc backs off, but for state 0's."""
    states, futures, finals = source.take("<u8", 3).tolist()
    source.require(states > _START)
    children = _degrees(source, 2 * states + 1, states + 1)[1:]  # after a root above the root
    fan_out = _degrees(source, futures + states + 1, states + 1)[1:]
    is_final = _bits(source, states)
    counts = children.sum() + 1, fan_out.sum(), np.count_nonzero(is_final)
    source.require(counts == (states, futures, finals))
    oldest_word, word = source.take("<i4", states + 1)[:-1], source.take("<i4", futures)
    backoff_cost = source.take("<f4", states + 1)
    final_cost = np.full(states, np.inf, np.float32)
    final_cost[is_final] = source.take("<f4", finals)
    cost = source.take("<f4", futures + 1)[:-1]

    parent = np.append(-1, np.repeat(np.arange(states), children))
    contexts = _Contexts(oldest_word.copy(), parent, offsets(children) + 1)
    source.require(np.all(parent < np.arange(states)))
    fan_out[1:] += 1
    first_arc = offsets(fan_out)
    arcs, is_word = np.zeros(first_arc[-1], ARC), np.ones(first_arc[-1], bool)
    backoffs = first_arc[1:-1]
    is_word[backoffs] = False
    arcs["olabel"][is_word], arcs["cost"][is_word] = word, cost
    arcs["ilabel"], arcs["cost"][backoffs] = arcs["olabel"], backoff_cost[1:-1]
    history = np.empty(LARGEST_ORDER, np.int32)
    source.require(_find_targets(contexts, first_arc, arcs["olabel"], history, arcs["target"]))
    arcs["target"][backoffs] = parent[1:]
    fst = Fst(_START, first_arc, arcs, final_cost)
    source.require(find_fault(fst) is None)
    return fst


def _bits(source: Source, count: int) -> Bools:
    packed = source.take(np.uint8, (count + 63) // 64 * 8)
    return np.unpackbits(packed, count=count, bitorder="little").view(bool)


def _degrees(source: Source, bits: int, count: int) -> Ints:
    """`count` numbers, each written as so many ones and a zero."""
    ends = np.flatnonzero(~_bits(source, bits))
    source.require(len(ends) == count)
    return np.diff(ends, prepend=-1) - 1


@inner
def _child(contexts: _Contexts, state: int, word: int) -> int:
    """The context with `word` before that of `state`, or -1."""
    child = int(contexts.first_child[state])
    size = contexts.first_child[state + 1] - child
    if size == 0:
        return -1
    while size > 1:
        half = size >> 1
        child += half * (contexts.word[child + half] <= word)
        size -= half
    return child if contexts.word[child] == word else -1


@leaf_kernel
def _find_targets(
    contexts: _Contexts, first_arc: Ints, word: Ints, history: Ints, target: Ints
) -> bool:
    """Fill `target`; return False if a context outgrows the scratch array `history`."""
    for state in range(len(contexts.word)):
        length, ancestor = 0, state
        while ancestor != 0:
            if length == len(history):
                return False
            history[length] = contexts.word[ancestor]
            length, ancestor = length + 1, contexts.parent[ancestor]
        for arc in range(first_arc[state], first_arc[state + 1]):
            older, longer = length, _child(contexts, 0, word[arc])
            while longer >= 0:
                target[arc] = longer
                older -= 1
                longer = _child(contexts, longer, history[older]) if older >= 0 else -1
    return True
