"""A class n-gram: p(word | history) = p(word | its class) p(its class | the history's classes)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from fstasr.core.files import write_text
from fstasr.core.store import Arrays, pack_strings, prefixed, unpack_strings, unprefixed
from fstasr.core.types import Bools, Floats, Ints, StrPath
from fstasr.lm.classes.common import WordIndex, save
from fstasr.lm.corpus import MARKERS, UNK_ID
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.scorers import advance_all
from fstasr.lm.ngram.trie import EOS
from fstasr.lm.scorer import Scorer, WordScorer


@dataclass(frozen=True, eq=False)
class ClassModel:
    """An n-gram over word classes, and each word's probability within its class."""

    TYPE: ClassVar[str] = "class"

    class_ngram: NgramModel
    """Its words are `MARKERS`, each a class of its own, and the names of the other classes."""
    words: tuple[str, ...]
    """It begins with `MARKERS`."""
    word_class: Ints
    """int32 [words]: a word id of `class_ngram`."""
    word_cost: Floats
    """float32 [words]: -ln p(word | its class)."""

    def find_words(self, words: Sequence[str]) -> Ints:
        """Each word's id: as written, or else in any case, or else that of <unk>."""
        return self._index.find(words)

    def knows(self, words: Sequence[str]) -> Bools:
        """Which words are in the vocabulary."""
        return np.asarray(self.find_words(words) != UNK_ID)

    def scorer(self, words: Sequence[str]) -> Scorer:
        """A scorer whose word numbers are places in `words`."""
        return _Scorer(self, self.find_words([*words, EOS]))

    def save(self, path: StrPath) -> None:
        """Write the model; the name must end in .fstlm."""
        save(path, self.TYPE, self.to_arrays())

    def write_classes(self, path: StrPath) -> None:
        """Lines of class, probability within it and word; each class's likeliest words first."""
        names, probability = self.class_ngram.words, np.exp(-self.word_cost.astype(float))
        order = np.lexsort((self.word_cost, self.word_class))[len(MARKERS) :]
        lines = (
            f"{names[self.word_class[w]]} {probability[w]:.6g} {self.words[w]}\n" for w in order
        )
        write_text(path, "".join(lines))

    def to_arrays(self) -> Arrays:
        """The model as named arrays, for storing."""
        return {
            "words": pack_strings(self.words),
            "word_class": self.word_class,
            "word_cost": self.word_cost,
            **prefixed("ngram", self.class_ngram.to_arrays()),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Undo `to_arrays`. Damage raises ValueError or KeyError."""
        ngram = NgramModel.from_arrays(unprefixed("ngram", arrays))
        words = unpack_strings(arrays["words"])
        word_class, cost = arrays["word_class"], arrays["word_cost"]
        if not (
            words[: len(MARKERS)] == MARKERS == ngram.words[: len(MARKERS)]
            and word_class.shape == cost.shape == (len(words),)
            and word_class.dtype == np.int32
            and cost.dtype == np.float32
            and np.array_equal(word_class[: len(MARKERS)], np.arange(len(MARKERS)))
            and np.array_equal(np.unique(word_class), np.arange(len(ngram.words)))
            and np.isfinite(cost).all()
        ):
            raise ValueError
        return cls(ngram, words, word_class, cost)

    @cached_property
    def _index(self) -> WordIndex:
        return WordIndex(self.words)


class _Scorer(WordScorer):
    def __init__(self, lm: ClassModel, ids: Ints) -> None:
        self._trie, self.start_state = lm.class_ngram.trie, lm.class_ngram.start_state
        self._classes, self._costs = lm.word_class[ids].astype(np.int64), lm.word_cost[ids]

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        costs, following = advance_all(self._trie, states, self._classes[words])
        return costs + self._costs[words], following
