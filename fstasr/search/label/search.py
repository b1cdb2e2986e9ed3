"""A label model with a graph, its settings and hotwords: audio in, a lattice out."""

from collections.abc import Callable, Sequence

import numpy as np

from fstasr.acoustic.model import LabelModel
from fstasr.core.types import Floats, Samples
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.data import LatticeData
from fstasr.lattice.determinize import MAX_LINKS, determinize
from fstasr.search.hotwords import Factors
from fstasr.search.label.beam import Beam, Setup
from fstasr.search.label.hotwords import LabelHotwords
from fstasr.search.label.lattice import Timed, raw_lattice, text_words
from fstasr.search.label.readings import Readings
from fstasr.search.label.walk import Walk
from fstasr.search.label.writing import writing_of
from fstasr.text.words import is_tag

Timer = Callable[[Samples, Sequence[str]], Floats]
"""Gives each word's start and end, for a model with no alignment of its own."""

_HISTORY = 1
_MOST_PROMPTED = 150


class LabelSearch:
    """Threads may share one. The settings' `beam` is the number of hypotheses."""

    def __init__(
        self, model: LabelModel, graph: GraphData, settings: SearchSettings, hotwords: Factors
    ) -> None:
        self._model, self._graph, self._lattice_beam = model, graph, settings.lattice_beam
        is_closed, language = graph.speller is None, graph.text_language
        self._setup = Setup(
            writing=writing_of(tuple(model.pieces)),
            end=model.end,
            is_transducer=model.is_transducer,
            width=max(1, round(min(settings.beam, settings.max_active))),
            scale=settings.acoustic_scale,
            word_penalty=settings.word_penalty,
            walk=None if graph.is_all_spelled else Walk(graph),
            readings=Readings(language, is_closed=is_closed),
            is_closed=is_closed,
            hotwords=LabelHotwords(hotwords, language) if hotwords else None,
            # The graph's own words and slots are known only for whole hypotheses.
            history=None if is_closed or graph.slot_names else _HISTORY,
        )
        self._prompt = _prompt(graph) if is_closed else ""

    def lattice(self, samples: Samples, timer: Timer) -> LatticeData | None:
        """None if there is no speech."""
        is_flat = not len(samples) or samples.min() == samples.max()
        if is_flat or (decoding := self._model.start(samples, self._prompt)) is None:
            return None
        found = Beam(self._setup, decoding).search()
        words = text_words(found.best)
        spans: Floats = np.zeros((0, 2))
        if words:
            tokens = [each.token for each in found.best.lineage() if each.token != self._model.end]
            if (times := decoding.times(tokens)) is None:
                spans = timer(samples, [word.text for word in words])
            else:
                spans = times[[word.tokens for word in words], [0, 1]]
        timed = Timed.of(words, spans, len(samples) / self._model.sample_rate)
        raw = raw_lattice(self._graph, self._setup, found, timed)
        return determinize(raw, self._lattice_beam, MAX_LINKS)


def _prompt(graph: GraphData) -> str:
    """A constraint alone makes a model stop or loop. Its words, as text so far, lead it to them."""
    words = [graph.words[labels[0]] for labels in graph.labels_in_use.values()]
    words = [word for word in words if not is_tag(word) and word[:1] != "$"]
    if len(words) > _MOST_PROMPTED:
        return ""
    return ", ".join(word.lower() if word.isupper() and len(word) > 1 else word for word in words)
