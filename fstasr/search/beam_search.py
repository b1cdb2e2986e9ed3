"""A graph that is ready to be searched: with its settings, its hotwords and memory to reuse."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.load import no_frames
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.graph_data import GraphData
from fstasr.graph.stored import load_graph
from fstasr.search.biasing import bias, with_words
from fstasr.search.frame.buffers import Buffers, new_buffers
from fstasr.search.frame.pruning import Options
from fstasr.search.frame.search import Search
from fstasr.search.hotwords import Factors
from fstasr.search.language import Language, language_of
from fstasr.search.phrasing import Phrasings, phrasings
from fstasr.search.pushing import pushed

Idle = list[tuple[Buffers, Language]]
"""The memory of searches that have ended."""
_UNLIMITED = 2**62
_ROUNDING = 1e-3
"""More than float32 can lose in a link's cost."""


class BeamSearch:
    """Threads may share one. Searches of equally wide scores may share their `idle` memory.

    `origin` is the graph before any hotwords were added to it, and `said` has them in its words.
    """

    def __init__(
        self,
        graph: GraphData,
        settings: SearchSettings | None = None,
        hotwords: Factors | None = None,
        idle: Idle | None = None,
        origin: GraphData | None = None,
        said: Phrasings | None = None,
    ) -> None:
        self._origin = origin or graph
        self.settings = settings = settings or graph.settings
        self.hotwords, self._idle = hotwords or {}, [] if idle is None else idle
        self.graph = self._searched = graph
        order = graph.arc_order
        disorder = order.disorder
        self._said = said or {}
        biasing = None if graph.is_by_label else bias(graph, self.hotwords, self._said)
        if biasing and biasing.early is not None:
            network = pushed(self.graph, biasing.early, owner=self)
            disorder += 2 * float(biasing.early.max())  # an arc gains at its label and target
            self._searched = replace(self.graph, network=network)
        self._language = language_of(self.graph, biasing and (biasing.trie, biasing.word_of_label))
        self.options = Options(
            np.float32(settings.beam),
            min(settings.max_active, _UNLIMITED),
            min(settings.min_active, settings.max_active, _UNLIMITED),
            np.float32(settings.acoustic_scale),
            np.float32(settings.word_penalty),
            np.float32(min(settings.lattice_beam, 1e30)),
            order.early_label if graph.is_ctc and graph.config else 0,  # a foreign T may differ
            np.float32(order.cheapest + min(settings.word_penalty, 0)),
            order.early_label,
            np.float32(disorder + _ROUNDING),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process maps the graph's file by itself."""
        return _reopened, (self._origin.file or self._origin, self.settings, self.hotwords)

    def biased(self, hotwords: Factors) -> "BeamSearch":
        """With these hotwords as well, and any of their words that the graph lacked."""
        if not hotwords:
            return self
        graph, both, said = self.graph, {**self.hotwords, **hotwords}, self._said
        if not (graph.is_by_label and graph.is_all_spelled):  # which has no use for words
            said = said | phrasings(graph, hotwords)
            graph = with_words(graph, hotwords, said)
        return BeamSearch(graph, self.settings, both, self._idle, self._origin, said)

    def start(self, *, keep_links: bool = False) -> Search:
        """Only with `keep_links` can it give a lattice."""
        if self.graph.is_by_label:
            raise no_frames(self.graph.model or "the model")
        try:
            buffers, language = self._idle.pop()
            if language is not self._language and self._language.is_used:
                buffers.word_steps.view(np.uint8).fill(0)  # they were cached for other hotwords
        except IndexError:
            buffers = new_buffers(self.graph.num_columns)
        options = self.options if keep_links else self.options._replace(lattice_beam=np.float32(-1))
        return Search(self._searched, self._language, options, buffers)

    def release(self, search: Search) -> None:
        """Let the next search have this one's memory."""
        self._idle.append((search.buffers, self._language))

    @contextmanager
    def run(self, blocks: Iterable[ArrayLike], *, keep_links: bool = False) -> Iterator[Search]:
        """A search that has taken all the blocks of scores."""
        search = self.start(keep_links=keep_links)
        for block in blocks:
            search.accept(block)
        yield search
        self.release(search)


def _reopened(graph: GraphData | Path, settings: SearchSettings, hotwords: Factors) -> BeamSearch:
    opened = load_graph(graph) if isinstance(graph, Path) else graph
    return BeamSearch(opened, settings).biased(hotwords)
