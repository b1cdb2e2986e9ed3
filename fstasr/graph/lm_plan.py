"""Dividing a language model between the graph, the search and rescoring."""

import logging
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fstasr.acoustic.own_lm import own_lm
from fstasr.acoustic.units import CtcUnits, HmmUnits, LabelUnits, Units
from fstasr.core.errors import FstasrError
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.graph_data import GraphData
from fstasr.graph.recipe import Recipe
from fstasr.lm.classes.model import ClassModel
from fstasr.lm.load import load_lm, load_ngram_model
from fstasr.lm.ngram.build import Ngrams, build_model
from fstasr.lm.ngram.lookahead import in_long_histories, lookahead_model, with_unknown
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.prune import restrict, subset
from fstasr.lm.ngram.trie import UNK

_log = logging.getLogger(__name__)

_MOST_STATIC = 400_000
_LOOKAHEAD_BIGRAMS = {CtcUnits: 100_000, LabelUnits: 100_000, HmmUnits: 150_000}
_UNKNOWN_COST = 6.0


@dataclass(frozen=True)
class OpenedLm(NgramModel):
    """A back-off model; or for a class model, the unigram of its words."""

    classes: ClassModel | None = None
    unknown_extra: float = 0.0
    """What <unk> as a word of the lexicon must pay, to cost what it did in the model as given."""


@dataclass(frozen=True)
class LmPlan:
    graph_lm: NgramModel
    """What G is made from."""
    full_lm: NgramModel | None = None
    is_on_the_fly: bool = False
    classes: ClassModel | None = None

    def cost_of(self, token: str) -> float:
        cost = float(self.graph_lm.trie.cost[self.graph_lm.word_ids[token] + 1])
        return cost if cost < math.inf else _UNKNOWN_COST

    def install(self, graph: GraphData) -> GraphData:
        lookahead = self.graph_lm
        if self.classes and self.full_lm:
            graph.labels["token"][1:] = self.classes.word_class
            lookahead = lookahead_model(self.full_lm, 0)
        return replace(
            graph,
            graph_lm=lookahead,
            full_lm=self.full_lm,
            is_on_the_fly=self.is_on_the_fly,
            classes=self.classes,
        )


def with_own_lm(recipe: Recipe, usual: SearchSettings) -> Recipe:
    """With the CTC model's own LM and its weights, unless the recipe has an LM or a grammar."""
    if recipe.lm is not None or recipe.grammar is not None or not (own := own_lm(recipe.model)):
        return recipe
    scale = 1 / own.alpha
    wider = max(1, scale / usual.acoustic_scale)  # the beams must span as much of the scores
    search = {
        "acoustic_scale": scale,
        "word_penalty": -own.beta * scale,
        "beam": usual.beam * wider,
        "lattice_beam": usual.lattice_beam * wider,
    }
    cost = recipe.unknown_cost
    if cost is None and own.extra_unknown_cost:
        cost = max(0, _UNKNOWN_COST + own.extra_unknown_cost)
    own.announce()
    return replace(recipe, lm=own.path, unknown_cost=cost, search=search | dict(recipe.search))


def open_lm(recipe: Recipe, units: Units) -> OpenedLm:
    """The recipe's model, with a cost for <unk>, through which new words enter."""
    source = recipe.lm
    lm = load_lm(source) if isinstance(source, str | os.PathLike) else source
    cost = _UNKNOWN_COST if recipe.unknown_cost is None else recipe.unknown_cost
    if isinstance(lm, ClassModel):
        if recipe.static:
            raise FstasrError("a class model is applied in the search; compile it without --static")
        lm = replace(lm, class_ngram=with_unknown(lm.class_ngram, cost))
        costs = lm.class_ngram.trie.cost[lm.word_class + 1] + lm.word_cost
        ids = np.arange(len(costs), dtype=np.int32)[:, None]
        words, _ = build_model(lm.words, [Ngrams(ids, costs, np.zeros_like(costs))])
        return OpenedLm(words.words, words.trie, words.order_start, lm)
    lm = load_ngram_model(lm)
    # A model that has seen <unk> in its text knows better, unless a cost is given.
    is_seen = UNK in lm.word_ids and lm.word_ids[UNK] in lm.trie.word[lm.order_start[2] :]
    if recipe.unknown_cost is None and is_seen:
        return OpenedLm(lm.words, lm.trie, lm.order_start)
    given = float(lm.trie.cost[lm.word_ids[UNK] + 1]) if UNK in lm.word_ids else math.inf
    lm = with_unknown(lm, cost)
    return OpenedLm(lm.words, lm.trie, lm.order_start, unknown_extra=given - cost)


def plan_lm(
    lm: OpenedLm, entries: Sequence[Entry], tokens: Sequence[str], recipe: Recipe, units: Units
) -> LmPlan:
    """`tokens` are those of the slots."""
    is_token = np.zeros(len(lm.words), bool)
    is_token[[lm.word_ids[token] for token in tokens]] = True
    covered = is_token.copy()
    covered[[entry.word - 1 for entry in entries]] = True
    if lm.classes:
        return LmPlan(restrict(lm, covered), lm.classes.class_ngram, True, lm.classes)
    budget = int(recipe.max_ngrams or _MOST_STATIC)
    if recipe.static is False and lm.phrases:
        raise FstasrError("a model with phrases needs a static graph; leave out --no-static")
    is_static = recipe.static
    if is_static is None:
        # Each long history that ends in a slot would need its own copy of the filling.
        is_small = lm.num_ngrams <= budget and not in_long_histories(lm, is_token).any()
        is_static = is_small or bool(lm.phrases)
    if not is_static:
        size = recipe.max_ngrams or len(lm.words) + _LOOKAHEAD_BIGRAMS[type(units)]
        small = restrict(lookahead_model(lm, int(size)), covered)
        _log.info(f"G holds {small.num_ngrams:,} n-grams; the search applies all {lm.num_ngrams:,}")
        return LmPlan(small, lm, True)
    full = restrict(lm, covered)
    is_token[:] = np.arange(len(is_token)) == lm.word_ids[UNK]
    small = subset(full, ~in_long_histories(full, is_token)).prune(max_ngrams=budget)
    if small.num_ngrams == full.num_ngrams:
        return LmPlan(full)
    _log.info(
        f"the LM is pruned from {full.num_ngrams:,} to {small.num_ngrams:,} n-grams for the "
        "graph; the whole of it rescores the result"
    )
    return LmPlan(small, full)
