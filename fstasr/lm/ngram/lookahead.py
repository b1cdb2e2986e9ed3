"""The small model that a graph holds when the search applies the whole one."""

from dataclasses import replace

import numpy as np

from fstasr.core.types import Bools
from fstasr.lm.ngram.build import link_model
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.prune import prune
from fstasr.lm.ngram.trie import UNK, Trie

_HIGHEST_BACKOFF = 20.0


def lookahead_model(whole: NgramModel, max_ngrams: int) -> NgramModel:
    """A pruned bigram whose G charges exactly what `advance` does, so that it can be taken out.

    Backing off is never cheaper than an n-gram, and a history without n-grams costs nothing.
    """
    start = whole.order_start[: min(whole.order, 2) + 2]
    trie = Trie._make(array[: start[-1]].copy() for array in whole.trie)
    small = prune(link_model(whole.words, trie, start.copy()), max_ngrams=max_ngrams)
    trie, bigrams = small.trie, slice(small.order_start[2], None)
    np.minimum(trie.backoff_cost, _HIGHEST_BACKOFF, out=trie.backoff_cost)
    trie.backoff_cost[np.diff(trie.first_child) == 0] = 0
    backed_off = trie.backoff_cost[small.parents()[bigrams]] + trie.cost[trie.suffix[bigrams]]
    np.minimum(trie.cost[bigrams], backed_off, out=trie.cost[bigrams])
    return small


def in_long_histories(lm: NgramModel, tokens: Bools) -> Bools:
    """The n-grams that need G to remember more than one of these tokens after it has passed."""
    found, parents = np.zeros(len(lm.trie.word), bool), lm.parents()
    for order in range(3, lm.order + 1):
        nodes = slice(*lm.order_start[order : order + 2])
        found[nodes] = found[parents[nodes]] | tokens[lm.trie.word[parents[nodes]]]
    return found


def with_unknown(lm: NgramModel, cost: float) -> NgramModel:
    """The model with this unigram cost for <unk>. Other words keep their ids and costs."""
    trie = lm.trie
    if UNK in lm.word_ids:
        costs = trie.cost.copy()
        costs[lm.word_ids[UNK] + 1] = cost
        return replace(lm, trie=trie._replace(cost=costs))
    node, start = len(lm.words) + 1, lm.order_start + (np.arange(len(lm.order_start)) > 1)
    first_child, backoff_cost = trie.first_child + np.int32(1), trie.backoff_cost
    first_child[0] = 1
    if lm.order > 1:
        first_child = np.insert(first_child, node, first_child[node])
        backoff_cost = np.insert(backoff_cost, node, 0)
    longer = Trie(
        np.insert(trie.word, node, node - 1),
        np.insert(trie.cost, node, cost),
        backoff_cost,
        first_child,
        np.insert(trie.suffix + (trie.suffix >= node), node, 0),
    )
    return NgramModel((*lm.words, UNK), longer, start)
