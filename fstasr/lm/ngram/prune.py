"""Make a model smaller: by relative entropy, or by vocabulary.

A. Stolcke, "Entropy-based pruning of backoff language models", 1998. The paper takes every
history to sum to one; here the true sums are used, so that a restricted or quantised model is
ranked soundly too.
"""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.jit import inner, leaf_kernel
from fstasr.core.types import Bools, Floats, Ints
from fstasr.lm.ngram.trie import BOS, EOS, ROOT, NgramData, Trie, back_off, linked

_Model = TypeVar("_Model", bound=NgramData)

_LEAST_MASS = 1e-7  # less is lost in the rounding of float32 costs
_LEAST_BACKOFF_COST = 1e-5  # less is made 0, which lets `advance` skip a history with no children


def prune(
    model: _Model, *, max_ngrams: int | None = None, threshold: float | None = None
) -> _Model:
    """Drop the n-grams that the model misses least, and make each history sum to one again.

    An n-gram goes if that raises perplexity by a fraction below `threshold`, or if it is not among
    the best `max_ngrams` of all orders. Unigrams stay even beyond that budget, and so does every
    prefix of an n-gram that stays.
    """
    if max_ngrams is not None and max_ngrams < 0:
        raise FstasrError(f"max_ngrams is {max_ngrams}; give a number of n-grams, 0 or more")
    if threshold is not None and not threshold >= 0:
        raise FstasrError(f"the pruning threshold is {threshold}; give 0 or more, such as 1e-8")
    budget = model.num_ngrams if max_ngrams is None else max(max_ngrams, len(model.words))
    if budget >= model.num_ngrams and not threshold:
        return model
    loss = _losses(model)
    keep = _largest(loss, min(budget + 1, len(loss)))
    if threshold:
        keep &= loss >= math.log1p(threshold)
    if keep.all():
        return model
    pruned = subset(model, keep)
    renormalize(pruned)
    # New back-offs may leave an empty top order with no effect.
    return _relinked(model, pruned.trie, pruned.order_start)


def renormalize(model: NgramData) -> None:
    """Set the back-off costs, in place, so that each history sums to one."""
    _normalise(model.trie, np.empty(len(model.trie.backoff_cost)), np.empty(len(model.words)))


def restrict(model: _Model, keep: Bools) -> _Model:
    """Drop every n-gram with a word that `keep` [words] leaves out; <s> and </s> always stay.

    Word ids do not change: a dropped word's unigram costs inf. Sentences of kept words cost what
    they did.
    """
    kept_words = np.array(keep, np.bool_)
    kept_words[[model.words.index(BOS), model.words.index(EOS)]] = True
    if kept_words.all():
        return model
    kept_nodes, parents = kept_words[model.trie.word], model.parents()
    for order in range(2, model.order + 1):
        nodes = slice(*model.order_start[order : order + 2])
        kept_nodes[nodes] &= kept_nodes[parents[nodes]]
    kept_nodes[: model.order_start[2]] = True
    restricted = subset(model, kept_nodes)
    restricted.trie.cost[np.flatnonzero(~kept_words) + 1] = math.inf
    return restricted


def subset(model: _Model, keep: Bools) -> _Model:
    """Copy the kept nodes, which must include their prefixes and all unigrams."""
    trie = model.trie
    new_node = np.zeros(len(keep) + 1, np.int32)
    np.cumsum(keep, out=new_node[1:])
    histories = keep[: len(trie.backoff_cost)]
    first_child = new_node[trie.first_child[np.append(histories, True)]]
    kept = Trie(
        trie.word[keep], trie.cost[keep], trie.backoff_cost[histories], first_child, trie.suffix
    )
    return _relinked(model, kept, new_node[model.order_start].astype(np.int64))


def _relinked(model: _Model, trie: Trie, order_start: Ints) -> _Model:
    trie, order_start = linked(trie, order_start)
    return replace(model, trie=trie, order_start=order_start)


