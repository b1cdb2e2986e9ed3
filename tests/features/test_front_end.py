import json
from dataclasses import asdict
from itertools import product

import numpy as np
import pytest

from fstasr.core.errors import FstasrError
from fstasr.features.cepstra import BarkCepstra, MelCepstra, PlpCepstra
from fstasr.features.front_end import FeatureOptions
from tests.audio.whole import read_audio

KINDS, TRACKERS = ["mfcc", "plp", "bark"], ["nccf", "yin"]


def noise(length, level=1e-3):
    return np.random.default_rng(1).normal(0, level, length).astype("f4")


def voice(hz, rate=16000, harmonics=range(1, 7)):
    phase = 2 * np.pi * np.cumsum(hz) / rate
    return sum(0.1 / n * np.sin(n * phase) for n in harmonics).astype("f4")


def speech(sample, rate=16000):
    samples = read_audio(sample.path, sample_rate=rate)[: 2 * rate]
    return samples + noise(len(samples), 3e-3)


def kaldi(online, options, samples, rate=16000):
    options.frame_opts.dither, options.frame_opts.samp_freq = 0, rate
    peer = online(options)
    peer.accept_waveform(rate, (samples * 32768).tolist())
    peer.input_finished()
    return np.array([peer.get_frame(n) for n in range(peer.num_frames_ready)])


@pytest.fixture
def knf():
    return pytest.importorskip("kaldi_native_fbank")


@pytest.mark.parametrize(("rate", "low", "high"), [(16000, 20, None), (8000, 125, 3800)])
def test_mfcc_equals_kaldis_but_for_dither(knf, sample, rate, low, high):
    samples, options = speech(sample, rate), knf.MfccOptions()
    options.use_energy, options.mel_opts.num_bins = False, 23
    options.mel_opts.low_freq, options.mel_opts.high_freq = low, high or 0
    found = FeatureOptions(sample_rate=rate, low_hz=low, high_hz=high).static(samples)
    assert abs(found - kaldi(knf.OnlineMfcc, options, samples, rate)).mean() < 0.1


