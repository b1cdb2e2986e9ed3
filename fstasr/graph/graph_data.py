"""All that a decoding graph holds. `Graph` is its public face."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from fstasr.acoustic.ctc.spelling import piece_bytes
from fstasr.acoustic.identity import ModelId
from fstasr.acoustic.units import CtcUnits
from fstasr.core.types import Bools, Ints, Records, Seconds
from fstasr.graph.building.config import LexiconConfig
from fstasr.graph.data.network import Network
from fstasr.graph.data.order import ArcOrder, arc_order
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.data.slots import JUNCTION, PORT
from fstasr.lm.classes.model import ClassModel
from fstasr.lm.ngram.model import NgramModel
from fstasr.text.spoken import check_language
from fstasr.text.words import CLAUSE_MARKS, SAME_SOUND, Caseless, fold, unmarked, unpunctuated
from fstasr.transcript.slot import SPELLED, Slot

DEFAULT_LANGUAGE = "en"


@dataclass(frozen=True, eq=False, kw_only=True)
class GraphData:
    """The first six fields are those of `Graph`."""

    words: tuple[str, ...]
    model: str | None
    frame_shift: Seconds
    settings: SearchSettings
    num_columns: int
    is_ctc: bool
    network: Network
    graph_lm: NgramModel | None = None
    """The model in the graph's G. Its word ids are the labels less one."""
    full_lm: NgramModel | None = None
    """The whole model, if G holds less of it."""
    is_on_the_fly: bool = False
    """Whether the search composes it on the fly, with G as look-ahead; else it rescores."""
    classes: ClassModel | None = None
    """The class model, if the two above are over its classes."""
    labels: Records
    """See `fstasr.graph.data.label_table`."""
    slots: tuple[Slot, ...] = ()
    ports: Records = field(default_factory=lambda: np.empty(0, PORT))
    junctions: Records = field(default_factory=lambda: np.empty(0, JUNCTION))
    config: LexiconConfig | None = None
    model_id: ModelId = field(default_factory=ModelId)
    file: Path | None = field(default=None, init=False)
    """Where it was loaded from. A changed copy has none."""
    speller: tuple[CtcUnits, str] | None = None
    """With an open vocabulary, the tokens, and "lower", "upper" or "kept" for the words' case."""
    transition_ids: Ints | None = None
    """By arc, in a graph from Kaldi. Its lattices keep them."""
    calibration: tuple[float, ...] = ()
    """See `fstasr.lattice.confidence`."""
    is_by_label: bool = False
    """Whether it is for a label model: LG alone, over `LabelUnits`."""
    repeats: tuple[tuple[int, int], ...] = ()
    """Each column whose probability is added to another's, with that other."""
    writing: tuple[str, ...] = ()
    """Each column's text, if results take the model's own case and punctuation."""
    language: str | None = None
    """That of the speech, if the user named it."""

    @property
    def text_language(self) -> str:
        """In which numbers and abbreviations are read aloud."""
        return self.language or DEFAULT_LANGUAGE

    def in_language(self, language: str | None) -> "GraphData":
        """None keeps the graph's own."""
        if language is None or language == self.language:
            return self
        check_language(language)
        return replace(self, language=language)

    @property
    def num_states(self) -> int:
        return len(self.network.final_cost)

    @property
    def num_arcs(self) -> int:
        return len(self.network.arcs)

    @property
    def slot_names(self) -> tuple[str, ...]:
        """Those of the user's slots."""
        return tuple(slot.name for slot in self.slots if slot.token[0] == "$")

    @cached_property
    def label_of(self) -> dict[str, int]:
        """Each word's first label."""
        return dict(zip(reversed(self.words), range(len(self.words) - 1, -1, -1), strict=True))

    @cached_property
    def arcs_by_label(self) -> Ints:
        """How many arcs have each output label."""
        return np.bincount(self.network.arcs["olabel"], minlength=len(self.words))

    @cached_property
    def labels_in_use(self) -> dict[str, list[int]]:
        """The labels that stand on arcs, by their words in folded case."""
        return self._by_word(np.flatnonzero(self.arcs_by_label[1:]) + 1, {})

    def with_more_words(self, words: Sequence[str], labels: Records, network: Network) -> Self:
        """For a network that has lost no word. Listing them all again would take long."""
        graph = replace(self, words=(*self.words, *words), labels=labels, network=network)
        if "labels_in_use" in vars(self):
            first = len(self.words)
            added = np.flatnonzero(graph.arcs_by_label[first:]) + first
            vars(graph)["labels_in_use"] = graph._by_word(added, dict(self.labels_in_use))  # noqa: SLF001
        return graph

    def _by_word(self, labels: Ints, found: dict[str, list[int]]) -> dict[str, list[int]]:
        is_spelled = self.is_all_spelled  # so punctuation is part of its words
        for label in labels.tolist():
            word = self.words[label].rstrip(CLAUSE_MARKS) if is_spelled else self.words[label]
            key = word.casefold()
            found[key] = [*found.get(key, ()), label]
        return found

    @cached_property
    def vocabulary(self) -> Caseless[str]:
        """Finds the key in `labels_in_use` of a word with other accents or apostrophes."""
        keys = SAME_SOUND[1:] if self.vocabulary_lm else (*SAME_SOUND[1:], _bare)
        return Caseless({word: word for word in self.labels_in_use}, keys)

    @cached_property
    def oov_label(self) -> int:
        """The one label of all spelled words, or -1."""
        if self.graph_lm and self.is_all_spelled:  # its words come from no slot
            return len(self.graph_lm.words) + 1
        roles = [n for n, slot in enumerate(self.slots, 1) if slot.name == SPELLED]
        found = np.flatnonzero(self.labels["role"] == roles[0]) if roles else ()
        return int(next(iter(found), -1))

    @property
    def is_all_spelled(self) -> bool:
        """Whether it has no vocabulary: its LM is over tokens, or it has none."""
        return [slot.name for slot in self.slots] == [SPELLED]

    @cached_property
    def repeat_table(self) -> Ints:
        return np.array(self.repeats, np.int64)

    @cached_property
    def has_letters(self) -> Bools:
        """By column of `writing`."""
        return np.array([bool(unmarked(text).strip()) for text in self.writing])

    @cached_property
    def pieces(self) -> list[bytes]:
        """What each token adds to an OOV word."""
        units = self.speller[0] if self.speller else None
        return [piece_bytes(units, column) for column in range(self.num_columns)] if units else []

    @cached_property
    def arc_order(self) -> ArcOrder:
        return arc_order(self.network.bounds, self.network.arcs)

    @property
    def knows_width(self) -> bool:
        """One that was imported with no model knows only the highest column that it reads."""
        return self.model is not None or self.config is not None

    @property
    def vocabulary_lm(self) -> ClassModel | NgramModel | None:
        """The model whose word i has label i + 1; none for a grammar."""
        return self.classes or self.graph_lm


def _bare(word: str) -> str:
    """A grammar's words keep the punctuation that their writer gave them."""
    return fold(unpunctuated(word))
