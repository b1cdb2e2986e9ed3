import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pynini
import pytest

from fstasr import Decoder, FstasrError, Graph
from tests.fsts import WORDS, all_paths, linear, random_fst, random_scores, shortest

UNPRUNED = {"beam": math.inf, "max_active": 10**9}


@pytest.mark.parametrize("seed", range(60))
def test_unpruned_search_finds_openfsts_shortest_path(seed):
    fst, scores = random_fst(seed, states=5 + seed), random_scores(seed, frames=seed % 20)
    scale, penalty = (1.0, 0.0) if seed % 2 else (0.4, 0.7)
    graph = Graph.from_fst(fst, WORDS)
    best = Decoder(graph, acoustic_scale=scale, word_penalty=penalty, **UNPRUNED).decode(scores)
    labels, cost = shortest(all_paths(fst, scores, scale, penalty))
    assert best.cost == pytest.approx(cost, abs=1e-3)
    assert best.text.split() == [WORDS[label] for label in labels]
    assert best.reached_final


def test_a_search_that_outgrows_every_buffer_stays_exact():
    fst, scores = random_fst(1, states=6000), random_scores(1, frames=90)
    decoder = Decoder(Graph.from_fst(fst, WORDS), **UNPRUNED)
    labels, cost = shortest(all_paths(fst, scores))
    for _ in range(2):
        best = decoder.decode(scores)
        assert best.cost == pytest.approx(cost, abs=1e-2)
        assert best.text.split() == [WORDS[label] for label in labels]


def live_tokens(graph, **settings):
    with Decoder(graph, **settings)._search.run([random_scores(0, frames=100)]) as search:
        return search.buffers.frontier["tokens_seen"][0] / 100


def test_limits_on_tokens_narrow_and_widen_the_beam():
    graph = Graph.from_fst(random_fst(2, states=5000), WORDS)
    assert live_tokens(graph, beam=40) > 2000
    assert 50 < live_tokens(graph, beam=40, max_active=100) < 250
    assert live_tokens(graph, beam=1, min_active=0) < 20
    assert 250 < live_tokens(graph, beam=1, min_active=300) < 700


def test_no_final_state_gives_the_best_partial_path():
    decoder = Decoder(Graph.from_fst(linear([1, 2, 3]), WORDS))
    short, long = decoder.decode(-np.ones((2, 3))), decoder.decode(-np.ones((5, 3)))
    assert (short.text, short.cost, short.reached_final) == ("a b", 2, False)
    assert (long.text, long.reached_final) == ("a b c", False)


def test_a_negative_epsilon_cycle_is_refused():
    fst = linear([1])
    fst.add_arc(1, pynini.Arc(0, 0, -1, 1))
    with pytest.raises(FstasrError, match="cycle"):
        Decoder(Graph.from_fst(fst, WORDS)).decode(np.zeros((1, 1)))


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (np.zeros((4, 2)), "2 columns, but the graph needs 3"),
        (np.zeros((3, 2)), "transpose"),
        (np.zeros(3), r"shape \(3,\)"),
        ([[0, 0, 0], [0, np.nan, 0]], "frame 1 .* NaN"),
        ([[np.inf, 0, 0]], "frame 0"),
        ([[0, 0, 0]] * 6 + [[np.nan] * 3], "frame 6 .* NaN"),
        ("scores.npy", "not a matrix"),
    ],
)
def test_bad_scores(scores, message):
    with pytest.raises(FstasrError, match=message):
        Decoder(Graph.from_fst(linear([1, 2, 3]), WORDS)).decode(scores)


@pytest.mark.parametrize("setting", [{"beam": 0}, {"max_active": 1.5}, {"acoustic_scale": np.nan}])
def test_bad_settings(setting):
    with pytest.raises(FstasrError, match=next(iter(setting))):
        Decoder(Graph.from_fst(linear([1]), WORDS), **setting)


def test_threads_share_a_decoder():
    decoder = Decoder(Graph.from_fst(random_fst(3, states=2000), WORDS))
    matrices = [random_scores(seed, frames=200) for seed in range(12)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(decoder.decode, matrices)) == list(map(decoder.decode, matrices))
