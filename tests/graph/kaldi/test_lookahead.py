import numpy as np
import pytest

from fstasr.fst.arrays import assemble, make_arcs
from fstasr.graph.kaldi.lookahead import can_reach, label_intervals, least_ahead

LABELS = 40


def random_fst(seed, *, cycles):
    rng, size = np.random.default_rng(seed), 30
    source, target = rng.integers(size, size=(2, 70))
    label = rng.integers(1, LABELS, 70) * (rng.random(70) < 0.4)
    if not cycles:  # but for self-loops, as within the words of an HCL
        target = np.where(label > 0, target, np.maximum(source, target))
    final_cost = np.where(rng.random(size) < 0.2, rng.random(size), np.inf)
    return assemble(0, final_cost, (source, make_arcs(1, label, rng.random(70), target)))


def next_labels(fst, state):
    found, seen, stack = set(), {state}, [state]
    while stack:
        for _, label, _, target in fst.arcs_leaving(np.array([stack.pop()]))[1].tolist():
            if label:
                found.add(label)
            elif target not in seen:
                seen.add(target)
                stack.append(target)
    return found


@pytest.mark.parametrize("cycles", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_intervals_hold_the_labels_that_a_walk_finds(seed, cycles):
    fst, rng = random_fst(seed, cycles=cycles), np.random.default_rng(seed)
    intervals, states = label_intervals(fst), np.arange(fst.num_states)
    for size in (1, 1, 2, 3, 8):
        labels = np.sort(rng.integers(1, LABELS, size))
        found = can_reach(intervals, states, labels, 0 * states, 0 * states + size)
        wanted = np.array([bool(next_labels(fst, state) & set(labels)) for state in states])
        assert (found >= wanted).all() if cycles else (found == wanted).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_least_cost_ahead_is_that_of_bellman_and_ford(seed):
    fst = random_fst(seed, cycles=True)
    wanted = fst.final_cost.astype(float)
    for _ in range(fst.num_states):
        for source, (_, label, cost, target) in zip(fst.sources(), fst.arcs.tolist(), strict=True):
            wanted[source] = min(wanted[source], cost + (0 if label else wanted[target]))
    found = least_ahead(fst, fst.arcs["cost"], fst.arcs["olabel"] > 0, fst.final_cost)
    assert found == pytest.approx(wanted, abs=1e-5)
