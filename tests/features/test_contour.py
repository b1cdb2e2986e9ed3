"""The pitch contour, on synthesised voices of known pitch."""

import numpy as np
import pytest
from scipy import signal

from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.core.store import read_store, write_store
from fstasr.features.contour import continuous_pitch
from fstasr.features.front_end import FeatureOptions
from fstasr.train.train import train_model
from tests.train.toy import LEXICON, SMALL, write_speech

RATE = 8000
each_tracker = pytest.mark.parametrize("tracker", ["nccf", "yin"])


def voice(hz, odd=1.0):
    """Over a telephone line. `odd` is the strength of the odd harmonics."""
    phase = 2 * np.pi * np.cumsum(hz) / RATE
    samples = sum(0.1 / n * odd ** (n % 2) * np.sin(n * phase) for n in range(1, 8))
    line = signal.butter(4, (200, 3400), "bandpass", fs=RATE, output="sos")
    return signal.sosfilt(line, samples) + np.random.default_rng(0).normal(0, 1e-3, len(hz))


def tones(seconds, hz):
    return hz * np.exp(0.1 * np.sin(2 * np.pi * 2 * np.arange(seconds * RATE) / RATE))


def errors(hz, samples, tracker):
    centres = np.arange(400, len(hz) - 400, RATE // 100)
    return np.abs(continuous_pitch(samples, RATE, centres / RATE, tracker)[0] - np.log(hz[centres]))


def contour(samples, tracker):
    options = FeatureOptions(sample_rate=RATE, pitch=tracker, pitch_contour=True)
    static = options.static(np.asarray(samples, "f4"))
    assert static.shape[1] == options.width == 14
    return options.normalized(static)[:, -1]


@each_tracker
@pytest.mark.parametrize("ends", [(65, 65), (220, 220), (470, 470), (90, 300), (400, 150)])
def test_the_track_follows_glides(tracker, ends):
    hz = np.geomspace(*ends, RATE)
    assert errors(hz, voice(hz), tracker).max() < 0.03


@each_tracker
def test_a_vowel_with_weak_odd_harmonics_is_not_an_octave_up(tracker):
    hz, odd = tones(2, 135), np.ones(2 * RATE)
    odd[6000:7600] = 0.1
    assert errors(hz, voice(hz, odd), tracker).max() < 0.04


@each_tracker
def test_a_quiet_stretch_of_a_long_recording_is_tracked(tracker):
    hz = tones(45, 150)  # more than one block
    samples = voice(hz) * np.where(np.arange(len(hz)) < 38 * RATE, 1, 0.02)
    assert errors(hz, samples, tracker)[-500:].max() < 0.04


@each_tracker
@pytest.mark.parametrize("hz", [100, 250])
def test_the_contour_is_the_tones_whatever_the_voice_and_the_pauses(tracker, hz):
    found = contour(np.pad(voice(tones(4, hz)), 3 * RATE), tracker)[400:600]
    expected = np.log(tones(4, 1))[RATE + 100 :: RATE // 100][:200]
    np.testing.assert_allclose(found, expected, atol=0.025)


@each_tracker
@pytest.mark.parametrize("length", [0, 199, 200, 280, 4000])
def test_silence_and_constants_have_a_level_contour(tracker, length):
    for level in (0, 0.5):
        np.testing.assert_allclose(contour(np.full(length, level), tracker), 0, atol=1e-6)


def test_a_model_stored_without_the_contour_keeps_its_pitch_and_voicing(tmp_path):
    (lexicon := tmp_path / "lexicon").write_text("".join(f"{w} {x}\n" for w, x in LEXICON.items()))
    speech, path = write_speech(tmp_path / "speech", 0, 4), tmp_path / "model" / "model.fstasr"
    train_model(speech, lexicon=lexicon, output=path.parent, until="mono", pitch="nccf", **SMALL)
    stored = read_store(path, "acoustic model", 1)
    assert stored.meta["features"].pop("pitch_contour")
    stored.meta["features"]["num_cepstra"] = 12  # so that the widths still agree
    write_store(tmp_path / path.name, "acoustic model", stored)
    options = TrainedModel.load(tmp_path).front_end.options
    samples = signal.resample_poly(voice(np.full(RATE, 220)), 2, 1).astype("f4")
    np.testing.assert_allclose(options.static(samples)[50, -2:], [np.log(220), 1], atol=0.02)
    assert "pitch_contour" not in FeatureOptions().to_dict()  # earlier releases would refuse it
