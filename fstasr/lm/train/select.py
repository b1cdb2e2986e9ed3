"""Choosing the parts of a large text that resemble a small one.

Both methods are from Gauvain and others, "Conversational telephone speech recognition" (2003).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.files import write_atomically
from fstasr.core.formats import Selection
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.lm.corpus import MARKERS, UNK_ID, Corpus, Text, read_corpus
from fstasr.lm.perplexity import token_costs
from fstasr.lm.train.ngram import read_vocabulary, train_lm

_SHARES = {Selection.posterior: 0.3, Selection.perplexity: 0.07}
_FEATURE_WORDS = 550


@dataclass(frozen=True, eq=False)
class Articles:
    """A text cut into runs of sentences, each with a merit and a weight for its counts."""

    corpus: Corpus
    article: Ints
    """Of each sentence."""
    merit: Floats
    weight: Floats

    def best(self, share: float, scale: float) -> Corpus:
        """The fewest best articles that hold this share of the text, in their first order."""
        lengths = np.diff(self.corpus.bounds)
        ranked = np.argsort(-self.merit, kind="stable")
        sizes = np.bincount(self.article, lengths)[ranked]
        is_kept = np.isin(self.article, ranked[np.cumsum(sizes) - sizes < share * sizes.sum()])
        tokens = self.corpus.tokens[np.repeat(is_kept, lengths)]
        chosen = Corpus(self.corpus.words, tokens, scale * self.weight[self.article[is_kept]])
        return chosen.over(chosen.words[i] for i in np.flatnonzero(chosen.counts()))


def select_text(
    in_domain: Text,
    background: Text,
    *,
    method: str = "posterior",
    share: float | None = None,
    article_sentences: int = 10,
    weight: float = 1.0,
    features: StrPath | Iterable[str] | None = None,
    characters: bool = False,
    normalize: bool = False,
    language: str = "en",
) -> Corpus:
    """The background's articles that are most like the in-domain text, with weights.

    `train_lm` takes the result as a text. The options are those of `fstasr lm select`.
    """
    faults = {
        f"{method!r} is no method; use {examples(map(str, Selection))}": method not in _SHARES,
        f"the share is {share}; give above 0, up to 1": share is not None and not 0 < share <= 1,
        f"an article has {article_sentences} sentences; give 1 or more": article_sentences < 1,
        f"the weight is {weight}; give a number above 0": not 0 < weight < math.inf,
        "feature words serve the perplexity method only; choose it, or give none": (
            features is not None and method != Selection.perplexity
        ),
    }
    for message, is_fault in faults.items():
        if is_fault:
            raise FstasrError(message)
    chosen = Selection(method)
    own, other = (
        read_corpus(text, characters=characters, normalize=normalize, language=language)
        for text in (in_domain, background)
    )
    articles = rank_articles(own, other, chosen, article_sentences, features)
    return articles.best(share or _SHARES[chosen], weight)


def rank_articles(
    in_domain: Corpus,
    background: Corpus,
    method: Selection,
    article_sentences: int,
    features: StrPath | Iterable[str] | None = None,
) -> Articles:
    lengths = np.diff(background.bounds)
    article = np.arange(len(lengths)) // min(article_sentences, len(lengths))
    if method == Selection.posterior:
        costs = _cost_differences(in_domain, background)
    else:
        costs = _feature_costs(in_domain, background, features)
    totals = np.bincount(article, np.add.reduceat(costs, background.bounds[:-1]))
    # For each word, unlike the paper: a whole article's posterior is all but 0 or 1.
    mean = totals / np.bincount(article, lengths - 1)
    weight = 1 / (1 + np.exp(mean)) if method == Selection.posterior else np.ones(len(mean))
    return Articles(background, article, -mean, weight)


def write_sentences(corpus: Corpus, path: StrPath) -> None:
    with write_atomically(path) as file:
        file.writelines(f"{' '.join(sentence)}\n".encode() for sentence in corpus.sentences())


def _cost_differences(in_domain: Corpus, background: Corpus) -> Floats:
    """Words seen once in the domain are <unk> too, so that both models know how common that is."""
    counts = in_domain.counts()
    least = min(2, counts[len(MARKERS) :].max(initial=0))
    words = [in_domain.words[i] for i in np.flatnonzero(counts >= least)]
    text = background.over(words)
    inside, outside = train_lm(in_domain.over(words), order=2), train_lm(text, order=2)
    return token_costs(inside, text) - token_costs(outside, text)


def _feature_costs(
    in_domain: Corpus, background: Corpus, features: StrPath | Iterable[str] | None
) -> Floats:
    if features is None:
        lm = train_lm(in_domain, order=2, vocabulary_size=_FEATURE_WORDS)
    else:
        lm = train_lm(in_domain, order=2, vocabulary=read_vocabulary(features))
    text = background.over(lm.words)
    # The other words share <unk>'s probability, or else text without features would look best.
    others = len(set(background.words) - set(lm.words))
    costs = token_costs(lm, text)
    costs[text.tokens == UNK_ID] += math.log(max(others, 1))
    return costs