def _largest(loss: Floats, count: int) -> Bools:
    """Mark `count` nodes. Ties go to the earlier node, and so to a prefix before its children."""
    least = np.partition(loss, len(loss) - count)[len(loss) - count]
    keep: Bools = loss > least
    keep[np.flatnonzero(loss == least)[: count - np.count_nonzero(keep)]] = True
    return keep


def _losses(model: NgramData) -> Floats:
    """The entropy gained by dropping each node, or the most for any n-gram that it begins."""
    loss = np.full(len(model.trie.word), math.inf, np.float32)
    history_prob = _history_probs(model)
    lower_prob = np.empty(len(model.words))
    _fill_losses(model.trie, history_prob, np.empty_like(history_prob), lower_prob, loss)
    return loss


def _history_probs(model: NgramData) -> Floats:
    """The chain rule. <s> is never predicted, but occurs as often as </s>."""
    cost = model.trie.cost[: len(model.trie.backoff_cost)].astype(np.float64)
    if model.order > 1:
        cost[model.start_state] = cost[model.words.index(EOS) + 1]
    parents = model.parents()
    for order in range(2, model.order):
        nodes = slice(*model.order_start[order : order + 2])
        cost[nodes] += cost[parents[nodes]]
    return np.exp(-cost)


@inner
def _prob(cost: float) -> float:
    return math.exp(-np.float64(cost))


@inner
def _unigram_total(trie: Trie) -> float:
    total = 0.0
    for node in range(1, trie.first_child[1]):
        total += _prob(trie.cost[node])
    return total


@inner
def _masses(trie: Trie, history: int, total: Floats, lower_prob: Floats) -> tuple[float, float]:
    """The mass of a history's children, and what its suffix gives to all other words.

    `total` holds the sums of shorter histories. `lower_prob` receives what the suffix gives to each
    child's word.
    """
    shorter, first = trie.suffix[history], trie.first_child[history]
    explicit, unseen = 0.0, total[shorter]
    for node in range(first, trie.first_child[history + 1]):
        lower_prob[trie.word[node]] = _prob(back_off(trie, shorter, trie.word[node])[0])
        explicit += _prob(trie.cost[node])
        unseen -= lower_prob[trie.word[node]]
    return explicit, max(unseen, 0.0)


@leaf_kernel
def _fill_losses(
    trie: Trie, history_prob: Floats, total: Floats, lower_prob: Floats, loss: Floats
) -> None:
    total[ROOT] = _unigram_total(trie)
    for history in range(1, len(total)):
        explicit, unseen = _masses(trie, history, total, lower_prob)
        log_weight = -trie.backoff_cost[history]
        backed_off = unseen * _prob(trie.backoff_cost[history])
        total[history] = explicit + backed_off
        for node in range(trie.first_child[history], trie.first_child[history + 1]):
            prob, lower = _prob(trie.cost[node]), lower_prob[trie.word[node]]
            new_log_weight = math.log((backed_off + prob) / (unseen + lower))
            gain = 0.0
            if prob > 0:
                gain += prob * (math.log(prob / lower) - new_log_weight)
            if backed_off > 0:
                gain += backed_off * (log_weight - new_log_weight)
            gain *= history_prob[history]
            loss[node] = gain if gain > 0 else 0.0  # NaN comes only from what cannot occur
    for history in range(len(total) - 1, 0, -1):
        for node in range(trie.first_child[history], trie.first_child[history + 1]):
            loss[history] = max(loss[history], loss[node])


@leaf_kernel
def _normalise(trie: Trie, total: Floats, lower_prob: Floats) -> None:
    """Set the back-off costs. One stays as it is where the children leave no mass to share out."""
    total[ROOT] = _unigram_total(trie)
    for history in range(1, len(total)):
        explicit, unseen = _masses(trie, history, total, lower_prob)
        if min(1 - explicit, unseen) > _LEAST_MASS:
            cost = math.log(unseen / (1 - explicit))
            trie.backoff_cost[history] = cost if abs(cost) > _LEAST_BACKOFF_COST else 0.0
        total[history] = explicit + unseen * _prob(trie.backoff_cost[history])
