"""Contextual biasing: the search's view of hotwords.

They form an Aho-Corasick automaton, held as a back-off trie. Each word of a phrase earns an equal
part of the boost, which helps it through the beam; backing off gives the parts back.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import examples, warn
from fstasr.core.types import Floats, Ints
from fstasr.graph.filling import add_words
from fstasr.graph.graph_data import GraphData
from fstasr.graph.oov_labels import label_spelled_words
from fstasr.lm.ngram.build import link_model
from fstasr.lm.ngram.trie import ROOT, Trie
from fstasr.search.hotwords import DEFAULT_FACTOR, Factors, Phrase
from fstasr.search.phrasing import Phrasings, is_discouraged
from fstasr.text.words import CLAUSE_MARKS
from fstasr.transcript.slot import ADDED

_LEAST_FACTOR = 10.0
_MOST_PROBABILITY = 0.01
_NEW_WORD_PROBABILITY = 1e-5
_RARE = 20
"""A word on more arcs is common enough to reach its label unhelped, and slow to push."""


class Biasing(NamedTuple):
    trie: Trie
    word_of_label: Ints
    early: Floats | None
    """By label, a part of the boost that is left out of the trie, for the graph's arcs to give."""


def with_words(graph: GraphData, factors: Factors, said: Phrasings) -> GraphData:
    """Favoured words are added where they are missing. Spelling must not escape a lower factor."""
    favoured: dict[str, str] = {}
    discouraged: dict[str, str] = {}
    for phrase, factor in factors.items():
        own = discouraged if is_discouraged(factor) else favoured
        own.update((word.casefold(), word) for way in said[phrase] for word in way)
    if graph.speller and graph.is_all_spelled:
        words = [w for key, w in (favoured | discouraged).items() if key not in graph.labels_in_use]
        marks = [m for m in CLAUSE_MARKS if m in graph.speller[0].tokens and not graph.writing]
        return label_spelled_words(graph, [word + mark for word in words for mark in ("", *marks)])
    if added := [n for n, slot in enumerate(graph.slots, 1) if slot.name == ADDED]:
        roles, free = graph.labels["role"], (0, *added)  # not bound to a user's slot
        missing = [
            word
            for key, word in favoured.items()
            if not any(roles[label] in free for label in graph.labels_in_use.get(key, ()))
            and not (key in graph.labels_in_use and any(map(str.isdecimal, key)))  # a slot's "66"
        ]
        graph = add_words(graph, missing, _NEW_WORD_PROBABILITY) if missing else graph
    # The label search matches hotwords by their text, so no spelling escapes there.
    return graph if graph.is_by_label else label_spelled_words(graph, list(discouraged.values()))


def bias(graph: GraphData, factors: Factors, said: Phrasings) -> Biasing | None:
    """None if no phrase can be said."""
    factors = _sayable(graph, factors, said)
    if not factors:
        return None
    wanted = dict.fromkeys(word.casefold() for phrase in factors for word in phrase)
    labels = {word: graph.labels_in_use[word] for word in wanted}
    ids = {word: number for number, word in enumerate(wanted, 1)}
    word_of_label = np.zeros(len(graph.words), np.int32)
    for word, found in labels.items():
        word_of_label[found] = ids[word]
    usual = _default_factors(graph, list(factors)).tolist()
    boosts = {
        tuple(ids[word.casefold()] for word in phrase): math.log(given or default)
        for (phrase, given), default in zip(factors.items(), usual, strict=True)
    }
    trie = automaton(boosts, len(ids) + 1)
    if graph.is_ctc:  # whose sharp scores keep a rare word alive without help
        return Biasing(trie, word_of_label, None)
    early = np.maximum(-trie.cost[1 : len(ids) + 2], 0)
    early[[ids[w] for w, own in labels.items() if graph.arcs_by_label[own].sum() > _RARE]] = 0
    trie.cost[1:] += early[trie.word[1:]]
    return Biasing(trie, word_of_label, early[word_of_label])


def _sayable(graph: GraphData, factors: Factors, said: Phrasings) -> Factors:
    """In the graph's words. Where hotwords share a reading, the one that spells it out decides
    its factor, or else one that discourages it."""
    found, lost = [], []
    for phrase, ways in said.items():
        known = [way for way in ways if all(w.casefold() in graph.labels_in_use for w in way)]
        found += [(way, way == phrase, factors[phrase]) for way in known]
        if not known:
            lost.append(" ".join(phrase))
    if lost:
        warn(
            f"{len(lost):,} hotwords have a word that the graph cannot say, and are not boosted: "
            f"{examples(lost)}"
        )
    found.sort(key=lambda each: 2 if each[1] else is_discouraged(each[2]))
    last = {tuple(w.casefold() for w in way): (way, factor) for way, _, factor in found}
    return dict(last.values())


def _default_factors(graph: GraphData, phrases: Sequence[Phrase]) -> Floats:
    """Gaussian scores weigh so little that a common word with the whole factor would run riot."""
    if graph.is_ctc or (lm := graph.vocabulary_lm) is None:
        return np.full(len(phrases), DEFAULT_FACTOR)
    words = [word for phrase in phrases for word in phrase]
    costs, _ = lm.scorer(words).advance(np.full(len(words), ROOT), np.arange(len(words)))
    owner = np.repeat(np.arange(len(phrases)), [len(phrase) for phrase in phrases])
    total = np.minimum(np.bincount(owner, np.where(lm.knows(words), costs, np.inf)), 99)
    return np.asarray(np.clip(_MOST_PROBABILITY * np.exp(total), _LEAST_FACTOR, DEFAULT_FACTOR))


def automaton(boosts: Mapping[tuple[int, ...], float], num_words: int) -> Trie:
    """Each phrase of word ids from 1 on, with its boost."""
    earned: dict[tuple[int, ...], float] = {(word,): 0.0 for word in range(num_words)}
    for phrase, boost in boosts.items():
        for length in range(1, len(phrase) + 1):
            part = boost * length / len(phrase) if length < len(phrase) else 0.0
            earned[phrase[:length]] = max(earned.get(phrase[:length], 0.0), part)
    prefixes = [(), *sorted(earned, key=lambda prefix: (len(prefix), prefix))]
    node = {prefix: number for number, prefix in enumerate(prefixes)}
    parents = np.array([node[prefix[:-1]] for prefix in prefixes])
    zeros = np.zeros(len(prefixes), np.float32)
    unlinked = Trie(
        word=np.array([prefix[-1] if prefix else -1 for prefix in prefixes], np.int32),
        cost=zeros.copy(),
        backoff_cost=zeros,
        first_child=(np.searchsorted(parents[1:], np.arange(len(prefixes) + 1)) + 1).astype("i4"),
        suffix=np.zeros(0, np.int32),
    )
    lengths = [len(prefix) for prefix in prefixes]
    trie = link_model((), unlinked, np.searchsorted(lengths, np.arange(lengths[-1] + 2))).trie
    held, completed = np.zeros((2, len(prefixes)))
    for number, prefix in enumerate(prefixes[ROOT + 1 :], ROOT + 1):
        held[number] = max(earned[prefix], held[trie.suffix[number]])
        completed[number] = boosts.get(prefix, 0.0) + completed[trie.suffix[number]]
    trie.cost[:] = held[parents] - held - completed
    trie.backoff_cost[:] = (held - held[trie.suffix])[: len(trie.backoff_cost)]
    return trie
