import math

import numpy as np
import pytest

from fstasr import Decoder, FstasrError, Graph, Recognizer
from tests.ctc import spoken
from tests.fsts import WORDS, random_fst, random_scores


@pytest.fixture(scope="module")
def cases(ctc_graph, hmm_graph, sample):
    noisy = spoken("__tthe___|ccaat_|__sat|dot___|_a|hat_____" * 3, others=-11)
    noisy += np.random.default_rng(0).normal(0, 1.5, noisy.shape).astype(np.float32)
    return [
        (
            Decoder(Graph.from_fst(random_fst(0, states=300), WORDS), beam=4, min_active=0),
            random_scores(0, 300),
        ),
        (Decoder(Graph.load(ctc_graph), hotwords=["a hat"]), noisy),
        (Decoder(Graph.load(hmm_graph)), Recognizer(graph=hmm_graph).scores(sample.path)),
    ]


@pytest.mark.parametrize("case", range(3))
@pytest.mark.parametrize("seed", range(3))
def test_chunks_do_not_matter_and_stable_words_stay(cases, case, seed):
    decoder, scores = cases[case]
    whole, stream, stable = decoder.decode(scores), decoder.stream(), 0
    assert stream.partial().words == ()
    cuts = np.sort(np.random.default_rng(seed).integers(len(scores), size=10 * 3**seed))
    for chunk in np.split(scores, cuts):
        stream.accept(chunk)
        partial = stream.partial()
        assert partial.num_stable >= stable
        stable = partial.num_stable
        assert partial.words[:stable] == whole.words[:stable]
    assert stream.finish() == whole
    assert stable > len(whole.words) / 2
    with pytest.raises(FstasrError, match="finished"):
        stream.accept(scores)


def test_an_endpoint_needs_words_and_then_a_pause(closed_graph):
    def is_at_endpoint(frames):
        stream = Decoder(Graph.load(closed_graph)).stream()
        stream.accept(spoken(frames, others=-30))
        return stream.is_at_endpoint(0.2)

    assert not is_at_endpoint("_" * 99)
    assert not is_at_endpoint("the" + "_" * 9)
    assert is_at_endpoint("the" + "_" * 10)
    assert not is_at_endpoint("the|c" + "_" * 29)
    assert is_at_endpoint("the|c" + "_" * 30)


def test_skipping_certain_frames_changes_nothing(ctc_graph):
    scores = spoken("____tthhhe____||_ccat______", others=-15) - np.arange(27, dtype="f4")[:, None]
    graph = Graph.load(ctc_graph)
    skipping, full = Decoder(graph), Decoder(graph, beam=math.inf)
    with skipping._search.run([scores]) as search:
        assert search._searched == 16
    wanted = full.decode(scores)
    for best in (skipping.decode(scores), skipping.lattice(scores).best()):
        assert (best.words, best.cost) == (wanted.words, pytest.approx(wanted.cost, abs=1e-2))
