"""Linear interpolation with weights that depend on the word before.

The weights after each word sum to one, so the mixture needs no normalising over the vocabulary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self, TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.store import Arrays, pack_strings, prefixed, unpack_strings, unprefixed
from fstasr.core.types import Bools, Floats, Ints, StrPath
from fstasr.lm.classes.common import WordIndex, save
from fstasr.lm.classes.function_words import FunctionWordModel
from fstasr.lm.classes.model import ClassModel
from fstasr.lm.corpus import BOS_ID, EOS_ID, MARKERS, Text, read_corpus
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import EOS
from fstasr.lm.perplexity import known_tokens, token_costs
from fstasr.lm.scorer import Scorer, WordScorer
from fstasr.lm.state_table import StateTable

Part: TypeAlias = NgramModel | ClassModel | FunctionWordModel

_PARTS: dict[str, type[Part]] = {
    "ngram": NgramModel,
    ClassModel.TYPE: ClassModel,
    FunctionWordModel.TYPE: FunctionWordModel,
}
_PRIOR_COUNT = 10.0
"""The overall weights count as this many held-out occurrences of each word."""
_MOST_ITERATIONS = 200
_SETTLED = 1e-4


@dataclass(frozen=True, eq=False)
class WordWeightedModel:
    """Models interpolated by weights that depend on the word before."""

    TYPE: ClassVar[str] = "word-weighted"

    parts: tuple[Part, ...]
    previous_words: tuple[str, ...]
    """Those with weights of their own. It begins with `MARKERS`; <unk> stands for all others."""
    weights: Floats
    """float64 [previous_words, parts]"""

    def knows(self, words: Sequence[str]) -> Bools:
        """Which words are in the vocabulary of any part."""
        return np.asarray(np.any([part.knows(words) for part in self.parts], axis=0))

    def scorer(self, words: Sequence[str]) -> Scorer:
        """A scorer whose word numbers are places in `words`."""
        return _Scorer(self, words, self._index.find(words))

    def save(self, path: StrPath) -> None:
        """Write the model; the name must end in .fstlm."""
        arrays = {"words": pack_strings(self.previous_words), "weights": self.weights}
        for number, part in enumerate(self.parts):
            arrays |= prefixed(str(number), part.to_arrays())
        names = {kind: name for name, kind in _PARTS.items()}
        save(path, self.TYPE, arrays, parts=[names[type(part)] for part in self.parts])

    @classmethod
    def from_arrays(cls, arrays: Arrays, types: Sequence[str]) -> Self:
        """Damage raises ValueError or KeyError."""
        parts = [_PARTS[t].from_arrays(unprefixed(str(n), arrays)) for n, t in enumerate(types)]
        words, weights = unpack_strings(arrays["words"]), arrays["weights"]
        if not (
            words[: len(MARKERS)] == MARKERS
            and weights.shape == (len(words), len(parts))
            and weights.dtype == np.float64
            and weights.min() >= 0
            and np.allclose(weights.sum(axis=1), 1)
        ):
            raise ValueError
        return cls(tuple(parts), words, weights)

    @cached_property
    def _index(self) -> WordIndex:
        return WordIndex(self.previous_words)


def interpolate_by_word(
    models: Sequence[Part], held_out: Text, *, normalize: bool = False, language: str = "en"
) -> WordWeightedModel:
    """Choose the weights by EM. A model gives nothing to a word that only others have."""
    if len(models) < 2:
        raise FstasrError(f"interpolation needs two models or more, not {len(models)}; add one")
    for number, model in enumerate(models, 1):
        if type(model) not in _PARTS.values():
            raise FstasrError(
                f"model {number} is no back-off, class or function-word model; give one of those"
            )
    corpus = read_corpus(held_out, normalize=normalize, language=language)
    each = np.column_stack(
        [np.exp(-token_costs(model, corpus)) * known_tokens(model, corpus) for model in models]
    )
    at = np.flatnonzero(each.any(axis=1))
    if np.all(corpus.tokens[at] == EOS_ID):
        found = examples(corpus.words[len(MARKERS) :])
        raise FstasrError(
            f"the models know none of the held-out words ({found}); give text in their vocabulary"
        )
    uniform = np.full(len(models), 1 / len(models))
    overall = _weights(each[at], np.zeros_like(at), 1, uniform)[0]
    weights = _weights(each[at], corpus.tokens[at - 1], len(corpus.words), overall)
    weights[0] = overall
    return WordWeightedModel(tuple(models), corpus.words, weights)


def _weights(probabilities: Floats, groups: Ints, size: int, prior: Floats) -> Floats:
    """Each group's most probable weights, under a Dirichlet prior."""
    weights = np.tile(prior, (size, 1))
    for _ in range(_MOST_ITERATIONS):
        shares = weights[groups] * probabilities
        shares /= shares.sum(axis=1, keepdims=True)
        counts = np.column_stack([np.bincount(groups, share, size) for share in shares.T])
        counts = counts + _PRIOR_COUNT * prior
        before, weights = weights, counts / counts.sum(axis=1, keepdims=True)
        if np.abs(weights - before).max() < _SETTLED:
            break
    return weights


class _Scorer(WordScorer):
    """A state is the row of weights, and each part's state."""

    def __init__(self, lm: WordWeightedModel, words: Sequence[str], rows: Ints) -> None:
        self._weights, self._rows = lm.weights, np.append(rows, EOS_ID)
        words = [*words, EOS]
        self._scorers = [part.scorer(words) for part in lm.parts]
        knows = np.column_stack([part.knows(words) for part in lm.parts])
        self._takes_part = knows | ~knows.any(axis=1, keepdims=True)
        self._table = StateTable([BOS_ID, *(scorer.start_state for scorer in self._scorers)])

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        words = words % len(self._rows)  # the parts were given </s> as a plain word
        rows, *histories = self._table.rows(states).T.copy()
        steps = [s.advance(h, words) for s, h in zip(self._scorers, histories, strict=True)]
        costs, following = zip(*steps, strict=True)
        shares = self._weights[rows] * self._takes_part[words] * np.exp(-np.column_stack(costs))
        with np.errstate(divide="ignore"):
            mixed = -np.log(shares.sum(axis=1))
        return mixed, self._table.numbers(np.column_stack([self._rows[words], *following]))
