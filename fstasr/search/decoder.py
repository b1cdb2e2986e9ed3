"""The decoder: scores in, words out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.errors import FstasrError
from fstasr.core.executor import open_executor
from fstasr.graph.graph import Graph
from fstasr.lattice.determinize import MAX_LINKS
from fstasr.lattice.lattice import Lattice
from fstasr.search.batch import unpadded
from fstasr.search.frame.buffers import Buffers, new_buffers
from fstasr.search.frame.pruning import Options
from fstasr.search.frame.search import Search
from fstasr.search.hotwords import Hotwords, prepare_hotwords
from fstasr.search.language import language_of
from fstasr.search.stream import Stream
from fstasr.transcript.hypothesis import Hypothesis

_UNLIMITED = 2**62


class Decoder:
    """A beam search over one graph. Threads may share a decoder.

    Each setting defaults to the graph's. Beams and the penalty are costs on the graph's scale.
    `hotwords` are phrases whose probability is multiplied by `hotword_factor`: a list, a mapping to
    their own factors, or a file.
    """

    def __init__(
        self,
        graph: Graph,
        *,
        beam: float | None = None,
        max_active: int | None = None,
        min_active: int | None = None,
        acoustic_scale: float | None = None,
        word_penalty: float | None = None,
        lattice_beam: float | None = None,
        hotwords: Hotwords = (),
        hotword_factor: float | None = None,
    ) -> None:
        if not isinstance(graph, Graph):
            raise FstasrError(f"the graph is a {type(graph).__name__}; open it with Graph.load")
        boosts = prepare_hotwords(graph, hotwords, hotword_factor)
        self.graph = boosts.graph if boosts else graph
        self._searched = replace(boosts.graph, _network=boosts.network) if boosts else graph
        self._language = language_of(
            self.graph, boosts and (boosts.automaton, boosts.word_of_label)
        )
        self.settings = settings = graph.settings.override(
            beam=beam,
            max_active=max_active,
            min_active=min_active,
            acoustic_scale=acoustic_scale,
            word_penalty=word_penalty,
            lattice_beam=lattice_beam,
        )
        self._options = Options(
            np.float32(settings.beam),
            min(settings.max_active, _UNLIMITED),
            min(settings.min_active, settings.max_active, _UNLIMITED),
            np.float32(settings.acoustic_scale),
            np.float32(settings.word_penalty),
            np.float32(min(settings.lattice_beam, 1e30)),
            *_skipping(self._searched, settings.word_penalty),
        )
        self._best_path_options = self._options._replace(lattice_beam=np.float32(-1))
        self._idle_buffers: list[Buffers] = []

    def decode(self, scores: ArrayLike) -> Hypothesis:
        """The best path for log-likelihoods [frames, units], taken as they are."""
        with self._search([scores]) as search:
            return search.best()

    def decode_batch(
        self, scores: ArrayLike, lengths: ArrayLike | None = None, jobs: int = 1
    ) -> list[Hypothesis]:
        """`decode` for each of [batch, frames, units], up to its length, on `jobs` threads."""
        hypotheses = []
        with open_executor(jobs) as executor:
            for index, result in enumerate(executor.map(self.decode, unpadded(scores, lengths))):
                if isinstance(result, FstasrError):
                    raise FstasrError(f"utterance {index}: {result}")
                hypotheses.append(result)
        return hypotheses

    def lattice(self, scores: ArrayLike, *, max_links: int = MAX_LINKS) -> Lattice:
        """The word strings within the lattice beam, each with its best alignment.

        If `max_links` would be passed, the beam narrows, and the lattice's `beam` tells how far.
        """
        with self._search([scores], keep_links=True) as search:
            return search.lattice(max_links)

    def stream(self) -> Stream:
        """A search that takes its scores a few frames at a time."""
        return Stream(self._new_search(keep_links=False), self._idle_buffers.append)

    def _new_search(self, *, keep_links: bool) -> Search:
        try:
            buffers = self._idle_buffers.pop()
        except IndexError:
            buffers = new_buffers(self.graph.num_columns)
        options = self._options if keep_links else self._best_path_options
        return Search(self._searched, self._language, options, buffers)

    @contextmanager
    def _search(self, blocks: Iterable[ArrayLike], *, keep_links: bool = False) -> Iterator[Search]:
        """A search that has taken all the blocks of scores. Its memory is reused afterwards."""
        search = self._new_search(keep_links=keep_links)
        for block in blocks:
            search.accept(block)
        yield search
        self._idle_buffers.append(search.buffers)


def _skipping(graph: Graph, word_penalty: float) -> tuple[int, np.float32]:
    """`Options.blank` and `cheapest_step`. Only our own CTC graphs are known to allow skipping."""
    if not graph.is_ctc or graph._voice is None:
        return 0, np.float32(0)
    arcs = graph._network.arcs
    cheapest = arcs["cost"].min(initial=0, where=arcs["ilabel"] != 0) + min(word_penalty, 0)
    blank = arcs["ilabel"][graph._network.bounds[1]]  # of the start state's self-loop
    return int(blank), np.float32(cheapest)
