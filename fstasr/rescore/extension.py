"""Adding to a lattice the words of a larger vocabulary that sound like parts of its best path.

After the third pass of Gauvain et al., "The LIMSI Continuous Speech Dictation System" (1994).
The manual gives the method, and where it departs from theirs.
"""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import offsets
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import Dag, link_costs, make_dag, make_links, slack
from fstasr.lattice.data import LatticeData
from fstasr.lattice.lattice import Lattice, lattice_data, public_lattice
from fstasr.lattice.paths import best_path
from fstasr.lattice.rescore import rescore
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS, UNK
from fstasr.rescore.candidates import in_terms_of
from fstasr.rescore.phone_matches import Edits, find_matches, phone_trie
from fstasr.rescore.word_map import WordMap

_SUBSTITUTION = 7.0
"""The cost of confusing the median pair of phones."""
_GAP = 4.5
_ALLOWANCE, _ALLOWANCE_A_PHONE = 6.0, 1.8
_UNIGRAM_BEAM = 16.0
_NEW_WORDS = 25
"""The most matches of new words, for each word of the best path."""
_NEIGHBOURS = 3
"""The most known words that lead to a place inside a word of the best path, and from it."""
_LINKS = 150
"""For each word of the best path, once the whole language model has split the nodes."""


class _Phones(NamedTuple):
    """A best path as phones. The other arrays are by the places before, between and after them."""

    decoded: Ints
    node: Ints
    """The lattice's own at a boundary of words; elsewhere a new one."""
    is_boundary: Bools
    time: Floats
    sound_cost: Floats
    """Up to here, of all but the language model and the word penalty."""
    language_cost: Floats
    """Up to here, of those two."""


class Extender:
    """The words that both `lm` and the graph's lexicon know. Threads may share one."""

    def __init__(self, graph: GraphData, distances: Floats, lm: NgramModel) -> None:
        self._graph, self._word_map, self._lm = graph, WordMap(graph), lm
        self._edits = Edits(_SUBSTITUTION * distances, _GAP, _ALLOWANCE, _ALLOWANCE_A_PHONE)
        word_map, listed = self._word_map, self._word_map.config.listed
        assert listed is not None
        words = {
            number: word
            for number, word in enumerate(lm.words)
            if word not in (BOS, EOS, UNK) and not word_map.is_silence(word)
        }
        if not (entries := word_map.config.pronouncer.lookup(words)):
            raise FstasrError(
                f"none of the larger LM's words is in {listed.source}, the graph's lexicon; "
                "give an LM over that lexicon"
            )
        self._word = np.array([entry.word for entry in entries])
        self._variant_cost = np.array([entry.cost for entry in entries])
        self._unigram_cost = lm.trie.cost[1 : len(lm.words) + 1].astype(np.float64)
        self._label = np.array([word_map.label(word) for word in lm.words])
        self._entry_cost = self._variant_cost + self._unigram_cost[self._word]
        self._trie = phone_trie([entry.symbols for entry in entries], self._entry_cost)

    @property
    def has_new_words(self) -> bool:
        return not self._label[self._word].all()

    def extended(self, lattice: Lattice) -> Lattice:
        """Its own strings and new ones, under the larger model. New acoustic costs are guesses."""
        return public_lattice(self._extended(lattice_data(lattice)))

    def _extended(self, lattice: LatticeData) -> LatticeData:
        lattice, entries = in_terms_of(lattice, self._graph, self._word_map)
        lattice = rescore(lattice, self._lm)
        path = lattice.dag.links[best_path(lattice.dag, lattice.costs)]
        if not path["word"].any():
            return lattice
        ways = (entries[label] for label in path["word"].tolist() if label)
        sounds = [min(each, key=lambda entry: entry.cost).symbols for each in ways]
        phones = _phones(lattice, path, sounds)
        beam = _UNIGRAM_BEAM - lattice.word_penalty
        matches = find_matches(self._trie, self._edits, phones.decoded, phones.language_cost, beam)
        wider = self._with(lattice, phones, self._chosen(phones, matches, lattice.word_penalty))
        wider = _capped(rescore(wider, self._lm), _LINKS * len(sounds))
        words = *lattice.words, *map(self._word_map.written, wider.words[len(lattice.words) :])
        return replace(wider, words=words, dag=_either(lattice.dag, wider.dag))

    def _chosen(self, phones: _Phones, matches: Records, word_penalty: float) -> Records:
        """The likeliest new words by the unigram, and known ones for the phones that they leave."""
        start, end = matches["start"], matches["end"]
        cost = matches["edit_cost"] + self._entry_cost[matches["entry"]] + word_penalty
        cost -= phones.language_cost[end] - phones.language_cost[start]
        word = self._word[matches["entry"]]
        is_new = self._label[word] == 0
        left, right = phones.is_boundary[start], phones.is_boundary[end]
        before, after = (np.flatnonzero(~is_new & x) for x in (left & ~right, ~left & right))
        to_place, from_place = np.tile(np.where(phones.is_boundary, 0, np.inf), (2, 1))
        np.minimum.at(to_place, end[before], cost[before])
        np.minimum.at(from_place, start[after], cost[after])
        through = to_place[start] + cost + from_place[end]

        near = np.flatnonzero(is_new & (through <= _UNIGRAM_BEAM))
        near_once = _cheapest(near, through, 1, word, start, end)  # of a word's pronunciations
        middle_word = phones.is_boundary.cumsum()[(start + end - 1) // 2]
        new = _cheapest(near_once, through, _NEW_WORDS, middle_word)
        leading = _cheapest(before[np.isin(end[before], start[new])], cost, _NEIGHBOURS, end)
        following = _cheapest(after[np.isin(start[after], end[new])], cost, _NEIGHBOURS, start)
        return matches[np.r_[leading, new, following]]

    def _with(self, lattice: LatticeData, phones: _Phones, matches: Records) -> LatticeData:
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
            np.append(lattice.dag.times, phones.time),
            np.append(lattice.dag.links, links),
        )
        return replace(
            lattice,
            words=(*lattice.words, *(self._lm.words[n] for n in added.tolist())),
            dag=make_dag(times, links, 0, len(lattice.dag.times) - 1),
            is_determinized=False,
        )