@pytest.mark.parametrize("warp", [0.8, 0.94, 1.0, 1.2])
def test_warped_filters_equal_kaldis(knf, warp):
    options = knf.MelBanksOptions()
    options.num_bins = 23
    expected = knf.MelBanks(options, knf.FrameExtractionOptions(), warp).get_matrix()
    np.testing.assert_allclose(MelCepstra(warp=warp).filters.T, expected, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_warp_undoes_a_shift_in_frequency(kind):
    def cepstra(hz, warp):
        samples = voice(np.full(8000, hz), harmonics=[1, 3]) + noise(8000)
        return FeatureOptions(kind=kind, warp=warp).static(samples).mean(axis=0)[1:]

    plain = cepstra(800, 1)
    assert abs(cepstra(1000, 0.8) - plain).sum() < 0.3 * abs(cepstra(1000, 1) - plain).sum()


def test_mfcc_equals_htks(data):
    folder = data / "formats/htk-features/kaldi"
    htk = np.fromfile(folder / "test.wav.fea_htk.1", ">f4", offset=12).reshape(-1, 39)
    mfcc = MelCepstra(window="hamming", dither=0, remove_dc=False, preemphasis=0, low_hz=0)
    found = mfcc(read_audio(folder / "test.wav", sample_rate=16000))
    found[:, 0] *= np.sqrt(2)  # HTK scales c0 as it does the others, and puts it last
    np.testing.assert_allclose(np.roll(found, -1, axis=1), htk[:, :13], atol=0.02)


def test_plp_is_the_all_pole_fit_to_kaldis_filterbank(knf, sample):
    samples, options = speech(sample), knf.FbankOptions()
    options.mel_opts.num_bins = 23
    bands = np.exp(kaldi(knf.OnlineFbank, options, samples).astype("f8"))
    mels = np.linspace(np.log1p(20 / 700), np.log1p(8000 / 700), 25)[1:-1]
    squares = (700 * np.expm1(mels)) ** 2
    bands *= squares**2 * (squares + 1200**2) / (squares + 400**2) ** 2 / (squares + 3100**2)
    order = np.arange(13)
    for row, found in zip(bands ** (1 / 3), PlpCepstra(dither=0)(samples), strict=True):
        circle = np.r_[row[0], row, row[-1], row[::-1]]
        lags = np.cos(np.outer(order, np.arange(48)) * np.pi / 24) @ circle / 48
        weights = np.linalg.solve(lags[abs(order[1:, None] - order[1:])], lags[1:])
        inverse = abs(np.fft.rfft(np.r_[1, -weights], 2048)) ** 2
        expected = np.fft.irfft(np.log((lags[0] - weights @ lags[1:]) / inverse))[:13]
        np.testing.assert_allclose(found, expected * (1 + 11 * np.sin(order * np.pi / 22)), 0, 2e-3)


@pytest.mark.parametrize("band", [1, 7, 13])
def test_bark_cepstra_put_a_tone_in_its_band(band):
    hz = 650 * np.sinh((band + 1) / 16 * np.arcsinh(8000 / 650))
    tone = voice(np.full(480, hz), harmonics=[1])
    [values] = BarkCepstra(low_hz=0, lifter=0, num_cepstra=16)(tone)
    spectrum = np.cos(np.outer(np.arange(15) + 0.5, np.arange(1, 15)) * np.pi / 15) @ values[1:15]
    assert spectrum.argmax() == band
    assert values[15] == pytest.approx(np.log(((tone * 32768) ** 2).sum()), abs=0.01)


@pytest.mark.parametrize("tracker", TRACKERS)
@pytest.mark.parametrize("rate", [8000, 16000])
@pytest.mark.parametrize(
    ("harmonics", "ends"),
    [
        *product([[1], range(1, 7)], [(65, 65), (220, 220), (470, 470), (90, 300), (400, 150)]),
        *product([range(2, 7)], [(65, 65), (220, 220), (90, 300), (400, 150)]),  # no fundamental
    ],
)
def test_pitch_follows_tones_and_glides(tracker, rate, harmonics, ends):
    hz = np.geomspace(*ends, rate)
    samples = voice(hz, rate, harmonics) + noise(rate, 0.01)
    found = FeatureOptions(sample_rate=rate, pitch=tracker).static(samples)[2:-2]
    expected = hz[rate // 80 :: rate // 100][2 : 2 + len(found)]
    np.testing.assert_allclose(np.exp(found[:, -2]), expected, rtol=0.025)
    assert found[:, -1].min() > 0.8


@pytest.mark.parametrize("tracker", TRACKERS)
def test_pitch_bridges_unvoiced_stretches(tracker):
    low, high = voice(np.full(8000, 120)), voice(np.full(8000, 200))
    found = FeatureOptions(pitch=tracker).static(np.r_[low, noise(8000, 0.05), high])
    assert found[53:95, -1].max() < 0.5
    np.testing.assert_allclose(found[50:99, -2], np.linspace(*np.log([120, 200]), 49), atol=0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tracker", TRACKERS)
@pytest.mark.parametrize("length", [0, 1, 399, 400, 480, 4000])
def test_silence_and_constants_are_finite_and_repeatable(kind, tracker, length):
    options = FeatureOptions(kind=kind, pitch=tracker, unit_variance=True, speech_only=True)
    for level in (0, 0.5):
        samples = np.full(length, level, "f4")
        static = options.static(samples)
        assert static.shape == (len(FeatureOptions(kind=kind).static(samples)), options.width)
        np.testing.assert_array_equal(static, options.static(samples))
        assert (static[:, -1] < 0.5).all()
        assert np.isfinite(options.normalized(static, np.zeros((2, 16)))).all()
        assert not options.normalized(np.full_like(static, 3)).any()


def test_a_speakers_moments_add(sample):
    options = FeatureOptions(normalize="speaker", unit_variance=True)
    static = options.static(speech(sample))
    found = options.normalized(static, options.moments(static[:50]) + options.moments(static[50:]))
    np.testing.assert_allclose(found, (static - static.mean(0)) / static.std(0), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_of_speech_ignores_pauses(sample, kind):
    def shift(options):
        samples = np.r_[read_audio(sample.path, sample_rate=16000), np.zeros(64000, "f4")]
        static = options.static(samples + noise(len(samples)))
        return abs(options.normalized(static)[0] - options.normalized(static[:-380])[0]).sum()

    only_speech = FeatureOptions(kind=kind, speech_only=True)
    assert shift(only_speech) < 0.1 * shift(FeatureOptions(kind=kind))


def test_options_survive_json():
    options = FeatureOptions(kind="plp", pitch="yin", high_hz=7000)
    assert FeatureOptions(**json.loads(json.dumps(asdict(options)))) == options


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kind": "lpc"}, "kind is 'lpc'"),
        ({"pitch": ""}, "pitch is ''"),
        ({"normalize": None}, "normalize is None"),
        ({"sample_rate": 44100}, "8000 or 16000"),
        ({"num_cepstra": 12.5}, "whole number"),
        ({"kind": "bark", "num_cepstra": 17}, "1 to 16"),
        ({"warp": float("nan")}, "warp is nan"),
        ({"low_hz": "20"}, "low_hz is '20'"),
        ({"sample_rate": 8000, "high_hz": 7600}, "0 to 4000"),
        ({"high_hz": 0}, "is empty"),
        ({"high_hz": 150}, "filters are empty"),
        ({"high_hz": 600, "warp": 1.2}, "too narrow for a warp"),
        ({"speech_only": "no"}, "True or False"),
        ({"unit_variance": True, "normalize": "none"}, "normalize is 'none'"),
    ],
)
def test_bad_options(given, message):
    with pytest.raises(FstasrError, match=message):
        FeatureOptions(**given)
