"""Random graphs, and OpenFst's own answers for them."""

import math

import numpy as np
import pynini

WORDS = ["<eps>", "a", "b", "c", "d"]


def random_fst(seed, states=12, columns=5, words=0.3, fan_out=4):
    """Epsilon arcs form cycles too; those without words only lead forward."""
    rng = np.random.default_rng(seed)
    fst = pynini.Fst()
    fst.add_states(states)
    fst.set_start(int(rng.integers(states)))
    for state in range(states):
        fst.add_arc(state, pynini.Arc(int(rng.integers(columns)) + 1, 0, rng.uniform(0, 2), state))
        for _ in range(rng.integers(1, fan_out + 1)):
            ilabel = int(rng.integers(columns)) + 1 if rng.random() < 0.75 else 0
            target = int(rng.integers(states))
            olabel = int(rng.integers(1, len(WORDS))) if rng.random() < words else 0
            olabel = 0 if ilabel == 0 and target <= state else olabel
            cost = rng.uniform(0.1 if ilabel == 0 else -0.5, 3)
            fst.add_arc(state, pynini.Arc(ilabel, olabel, cost, target))
        if rng.random() < 0.4 or state == fst.start():
            fst.set_final(state, rng.uniform(0, 2))
    return fst


def random_scores(seed, frames=15, columns=5):
    return np.random.default_rng(seed).normal(-2, 1.5, (frames, columns)).astype(np.float32)


def score_fst(scores, scale=1.0):
    fst = pynini.Fst()
    fst.add_states(len(scores) + 1)
    fst.set_start(0)
    fst.set_final(len(scores))
    for (frame, column), score in np.ndenumerate(scores):
        if score > -math.inf:
            fst.add_arc(frame, pynini.Arc(column + 1, column + 1, -scale * float(score), frame + 1))
    return fst


def all_paths(fst, scores, scale=1.0, penalty=0.0):
    """Every way through the graph for these scores."""
    count = pynini.Fst()
    count.set_start(count.add_state())
    count.set_final(0)
    for label in {arc.olabel for state in fst.states() for arc in fst.arcs(state)} - {0}:
        count.add_arc(0, pynini.Arc(label, label, penalty, 0))
    return score_fst(scores, scale) @ (fst.copy().set_output_symbols(None) @ count)


def strings(fst):
    """An acyclic FST's output strings, each with its lowest cost."""
    found, paths = {}, fst.paths()
    while not paths.done():
        labels = tuple(label for label in paths.olabels() if label)
        found[labels] = min(found.get(labels, math.inf), float(paths.weight()))
        paths.next()
    return found


def shortest(fst):
    """The best path's output labels and cost."""
    [best] = strings(pynini.shortestpath(fst)).items()
    return best


def linear(labels):
    fst = pynini.Fst()
    fst.add_states(len(labels) + 1)
    fst.set_start(0)
    fst.set_final(len(labels))
    for state, label in enumerate(labels):
        fst.add_arc(state, pynini.Arc(label, label, 0, state + 1))
    return fst


def without_epsilon_cycles(fst):
    result = fst.copy()
    for state in fst.states():
        result.delete_arcs(state)
        for arc in fst.arcs(state):
            if arc.ilabel or arc.nextstate > state:
                result.add_arc(state, arc)
    return result
