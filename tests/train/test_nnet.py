"""The stage nnet, on synthesised tones. Training needs torch, and running a hybrid does not."""

import importlib.util
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import fstasr
from fstasr import FstasrError, HybridModel, Recognizer, TrainedModel, train_model
from fstasr.acoustic.nnet.runner import Runner
from fstasr.core.store import read_store, write_store
from fstasr.train.nnet import examples
from tests.train.toy import LEXICON, SMALL, error_of, graph_of, write_speech

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")

STORED = Path(__file__).parents[1] / "stored" / "hybrid-2.model"
TINY = SMALL | {"until": "nnet", "epochs": 30, "layers": 1, "width": 24}


@pytest.fixture(scope="module")
def hybrid(tmp_path_factory):
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("hybrid") / "model")
    (folder / "lexicon.txt").write_text("".join(f"{w} {said}\n" for w, said in LEXICON.items()))
    return folder


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return write_speech(tmp_path_factory.mktemp("speech") / "test", 1, 2)


def scores_of(model, samples, first_frame=0):
    return np.concatenate(list(model.score_blocks(samples, first_frame)))


@pytest.mark.parametrize("width", [40, 42], ids=["plain", "with pitch"])
def test_numpy_runs_what_torch_trained(width):
    torch = pytest.importorskip("torch")
    from fstasr.train.nnet.tdnn import Tdnn

    rng, tdnn = np.random.default_rng(0), Tdnn(width, 7, layers=3, width=18)
    features, log_priors = rng.normal(0, 3, (200, width)).astype("f4"), rng.normal(size=7)
    bands = features @ examples.input_matrix(width)
    rows = np.lib.stride_tricks.sliding_window_view(bands, (9, width))[:: examples.STRIDE, 0]
    with torch.no_grad():
        tdnn(2 * torch.tensor(rows) + 1)  # for batch norm
        expected = tdnn.eval()(torch.tensor(rows)).log_softmax(1).numpy() - log_priors
    runner = Runner(tdnn.to_network(log_priors))
    found = np.concatenate([*runner.accept(features), *runner.finish()])
    inner = slice(4, len(rows) - 4)  # torch's context wraps around
    assert found[4 :: examples.STRIDE][inner] == pytest.approx(expected[inner], abs=1e-4)


def test_an_interrupted_run_resumes_to_the_same_model(toy, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    from fstasr.train.nnet.fitting import _Fitting

    def train(name, **options):
        if not (tmp_path / name).exists():
            shutil.copytree(
                tmp_path / "whole" if name != "whole" else toy / "model", tmp_path / name
            )
        return train_model(
            toy / "train", lexicon=toy / "lexicon", output=tmp_path / name, **TINY | options
        )

    assert isinstance(train("whole"), HybridModel)
    assert error_of(tmp_path / "whole", toy / "test") <= 0.05
    learn, pools = _Fitting.learn, []

    def interrupted(self, pool, number, total):
        pools.append(number)
        loss = learn(self, pool, number, total)
        if pools == [0, 1, 2]:
            raise KeyboardInterrupt
        return loss

    shutil.copytree(tmp_path / "whole", tmp_path / "cut")
    (tmp_path / "cut/work/nnet/checkpoint").write_bytes(b"damaged")
    monkeypatch.setattr(_Fitting, "learn", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train("cut")
    train("cut")
    assert pools == [0, 1, 2, *range(2, TINY["epochs"])]
    whole, cut = (tmp_path / name / "model.fstasr" for name in ("whole", "cut"))
    assert whole.read_bytes() == cut.read_bytes()
    train("cut", epochs=1, width=12)
    assert pools[-1] == 0
    assert not (tmp_path / "whole/work/mpe").exists()


def test_distortion_keeps_each_state_with_its_frame():
    states = np.arange(1000) // 10
    pool = examples.Pool([])
    pool._utterances = [(np.tile(states[:, None], 41).astype("f4") + 1, states)] * 3
    for _, (rows, found) in pool.batches(4, np.random.default_rng(0), distorted=True):
        marks = rows[:, examples.REACH, 40]  # in the place of pitch, which is only ever masked
        assert (is_kept := (marks > 0) & (found >= 0)).mean() > 0.7
        assert (marks[is_kept] == found[is_kept] + 1).all()


def test_what_cannot_work_is_refused_before_any_training(toy, tmp_path, monkeypatch):
    given = {"lexicon": toy / "lexicon", "output": tmp_path / "model", "until": "nnet"}
    with pytest.raises(FstasrError, match="MAP adapts only Gaussians"):
        train_model(toy / "train", adapt=toy / "model", **given)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(FstasrError, match=r"needs torch.*\[nnet\]"):
        train_model(toy / "train", **given)
    assert not (tmp_path / "model").exists()


def test_decoding_imports_no_torch(hybrid, speech, tmp_path):
    graph_of(hybrid).save(tmp_path / "graph")
    code = (
        "import sys, fstasr; "
        "print(fstasr.Recognizer(graph=sys.argv[1]).transcribe(sys.argv[2]).text, "
        "'torch' in sys.modules)"
    )
    command = [sys.executable, "-c", code, tmp_path / "graph", speech / "0.wav"]
    text = (speech / "text").read_text().splitlines()[0].split(" ", 1)[1]
    assert subprocess.check_output(command, text=True).strip() == f"{text} False"


def test_streams_and_alignment(hybrid, speech):
    text = (speech / "text").read_text().splitlines()[0].split(" ", 1)[1]
    aligned = fstasr.Aligner(hybrid).align(speech / "0.wav", text)
    assert aligned.words[0].start == pytest.approx(3000 / 16000, abs=0.04)
    samples, model = soundfile.read(speech / "0.wav", dtype="float32")[0], HybridModel.load(hybrid)
    whole = scores_of(model, samples)
    for first in (3, 70):
        assert scores_of(model, samples, first) == pytest.approx(whole[first:], abs=1e-3)
    assert not list(model.score_blocks(samples, len(whole) + 2))
    assert not list(model.score_blocks(samples[:100]))


def test_what_needs_gaussians_says_so(hybrid, speech, toy, tmp_path):
    with pytest.raises(FstasrError, match="only Gaussian models can be adapted"):
        dict(Recognizer(graph=graph_of(hybrid), adapt=True).transcribe_all(speech))
    with pytest.raises(FstasrError, match="is a neural hybrid"):
        train_model(speech, adapt=hybrid, output=tmp_path)
    with pytest.raises(FstasrError, match="holds Gaussians"):
        HybridModel.load(toy / "model")


def test_gaussians_stay_at_version_1_and_a_misfit_network_is_damage(hybrid, toy, tmp_path):
    TrainedModel.load(toy / "model").save(tmp_path)
    path = tmp_path / "model.fstasr"
    assert read_store(path, "acoustic model", 1).version == 1
    stored = read_store(hybrid / "model.fstasr", "acoustic model", 2)
    meta = stored.meta | {"features": stored.meta["features"] | {"pitch": "yin"}}
    write_store(path, "acoustic model", replace(stored, meta=meta))
    with pytest.raises(FstasrError, match="damaged"):
        HybridModel.load(tmp_path)
