"""Fitting models to narrow-band speech, which here is the synthesised sample at 8 kHz."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from scipy.stats import multivariate_normal

from fstasr import Aligner, FstasrError, FstasrWarning, Recognizer, passes
from fstasr.acoustic.gmm.fitting import flat_mixtures
from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.acoustic.gmm.narrow import fit_to_band
from fstasr.acoustic.gmm.trained import TrainedFrontEnd
from fstasr.acoustic.load import load_model
from fstasr.acoustic.scorer import Scorer
from fstasr.adapt.stored import Transforms
from fstasr.data.inputs import find_utterances
from fstasr.features.band import Band
from fstasr.features.frames import delta_taps
from fstasr.features.front_end import FeatureOptions
from tests.acoustic.kaldi.toy import write_system
from tests.train.toy import error_of, write_speech

NOTE = "narrow-band speech, up to 4000 Hz"


@pytest.fixture(scope="module")
def wide(sample):
    samples, rate = soundfile.read(sample.path, dtype="float32")
    samples = soxr.resample(samples, rate, 16000)
    return samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)).astype("f4")


@pytest.fixture(scope="module")
def narrow(wide):
    return upsampled(wide)


def upsampled(samples):
    return soxr.resample(soxr.resample(samples, 16000, 8000), 8000, 16000)[: len(samples)]


def one_speaker(folder, *sounds):
    folder.mkdir()
    for number, samples in enumerate(sounds):
        soundfile.write(folder / f"{number}.wav", samples, 16000, "FLOAT")
    (folder / "wav.scp").write_text("".join(f"u{n} {n}.wav\n" for n in range(len(sounds))))
    (folder / "utt2spk").write_text("".join(f"u{n} s\n" for n in range(len(sounds))))
    return folder


def test_likelihood_ratios_are_those_of_the_exact_marginals():
    """With as many cepstra as filters, the held filters' Gaussians can be written down."""
    rng, options = np.random.default_rng(0), FeatureOptions(num_cepstra=23)
    front_end = TrainedFrontEnd(options, np.eye(23)[None])
    slopes, held = front_end.response.slopes, front_end.response.centres < 3840
    variance, means = (slopes**2).sum(axis=0) / 4, rng.normal(0, 0.3, (2, 23)) @ slopes
    mixtures = flat_mixtures(np.arange(2), np.zeros(23), variance)
    model = GmmModel(None, front_end, replace(mixtures, means=(means[:, None],)))
    fitted = fit_to_band(model, Band(4000))

    logs, back = rng.normal(0, 1, (50, 23)), np.linalg.inv(slopes)[:, held]
    exact = [
        multivariate_normal(mean @ back, back.T * variance @ back).logpdf(logs[:, held])
        for mean in means
    ]
    found = fitted.mixtures.score(logs @ slopes @ fitted.front_end.taps[0])
    unfitted = model.mixtures.score(logs @ slopes)
    assert np.diff(found)[:, 0] == pytest.approx(exact[1] - exact[0], abs=0.3)
    assert np.diff(unfitted)[:, 0] != pytest.approx(exact[1] - exact[0], abs=3)


def drift(scores, wanted):
    """Only the differences within a frame decide anything."""
    return np.std(scores[: len(wanted)] - wanted[: len(scores)], axis=1).mean()


@pytest.mark.parametrize(
    "options",
    [{}, {"kind": "plp"}, {"kind": "bark", "num_cepstra": 16}, {"pitch": "yin"}],
)
def test_each_front_end_ignores_the_empty_band(wide, narrow, options):
    features = FeatureOptions(**options)
    front_end = TrainedFrontEnd(features, delta_taps(features.width))
    frames = front_end.features(wide)
    mixtures = flat_mixtures(np.arange(20), frames.mean(axis=0), frames.var(axis=0) + 1e-3)
    model = GmmModel(None, front_end, replace(mixtures, means=(frames[::15][:20, None],)))
    fitted = fit_to_band(model, Band(4000))
    before, after = (
        drift(*(np.concatenate([*each.score_blocks(x)]) for x in (narrow, wide)))
        for each in (model, fitted)
    )
    assert after < before / 3


def test_a_kaldi_model_is_fitted(tmp_path, wide, narrow):
    model = write_system(tmp_path / "exp")
    (model / "mfcc.conf").write_text("--num-ceps=2\n--use-energy=false\n")

    def scores(samples, bandwidth):
        scorer = Scorer(str(model), 3, is_ctc=False, bandwidth=bandwidth)
        return np.concatenate([*scorer.score(samples)])

    assert np.array_equal(scores(wide, "auto"), scores(wide, "full"))
    unfitted = drift(scores(narrow, "full"), scores(wide, "full"))
    assert drift(scores(narrow, "auto"), scores(wide, 4000)) < unfitted / 10


def test_wide_band_scores_are_the_models_own(hmm_graph, wide, caplog):
    own = np.concatenate([*load_model("en-us").score_blocks(wide)])
    assert np.allclose(Recognizer(graph=hmm_graph).scores(wide), own, atol=1e-3)
    assert NOTE not in caplog.text


