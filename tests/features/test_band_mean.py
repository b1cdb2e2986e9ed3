import numpy as np
import pytest

from fstasr.features.band import Band
from fstasr.features.band_mean import channel_mean
from fstasr.features.front_end import FeatureOptions

BAND, RATE = Band(4000), 16000
KINDS = [{}, {"kind": "plp"}, {"num_cepstra": 23}, {"kind": "bark", "num_cepstra": 16}]


def sound(formant_hz=None):
    """Noise through one channel, which undoes the pre-emphasis; with a formant it is a vowel."""
    hz = np.fft.rfftfreq(RATE // 2, 1 / RATE)
    gains = 1 / np.abs(1 - 0.97 * np.exp(2j * np.pi * hz / RATE))
    if formant_hz:
        gains *= 1 + 8 * np.exp(-(np.log(np.maximum(hz, 1) / formant_hz) ** 2) / 0.05)
    noise = np.fft.rfft(np.random.default_rng(0).normal(0, 1e-3, RATE // 2))
    return np.fft.irfft(noise * gains).astype(np.float32)


def means(options, samples, duration=0.3):
    """The sound's own, and its channel's."""
    features = FeatureOptions(**options)
    own = features.static(samples, BAND).mean(axis=0)
    return own, channel_mean(own, duration, BAND, features.response(np.eye(1), BAND))


@pytest.mark.parametrize("options", KINDS)
def test_two_vowels_tell_of_nearly_one_channel(options):
    own, channel = np.subtract(means(options, sound(600)), means(options, sound(2200)))
    assert np.linalg.norm(channel[1:]) < 0.4 * np.linalg.norm(own[1:])


@pytest.mark.parametrize("options", KINDS)
def test_the_level_is_all_the_channels(options):
    own, channel = np.subtract(means(options, 10 * sound(600)), means(options, sound(600)))
    assert own[0] > 1
    assert channel == pytest.approx(own, abs=0.02 * own[0])


def test_a_flat_spectrum_has_the_white_features():
    """The filters grow wider with frequency, so these are not those of equal energies."""
    own, white = means({}, sound())[0], FeatureOptions().response(np.eye(1), BAND).white
    assert abs(white[1]) > 5
    assert own[1:] == pytest.approx(white[1:], abs=2.5)


def test_a_long_recording_and_pitch_keep_their_own_mean():
    own, channel = means({}, sound(600), duration=10)
    assert channel == pytest.approx(own, abs=0.01)
    own, channel = means({"pitch": "yin"}, sound(600))
    assert channel[13:] == pytest.approx(own[13:])
