"""The back-off n-gram model: its trie, with scoring, pruning and storing on top."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.store import Arrays, pack_strings, unpack_strings
from fstasr.core.types import Bools, StrPath
from fstasr.lm.ngram.arpa_write import write_arpa
from fstasr.lm.ngram.phrase_scorer import over_plain_words
from fstasr.lm.ngram.prune import prune
from fstasr.lm.ngram.scorers import ExactScorer
from fstasr.lm.ngram.trie import BOS, EOS, ROOT, UNK, NgramData, Trie, advance
from fstasr.lm.scorer import Scorer
from fstasr.lm.stored import STORED_SUFFIX, write_lm_store


class NgramModel(NgramData):
    """A back-off n-gram LM of any order, from `load_lm` or `train_lm`."""

    def knows(self, words: Sequence[str]) -> Bools:
        """Which words are in the vocabulary."""
        return np.asarray(self.find_words(words) != self.word_ids.get(UNK, -1))

    def prune(
        self, *, max_ngrams: int | None = None, threshold: float | None = None
    ) -> "NgramModel":
        """A smaller model by relative entropy: to a size, or by the change in perplexity."""
        return prune(self, max_ngrams=max_ngrams, threshold=threshold)

    def save(self, path: StrPath) -> None:
        """As ARPA, compressed if the name says so; a name ending in .fstlm gets the mapped form."""
        if os.fspath(path).endswith(STORED_SUFFIX):
            write_lm_store(path, "ngram", {}, self.to_arrays())
        else:
            write_arpa(self, path)

    def scorer(self, words: Sequence[str]) -> Scorer:
        """A scorer whose word numbers are places in `words`."""
        return over_plain_words(ExactScorer, self, words, summed=True)

    def sentence_cost(self, words: Iterable[str]) -> float:
        """-ln p(words </s> | <s>). An unknown word counts as <unk>, or costs inf without one."""
        unknown = self.word_ids.get(UNK, -1)
        total, state = 0.0, self.start_state
        for word in (*words, EOS):
            cost, state = advance(self.trie, state, self.word_ids.get(word, unknown))
            total += cost
        return total

    def to_arrays(self) -> Arrays:
        """The model as named arrays, for storing."""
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
