"""An ergodic HMM whose Gaussian mixtures are fitted to the frames that it labels."""

import math
from collections.abc import Callable

import numpy as np

from fstasr.acoustic.gmm.fitting import fit_mixture
from fstasr.align.viterbi import bare_graph
from fstasr.core.types import Bools, Floats, Ints, Scores
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.graph.data.network import lay_out
from fstasr.graph.data.settings import SearchSettings
from fstasr.search.beam_search import BeamSearch

_ROUNDS = 2
_GAUSSIANS = 4
_FEWEST_FRAMES, _MOST_FRAMES = 10, 5000
_SWITCH_COST = 25.0
_WORST_SCORE = -8.0
"""Below a frame's best state, so that a frame or two cannot pay for a change of state."""


def relabel(features: Floats, labels: Ints, correct: Callable[[Ints], Ints]) -> Ints:
    """Viterbi training from seed labels, of which -1 is unknown. `correct` mends each labelling.

    No feature's variance falls below 1. A state with hardly any frames drops out.
    """
    labels = correct(labels)
    for _ in range(_ROUNDS):
        states = np.flatnonzero(np.bincount(labels[labels >= 0]) >= _FEWEST_FRAMES)
        if not len(states):
            return np.maximum(labels, 0)
        scores = np.hstack([_scores(features, labels == state) for state in states])
        scores = np.maximum(scores - scores.max(axis=1, keepdims=True), _WORST_SCORE)
        labels = correct(states[best_states(scores, _SWITCH_COST)])
    return labels


def _scores(features: Floats, is_own: Bools) -> Scores:
    frames = np.flatnonzero(is_own)
    sample = features[frames[:: math.ceil(len(frames) / _MOST_FRAMES)]]
    return fit_mixture(sample, _GAUSSIANS, np.ones(features.shape[1])).score(features)


def best_states(scores: Scores, switch_cost: float) -> Ints:
    """The best column of each frame, where each change of column has a cost."""
    count = scores.shape[1]
    source, column = np.divmod(np.arange((count + 1) * count), count)  # source 0 is the start
    cost = switch_cost * ((source > 0) & (source != column + 1))
    fst = assemble(0, np.zeros(count + 1), (source, make_arcs(column + 1, 0, cost, column + 1)))
    network = lay_out(fst, np.zeros(len(fst.arcs), np.uint8))
    settings = SearchSettings(beam=2 * switch_cost + 1)
    with BeamSearch(bare_graph(network, count), settings).run([scores]) as search:
        return np.asarray(network.arcs["ilabel"][search.best_path()[0]] - 1)
