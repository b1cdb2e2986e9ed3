"""Finding another system's words in a graph, by their text, and the ways to say them."""

import re
import threading
from collections.abc import Iterable, Sequence
from functools import cached_property

from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.vocabulary import Caseless
from fstasr.graph.graph_data import GraphData
from fstasr.lm.ngram.model import BOS, EOS

_TAG = re.compile(r"<.*>|\[.*\]|\+.*\+")


class Wording:
    """Threads may share one. Every entry has the label 1."""

    def __init__(self, graph: GraphData) -> None:
        if graph.config is None:
            raise FstasrError(
                "an imported graph does not know how words are said, so it can neither search "
                "a lattice nor align words; use one from `fstasr compile`"
            )
        self.config, self._graph = graph.config, graph
        lm = graph.classes or graph.graph_lm
        self.spoken: tuple[str, ...] = lm.words if lm else ()
        """The language model's word for label 1, 2, ..."""
        self._entries: dict[str, list[Entry]] = {}
        self._saying = threading.Lock()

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

    def is_pause(self, word: str) -> bool:
        """Whether it stands for silence or a filler that the graph does not output."""
        return word.casefold() in self._pauses and not (self.label(word) and self._is_known(word))

    def say(self, words: Sequence[str]) -> list[list[Entry]]:
        """Each word's entries, from the lexicon or guessed; none for one that cannot be said."""
        with self._saying:
            new = dict(enumerate({word: 0 for word in words if word not in self._entries}, 1))
            found: dict[str, list[Entry]] = {word: [] for word in new.values()}
            for entry in self.config.say(new) if new else ():
                found[new[entry.word]].append(entry._replace(word=1))
            self._entries |= found
            return [self._entries[word] for word in words]

    def say_written(self, words: Sequence[str]) -> list[list[Entry]]:
        """The same for words as they are written, each of which may stand for several spoken."""
        forms = [self._spoken_forms(word) for word in words]
        said = iter(self.say([form for each in forms for form in each]))
        return [[entry for _ in each for entry in next(said)] for each in forms]

    def say_either(self, word: str) -> list[Entry]:
        """As the lexicon's word of that name, if it has one, or else as a written word."""
        is_listed = self.config.listed is not None and word in self.config.listed.entries
        return (self.say if is_listed else self.say_written)([word])[0]

    def _spoken_forms(self, word: str) -> list[str]:
        listed = self.config.listed
        if listed is not None and word in self._written_as:
            is_itself = word in listed.entries and word not in listed.written
            return self._written_as[word] + [word] * is_itself
        # Guessing would read out the letters of a tag such as <unk> or [laughter].
        return [] if _TAG.fullmatch(word) and not self._is_known(word) else [word]

    def _is_known(self, word: str) -> bool:
        return bool(self.config.speaker.entries({1: word}))

    @cached_property
    def _letters(self) -> str:
        """Each letter of the graph's own words, once."""
        words = self.spoken or self._graph.words
        return "".join(set("".join(word for word in words if word[:1] not in "<$[")))

    @cached_property
    def _written(self) -> Caseless[str]:
        return Caseless(self.config.listed.written if self.config.listed else {})

    @cached_property
    def _written_as(self) -> dict[str, list[str]]:
        forms: dict[str, list[str]] = {}
        for spoken, written in (self.config.listed.written if self.config.listed else {}).items():
            forms.setdefault(written, []).append(spoken)
        return forms

    @cached_property
    def _labels(self) -> Caseless[int]:
        return Caseless(self._graph.label_of)

    @cached_property
    def _pauses(self) -> set[str]:
        config, units = self.config, self.config.units
        own: Iterable[str] = units.fillers if isinstance(units, HmmUnits) else ()
        marked = config.listed.fillers if config.listed else ()
        return {word.casefold() for word in (BOS, EOS, "<sil>", *own, *marked, *config.fillers)}
