"""Rescoring a lattice's best word strings by how long their phones last."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fstasr.acoustic.gmm.durations import Durations
from fstasr.acoustic.model import FrameModel
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Scores
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import Dag, make_dag
from fstasr.lattice.data import LatticeData
from fstasr.lattice.lattice import Lattice, lattice_data, public_lattice
from fstasr.lattice.paths import best_strings
from fstasr.rescore.constrained import ConstrainedSearch

NO_GAIN = "phone durations have helped no model that we measured beyond chance; try without them"

_STRINGS = 20


class DurationRescorer:
    """Adds `weight` times a string's duration cost to its graph cost.

    A phone is charged its cost less its expected cost, so more phones cost no more on average.
    """

    def __init__(self, graph: GraphData, model: FrameModel, weight: float) -> None:
        if not 0 <= weight < math.inf:
            raise FstasrError(f"the duration weight is {weight}; give a finite number of 0 or more")
        durations = getattr(model, "durations", None)
        if not isinstance(durations, Durations):
            raise FstasrError(
                f"{graph.model}: has no phone durations; "
                "use a model from `fstasr train`, or leave out --duration-weight"
            )
        if graph.config is None:
            raise FstasrError(
                "an imported graph has no lexicon to find phone durations with; "
                "use one from `fstasr compile`, or leave out --duration-weight"
            )
        self._search = ConstrainedSearch(graph, graph.settings)
        self._durations, self._weight = durations, weight

    def rescore(self, lattice: Lattice, blocks: Sequence[Scores]) -> Lattice:
        """Every path stays, for the sake of confidences.

        Those beyond the best strings get the highest of the costs, so none of them wins unheard.
        A string that cannot be aligned gets the mean.
        """
        data = lattice_data(lattice)
        paths = best_strings(data.dag, data.costs, _STRINGS)
        costs = np.array([self._cost(data, path, blocks) for path in paths])
        if (unknown := np.isnan(costs)).all():
            return lattice
        costs[unknown] = costs[~unknown].mean()
        dag = _charged(data.dag, paths, self._weight * costs)
        return public_lattice(replace(data, dag=dag, beam=None))

    def _cost(self, lattice: LatticeData, path: Ints, blocks: Sequence[Scores]) -> float:
        """NaN for a string that cannot be pronounced, or does not fit the frames."""
        words = [
            # The lexicon knows the language model's form of a word, not its written one.
            lattice.spoken[n - 1] if n <= len(lattice.spoken) else lattice.words[n]
            for n in lattice.dag.links["word"][path].tolist()
            if n
        ]
        try:
            frames = self._search.align(words, blocks, acoustic_scale=lattice.acoustic_scale)
        except FstasrError:
            return math.nan
        in_word = frames.word >= 0
        _, first, lengths = np.unique(
            frames.segment[in_word], return_index=True, return_counts=True
        )
        phones, durations = frames.phone[in_word][first], self._durations
        return float((durations.cost(phones, lengths) - durations.expected_cost(phones)).sum())


def _charged(dag: Dag, paths: list[Ints], costs: Floats) -> Dag:
    """Each of `paths` costs that much more, and any other path the highest of `costs` more.

    The paths are copied as a prefix tree, whose other links lead back into the lattice.
    """
    root, end = len(dag.times), len(dag.times) - 1
    copied = [0]
    followed: dict[tuple[int, int], tuple[int, float]] = {}  # (node, link): target, cost
    for path, cost in zip(paths, costs.tolist(), strict=True):
        node, (*inner, last) = root, path.tolist()
        for link in inner:
            if (node, link) not in followed:
                followed[node, link] = root + len(copied), 0.0
                copied.append(int(dag.links["target"][link]))
            node = followed[node, link][0]
        followed[node, last] = end, cost
    targets, highest = dag.links["target"].tolist(), float(costs.max())
    rows = [
        (link, node, *followed.get((node, link), (targets[link], highest)))
        for node, original in enumerate(copied, root)
        for link in range(dag.first_link[original], dag.first_link[original + 1])
    ]
    originals, sources, ends, added = zip(*rows, strict=True)
    links = dag.links[list(originals)]
    links["source"], links["target"] = sources, ends
    links["graph_cost"] += added
    times = np.append(dag.times, dag.times[copied])
    return make_dag(times, np.concatenate([dag.links, links]), root, end)