def test_a_batch_is_recognised_with_one_note(cli, hmm_graph, narrow, sample, tmp_path):
    data = one_speaker(tmp_path / "data", narrow, narrow / 2, narrow / 4)
    done = cli("decode", data, "--graph", hmm_graph, "-j", 2)
    assert done.out.splitlines() == [f"u{n} {sample.text}" for n in range(3)]
    assert done.err.count(NOTE) == 1
    assert NOTE not in cli("decode", data, "--graph", hmm_graph, "--bandwidth", "full").err


def test_a_named_band_is_used_on_any_audio(hmm_graph, wide, narrow):
    auto, named, full = (Recognizer(graph=hmm_graph, bandwidth=x) for x in ("auto", 4000, "full"))
    scores = auto.scores(narrow)
    assert np.array_equal(pickle.loads(pickle.dumps(named)).scores(narrow), scores)
    assert drift(named.scores(wide), scores) < drift(full.scores(narrow), full.scores(wide)) / 3


def test_streams_and_alignment_are_fitted(hmm_graph, narrow, sample):
    recognizer = Recognizer(graph=hmm_graph)
    stream = recognizer.stream()
    stream.accept(narrow)
    assert stream.partial().text.startswith("the children went down")
    assert stream.finish().cost == pytest.approx(recognizer.transcribe(narrow).cost, rel=0.02)
    aligner = Aligner()
    wanted = aligner.align_scores(recognizer.scores(narrow), sample.text).cost
    assert aligner.align(narrow, sample.text).cost == pytest.approx(wanted)
    assert Aligner(bandwidth="full").align(narrow, sample.text).cost != pytest.approx(wanted)


def test_a_short_word_keeps_part_of_its_mean(narrow):
    front_end = fit_to_band(load_model("en-us"), Band(4000)).front_end
    plain = replace(front_end, taps=np.eye(13)[None])
    assert np.abs(plain.features(narrow[8000:14000]).mean(axis=0)[2:]).max() > 3
    assert np.abs(plain.features(np.tile(narrow, 2)).mean(axis=0)).max() < 0.01


def test_noise_is_removed_from_a_short_recordings_start():
    """Sphinx's own start lets steady noise through for seconds."""
    noise = upsampled(np.random.default_rng(0).normal(0, 0.01, 160_000).astype("f4"))
    mfcc = fit_to_band(load_model("en-us"), Band(4000)).front_end.mfcc
    measured, slow = (replace(mfcc, measure_noise=x)(noise)[:, 0] for x in (True, False))
    assert np.array_equal(mfcc(noise)[:, 0], measured)
    assert measured[20:50].mean() == pytest.approx(slow[-200:].mean(), abs=2)
    assert slow[20:50].mean() > slow[-200:].mean() + 5


@pytest.mark.filterwarnings("ignore:the text is too small")
def test_a_sat_model_adapts_in_a_narrow_band(toy, tmp_path, caplog):
    data = write_speech(tmp_path / "data", 1, 16)
    for path in data.glob("*.wav"):
        soundfile.write(path, upsampled(soundfile.read(path)[0]), 16000, "FLOAT")
    assert error_of(toy / "model", data, adapt=True) == 0
    assert caplog.text.count(NOTE) == 1


def test_transforms_keep_to_their_band(hmm_graph, wide, narrow, tmp_path):
    data = one_speaker(tmp_path / "data", narrow, narrow, wide)
    recordings, file = find_utterances([data]).utterances, tmp_path / "transforms"

    def costs(recognizer, transforms=None):
        found = passes.decode(recognizer, recordings, transforms=transforms)
        return np.array([found[each.id].cost for each in recordings])

    def adapt(recognizer):
        first = passes.decode(recognizer, recordings)
        passes.adapt(recognizer, recordings, first, "mllr").transforms.save(file)

    auto, full = Recognizer(graph=hmm_graph), Recognizer(graph=hmm_graph, bandwidth="full")
    adapt(auto)
    with pytest.warns(FstasrWarning, match="another bandwidth") as caught:
        adapted, plain = costs(auto, Transforms.load(file)), costs(auto)
    assert len(caught) == 1
    assert adapted[0] < plain[0] - 10
    assert adapted[2] == plain[2]

    adapt(full)  # as the releases before bands did
    assert np.array_equal(costs(auto, file), costs(full, file))


def test_a_journal_is_not_resumed_in_another_band(hmm_graph, narrow, tmp_path):
    data, journal = one_speaker(tmp_path / "data", narrow), tmp_path / "journal"
    auto, full = (
        dict(Recognizer(graph=hmm_graph, bandwidth=x).transcribe_all(data, journal=journal))["u0"]
        for x in ("auto", "full")
    )
    assert auto.cost != full.cost


@pytest.mark.parametrize("bandwidth", ["phone", 4, "nan", None, True])
def test_a_bad_bandwidth_is_refused(hmm_graph, bandwidth):
    with pytest.raises(FstasrError, match="highest frequency in Hz"):
        Recognizer(graph=hmm_graph, bandwidth=bandwidth)
