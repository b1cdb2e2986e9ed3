"""Make a model smaller: by relative entropy, or by vocabulary.

A. Stolcke, "Entropy-based pruning of backoff language models", 1998. The paper takes every
history to sum to one; here the true sums are used, so that a restricted or quantised model is
ranked soundly too.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar, cast

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Floats, Ints
from fstasr.lm.ngram.trie import BOS, EOS, ROOT, NgramData, Trie, linked

_Model = TypeVar("_Model", bound=NgramData)

_BATCH = 1 << 15  # n-grams, whose arrays then stay in the CPU's cache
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
    backoff_cost = model.trie.backoff_cost
    for batch in _batches(model):
        left = 1 - batch.explicit
        # A cost stays as it is where the children leave no mass to share out.
        at = np.flatnonzero(np.minimum(left, batch.unseen) > _LEAST_MASS)
        cost = np.log(batch.unseen[at] / left[at])
        backoff_cost[batch.histories][at] = np.where(abs(cost) > _LEAST_BACKOFF_COST, cost, 0)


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
    history_prob, trie = _history_probs(model), model.trie
    for batch in _batches(model):
        parent, prob, lower = batch.parent, batch.prob, batch.lower_prob
        backoff_cost = trie.backoff_cost[batch.histories]
        backed_off = (batch.unseen * _probs(backoff_cost))[parent]
        with np.errstate(all="ignore"):
            new_log_weight = np.log((backed_off + prob) / (batch.unseen[parent] + lower))
            gain = np.where(prob > 0, prob * (np.log(prob / lower) - new_log_weight), 0)
            gain -= np.where(
                backed_off > 0, backed_off * (backoff_cost[parent] + new_log_weight), 0
            )
            gain *= history_prob[batch.histories][parent]
        loss[batch.nodes] = np.fmax(gain, 0)  # NaN comes only from what cannot occur
    parents = model.parents()
    for order in range(model.order, 2, -1):
        nodes = slice(*model.order_start[order : order + 2])
        np.maximum.at(loss, parents[nodes], loss[nodes].copy())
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


def _probs(costs: Floats) -> Floats:
    return np.exp(-costs.astype(np.float64))


class _Batch(NamedTuple):
    """Some histories of one order, and their children."""

    histories: slice
    explicit: Floats
    """The mass of each history's children."""
    unseen: Floats
    """What its suffix gives to all other words."""
    nodes: slice
    parent: Ints
    """Each child's history, counted from the first of the batch."""
    prob: Floats
    lower_prob: Floats
    """What the history's suffix gives to the child's word."""


def _batches(model: NgramData) -> Iterator[_Batch]:
    """All histories but the root, shortest first. The caller may set their back-off costs."""
    trie, parents, first = model.trie, model.parents(), model.trie.first_child
    total = np.empty(len(trie.backoff_cost))  # what each history sums to
    total[ROOT] = _probs(trie.cost[1 : first[1]]).sum()
    cuts = np.searchsorted(first, np.arange(first[1], first[-1], _BATCH))
    for begin, end in pairwise(np.union1d(cuts, model.order_start[1:-1]).tolist()):
        histories, nodes = slice(begin, end), slice(first[begin], first[end])
        parent, suffix = parents[nodes].astype(np.int64) - begin, trie.suffix[nodes]
        lower_cost = trie.cost[suffix].astype(np.float64)
        # Where an n-gram's suffix is missing, the way to the longest one backs off.
        shorter, goal = trie.suffix[histories][parent], parents[suffix]
        while len(at := np.flatnonzero(shorter > goal)):
            lower_cost[at] += trie.backoff_cost[shorter[at]]
            shorter[at] = trie.suffix[shorter[at]]
        prob, lower_prob = _probs(trie.cost[nodes]), np.exp(-lower_cost)
        explicit, seen = (np.bincount(parent, p, end - begin) for p in (prob, lower_prob))
        unseen = np.maximum(total[trie.suffix[histories]] - seen, 0)
        yield _Batch(histories, cast(Floats, explicit), unseen, nodes, parent, prob, lower_prob)
        total[histories] = explicit + unseen * _probs(trie.backoff_cost[histories])
