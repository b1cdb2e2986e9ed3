"""Adding to a lattice the words of a larger vocabulary that sound like parts of its best path.

After the third pass of Gauvain et al., "The LIMSI Continuous Speech Dictation System" (1994).
docs/extension.md gives the method, and where it departs from theirs.
"""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.fst import offsets
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.graph.graph import Graph
from fstasr.graph.wording import Wording
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.lattice import Lattice
from fstasr.lattice.paths import best_path
from fstasr.lm.ngram import BOS, EOS, UNK, NgramModel
from fstasr.search.candidates import in_terms_of
from fstasr.search.phone_matches import Edits, find_matches, phone_trie

_SUBSTITUTION = 4.0
"""The cost of confusing the median pair of phones."""
_GAP = 3.5
_MOST_EDITS = 9.0
_UNIGRAM_BEAM = 14.0
_NEW_A_PHONE = 10
"""The most links of new words, for each phone of the best path."""
_NEIGHBOURS = 3
"""The most links that lead to a place inside a word of the best path, and from it."""
_BEAM = 12.0
"""Under the whole language model."""


class _Phones(NamedTuple):
    """A best path as phones. The other arrays are by the places before, between and after them."""

    heard: Ints
    node: Ints
    """The lattice's own at a boundary of words; elsewhere a new one."""
    is_boundary: Bools
    time: Floats
    sound_cost: Floats
    """Up to here, of all but the language model and the word penalty."""
    unigram_cost: Floats
    """Up to here, with the word penalty."""


