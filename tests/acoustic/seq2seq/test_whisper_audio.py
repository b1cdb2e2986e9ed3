"""What Whisper's wrapper makes of the signal and of attention, which needs no network."""

import numpy as np
import pytest
import soundfile

from fstasr.acoustic.seq2seq.whisper_audio import Spectrum
from fstasr.acoustic.seq2seq.whisper_times import token_times

SECONDS = np.arange(48000) / 16000
WHITE = np.random.default_rng(0).normal(0, 0.05, len(SECONDS))
PINK = np.fft.irfft(np.fft.rfft(WHITE) * 30 / np.sqrt(np.arange(len(WHITE) // 2 + 1) + 30))
STEADY = {
    "nothing": WHITE[:0],
    "short silence": 0 * WHITE[:3000],
    "silence": 0 * WHITE,
    "white": WHITE,
    "pink": PINK,
    "hum": 0.1 * np.sin(100 * np.pi * SECONDS) + 0.03 * np.sin(300 * np.pi * SECONDS),
    "tone": 0.5 * np.sin(880 * np.pi * SECONDS),
}


@pytest.mark.parametrize("name", STEADY)
def test_steady_sounds_are_no_speech(name):
    assert Spectrum.of(STEADY[name].astype(np.float32), 80).is_steady()


def test_quiet_short_and_noisy_speech_is_not_steady(sample):
    speech = soundfile.read(sample.path, dtype="float32")[0][: len(WHITE)]
    for samples in speech / 1000, speech[6000:9000], speech + WHITE / WHITE.std() * speech.std():
        assert not Spectrum.of(samples, 80).is_steady()


@pytest.mark.parametrize("lag", [-4, 0, 4])
def test_times_leave_out_pauses_and_find_the_lag(lag):
    pieces = [b" quick", b" and", b",", " 好".encode()[:3], "好".encode()[2:], b" 21", b"."]
    spans = np.array([(20, 40), (40, 55), (55, 55), (90, 98), (98, 103), (103, 140), (140, 140)])
    logits, levels = np.zeros((2, len(pieces) + 1, 1500)), np.full(200, -60.0)
    for row, (start, end) in enumerate(spans):
        logits[:, row, start + lag : end + lag], levels[start:end] = 12, 0
    times = token_times(logits, pieces, levels, (-4, 0, 4))
    np.testing.assert_allclose(times, 0.02 * spans, atol=0.04)


@pytest.mark.parametrize("pieces", [[b"..."], [b" a"] * 9, [b" a"] * 8, [b'"', b"a"]])
def test_any_tokens_get_ordered_times_within_the_audio(pieces):
    times = token_times(np.zeros((1, len(pieces) + 1, 1500)), pieces, np.zeros(8), (0,))
    assert times.shape == (len(pieces), 2)
    assert (np.diff([0, *times.ravel(), 0.16]) >= 0).all()
