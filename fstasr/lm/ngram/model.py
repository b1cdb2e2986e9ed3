"""A back-off n-gram model of any order, as one flat trie that kernels can walk."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import leaf_kernel
from fstasr.core.store import Arrays, pack_strings, unpack_strings
from fstasr.core.types import Bools, Floats, Ints, StrPath
from fstasr.lm.scorer import Scorer
from fstasr.lm.stored import STORED_SUFFIX, write_lm_store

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


@dataclass(frozen=True, eq=False)
class NgramModel:
    """A vocabulary, which always holds <s> and </s>, and the trie over its ids."""

    words: tuple[str, ...]
    trie: Trie
    order_start: Ints
    """int64 [order + 2]: the first node of order 0, 1, ..., and then the number of nodes."""

    @property
    def order(self) -> int:
        return len(self.order_start) - 2

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers of unigrams, bigrams, and so on."""
        return tuple(np.diff(self.order_start[1:]).tolist())

    @property
    def num_ngrams(self) -> int:
        return len(self.trie.word) - 1

    @cached_property
    def word_ids(self) -> dict[str, int]:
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
        return self.words.index(BOS) + 1 if self.order > 1 else ROOT

    def find_words(self, words: Iterable[str]) -> Ints:
        """Each word's id: as written, or else in any case, or else that of <unk>, or else -1."""
        ids, unknown = self.word_ids, self.word_ids.get(UNK, -1)
        found = (ids[w] if w in ids else self._folded_ids.get(w.casefold(), unknown) for w in words)
        return np.fromiter(found, np.int64)

    def knows(self, words: Sequence[str]) -> Bools:
        return np.asarray(self.find_words(words) != self.word_ids.get(UNK, -1))

    def prune(
        self, *, max_ngrams: int | None = None, threshold: float | None = None
    ) -> "NgramModel":
        """A smaller model by relative entropy: to a size, or by the change in perplexity."""
        from fstasr.lm.ngram.prune import prune

        return prune(self, max_ngrams=max_ngrams, threshold=threshold)

    def save(self, path: StrPath) -> None:
        """As ARPA, compressed if the name says so; a name ending in .fstlm gets the mapped form."""
        from fstasr.lm.ngram.arpa_write import write_arpa

        if os.fspath(path).endswith(STORED_SUFFIX):
            write_lm_store(path, "ngram", {}, self.to_arrays())
        else:
            write_arpa(self, path)

    @cached_property
    def _folded_ids(self) -> dict[str, int]:
        return {word.casefold(): self.word_ids[word] for word in reversed(self.words)}

    def scorer(self, words: Sequence[str]) -> Scorer:
        from fstasr.lm.ngram.phrase_scorer import over_plain_words
        from fstasr.lm.ngram.scorers import ExactScorer

        return over_plain_words(ExactScorer, self, words, summed=True)

    def parents(self) -> Ints:
        """int32 [nodes]: each n-gram's history. The root is its own."""
        sizes = np.diff(self.trie.first_child)
        sizes[ROOT] += 1
        return np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)

    def sentence_cost(self, words: Iterable[str]) -> float:
        """-ln p(words </s> | <s>). An unknown word counts as <unk>, or costs inf without one."""
        unknown = self.word_ids.get(UNK, -1)
        total, state = 0.0, self.start_state
        for word in (*words, EOS):
            cost, state = advance(self.trie, state, self.word_ids.get(word, unknown))
            total += cost
        return total

    def to_arrays(self) -> Arrays:
        words = pack_strings(self.words)
        return {"words": words, "order_start": self.order_start, **self.trie._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Undo `to_arrays`. Arrays that could lead a kernel astray raise FstasrError."""
        try:
            trie = Trie(*(arrays[name] for name in Trie._fields))
            model = cls(unpack_strings(arrays["words"]), trie, arrays["order_start"])
            if _has_layout(model) and _has_sound_links(model):
                return model
        except (KeyError, UnicodeDecodeError):
            pass
        raise FstasrError("the stored language model is damaged; copy or build it again")


def _has_layout(model: NgramModel) -> bool:
    start = model.order_start
    if start.dtype != np.int64 or start.ndim != 1 or len(start) < 3:
        return False
    histories, nodes = start[-2:].tolist()
    sizes = (nodes, nodes, histories, histories + 1, nodes)
    dtypes = (np.int32, np.float32, np.float32, np.int32, np.int32)
    return (
        start[:3].tolist() == [0, 1, len(model.words) + 1]
        and bool(np.all(start[:-1] <= start[1:]))
        and BOS in model.words
        and EOS in model.words
        and all(
            array.shape == (size,) and array.dtype == dtype
            for array, size, dtype in zip(model.trie, sizes, dtypes, strict=True)
        )
    )


def _has_sound_links(model: NgramModel) -> bool:
    """Children lie one order up and suffixes further down, so that every walk ends in bounds."""
    trie, start = model.trie, model.order_start
    return bool(
        np.array_equal(trie.first_child[start[:-1]], start[1:])
        and np.all(trie.first_child[:-1] <= trie.first_child[1:])
        and np.array_equal(trie.word[1 : start[2]], np.arange(len(model.words)))
        and 0 <= trie.word[1:].min() <= trie.word.max() < len(model.words)
        and trie.word[ROOT] == -1
        and trie.suffix[ROOT] == ROOT == trie.suffix.min()
        and all(
            trie.suffix[start[order] : start[order + 1]].max(initial=0) < start[order]
            for order in range(1, model.order + 1)
        )
        and trie.cost.min() > -math.inf  # false for NaN too
        and trie.backoff_cost.min() > -math.inf
    )
