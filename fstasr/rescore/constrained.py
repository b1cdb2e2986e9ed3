"""Lattice-constrained decoding: searching a lattice's word strings, or aligning one string."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import Units
from fstasr.align.graph import AlignmentGraph, alignment_graph
from fstasr.align.phone_graph import transcript_fst
from fstasr.align.viterbi import FrameAlignment, bare_graph, force_align, widened_search
from fstasr.core.errors import FstasrError, examples
from fstasr.core.types import Ints, Scores
from fstasr.fst.arrays import Fst
from fstasr.graph.building.lexicon import compose_lexicon
from fstasr.graph.data.label_table import plain_labels
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.lattice import Lattice, lattice_data, public_lattice
from fstasr.rescore.candidates import Candidates, candidates
from fstasr.rescore.outputs import with_outputs
from fstasr.rescore.weights import Weights
from fstasr.rescore.word_map import WordMap
from fstasr.search.beam_search import Idle


class Searched(NamedTuple):
    lattice: Lattice
    columns: Ints
    """int32 [frames]: the score column of each frame on the best path."""


class ConstrainedSearch:
    """Pronounces words as a compiled graph would, and fits them to scores. Threads may share one.

    Times, pronunciations, silences and contexts are free, so the words may be from any system.
    """

    def __init__(self, graph: GraphData, settings: SearchSettings) -> None:
        self.graph, self.settings = graph, settings
        self._word_map = WordMap(graph)
        self._weights = Weights(graph)
        self._idle_buffers: Idle = []

    def search(self, lattice: Lattice, blocks: Iterable[Scores]) -> Searched:
        """The lattice's strings with their language model costs, and all other costs anew.

        If no path reaches the end, the beam widens and the scores are read again.
        """
        if not isinstance(lattice, Lattice):
            found = type(lattice).__name__
            raise FstasrError(f"the lattice is a {found}; open it with Lattice.load")
        offered = candidates(lattice_data(lattice), self.graph, self._word_map, self._weights)
        # A word's cost comes sooner here than in a shared prefix tree, and width costs little.
        first = self.settings.override(beam=self.settings.beam + self.settings.lattice_beam)
        graph, blocks, idle = self._searchable(offered), _repeatable(blocks), self._idle_buffers
        searching = widened_search(graph, first, blocks, "the lattice", keep_links=True, idle=idle)
        with searching as (search, _, _):
            data = offered.finished(search.lattice(named=offered.named))
            return Searched(public_lattice(data), search.best_columns())

    def align(
        self, words: Sequence[str], blocks: Iterable[Scores], *, acoustic_scale: float | None = None
    ) -> FrameAlignment:
        """The best path for one string. Its cost has no language model's part and no penalty."""
        config = self._word_map.config
        entries = [self._word_map.pronounce_either(word) for word in words]
        if missing := [word for word, ways in zip(words, entries, strict=True) if not ways]:
            raise FstasrError(
                f"these words cannot be pronounced or spelled: {examples(missing)}; "
                "add them to the graph's lexicon"
            )
        graph = self._expanded(
            transcript_fst(entries, config.optional_silence, config.units), config.units
        )
        scale = self.settings.acoustic_scale if acoustic_scale is None else acoustic_scale
        return force_align(graph, _repeatable(blocks), acoustic_scale=scale)

    def _searchable(self, offered: Candidates) -> GraphData:
        """A graph whose output labels are the candidates' own."""
        config = self._word_map.config
        entries = [kind.entries for kind in offered.kinds]
        words = offered.fst()
        joins = np.zeros(words.num_states) if config.is_unspaced else None
        fst = compose_lexicon(
            words,
            entries,
            config.optional_silence,
            config.units,
            spread_costs=True,
            join_costs=joins,
        )
        num_labels = len(offered.strings.links) + 1
        network = with_outputs(self._expanded(fst, config.builder.units))
        return replace(
            bare_graph(network, self.graph.num_columns),
            words=("",) * num_labels,
            frame_shift=self.graph.frame_shift,
            is_ctc=self.graph.is_ctc,
            labels=plain_labels(num_labels),
            config=config,
            repeats=self.graph.repeats,
            writing=self.graph.writing,
        )

    def _expanded(self, fst: Fst, units: Units) -> AlignmentGraph:
        config = self._word_map.config
        return alignment_graph(fst, units, config.builder.rules, config.transition_scale)


def _repeatable(blocks: Iterable[Scores]) -> Iterable[Scores]:
    return list(blocks) if isinstance(blocks, Iterator) else blocks
