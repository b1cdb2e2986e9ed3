"""Linear interpolation: weights by EM, and back-off models merged into one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints
from fstasr.lm.corpus import Text, read_corpus
from fstasr.lm.ngram.build import Ngrams, build_model
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.prune import renormalize
from fstasr.lm.ngram.trie import BOS, ROOT, Trie, advance
from fstasr.lm.perplexity import known_tokens, token_costs
from fstasr.lm.scorer import LanguageModel

_MOST_ITERATIONS = 1000
_SETTLED = 1e-6


def mix_lms(
    models: Sequence[NgramModel],
    *,
    held_out: "Text | None" = None,
    weights: Sequence[float] | None = None,
) -> tuple[NgramModel, list[float]]:
    """One back-off model, and the weights in it: those given, or the best for `held_out`."""
    if not models or not all(isinstance(model, NgramModel) for model in models):
        raise FstasrError("only back-off n-gram models merge into one; give one or more")
    if held_out is not None and weights is None:
        weights = mixture_weights(models, held_out)
    elif held_out is not None or weights is None:
        raise FstasrError("give either held-out text or weights")
    weights = checked_weights(weights, len(models))
    return _merge(_in_one_case(models), weights), weights


def mixture_weights(models: Sequence[LanguageModel], held_out: Text) -> list[float]:
    """The weights under which the text is likeliest. A model gives nothing to words it lacks."""
    corpus = read_corpus(held_out)
    probabilities = np.column_stack(
        [np.exp(-token_costs(model, corpus)) * known_tokens(model, corpus) for model in models]
    )
    probabilities = probabilities[probabilities.any(axis=1)]
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_MOST_ITERATIONS if len(probabilities) else 0):
        before = weights
        weights = weights * (probabilities / (probabilities @ weights)[:, None]).mean(axis=0)
        if np.abs(weights - before).max() < _SETTLED:
            break
    return [float(weight) for weight in weights]


def checked_weights(weights: Sequence[float], count: int) -> list[float]:
    """Scaled to sum to one."""
    if len(weights) != count or not all(0 <= w < math.inf for w in weights) or not any(weights):
        raise FstasrError(
            f"the weights are {list(weights)}; give one of 0 or more for each of the {count} models"
        )
    return [weight / sum(weights) for weight in weights]


def _in_one_case(models: Sequence[NgramModel]) -> list[NgramModel]:
    """Write each word as the first model does that has it, where letter case alone differs."""
    first: dict[str, str] = {}
    result = []
    for model in models:
        words = tuple(first.setdefault(word.casefold(), word) for word in model.words)
        # A model that tells words apart by case means it.
        result.append(replace(model, words=words) if len(set(words)) == len(words) else model)
    return result


def _merge(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """One model with every n-gram of each, at its interpolated probability.

    What backs off is approximate, as a history has one back-off weight where each part had its own.
    """
    words = tuple(dict.fromkeys(word for model in models for word in model.words))
    union = _union(models, words)
    parents, probability = union.parents(), np.zeros(len(union.trie.word))
    for model, weight in zip(models, weights, strict=True):
        own_id = np.array([model.word_ids.get(word, -1) for word in union.words])
        start = (union.word_ids[BOS] + 1, model.start_state)
        probability += weight * np.exp(-_walk(union.trie, parents, model.trie, own_id, start))
    unigrams = slice(1, len(words) + 1)
    probability[unigrams] /= probability[unigrams].sum()  # some tools give <s> a share
    with np.errstate(divide="ignore"):
        union.trie.cost[1:] = -np.log(probability[1:])
    renormalize(union)
    return union


def _union(models: Sequence[NgramModel], words: tuple[str, ...]) -> NgramModel:
    ids = {word: number for number, word in enumerate(words)}
    orders: list[list[Ints]] = [[] for _ in range(max(model.order for model in models))]
    for model in models:
        new_id = np.array([ids[word] for word in model.words], np.int32)
        ngrams, parents = np.empty((1, 0), np.int32), model.parents()
        for n in range(model.order):
            first, begin, end = model.order_start[n : n + 3]
            last = new_id[model.trie.word[begin:end]]
            ngrams = np.column_stack([ngrams[parents[begin:end] - first], last])
            orders[n].append(ngrams)
    joined = (np.concatenate(parts) for parts in orders)
    return build_model(words, [Ngrams(x, *np.zeros((2, len(x)), np.float32)) for x in joined])[0]


@kernel
def _walk(union: Trie, parents: Ints, part: Trie, own_id: Ints, start: tuple[int, int]) -> Floats:
    """What one part charges for each n-gram of the union. `start` is each one's state after <s>."""
    costs, states = np.zeros(len(parents)), np.full(len(parents), ROOT, np.int32)
    for node in range(1, len(parents)):
        costs[node], states[node] = advance(part, states[parents[node]], own_id[union.word[node]])
        if node == start[0]:
            costs[node], states[node] = np.inf, start[1]
    return costs
