"""Streams with a network that needs its whole input at once."""

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.ctc.onnx import OnnxModel
from fstasr.acoustic.ctc.windows import SlidingWindow
from fstasr.acoustic.load import load_model
from tests.acoustic.ctc.test_onnx import waveform_model
from tests.ctc import TOKENS


@pytest.fixture
def model(tmp_path):
    (tmp_path / "preprocessor_config.json").write_text('{"do_normalize": false}')
    return waveform_model(tmp_path)


def test_sliding_windows_join_without_a_seam(model):
    network = load_model(model)
    samples = np.random.default_rng(0).uniform(-1, 1, 5 * 16000).astype("f4")
    window = SlidingWindow(network, network.units)
    scores = np.concatenate(
        [x for part in np.array_split(samples, 37) for x in window.accept(part)]
    )
    assert len(scores) >= 4 * 50
    assert np.allclose(scores, next(network.score_blocks(samples))[: len(scores)], atol=1e-4)


def test_a_stream_scores_its_audio_less_than_three_times(model, monkeypatch):
    graph = fstasr.compile_graph(model=model, lm=model.with_name("lm.arpa"))
    recognizer, blank = fstasr.Recognizer(graph=graph), load_model(model).units.blank
    columns = [*np.repeat([TOKENS.index(token) for token in "the|cat"], 15), *[blank] * 63]
    samples = np.tile(np.eye(320, dtype="f4")[columns].ravel() / 2, 5)
    scored, score_blocks, results = [], OnnxModel.score_blocks, []
    monkeypatch.setattr(
        OnnxModel, "score_blocks", lambda *x: scored.append(len(x[1])) or score_blocks(*x)
    )
    for size in (160, 7001, len(samples)):
        scored.clear()
        stream, ended = recognizer.stream(), []
        for start in range(0, len(samples), size):
            ended += stream.accept(samples[start : start + size])
            begun = (start + size) // (320 * len(columns))
            assert len(stream.partial().words) >= 2 * min(begun, 5)
        assert len(ended) >= 4
        results.append(stream.finish())
        assert len(samples) < sum(scored) < 2.7 * len(samples)
    assert results[0] == results[1] == results[2]
    assert results[0].text == " ".join(["the cat"] * 5)
    starts = [word.start for word in results[0].words[::2]]
    assert starts == pytest.approx(0.02 * len(columns) * np.arange(5), abs=0.03)
