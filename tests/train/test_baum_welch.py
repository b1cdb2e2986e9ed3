import numpy as np
import pytest

from fstasr.acoustic.units import HmmUnits
from fstasr.align.graph import expand
from fstasr.align.phone_graph import phone_graph, transcript_fst
from fstasr.align.viterbi import _frames_of, force_align
from fstasr.core.errors import FstasrError
from fstasr.graph.building.lexicon import Entry
from fstasr.train import baum_welch
from fstasr.train.baum_welch import occupations


def make_graph(context=1):
    def tying(windows, positions):
        return 4 * windows[:, context, None] + 2 * (windows.sum(1)[:, None] % 2) + np.arange(2)

    moves = np.array([[0.5, 0.3, 0.2], [0, 0.6, 0.4]])
    units = HmmUnits(("sil", "a", "b"), 0, (moves,) * 3, tying, 12, context, context)
    words = [[Entry(1, (1, 2), 0.3), Entry(2, (2,), 1.0)], [Entry(1, (1,), 0.0)]]
    fst = transcript_fst(words, [Entry(0, (0,), 0.7)], units)
    return expand(phone_graph(fst, units), units, transition_scale=1.0)


def random_scores(frames, seed=0):
    return np.random.default_rng(seed).normal(0, 2, (frames, 12)).astype(np.float32)


def dense(graph, scores):
    """Likelihood, counts [frames, arcs] of emitting arcs, and all arcs' counts."""
    arcs, size = graph.network.arcs, len(graph.network.final_cost)
    source, target = np.arange(2 * size).repeat(np.diff(graph.network.bounds)) // 2, arcs["target"]
    weight, emits = np.exp(-arcs["cost"].astype(float)), arcs["ilabel"] > 0
    reading = weight * emits * np.exp(scores.astype(float))[:, arcs["ilabel"] - 1]

    def matrix(values):
        result = np.zeros((size, size))
        np.add.at(result, (source, target), values)
        return result

    closure = np.linalg.inv(np.eye(size) - matrix(weight * ~emits))
    alpha, beta = [closure[0]], [closure @ np.exp(-graph.network.final_cost)]
    for early, late in zip(reading, reading[::-1], strict=True):
        alpha.append(alpha[-1] @ matrix(early) @ closure)
        beta.insert(0, closure @ matrix(late) @ beta[0])
    total = beta[0][0]
    alpha, beta = np.array(alpha)[:, source] / total, np.array(beta)[:, target]
    counts = alpha[:-1] * reading * beta[1:]
    return np.log(total), counts, counts.sum(0) + (alpha * beta).sum(0) * weight * ~emits


@pytest.mark.parametrize("context", [0, 1, 2])
def test_against_dense_matrices(context):
    graph, scores = make_graph(context), random_scores(20, context)
    total, counts, arc_counts = dense(graph, scores)
    found = occupations(graph, scores)
    assert found.log_likelihood == pytest.approx(total)
    assert np.allclose(found.arc_counts, arc_counts)
    weights = counts @ np.eye(13)[graph.network.arcs["ilabel"], 1:]
    weights[weights < 1e-3] = 0
    assert np.array_equal((found.frame, found.column), np.nonzero(weights))
    assert np.allclose(found.weight, (weights / weights.sum(1, keepdims=True))[weights > 0])


@pytest.mark.parametrize("seed", range(4))
def test_within_against_listing_every_path(seed):
    graph, scores = make_graph(), random_scores(5, seed)
    network, best = graph.network, force_align(graph, [scores], acoustic_scale=1.0)

    def paths(state, frame, path, value):
        if frame == len(scores) and network.final_cost[state] == 0:
            yield np.array(path), np.exp(value)
        for arc in range(network.bounds[2 * state], network.bounds[2 * state + 2]):
            label, cost, target = network.arcs[["ilabel", "cost", "target"]][arc].item()
            if not label or frame < len(scores):
                score = float(scores[frame, label - 1]) if label else 0
                yield from paths(target, frame + (label > 0), [*path, arc], value + score - cost)

    total, counts = 0, np.zeros(len(network.arcs))
    for path, probability in paths(0, 0, [], 0.0):
        if np.array_equal(_frames_of(graph, path, 0).word, best.word):
            total += probability
            np.add.at(counts, path, probability)
    found = occupations(graph, scores, within=best)
    assert found.log_likelihood == pytest.approx(np.log(total))
    assert np.allclose(found.arc_counts, counts / total)
    assert found.log_likelihood < occupations(graph, scores).log_likelihood


def test_the_beam_widens_until_a_path_ends():
    scores = np.full((6, 12), -2000, np.float32)
    scores[:, :4] = 0  # silence
    assert -4020 < occupations(make_graph(), scores).log_likelihood < -3990


def test_bad_input(monkeypatch):
    graph, scores = make_graph(), random_scores(9)
    for bad, message in [
        (scores[:0], "no path"),
        (scores[:1], "no path"),
        (scores - np.inf, "no path"),
        (scores[:, :5], "12 columns"),
        (scores * np.nan, "NaN"),
    ]:
        with pytest.raises(FstasrError, match=message):
            occupations(graph, bad)
    with pytest.raises(FstasrError, match="align again"):
        occupations(graph, scores[:7], within=force_align(graph, [scores], acoustic_scale=1.0))
    monkeypatch.setattr(baum_welch, "_MAX_LINKS", 20)
    with pytest.raises(FstasrError, match="over 20 links"):
        occupations(graph, scores)
