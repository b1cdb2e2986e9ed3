"""Back-off n-grams as `Scorer`s: exactly, and as a graph's G charges them."""

import math
from collections.abc import Sequence

import numpy as np

from fstasr.core.intrinsics import mix
from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.lm.ngram.trie import EOS, ROOT, NgramData, Trie, advance, find_child
from fstasr.lm.scorer import WordScorer

_DELTA = 1e-4


class ExactScorer(WordScorer):
    def __init__(self, lm: NgramData, words: Sequence[str]) -> None:
        self._trie, self.start_state = lm.trie, lm.start_state
        self._ids = lm.find_words([*words, EOS])

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        return advance_all(self._trie, states, self._ids[words])


@kernel
def advance_all(trie: Trie, states: Ints, words: Ints) -> tuple[Floats, Ints]:
    costs, following = np.empty(len(states)), np.empty(len(states), np.int64)
    for i in range(len(states)):
        costs[i], following[i] = advance(trie, states[i], words[i])
    return costs, following


class CheapestPathScorer(WordScorer):
    """The cheapest path through G, where backing off competes with explicit n-grams.

    A state is a history with the extra cost of being in each of its suffixes instead.
    """

    def __init__(self, lm: NgramData, words: Sequence[str]) -> None:
        self._trie, self._ids = lm.trie, lm.find_words([*words, EOS])
        self._histories: dict[int, tuple[int, Floats]] = {
            self.start_state: (lm.start_state, np.append(0.0, np.full(lm.order, np.inf)))
        }

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        unique, index = np.unique(states, return_inverse=True)
        nodes, extras = zip(*(self._histories[state] for state in unique.tolist()), strict=True)
        costs, keys, node, extra = _cheapest_steps(
            self._trie, np.array(nodes)[index], np.array(extras)[index], self._ids[words]
        )
        unique, first = np.unique(keys, return_index=True)
        self._histories.update(
            zip(unique.tolist(), zip(node[first].tolist(), extra[first], strict=True), strict=True)
        )
        return costs, keys


@kernel
def _cheapest_steps(
    trie: Trie, nodes: Ints, extras: Floats, words: Ints
) -> tuple[Floats, Ints, Ints, Floats]:
    """Each step's cost, and the key, longest history and extra costs of the state after it."""
    costs, keys = np.empty(len(nodes)), np.empty(len(nodes), np.int64)
    longest, following = np.full(len(nodes), ROOT, np.int64), np.full(extras.shape, np.inf)
    for i in range(len(nodes)):
        longest[i] = _step(trie, nodes[i], extras[i], words[i], following[i])
        costs[i] = following[i].min()
        following[i] -= costs[i] if costs[i] < np.inf else 0
        key, history, backed_off = mix(np.int64(0), longest[i]), longest[i], np.inf
        for depth in range(extras.shape[1]):
            # A suffix that backing off reaches as cheaply tells states apart for nothing.
            if following[i, depth] < backed_off:
                backed_off = following[i, depth]
                key = mix(mix(key, np.int64(depth)), np.int64(backed_off / _DELTA + 0.5))
            backed_off += trie.backoff_cost[history]
            history = trie.suffix[history]
        keys[i] = key
    return costs, keys, longest, following


@leaf_kernel
def _step(trie: Trie, history: int, extra: Floats, word: int, following: Floats) -> int:
    """Fill in the cost of arriving in each suffix of the longest next history, and return that."""
    longest, cost = -1, math.inf
    for depth in range(len(extra)):
        cost = min(cost, extra[depth])
        node = find_child(trie, history, word)
        if node >= 0:
            arrival = node if node < len(trie.backoff_cost) else trie.suffix[node]
            longest = arrival if longest < 0 else longest
            place, suffix = 0, longest
            while suffix > arrival:
                place, suffix = place + 1, trie.suffix[suffix]
            following[place] = min(following[place], cost + trie.cost[node])
        if history == ROOT:
            break
        cost += trie.backoff_cost[history]
        history = trie.suffix[history]
    return max(longest, ROOT)
