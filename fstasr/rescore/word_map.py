"""Finding another system's words in a graph, by their written or spoken text."""

import threading
from collections.abc import Container, Iterable, Sequence
from functools import cached_property
from itertools import chain

from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.graph_data import GraphData
from fstasr.lm.ngram.trie import BOS, EOS
from fstasr.text.words import SAME_WORD, Caseless


class WordMap:
    """Threads may share one. Every entry has the label 1."""

    def __init__(self, graph: GraphData) -> None:
        if graph.config is None:
            raise FstasrError(
                "an imported graph does not know how words are said, so it can neither search "
                "a lattice nor align words; use one from `fstasr compile`"
            )
        self.config, self._graph = graph.config, graph
        lm = graph.vocabulary_lm
        self.spoken: tuple[str, ...] = lm.words if lm else ()
        """The language model's word for label 1, 2, ..."""
        self._entries: dict[str, list[Entry]] = {}
        self._pronouncing = threading.Lock()

    def label(self, word: str) -> int:
        """The graph's label for a written or spoken word in any letter case, or 0."""
        if label := self._graph.label_of.get(word):
            return label
        return self._labels.find(word) or self._labels.find(self._written.find(word) or "") or 0

    def recased(self, word: str) -> str:
        """A word that the graph lacks, from a system of the other letter case, in the graph's."""
        if word in self._written_as:
            return word
        if self._letters.islower() and word.isupper():
            return word.lower()
        return word.upper() if self._letters.isupper() and word.islower() else word

    def written(self, word: str) -> str:
        """What is printed for a spoken word that the graph lacks."""
        return self._written.find(word) or self.recased(word)

    def is_silence(self, word: str) -> bool:
        """Whether it stands for silence or a filler that the graph does not output."""
        if word.casefold() not in self._silences:
            return False
        return not (self.label(word) and self.config.pronouncer.lookup({1: word}))

    def pronounce(self, words: Sequence[str]) -> list[list[Entry]]:
        """The entries of words as they are written, each of which may stand for several spoken."""
        return self._pronounce([self._spoken_forms(word) for word in words])

    def pronounce_either(self, word: str) -> list[Entry]:
        """As the lexicon's word of that name, if it has one, or else as a written word."""
        return self._pronounce([[word] if word in self._listed else self._spoken_forms(word)])[0]

    def _pronounce(self, forms: Sequence[list[str]]) -> list[list[Entry]]:
        """Entries are kept, so that G2P runs and warns once for a word."""
        with self._pronouncing:
            known = self._entries
            new = dict(enumerate({form: 0 for form in chain(*forms) if form not in known}, 1))
            entries = self.config.pronouncer.entries(new) if new else ()
            known.update({form: [] for form in new.values()})
            for entry in entries:
                known[new[entry.word]].append(entry._replace(word=1))
            return [[entry for form in each for entry in known[form]] for each in forms]

    def _spoken_forms(self, word: str) -> list[str]:
        if word not in self._written_as:
            return [word]
        is_itself = word in self._listed and word not in self.config.written
        return self._written_as[word] + [word] * is_itself

    @property
    def _listed(self) -> Container[str]:
        return self.config.listed.entries if self.config.listed else ()

    @cached_property
    def _letters(self) -> str:
        """Each letter of the graph's own words, once."""
        words = self.spoken or self._graph.words
        return "".join(set("".join(word for word in words if word[:1] not in "<$[")))

    @cached_property
    def _written(self) -> Caseless[str]:
        return Caseless(self.config.written, SAME_WORD)

    @cached_property
    def _written_as(self) -> dict[str, list[str]]:
        forms: dict[str, list[str]] = {}
        for spoken, written in self.config.written.items():
            forms.setdefault(written, []).append(spoken)
        return forms

    @cached_property
    def _labels(self) -> Caseless[int]:
        return Caseless(self._graph.label_of, SAME_WORD)

    @cached_property
    def _silences(self) -> set[str]:
        config, units = self.config, self.config.units
        own: Iterable[str] = units.fillers if isinstance(units, HmmUnits) else ()
        marked = config.listed.fillers if config.listed else ()
        return {word.casefold() for word in (BOS, EOS, "<sil>", *own, *marked, *config.fillers)}
