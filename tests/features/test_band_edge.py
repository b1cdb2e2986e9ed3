import numpy as np
import pytest
import soundfile
import soxr
from scipy import signal

from fstasr.features.band import WIDE, Band, commonest
from fstasr.features.band_edge import detect_band

RATE = 16000


@pytest.fixture(scope="module")
def speech(sample):
    """With a room's noise, which synthesised speech lacks."""
    samples, rate = soundfile.read(sample.path)
    samples = soxr.resample(samples, rate, RATE)
    return samples + np.random.default_rng(0).normal(0, 1e-3, len(samples))


def rounded(samples, bits=16):
    return np.round(samples * 2 ** (bits - 1)) / 2 ** (bits - 1)


def mu_law(samples):
    coded = rounded(np.sign(samples) * np.log1p(255 * np.abs(samples)) / np.log(256), 8)
    return np.sign(coded) * (256 ** np.abs(coded) - 1) / 255


def through(rate, samples):
    return soxr.resample(soxr.resample(samples, RATE, rate), rate, RATE)


def muffled(samples, order, hz):
    return signal.sosfilt(signal.butter(order, hz, fs=RATE, output="sos"), samples)


NARROW = {
    "a cliff": (lambda x: through(8000, x), 4000),
    "11 kHz": (lambda x: rounded(through(11025, x)), 5512),
    "12 kHz": (lambda x: rounded(through(12000, x)), 5512),
    "a noise floor": (lambda x: rounded(through(8000, x), 10), 4000),
    "images": (lambda x: np.repeat(through(8000, x)[::2], 2), 4000),
    "a short filter": (lambda x: signal.resample_poly(through(8000, x)[::2], 2, 1), 4000),
    "a steep line": (lambda x: signal.lfilter(signal.firwin(511, 3400, fs=RATE), 1, x), 3600),
    "mostly muted": (lambda x: np.pad(through(8000, x)[: RATE * 2], 200 * RATE), 4000),
}
WIDE_BAND = {
    "as it is": np.asarray,
    "quiet": lambda x: rounded(x / 300),
    "muffled": lambda x: muffled(x, 4, 2000),
    "muffled into the floor": lambda x: rounded(muffled(x, 6, 2500)),
    "coarse": lambda x: rounded(x, 8),
    "μ-law": mu_law,
    "muffled, in μ-law": lambda x: mu_law(muffled(x, 4, 2000)),
    "silent": np.zeros_like,
    "constant": np.ones_like,
    "a hum": lambda x: rounded(np.sin(np.arange(len(x)) * 2 * np.pi * 100 / RATE) / 4),
}


@pytest.mark.parametrize("name", NARROW)
def test_the_edge_is_found(speech, name):
    channel, edge = NARROW[name]
    assert detect_band(channel(speech), RATE) == Band(edge)


@pytest.mark.parametrize("name", WIDE_BAND)
def test_no_part_of_wide_band_audio_is_taken_for_narrow(speech, name):
    samples = WIDE_BAND[name](speech)
    for length in 0, 1, 600, 1400, 4000, 16000, len(samples):
        for first in range(0, len(samples), 8000):
            assert detect_band(samples[first : first + length], RATE) == WIDE, (first, length)


def test_a_low_step_to_the_noise_of_mu_law_is_found(speech):
    dull = muffled(speech, 2, 1500)
    assert detect_band(mu_law(through(8000, dull)), RATE) == Band(4000)
    assert detect_band(mu_law(dull), RATE) == WIDE


def test_a_telephone_models_rate_has_no_edge(speech):
    assert detect_band(through(8000, speech)[::2], 8000) == WIDE


def test_near_bands_vote_together():
    assert commonest([(WIDE, 4), (Band(3600), 2), (Band(4000), 3)]) == Band(4000)
    assert commonest([(WIDE, 6), (Band(3600), 2), (Band(4000), 3)]) == WIDE
