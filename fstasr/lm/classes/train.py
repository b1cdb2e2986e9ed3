"""Training a class model from text, and adapting one to another domain."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fstasr.core.errors import FstasrError, collected_warnings, warn
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.lm.classes.adaptive import exchange_for_domain
from fstasr.lm.classes.exchange import cluster
from fstasr.lm.classes.model import ClassModel
from fstasr.lm.corpus import MARKERS, UNK_ID, Corpus, Text, join_corpora, read_corpus
from fstasr.lm.ngram.scorers import advance_all
from fstasr.lm.train.ngram import read_vocabulary, train_lm

_MOST_CLASSES = 4000
_DISCOUNT = 0.7


def train_class_lm(
    *texts: Text,
    classes: int = 200,
    order: int = 3,
    vocabulary: StrPath | Iterable[str] | None = None,
    min_count: int = 2,
    passes: int = 10,
    normalize: bool = False,
    language: str = "en",
    adapt_to: "Text | None" = None,
) -> ClassModel:
    """Cluster the words and train an n-gram on their classes, as `fstasr lm cluster` does.

    `adapt_to` is a domain's text. The model is then adapted to it as by `adapt_class_lm`, with
    classes that minimise the adapted bigram's perplexity there (adaptive clustering).
    """
    if not 1 <= classes <= _MOST_CLASSES:
        raise FstasrError(f"{classes} classes are asked for; give 1 to {_MOST_CLASSES}")
    if min(order, min_count, passes) < 1:
        raise FstasrError(
            f"order, min_count and passes are {order}, {min_count} and {passes}; give 1 or more"
        )
    corpus = read_texts(texts, vocabulary, normalize, language)
    domain = None if adapt_to is None else read_texts([adapt_to], None, normalize, language)
    word_class = cluster(corpus, classes, min_count, passes)
    found = int(word_class.max()) + 1 - len(MARKERS)
    if found < classes:
        warn(f"the text has words for only {found} of {classes} classes; ask for fewer")
    if domain is None:
        return _with_classes(corpus, word_class, order)
    with collected_warnings():  # the final model gives them
        domain, word_class = _with_new_words(_with_classes(corpus, word_class, order), domain)
    corpus, counts = replace(corpus, words=domain.words), domain.counts()
    ranked = np.argsort(-counts, kind="stable")
    moving = ranked[(counts[ranked] >= min_count) & (ranked >= len(MARKERS))]
    exchange_for_domain(corpus, domain, word_class, moving, passes)
    return adapt_class_lm(_with_classes(corpus, word_class, order), domain)


def _with_classes(corpus: Corpus, word_class: Ints, order: int) -> ClassModel:
    found = int(word_class.max()) + 1 - len(MARKERS)
    names = (*MARKERS, *(f"CLASS{number}" for number in range(1, found + 1)))
    with collected_warnings() as messages:
        ngram = train_lm(Corpus(names, word_class[corpus.tokens], corpus.weights), order=order)
    for message in messages:
        # Hardly any class is rare, however long the text, so unigram discounts are always fixed.
        if "discounts for order 1, so" not in message:
            warn(message)
    uniform = 1 / np.bincount(word_class)[word_class]
    costs = _costs_within_classes(word_class, corpus.counts(), uniform)
    return ClassModel(ngram, corpus.words, word_class, costs)


def adapt_class_lm(
    lm: ClassModel, *texts: Text, normalize: bool = False, language: str = "en"
) -> ClassModel:
    """Keep the class n-gram, and estimate words within classes on the texts, adding new words."""
    if not isinstance(lm, ClassModel):
        raise FstasrError("the LM is no class model; make one with `fstasr lm cluster`")
    corpus, word_class = _with_new_words(lm, read_texts(texts, None, normalize, language))
    prior = np.pad(np.exp(-lm.word_cost.astype(float)), (0, len(word_class) - len(lm.words)))
    costs = _costs_within_classes(word_class, corpus.counts(), prior)
    return ClassModel(lm.class_ngram, corpus.words, word_class, costs)


def read_texts(
    texts: Sequence[Text],
    vocabulary: StrPath | Iterable[str] | None,
    normalize: bool,
    language: str,
) -> Corpus:
    if not texts:
        raise FstasrError("there is no text; give one or more")
    corpus = join_corpora(
        [read_corpus(text, normalize=normalize, language=language) for text in texts]
    )
    corpus = corpus if vocabulary is None else corpus.over(read_vocabulary(vocabulary))
    if len(corpus.words) == len(MARKERS):
        raise FstasrError("the vocabulary is empty; give some words")
    return corpus


def _costs_within_classes(word_class: Ints, counts: Ints, prior: Floats) -> Floats:
    """Absolute discounting, interpolated with `prior`, which sums to one in each class."""
    kept = np.maximum(counts - _DISCOUNT, 0)
    totals = np.maximum(np.bincount(word_class, counts), 1)[word_class]
    spare = totals - np.bincount(word_class, kept)[word_class]
    return np.asarray(-np.log((kept + spare * prior) / totals), np.float32)


def _with_new_words(lm: ClassModel, corpus: Corpus) -> tuple[Corpus, Ints]:
    """The text over the model's words followed by its own new ones, and each word's class."""
    ids = lm.find_words(corpus.words)
    new = np.flatnonzero((ids == UNK_ID) & (corpus.counts() > 0))
    new = new[new != UNK_ID]
    ids[new] = len(lm.words) + np.arange(len(new))
    words = (*lm.words, *(corpus.words[word] for word in new))
    corpus = Corpus(words, ids.astype(np.int32)[corpus.tokens])
    return corpus, _place_new_words(lm, corpus)


def _place_new_words(lm: ClassModel, corpus: Corpus) -> Ints:
    """Each new word joins the class under which the adapted bigram makes the text likeliest.

    The commonest go first, and a neighbour that has no class yet says nothing.
    """
    ngram, tokens, counts = lm.class_ngram, corpus.tokens, corpus.counts()
    known, size, first = len(lm.words), len(ngram.words), len(MARKERS)
    previous, following = np.divmod(np.arange(size * size), size)
    histories = (previous + 1) * (ngram.order > 1)
    cost = np.zeros((size + 1, size + 1))
    cost[:size, :size] = advance_all(ngram.trie, histories, following)[0].reshape(size, size)
    word_class = np.append(lm.word_class, np.full(len(counts) - known, size, np.int32))
    totals = np.bincount(lm.word_class, counts[:known], size)[first:]
    at = np.flatnonzero(tokens >= known)
    places = np.split(at[np.argsort(tokens[at], kind="stable")], np.cumsum(counts[known:]))
    for new in np.argsort(-counts[known:], kind="stable"):
        before, after = (np.bincount(word_class[tokens[places[new] + step]]) for step in (-1, 1))
        left, right = np.flatnonzero(before), np.flatnonzero(after)
        total = before[left] @ cost[left, first:size] + cost[first:size, right] @ after[right]
        grown = totals + counts[known + new]
        best = np.argmin(total + grown * np.log(grown) - totals * np.log(np.maximum(totals, 1)))
        word_class[known + new], totals[best] = first + best, grown[best]
    return word_class
