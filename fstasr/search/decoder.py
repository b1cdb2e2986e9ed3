"""The decoder: scores in, words out."""

from functools import partial

from numpy.typing import ArrayLike

from fstasr.core.errors import FstasrError
from fstasr.core.executor import open_executor
from fstasr.graph.graph import Graph, as_graph, graph_data
from fstasr.lattice.determinize import MAX_LINKS
from fstasr.lattice.lattice import Lattice, public_lattice
from fstasr.search.batch import unpadded
from fstasr.search.beam_search import BeamSearch
from fstasr.search.hotwords import Hotwords, read_hotwords
from fstasr.search.stream import Stream
from fstasr.transcript.hypothesis import Hypothesis


class Decoder:
    """A beam search over one graph. Threads may share a decoder.

    Each setting defaults to the graph's. Beams and the penalty are costs on the graph's scale.
    `hotwords` are phrases whose probability is multiplied by `hotword_factor`: a list, a mapping to
    their own factors, or a file. Those given to one call are added to the decoder's own. Their
    numbers and abbreviations are read in `language`: by default the graph's, or English.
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
        language: str | None = None,
    ) -> None:
        given = graph_data(graph)
        data = given.in_language(language)
        self.settings = data.settings.override(
            beam=beam,
            max_active=max_active,
            min_active=min_active,
            acoustic_scale=acoustic_scale,
            word_penalty=word_penalty,
            lattice_beam=lattice_beam,
        )
        """Those in force."""
        self._factor = hotword_factor
        self._search = BeamSearch(data, self.settings).biased(
            read_hotwords(hotwords, hotword_factor)
        )
        self.graph = graph if self._search.graph is given else as_graph(self._search.graph)
        """The graph given, with any hotwords that it lacked."""

    def __getstate__(self) -> tuple[BeamSearch, float | None]:
        """Without the graph, if another process can open its file."""
        return self._search, self._factor

    def __setstate__(self, state: tuple[BeamSearch, float | None]) -> None:
        self._search, self._factor = state
        self.graph, self.settings = as_graph(self._search.graph), self._search.settings

    def decode(self, scores: ArrayLike, *, hotwords: Hotwords | None = None) -> Hypothesis:
        """The best path for log-likelihoods [frames, units], taken as they are."""
        return _best(self._biased(hotwords), scores)

    def decode_batch(
        self,
        scores: ArrayLike,
        lengths: ArrayLike | None = None,
        jobs: int = 1,
        *,
        hotwords: Hotwords | None = None,
    ) -> list[Hypothesis]:
        """`decode` for each of [batch, frames, units], up to its length, on `jobs` threads."""
        hypotheses, decode = [], partial(_best, self._biased(hotwords))
        with open_executor(jobs) as executor:
            for index, result in enumerate(executor.map(decode, unpadded(scores, lengths))):
                if isinstance(result, FstasrError):
                    raise FstasrError(f"utterance {index}: {result}")
                hypotheses.append(result)
        return hypotheses

    def lattice(
        self, scores: ArrayLike, *, max_links: int = MAX_LINKS, hotwords: Hotwords | None = None
    ) -> Lattice:
        """The word strings within the lattice beam, each with its best alignment.

        If `max_links` would be passed, the beam narrows, and the lattice's `beam` tells how far.
        """
        if not max_links >= 1:
            raise FstasrError(f"max_links is {max_links}; give 1 or more")
        with self._biased(hotwords).run([scores], keep_links=True) as search:
            return public_lattice(search.lattice(max_links))

    def stream(self, *, hotwords: Hotwords | None = None, lattice: bool = False) -> Stream:
        """A search that takes its scores a few frames at a time, and can keep a `lattice`."""
        return Stream(self._biased(hotwords), keep_links=lattice)

    def _biased(self, hotwords: Hotwords | None) -> BeamSearch:
        return self._search.biased(read_hotwords(hotwords, self._factor))


def beam_search_of(decoder: Decoder) -> BeamSearch:
    return decoder._search  # noqa: SLF001


def _best(beam_search: BeamSearch, scores: ArrayLike) -> Hypothesis:
    with beam_search.run([scores]) as search:
        return search.best()
