"""The function and content word model (Geutner 1996, as Karlsruhe's recogniser used it).

A word is predicted from the last function word and the last content word, one of which is the word
before it. Here that estimate is discounted and interpolated with a word n-gram, and is left out
where the two are the last two words, which the n-gram covers.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.store import Arrays, prefixed, unprefixed
from fstasr.core.types import Bools, Floats, Ints, StrPath
from fstasr.lm.classes.common import save
from fstasr.lm.classes.train import read_texts
from fstasr.lm.corpus import BOS_ID, EOS_ID, MARKERS, Corpus, Text
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.scorers import advance_all
from fstasr.lm.ngram.trie import EOS
from fstasr.lm.scorer import Scorer, WordScorer
from fstasr.lm.state_table import StateTable
from fstasr.lm.train.ngram import read_vocabulary, train_lm

_WEIGHT = 0.3
"""The most that the pairs get: the n-gram knows the word in between, which they do not."""
_DISCOUNT = 0.8


class _Pairs(NamedTuple):
    is_function: Bools
    """[words]"""
    pair: Ints
    """int64, ascending: the last word of the other kind * words + the last word."""
    ngram_share: Floats
    triple: Ints
    """int64, ascending: a place in `pair` * words + the next word."""
    probability: Floats


@dataclass(frozen=True, eq=False)
class FunctionWordModel:
    """An n-gram that also remembers the last function word and the last content word."""

    TYPE: ClassVar[str] = "function words"

    _ngram: NgramModel
    _pairs: _Pairs

    def knows(self, words: Sequence[str]) -> Bools:
        """Which words are in the vocabulary."""
        return self._ngram.knows(words)

    def scorer(self, words: Sequence[str]) -> Scorer:
        """A scorer whose word numbers are places in `words`."""
        return _Scorer(self._ngram, self._pairs, words)

    def save(self, path: StrPath) -> None:
        """Write the model; the name must end in .fstlm."""
        save(path, self.TYPE, self.to_arrays())

    def to_arrays(self) -> Arrays:
        """The model as named arrays, for storing."""
        return {**self._pairs._asdict(), **prefixed("ngram", self._ngram.to_arrays())}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Undo `to_arrays`. Damage raises ValueError or KeyError."""
        ngram = NgramModel.from_arrays(unprefixed("ngram", arrays))
        pairs = _Pairs(*(arrays[name] for name in _Pairs._fields))
        sizes = (len(ngram.words), *[len(pairs.pair)] * 2, *[len(pairs.triple)] * 2)
        dtypes = (np.bool_, np.int64, np.float32, np.int64, np.float32)
        if not (
            ngram.words[: len(MARKERS)] == MARKERS
            and all(
                array.shape == (size,) and array.dtype == dtype and size > 0
                for array, size, dtype in zip(pairs, sizes, dtypes, strict=True)
            )
            and all(np.all(keys[:-1] < keys[1:]) for keys in (pairs.pair, pairs.triple))
            and all(0 <= p.min() <= p.max() <= 1 for p in (pairs.ngram_share, pairs.probability))
        ):
            raise ValueError
        return cls(ngram, pairs)


def train_function_word_lm(
    *texts: Text,
    function_words: int | StrPath | Iterable[str] = 50,
    order: int = 3,
    vocabulary: StrPath | Iterable[str] | None = None,
    normalize: bool = False,
    language: str = "en",
) -> FunctionWordModel:
    """`function_words` lists them, or says how many of the commonest words to take."""
    corpus = read_texts(texts, vocabulary, normalize, language)
    ngram, first = train_lm(corpus, order=order), len(MARKERS)
    is_function = np.zeros(len(corpus.words), bool)
    if isinstance(function_words, int):
        if function_words < 1:
            raise FstasrError(f"{function_words} function words are asked for; give 1 or more")
        ranked = np.argsort(-corpus.counts()[first:], kind="stable") + first
        is_function[ranked[:function_words]] = True
    else:
        listed = read_vocabulary(function_words)
        is_function[ngram.find_words(listed)] = True
        if not is_function[first:].any():
            raise FstasrError(
                f"the vocabulary has none of the function words ({examples(listed)}); list its own"
            )
    is_function[:first] = False, True, True
    return FunctionWordModel(ngram, _estimate(corpus, is_function))


def _estimate(corpus: Corpus, is_function: Bools) -> _Pairs:
    tokens, size = corpus.tokens, len(corpus.words)
    kind, at, is_start = is_function[tokens], np.arange(len(tokens)), tokens == BOS_ID
    changes = np.append(False, kind[1:] != kind[:-1])
    other = tokens[np.maximum.accumulate(np.where(is_start, at, (at - 1) * changes))]
    at = at[tokens != EOS_ID]
    pair, place, totals = np.unique(
        other[at].astype(np.int64) * size + tokens[at], return_inverse=True, return_counts=True
    )
    triple, counts = np.unique(place * size + tokens[at + 1], return_counts=True)
    probability = _WEIGHT * (counts - _DISCOUNT) / totals[triple // size]
    share = 1 - np.bincount(triple // size, probability)
    return _Pairs(
        is_function, pair, share.astype(np.float32), triple, probability.astype(np.float32)
    )


class _Scorer(WordScorer):
    """A state is the n-gram's, the last word, the last of the other kind, and whether apart."""

    def __init__(self, ngram: NgramModel, pairs: _Pairs, words: Sequence[str]) -> None:
        self._trie, self._pairs, self._ids = ngram.trie, pairs, ngram.find_words([*words, EOS])
        self._table = StateTable((ngram.start_state, BOS_ID, BOS_ID, False))

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        pairs, ids, size = self._pairs, self._ids[words], len(self._pairs.is_function)
        history, last, other, apart = self._table.rows(states).T.copy()
        costs, history = advance_all(self._trie, history, ids)
        pair, has_pair = _find(pairs.pair, other * size + last)
        triple, has_triple = _find(pairs.triple, pair * size + ids)
        mixed = pairs.probability[triple] * has_triple + pairs.ngram_share[pair] * np.exp(-costs)
        with np.errstate(divide="ignore"):
            costs = np.where(has_pair & (apart > 0), -np.log(mixed), costs)
        same = pairs.is_function[ids] == pairs.is_function[last]
        following = np.column_stack([history, ids, np.where(same, other, last), same])
        return costs, self._table.numbers(following)


def _find(keys: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return place, keys[place] == wanted
