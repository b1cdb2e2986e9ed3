"""The oracle, when its table of edit distances is computed a part at a time."""

import tracemalloc

import numpy as np
import pytest

from fstasr.lattice import paths
from fstasr.lattice.dag import make_dag, make_links


def every_path(dag, node=0):
    if node == len(dag.times) - 1:
        yield []
    for link in range(dag.first_link[node], dag.first_link[node + 1]):
        yield from ([link, *rest] for rest in every_path(dag, dag.links["target"][link]))


def edit_distance(heard, said):
    row = list(range(len(said) + 1))
    for word in heard[heard != 0]:
        before, row = row, [row[0] + 1]
        for j, other in enumerate(said):
            row.append(min(row[j] + 1, before[j + 1] + 1, before[j] + (word != other)))
    return row[-1]


def random_lattice(rng, nodes, extra, reach):
    source = np.append(np.arange(nodes - 1), rng.integers(0, nodes - 1, extra))
    jump = np.append(np.ones(nodes - 1, int), rng.integers(1, reach, extra))
    target, words = np.minimum(source + jump, nodes - 1), rng.integers(0, 5, len(source))
    dag = make_dag(np.zeros(nodes), make_links(source, target, word=words), 0, nodes - 1)
    return dag, rng.random(len(source)), dag.links["word"].astype(np.int64)


@pytest.mark.parametrize("cells", [1, 40, 10**6])
def test_it_is_the_cheapest_of_the_closest_paths(monkeypatch, cells):
    monkeypatch.setattr(paths, "_MOST_CELLS", cells)
    rng = np.random.default_rng(0)
    for _ in range(60):
        dag, costs, words = random_lattice(rng, rng.integers(2, 14), 8, 9)
        said = rng.integers(1, 6, rng.integers(0, 25))
        ranked = ((edit_distance(words[p], said), costs[p].sum(), p) for p in every_path(dag))
        errors, _, expected = min(ranked)
        path, distance = paths.closest_path(dag, costs, words, said)
        assert (path.tolist(), distance) == (expected, errors)


def test_a_long_lattice_takes_little_memory():
    dag, costs, words = random_lattice(np.random.default_rng(0), 12_000, 6000, 6)
    best = paths.best_path(dag, costs)
    said = words[best][words[best] != 0]
    said[::50] = 9
    paths.closest_path(dag, costs, words, said[:1])  # compile
    tracemalloc.start()
    _, distance = paths.closest_path(dag, costs, words, said)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert distance == len(said[::50])
    assert peak < len(dag.times) * len(said) / 2  # half a byte for each cell
