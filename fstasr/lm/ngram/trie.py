"""Back-off n-grams of any order, as one flat trie that kernels can walk."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Ints
from fstasr.text.words import SAME_WORD, Caseless

BOS = "<s>"
EOS = "</s>"
UNK = "<unk>"
JOINER = "\u203f"
"""Stands between the words of a phrase."""
ROOT = 0


class Trie(NamedTuple):
    """Node 0 is the empty history. Unigrams follow (node = word id + 1), then bigrams, and so on.

    Each order is sorted by parent, then word. Histories are the nodes below the top order.
    """

    word: Ints
    """int32 [nodes]; -1 for the root."""
    cost: Floats
    """float32 [nodes]: -ln p(word | parent); inf for <s> and other impossible n-grams."""
    backoff_cost: Floats
    """float32 [histories]; inf where a history allows no word but its children."""
    first_child: Ints
    """int32 [histories + 1]: the children of h are the nodes first_child[h]:first_child[h + 1]."""
    suffix: Ints
    """int32 [nodes]: the longest proper suffix that is in the trie; the root for unigrams."""


@leaf_kernel
def find_child(trie: Trie, history: int, word: int) -> int:
    """The node of `word` after `history`, or -1."""
    if history == ROOT:
        return word + 1 if 0 <= word < trie.first_child[1] - 1 else -1
    node = int(trie.first_child[history])
    size = trie.first_child[history + 1] - node
    if size == 0:
        return -1
    while size > 1:  # a bisection with no branch to mispredict
        half = size >> 1
        node += half * (trie.word[node + half] <= word)
        size -= half
    return node if trie.word[node] == word else -1


@leaf_kernel
def back_off(trie: Trie, history: int, word: int) -> tuple[float, int]:
    """The cost of `word` after `history`, and the longest n-gram that gives it.

    A word id outside the vocabulary gives inf and the root.
    """
    cost = 0.0
    while True:
        node = find_child(trie, history, word)
        if node >= 0:
            return cost + trie.cost[node], node
        if history == ROOT:
            return math.inf, ROOT
        cost += trie.backoff_cost[history]
        history = trie.suffix[history]


@leaf_kernel
def advance(trie: Trie, state: int, word: int) -> tuple[float, int]:
    """The exact cost of `word` in `state`, and the next state. A state is a history's node.

    Histories that change no later cost are skipped, so that more paths share a state.
    """
    cost, node = back_off(trie, state, word)
    if node >= len(trie.backoff_cost):
        node = trie.suffix[node]
    while (
        node != ROOT
        and trie.first_child[node] == trie.first_child[node + 1]
        and trie.backoff_cost[node] == 0
    ):
        node = trie.suffix[node]
    return cost, node


def linked(trie: Trie, order_start: Ints) -> tuple[Trie, Ints]:
    """Finish a sorted trie: find its suffixes, and back off for each cost that is NaN.

    An empty top order is dropped, unless back-offs that lead from it still change scores.
    """
    while (
        len(order_start) > 3
        and order_start[-2] == order_start[-1]
        and not trie.backoff_cost[order_start[-3] : order_start[-2]].any()
    ):
        order_start = order_start[:-1]
    histories = order_start[-2]
    trie = trie._replace(
        backoff_cost=trie.backoff_cost[:histories].copy(),
        first_child=trie.first_child[: histories + 1],
        suffix=np.zeros(len(trie.word), np.int32),
    )
    _link_suffixes(trie)
    return trie, order_start


@leaf_kernel
def _link_suffixes(trie: Trie) -> None:
    for history in range(1, len(trie.backoff_cost)):
        shorter = trie.suffix[history]
        for node in range(trie.first_child[history], trie.first_child[history + 1]):
            cost, trie.suffix[node] = back_off(trie, shorter, trie.word[node])
            if math.isnan(trie.cost[node]):
                trie.cost[node] = trie.backoff_cost[history] + cost


@dataclass(frozen=True, eq=False)
class NgramData:
    """A vocabulary, which always holds <s> and </s>, and the trie over its ids."""

    words: tuple[str, ...]
    trie: Trie
    order_start: Ints
    """int64 [order + 2]: the first node of order 0, 1, ..., and then the number of nodes."""

    @property
    def order(self) -> int:
        """The length of the longest n-gram."""
        return len(self.order_start) - 2

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers of unigrams, bigrams, and so on."""
        return tuple(np.diff(self.order_start[1:]).tolist())

    @property
    def num_ngrams(self) -> int:
        """Of all orders."""
        return len(self.trie.word) - 1

    @cached_property
    def word_ids(self) -> dict[str, int]:
        """Each word's place in `words`."""
        return {word: word_id for word_id, word in enumerate(self.words)}

    @cached_property
    def phrases(self) -> dict[int, tuple[int, ...]]:
        """The ids of each phrase's words. A phrase joins words that are all in the vocabulary."""
        split = {i: word.split(JOINER) for i, word in enumerate(self.words) if JOINER in word}
        return {
            phrase: tuple(self.word_ids[part] for part in parts)
            for phrase, parts in split.items()
            if all(part in self.word_ids and part not in (BOS, EOS, UNK) for part in parts)
        }

    @cached_property
    def start_state(self) -> int:
        """The history at the start of a sentence."""
        return self.words.index(BOS) + 1 if self.order > 1 else ROOT

    def find_words(self, words: Iterable[str]) -> Ints:
        """Each word's id: as written, or else in any case, or else that of <unk>, or else -1."""
        ids, unknown = self.word_ids, self.word_ids.get(UNK, -1)
        found = (ids[w] if w in ids else self._folded_ids.find(w) for w in words)
        return np.fromiter((unknown if n is None else n for n in found), np.int64)

    def parents(self) -> Ints:
        """int32 [nodes]: each n-gram's history. The root is its own."""
        sizes = np.diff(self.trie.first_child)
        sizes[ROOT] += 1
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)

    @cached_property
    def _folded_ids(self) -> Caseless[int]:
        return Caseless(self.word_ids, SAME_WORD)
