"""How well a language model of any kind predicts a text."""

import math
from dataclasses import dataclass

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.types import Bools, Floats, Ints
from fstasr.lm.corpus import BOS_ID, EOS_ID, MARKERS, UNK_ID, Corpus, Text, read_corpus
from fstasr.lm.scorer import LanguageModel

_BATCH_SENTENCES = 2000


@dataclass(frozen=True)
class Perplexity:
    """How well a model predicts a text."""

    sentences: int
    words: int
    unknown_words: int
    """Those outside the model's vocabulary, or that it gives no probability."""
    cost: float
    """Of the known words and the sentence ends."""

    @property
    def perplexity(self) -> float:
        """Over the known words and the sentence ends."""
        return math.exp(self.cost / (self.words - self.unknown_words + self.sentences))


def perplexity(
    lm: LanguageModel,
    text: Text,
    *,
    characters: bool = False,
    normalize: bool = False,
    language: str = "en",
) -> Perplexity:
    """Sentence ends count. Unknown words do not, but stay in the history as <unk>."""
    corpus = read_corpus(text, characters=characters, normalize=normalize, language=language)
    costs, sentences = token_costs(lm, corpus), len(corpus.bounds) - 1
    counted = known_tokens(lm, corpus) & (costs < np.inf)
    words = len(corpus.tokens) - 2 * sentences
    known = int(np.count_nonzero(counted & (corpus.tokens != EOS_ID)))
    if not known:
        found = examples(corpus.words[len(MARKERS) :])
        raise FstasrError(
            f"the model knows none of the text's words ({found}); give text in its vocabulary"
        )
    return Perplexity(sentences, words, words - known, float(costs[counted].sum()))


def known_tokens(lm: LanguageModel, corpus: Corpus) -> Bools:
    """The tokens that count: sentence ends, and the words of the model's vocabulary."""
    known = lm.knows(corpus.words)
    known[[UNK_ID, BOS_ID, EOS_ID]] = False, False, True
    return np.asarray(known[corpus.tokens])


def token_costs(lm: LanguageModel, corpus: Corpus) -> Floats:
    """The cost of each token after those before it in its sentence; 0 for <s>."""
    costs, bounds = np.zeros(len(corpus.tokens)), corpus.bounds
    for first in range(0, len(bounds) - 1, _BATCH_SENTENCES):
        scorer = lm.scorer(corpus.words)
        at = bounds[:-1][first : first + _BATCH_SENTENCES] + 1
        states: Ints = np.full(len(at), scorer.start_state, np.int64)
        while len(at):
            if (ends := corpus.tokens[at] == EOS_ID).any():
                costs[at[ends]] = scorer.finish(states[ends])
                at, states = at[~ends], states[~ends]
            if len(at):
                costs[at], states = scorer.advance(states, corpus.tokens[at].astype(np.int64))
                at = at + 1
    return costs
