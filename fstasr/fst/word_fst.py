"""A weighted language over words: a grammar, or what fills a slot."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.symbols import EPSILON


class WordFst(NamedTuple):
    fst: Fst
    """An acceptor with no cycle of epsilons. It need not be deterministic."""
    words: tuple[str, ...]
    """The word of each label; label 0 is epsilon."""


def phrase_tree(phrases: Iterable[tuple[Sequence[str], float]]) -> WordFst:
    """Word strings with their costs, as a prefix tree. Of a repeated one, the cheapest counts."""
    labels, states = {"": 0}, {(0, 0): 0}
    ends: dict[int, float] = {}
    for words, cost in phrases:
        state = 0
        for word in words:
            state = states.setdefault((state, labels.setdefault(word, len(labels))), len(states))
        ends[state] = min(cost, ends.get(state, cost))
    source, label = np.array(list(states), np.int64).T
    # Each cost is paid as early as it is certain, which helps pruning.
    final_cost = np.full(len(states), np.inf)
    final_cost[list(ends)] = list(ends.values())
    ahead = final_cost.copy()
    for state in range(len(states) - 1, 0, -1):
        ahead[source[state]] = min(ahead[source[state]], ahead[state])
    ahead[0] = 0
    arcs = make_arcs(label, label, ahead - ahead[source], np.arange(len(states)))
    return WordFst(
        assemble(0, final_cost - ahead, (source[1:], arcs[1:])), (EPSILON, *list(labels)[1:])
    )


def word_loop(words: Sequence[str]) -> WordFst:
    """Any string of these words, each equally likely."""
    label = np.arange(len(words)) + 1
    return WordFst(
        assemble(0, [0], (0, make_arcs(label, label, np.log(len(words)), 0))), (EPSILON, *words)
    )