def _phones(lattice: LatticeData, path: Records, sounds: list[tuple[int, ...]]) -> _Phones:
    """A word's time and costs, with those of any pause after it, are spread over its phones."""
    size, later_words = len(lattice.dag.times), np.flatnonzero(path["word"])[1:]
    bounds = offsets([len(sound) for sound in sounds])
    places = np.arange(bounds[-1] + 1)
    node = size + places
    node[bounds] = np.r_[0, path["source"][later_words], size - 1]
    language = path["lm_cost"] + lattice.word_penalty * (path["word"] != 0)
    sound = link_costs(path, lattice.acoustic_scale, lattice.word_penalty) - language
    totals = (np.append(0, x.cumsum())[np.r_[0, later_words, len(path)]] for x in (sound, language))
    spread = (np.interp(places, bounds, x) for x in (lattice.dag.times[node[bounds]], *totals))
    return _Phones(np.fromiter(chain(*sounds), np.int64), node, node < size, *spread)


def _capped(lattice: LatticeData, most_links: int) -> LatticeData:
    behind = np.sort(slack(lattice.dag, lattice.costs))
    return lattice_data(public_lattice(lattice).prune(beam=float(behind[:most_links][-1])))


def _either(first: Dag, second: Dag) -> Dag:
    """The paths of both. They share the start, and the second's end."""
    size, links = len(first.times), second.links.copy()
    links["source"] += size * (links["source"] > 0)
    links["target"] += size
    links, end = np.append(first.links, links), size + len(second.times) - 1
    links["target"][links["target"] == size - 1] = end
    return make_dag(np.append(first.times, second.times), links, 0, end)


def _cheapest(items: Ints, cost: Floats, most: int, *keys: Ints) -> Ints:
    """The `most` cheapest of the items that agree in all `keys`. Items are places in those."""
    items = items[np.lexsort([column[items] for column in (cost, *keys)])]
    is_first = np.any([np.diff(key[items], prepend=-1) != 0 for key in keys], axis=0)
    places = np.arange(len(items))
    return items[places - np.maximum.accumulate(places * is_first) < most]
