import math
import random

import numpy as np
import pytest

from fstasr import FstasrError
from fstasr.lattice.dag import make_links
from fstasr.lattice.data import assemble_lattice
from fstasr.lattice.lattice import public_lattice

WORDS = ("<eps>", "a", "b", "A")


def lattice_of(rows, times):
    source, target, word, cost = zip(*rows, strict=True)
    links = make_links(source, target, word=word, graph_cost=cost)
    return public_lattice(
        assemble_lattice("test", np.array(times, float), links, 0, len(times) - 1, words=WORDS)
    )


def all_paths(rows, node, end):
    if node == end:
        yield [], 1.0
    for source, target, word, cost in rows:
        if source == node:
            for rest, weight in all_paths(rows, target, end):
                yield [WORDS[word].lower()] * (word > 0) + rest, weight * math.exp(-cost)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("phrase", ["a b", "b a a", "a b a b"])
def test_posteriors_sum_to_the_expected_count_over_all_paths(seed, phrase):
    rng = random.Random(seed)
    steps = [(n, min(n + step, 7)) for n in range(7) for step in (1, 1, rng.randint(1, 3))]
    rows = [(*step, rng.randrange(4), rng.random()) for step in steps]
    wanted, paths = phrase.split(), list(all_paths(rows, 0, 7))
    count = sum(
        weight * sum(words[n : n + len(wanted)] == wanted for n in range(len(words)))
        for words, weight in paths
    )
    expected = count / sum(weight for _, weight in paths)
    found = [hit.posterior for hit in lattice_of(rows, range(8)).search(phrase.upper())]
    if 1 in found:  # merged hits are capped
        assert sum(found) <= expected + 1e-9
    else:
        assert sum(found) == pytest.approx(expected)


def test_overlapping_hits_merge_and_neighbours_stay_apart():
    rows = [(0, 1, 1, -math.log(0.5)), (0, 2, 3, -math.log(0.3)), (0, 2, 2, -math.log(0.2))]
    lattice = lattice_of([*rows, (1, 3, 1, 0), (2, 3, 1, 0)], [0, 1, 1.1, 2])
    found = [(hit.start, hit.end, round(hit.posterior, 6)) for hit in lattice.search("a")]
    assert found[0] == (0, 1, 0.8)
    assert [hit[1:] for hit in found[1:]] == [(2, 1)]
    assert len(lattice.search("a", threshold=0.9)) == 1
    assert lattice.search("unheard") == lattice.search("<eps>") == []


def test_without_times_places_still_differ():
    lattice = lattice_of([(0, 1, 1, 0), (0, 1, 2, 0), (1, 2, 1, 0)], [0, 0, 0])
    assert [hit.posterior for hit in lattice.search("a")] == pytest.approx([0.5, 1])


@pytest.mark.parametrize(("phrase", "threshold"), [(" ", 0), ("a", math.nan)])
def test_bad_requests(phrase, threshold):
    with pytest.raises(FstasrError):
        lattice_of([(0, 1, 1, 0)], [0, 1]).search(phrase, threshold=threshold)