class Extender:
    """The words that both `lm` and the graph's lexicon know. Threads may share one."""

    def __init__(self, graph: Graph, distances: Floats, lm: NgramModel) -> None:
        self._graph, self._wording, self._lm = graph, Wording(graph), lm
        self._edits = Edits(_SUBSTITUTION * distances, _GAP, _MOST_EDITS)
        wording, listed = self._wording, self._wording.voice.listed
        assert listed is not None
        words = {
            number: word
            for number, word in enumerate(lm.words)
            if word not in (BOS, EOS, UNK) and not wording.is_pause(word)
        }
        if not (entries := wording.voice.speaker.entries(words)):
            raise FstasrError(
                f"none of the larger LM's words is in {listed.source}, the graph's lexicon; "
                "give an LM over that lexicon"
            )
        self._word = np.array([entry.word for entry in entries])
        self._variant_cost = np.array([entry.cost for entry in entries])
        self._unigram_cost = lm.trie.cost[1 : len(lm.words) + 1].astype(np.float64)
        self._label = np.array([wording.label(word) for word in lm.words])
        self._entry_cost = self._variant_cost + self._unigram_cost[self._word]
        self._trie = phone_trie([entry.symbols for entry in entries], self._entry_cost)

    @property
    def has_new_words(self) -> bool:
        return not self._label[self._word].all()

    def extended(self, lattice: Lattice) -> Lattice:
        """With new words, and with the larger model's costs. Their acoustic costs are estimates."""
        lattice, entries = in_terms_of(lattice, self._graph, self._wording)
        path = lattice._dag.links[best_path(lattice._dag, lattice._costs)]
        if not path["word"].any():
            return lattice.rescore(self._lm)
        ways = (entries[label] for label in path["word"].tolist() if label)
        sounds = [min(each, key=lambda entry: entry.cost).symbols for each in ways]
        phones = self._phones(lattice, path, sounds)
        beam = _UNIGRAM_BEAM - lattice.word_penalty
        matches = find_matches(self._trie, self._edits, phones.heard, phones.unigram_cost, beam)
        wider = self._with(lattice, phones, self._chosen(phones, matches, lattice.word_penalty))
        wider = wider.rescore(self._lm).prune(beam=_BEAM)
        added = map(self._wording.written, wider.words[len(lattice.words) :])
        return replace(wider, words=(*lattice.words, *added))

    def _phones(self, lattice: Lattice, path: Records, sounds: list[tuple[int, ...]]) -> _Phones:
        at = np.flatnonzero(path["word"])
        bounds = offsets([len(sound) for sound in sounds])
        places = np.arange(bounds[-1] + 1)
        own = np.r_[0, path["source"][at[1:]], lattice.num_nodes - 1]
        node = lattice.num_nodes + places
        node[bounds] = own
        sound = (
            path["graph_cost"] - path["lm_cost"] + lattice.acoustic_scale * path["acoustic_cost"]
        )
        sound = np.append(0, sound.cumsum())[np.r_[0, at[1:], len(path)]]
        ids = self._lm.find_words(lattice.words[label] for label in path["word"][at].tolist())
        rarest = self._entry_cost[np.isfinite(self._entry_cost)].max(initial=0)
        unigrams = np.minimum(np.append(self._unigram_cost, np.inf)[ids], rarest)
        unigrams = np.append(0, np.cumsum(unigrams + lattice.word_penalty))
        spread = (np.interp(places, bounds, x) for x in (lattice._dag.times[own], sound, unigrams))
        return _Phones(
            np.fromiter(chain(*sounds), np.int64), node, node < lattice.num_nodes, *spread
        )

    def _chosen(self, phones: _Phones, matches: Records, word_penalty: float) -> Records:
        """The likeliest new words by the unigram, and known ones for the phones that they leave."""
        start, end = matches["start"], matches["end"]
        cost = matches["edit_cost"] + self._entry_cost[matches["entry"]] + word_penalty
        cost -= phones.unigram_cost[end] - phones.unigram_cost[start]
        word = self._word[matches["entry"]]
        is_new = self._label[word] == 0
        is_distinct = _ranks(cost, word, start, end) == 0
        left, right = phones.is_boundary[start], phones.is_boundary[end]
        before = np.flatnonzero(is_distinct & ~is_new & left & ~right)
        before = before[_ranks(cost[before], end[before]) < _NEIGHBOURS]
        after = np.flatnonzero(is_distinct & ~is_new & ~left & right)
        after = after[_ranks(cost[after], start[after]) < _NEIGHBOURS]

        to_place, from_place = np.tile(np.where(phones.is_boundary, 0, np.inf), (2, 1))
        np.minimum.at(to_place, end[before], cost[before])
        np.minimum.at(from_place, start[after], cost[after])
        through = to_place[start] + cost + from_place[end]
        new = np.flatnonzero(is_distinct & is_new & (through <= _UNIGRAM_BEAM))
        new = new[np.argsort(through[new], kind="stable")[: _NEW_A_PHONE * len(phones.heard)]]
        before = before[np.isin(end[before], start[new])]
        after = after[np.isin(start[after], end[new])]
        return matches[np.r_[before, new, after]]

    def _with(self, lattice: Lattice, phones: _Phones, matches: Records) -> Lattice:
        """A match sounds as good as the phones that it covers, less its edits."""
        start, end, word = matches["start"], matches["end"], self._word[matches["entry"]]
        label = self._label[word]
        added, number = np.unique(word[label == 0], return_inverse=True)
        label[label == 0] = len(lattice.words) + number
        sound = phones.sound_cost[end] - phones.sound_cost[start] + matches["edit_cost"]
        links = make_links(
            phones.node[start],
            phones.node[end],
            word=label,
            duration=phones.time[end] - phones.time[start],
            graph_cost=self._unigram_cost[word],
            lm_cost=self._unigram_cost[word],
            acoustic_cost=(sound + self._variant_cost[matches["entry"]]) / lattice.acoustic_scale,
        )
        times, links = (
            np.append(lattice._dag.times, phones.time),
            np.append(lattice._dag.links, links),
        )
        return replace(
            lattice,
            words=(*lattice.words, *(self._lm.words[n] for n in added.tolist())),
            _dag=make_dag(times, links, 0, lattice.num_nodes - 1),
            _is_determinized=False,
        )


def _ranks(cost: Floats, *keys: Ints) -> Ints:
    """How many items with the same keys come before each, by cost."""
    order = np.lexsort((cost, *keys))
    is_first = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0)
    places, ranks = np.arange(len(cost)), np.empty(len(cost), np.int64)
    ranks[order] = places - np.maximum.accumulate(places * is_first)
    return ranks
