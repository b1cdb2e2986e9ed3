"""Hotwords: phrases whose probability is multiplied by a factor.

They form an Aho-Corasick automaton, held as a back-off trie. Each word of a phrase earns an equal
part of the boost, which helps it through the beam; backing off gives the parts back.
"""

import math
import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.jit import kernel
from fstasr.core.text import composed, fields, is_number, parse_number, read_lines
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.graph.data.network import Network
from fstasr.graph.graph import Graph
from fstasr.graph.oov_labels import label_spelled_words
from fstasr.lm.ngram.build import link_model
from fstasr.lm.ngram.model import ROOT, Trie
from fstasr.transcript.slot import ADDED

Hotwords = StrPath | Iterable[str] | Mapping[str, float]
_DEFAULT_FACTOR, _LEAST_FACTOR = 1000.0, 10.0
_MOST_PROBABILITY = 0.01
_SWEEPS = 4
_NEW_WORD_PROBABILITY = 1e-5

_Phrase = tuple[str, ...]


class Boosts(NamedTuple):
    graph: Graph
    """With the words that it lacked."""
    network: Network
    """The graph's, with a part of each boost brought forward."""
    automaton: Trie
    word_of_label: Ints


def prepare_hotwords(graph: Graph, hotwords: Hotwords, factor: float | None) -> Boosts | None:
    factors = _read(hotwords, factor)
    wanted = {word.casefold(): word for phrase in factors for word in phrase}
    graph = _with_words_of(graph, factors)
    labels = {folded: graph._sayable.get(folded, []) for folded in wanted}
    lost = [phrase for phrase in factors if not all(labels[word.casefold()] for word in phrase)]
    if lost:
        warn(
            f"{len(lost):,} hotwords have a word that the graph cannot say, and are not boosted: "
            f"{examples(' '.join(phrase) for phrase in lost)}"
        )
    if len(lost) == len(factors):
        return None
    ids = {folded: number for number, folded in enumerate(wanted, 1)}
    word_of_label = np.zeros(len(graph.words), np.int32)
    for folded, found in labels.items():
        word_of_label[found] = ids[folded]
    boosts = {
        tuple(ids[word.casefold()] for word in phrase): math.log(
            given or _default_factor(graph, phrase)
        )
        for phrase, given in factors.items()
    }
    trie, network = _automaton(boosts, len(ids) + 1), graph._network
    if not graph.is_ctc:  # a CTC model's sharp scores keep a rare word alive without help
        early = np.maximum(-trie.cost[1 : len(ids) + 2], 0)
        trie.cost[1:] += early[trie.word[1:]]
        network = network._replace(arcs=network.arcs.copy(), final_cost=network.final_cost.copy())
        _bring_forward(network, early[word_of_label])
    return Boosts(graph, network, trie, word_of_label)


def _with_words_of(graph: Graph, factors: Mapping[_Phrase, float | None]) -> Graph:
    """Favoured words are added where they are missing. Spelling must not escape a lower factor."""
    favoured: dict[str, str] = {}
    discouraged: dict[str, str] = {}
    for phrase, factor in factors.items():
        (discouraged if factor and factor < 1 else favoured).update(
            (word.casefold(), word) for word in phrase
        )
    if added := [n for n, slot in enumerate(graph._slots, 1) if slot.name == ADDED]:
        is_free = np.isin(np.abs(graph._labels["role"]), [0, *added])  # not bound to a slot
        missing = [
            w for key, w in favoured.items() if not is_free[graph._sayable.get(key, [])].any()
        ]
        graph = graph.add_words(missing, probability=_NEW_WORD_PROBABILITY) if missing else graph
    return label_spelled_words(graph, list(discouraged.values()))


def _default_factor(graph: Graph, phrase: _Phrase) -> float:
    """Gaussian scores weigh so little that a common word with the whole factor would run riot."""
    lm = graph._classes or graph._static_lm
    if graph.is_ctc or lm is None or not lm.knows(phrase).all():
        return _DEFAULT_FACTOR
    costs, _ = lm.scorer(phrase).advance(np.full(len(phrase), ROOT), np.arange(len(phrase)))
    return float(
        np.clip(_MOST_PROBABILITY * np.exp(min(costs.sum(), 99)), _LEAST_FACTOR, _DEFAULT_FACTOR)
    )


@kernel
def _bring_forward(network: Network, boost: Floats) -> None:
    """Take each label's boost off its arcs, and push it back towards where the word begins.

    Otherwise a rare word would be pruned before its label. No whole path changes by the pushing.
    """
    arcs, bounds = network.arcs, network.bounds
    ahead = np.zeros(len(network.final_cost), np.float32)
    for _ in range(_SWEEPS):
        for state in range(len(ahead) - 1, 0, -1):
            for arc in arcs[bounds[2 * state] : bounds[2 * state + 2]]:
                gain = boost[arc["olabel"]] if arc["olabel"] else ahead[arc["target"]]
                ahead[state] = max(ahead[state], gain - max(arc["cost"], 0))
    for state in range(len(ahead)):
        network.final_cost[state] += ahead[state]
        for arc in arcs[bounds[2 * state] : bounds[2 * state + 2]]:
            arc["cost"] += ahead[state] - ahead[arc["target"]] - boost[arc["olabel"]]


def _read(hotwords: Hotwords, factor: float | None) -> dict[_Phrase, float | None]:
    """A file has a phrase on each line, perhaps with a tab and its own factor."""
    rows: list[tuple[str, str, float | None]] = []
    if isinstance(hotwords, str | os.PathLike):
        for number, line in read_lines(hotwords):
            phrase, _, last = line.rpartition("\t")
            if phrase and is_number(last.replace(",", ".").strip()):
                where = place(hotwords, number)
                rows.append((where, phrase, parse_number(last.strip(), "the factor", where)))
            else:
                rows.append((place(hotwords, number), line, factor))
    else:
        given = hotwords if isinstance(hotwords, Mapping) else dict.fromkeys(hotwords, factor)
        rows = [("the hotwords", phrase, value) for phrase, value in given.items()]
    for where, phrase, value in rows:
        if value is not None and not 0 < value < math.inf:
            raise FstasrError(f"{where}: the factor of {phrase!r} is {value}; give one above 0")
    return {tuple(fields(composed(phrase))): value for _, phrase, value in rows if fields(phrase)}


def _automaton(boosts: Mapping[tuple[int, ...], float], num_words: int) -> Trie:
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
