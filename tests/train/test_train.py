"""Training end to end: on synthesised tones that stand for phones, and on AN4."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import fstasr
from fstasr import FstasrError, Recognizer, TrainedModel, compile_graph, train_model
from fstasr.acoustic.gmm import fitting as mixtures
from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.gmm.posteriors import Shares, score_states
from fstasr.features.front_end import FeatureOptions
from fstasr.train.options import TrainingOptions
from fstasr.train.stages import Trainer
from tests.train.toy import LEXICON, SMALL, error_of, write_speech

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


def test_each_stage_recognises_and_aligns(toy):
    for model in ("model/work/mono", "model/work/tri"):
        (toy / model / "lexicon.txt").write_bytes((toy / "lexicon").read_bytes())
    for model in ("model/work/mono", "model/work/tri", "model"):
        assert error_of(toy / model, toy / "test") <= 0.05
    text = (toy / "test/text").read_text().splitlines()[0].split(" ", 1)[1]
    aligned = fstasr.Aligner(toy / "model").align(toy / "test/0.wav", text)
    assert aligned.words[0].start == pytest.approx(3000 / 16000, abs=0.04)
    phones = Recognizer(graph=compile_graph(model=toy / "model", phone_loop=True))
    said = " ".join(LEXICON[word] for word in text.split())
    assert fstasr.score({"u": said}, {"u": phones.transcribe(toy / "test/0.wav")}).total.errors <= 2


@pytest.mark.parametrize(
    "options",
    [
        {"estimation": "baum-welch", "until": "mono", "features": "plp", "sample_rate": 8000},
        {"estimation": "within-words", "until": "mono", "normalize": "speaker", "pitch": "yin"},
        {"context": 2, "codebooks": 20, "transform": "hlda+mllt", "splice": 1, "dimensions": 20},
    ],
)
def test_other_methods(toy, tmp_path, options):
    model = train_model(toy / "train", lexicon=toy / "lexicon", output=tmp_path, **SMALL, **options)
    assert error_of(tmp_path, toy / "test") <= 0.05
    assert "codebooks" not in options or model.tree.num_codebooks < model.tree.num_leaves


def test_a_killed_run_resumes_and_threads_change_nothing(toy, tmp_path, monkeypatch):
    def train(**options):
        return train_model(
            toy / "train", lexicon=toy / "lexicon", output=tmp_path, **SMALL | options
        )

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Trainer, "lda", lambda *_: 1 / 0)
        train(jobs=2)
    monkeypatch.setattr(Trainer, "mono", None)
    monkeypatch.setattr(Trainer, "tri", None)
    assert np.array_equal(
        train().mixtures.means[0], TrainedModel.load(toy / "model").mixtures.means[0]
    )
    with pytest.raises(TypeError):
        train(seed=1)


def test_a_cluster_gives_the_same_model(toy, tmp_path, client):
    model = train_model(
        toy / "train",
        lexicon=toy / "lexicon",
        output=tmp_path,
        until="mono",
        cluster=client.scheduler.address,
        **SMALL,
    )
    assert np.array_equal(
        model.mixtures.means[0], TrainedModel.load(toy / "model/work/mono").mixtures.means[0]
    )


@pytest.mark.filterwarnings("ignore:.*not heard")  # by the model as it was
def test_map_moves_a_model_to_new_speech(toy, tmp_path):
    shifted = write_speech(tmp_path / "shifted", 2, 12, shift=1.06)
    adapted = train_model(shifted, adapt=toy / "model", output=tmp_path / "new", sex="f", jobs=1)
    assert adapted.notes["utterances"] == 6
    text = (shifted / "text").read_text().splitlines()[1].split(" ", 1)[1]
    before, after = (
        fstasr.Aligner(m).align(shifted / "1.wav", text).cost
        for m in (toy / "model", tmp_path / "new")
    )
    assert after < before - 10


def test_bad_input_is_listed_and_does_no_harm(cli, toy, tmp_path):
    data = write_speech(tmp_path / "data", 0, 24)
    (data / "0.wav").write_bytes(b"no audio")
    lines = (data / "text").read_text().splitlines()
    lines[1:4] = [lines[1] + " one" * 99, lines[2].replace(lines[2].split()[1], "42", 1)]
    (data / "text").write_text("\n".join(lines))
    (tmp_path / "lexicon").write_text((toy / "lexicon").read_text() + "five e\n")
    sizes = ("--mono-gaussians", 30, "--until", "mono", "-j", 1)
    result = cli("train", data, "--lexicon", tmp_path / "lexicon", "-o", tmp_path / "model", *sizes)
    assert (result.code, "21 utterances" in result.out) == (0, True)
    for message in (
        "a garbage model takes them: '42'",
        "3 utterances are left out",
        "flat model: 'e'",
    ):
        assert message in result.err
    listed = (tmp_path / "model/left-out.txt").read_text().splitlines()
    assert sorted(line.split(":")[0] for line in listed) == ["u0", "u1", "u3"]
    assert error_of(tmp_path / "model", toy / "test") <= 0.05


@pytest.mark.parametrize("options", [{"context": 3}, {"until": "x"}, {"fillers": ["um"]}])
def test_bad_options(toy, tmp_path, options):
    with pytest.raises(FstasrError):
        train_model(toy / "train", lexicon=toy / "lexicon", output=tmp_path, **options)


def test_an_unknown_option_is_named(toy, tmp_path):
    with pytest.raises(TypeError, match="size"):
        train_model(toy / "train", output=tmp_path, size=1)


@pytest.mark.parametrize("record", [FeatureOptions, TrainingOptions])
def test_the_signature_shows_the_real_defaults(record):
    shown = train_model.__kwdefaults__
    derived = {"kind": shown["features"], "pitch_contour": shown["pitch"] is not None}
    assert asdict(record()).items() <= (shown | derived).items()


def test_rules_for_other_phones_are_refused_as_such(toy, tmp_path):
    with pytest.raises(FstasrError, match=r"^english:\d+:\d+: unknown phone"):
        train_model(toy / "train", lexicon=toy / "lexicon", output=tmp_path, rules="english")


def test_statistics_and_scores_follow_the_formulas():
    rng = np.random.default_rng(0)
    means, variances = (
        rng.normal(0, 1, (2, 3, 4)).astype("f4"),
        rng.uniform(0.5, 2, (2, 3, 4)).astype("f4"),
    )
    weights, codebooks = rng.dirichlet([3] * 3, (3, 1)).astype("f4"), np.array([0, 0, 1])
    weights[2, 0] = 0.5, 0.5, 0
    model, x = (
        GaussianMixtures((means,), (variances,), weights, codebooks),
        rng.normal(0, 1, (50, 4)).astype("f4"),
    )
    densities = norm.logpdf(x[:, None, None], means[codebooks], np.sqrt(variances[codebooks])).sum(
        axis=3
    )
    expected = logsumexp(densities, b=weights[:, 0], axis=2)
    assert model.score(x) == pytest.approx(expected, abs=1e-3)
    assert score_states(model, x, np.arange(3), exact=True) == pytest.approx(expected, abs=1e-3)

    found, _ = mixtures.accumulate(
        model, x, Shares(np.arange(50), np.ones(50, int), np.full(50, 0.5))
    )
    shares = 0.5 * weights[1, 0] * np.exp(densities[:, 1] - expected[:, 1:2])
    assert found.counts[1] == pytest.approx(shares.sum(axis=0), abs=0.01)
    assert found.squares[0] == pytest.approx(shares.T @ x**2, abs=0.05)
    adapted = mixtures.estimate_map(model, found, 10)
    assert adapted.means[0][0] == pytest.approx(
        (shares.T @ x + 10 * means[0]) / (shares.sum(0)[:, None] + 10), abs=0.01
    )
