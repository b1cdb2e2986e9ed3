import numpy as np
import pytest
import soundfile

from fstasr.audio.read import prepare_samples
from fstasr.core.errors import FstasrError, FstasrWarning
from tests.audio.whole import read_audio

pytestmark = pytest.mark.filterwarnings("error")


def tone(rate, hertz=440, seconds=1):
    return 0.5 * np.sin(2 * np.pi * hertz * np.arange(seconds * rate) / rate)


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        ("a.wav", "PCM_16", 16000),
        ("a.wav", "PCM_24", 44100),
        ("a.wav", "PCM_U8", 11025),
        ("a.wav", "ULAW", 8000),
        ("a.wav", "ALAW", 8000),
        ("a.flac", "PCM_16", 48000),
        ("a.ogg", "VORBIS", 22050),
        ("a.mp3", "MPEG_LAYER_III", 44100),
        ("a.nist", "ULAW", 8000),
    ],
)
def test_every_format_gives_the_same_tone(tmp_path, name, subtype, rate):
    soundfile.write(tmp_path / name, tone(rate), rate, subtype)
    samples = read_audio(tmp_path / name, sample_rate=16000)
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples[2000:-2000], tone(16000)[2000:-2000], atol=0.04)


def test_long_mp3_has_no_gaps(tmp_path):
    soundfile.write(tmp_path / "a.mp3", tone(44100, seconds=9), 44100)
    whole = soundfile.read(tmp_path / "a.mp3")[0]
    np.testing.assert_allclose(read_audio(tmp_path / "a.mp3", sample_rate=44100), whole, atol=1e-4)


def test_channels(tmp_path):
    path, left, right = tmp_path / "a.wav", tone(8000), tone(8000, 300)
    soundfile.write(path, np.c_[left, right], 8000)
    for channel, expected in [(1, left), (2, right), (None, (left + right) / 2)]:
        samples = read_audio(path, sample_rate=8000, channel=channel)
        np.testing.assert_allclose(samples, expected, atol=1e-4)
    for channel in (0, 3):
        with pytest.raises(FstasrError, match=f"no channel {channel}; choose channel 1 to 2"):
            read_audio(path, sample_rate=8000, channel=channel)


def test_a_file_without_samples(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(0), 8000)
    assert read_audio(tmp_path / "a.wav", sample_rate=16000).shape == (0,)


@pytest.mark.parametrize("suffix", ["wav", "nist", "flac", "ogg", "mp3"])
def test_a_cut_off_file_never_passes_in_silence(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    soundfile.write(path, np.random.default_rng(0).uniform(-0.5, 0.5, 80000), 16000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises((FstasrError, FstasrWarning), match="cut off"):
        read_audio(path, sample_rate=16000)


def test_wav_written_to_a_pipe_has_no_true_size(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, tone(8000), 8000)
    content = path.read_bytes()
    path.write_bytes(content[:40] + b"\xff" * 4 + content[44:])
    assert len(read_audio(path, sample_rate=8000)) == 8000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"some words\n" * 50, "is not WAV"),
        (b"RIFF\0\0\0\0WAVEfm", "cut off"),
        (
            b"NIST_1A\n   1024\nsample_coding -s26 pcm,embedded-shorten-v2.00\n"
            b"sample_rate -i 8000\nchannel_count -i 1\nsample_n_bytes -i 2\nend_head\n".ljust(2000),
            "sph2pipe",
        ),
    ],
)
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(FstasrError, match=message):
        read_audio(tmp_path / "a.wav", sample_rate=16000)


def test_sphere_of_other_tools(data):
    folder = data / "formats/sphere"
    sphere = read_audio(folder / "pocketsphinx/chan3.sph", sample_rate=16000)
    wav = read_audio(folder / "pocketsphinx/chan3.wav", sample_rate=16000)
    np.testing.assert_array_equal(sphere, wav)
    assert len(read_audio(folder / "lhotse/stereo.sph", sample_rate=8000, channel=2)) == 8000


@pytest.mark.parametrize(
    "array",
    [
        np.int16([16384, -8192]),
        [16384, -8192],
        np.int32([1 << 30, -1 << 29]),
        np.uint8([192, 96]),
        np.float64([[1, 0], [-0.25, -0.25]]),
    ],
)
def test_arrays(array):
    assert prepare_samples(array, 8000, sample_rate=8000).tolist() == [0.5, -0.25]


@pytest.mark.parametrize(
    ("values", "message", "expected"),
    [([0.5, np.nan], "1 NaN", [0.5, 0]), ([16384.0, 0.0], "full scale is 1", [0.5, 0])],
)
def test_arrays_are_repaired(values, message, expected):
    with pytest.warns(FstasrWarning, match=message):
        assert prepare_samples(values, 8000, sample_rate=8000).tolist() == expected


@pytest.mark.parametrize(
    ("array", "rate", "message"),
    [
        (np.zeros((2, 900)), 8000, "transpose"),
        (["a"], 8000, "give int16 or float"),
        (b"\0\1", 8000, "frombuffer"),
        (np.zeros(9), 16, "in Hz"),
        ([np.nan], 8000, "every sample"),
    ],
)
def test_arrays_are_refused(array, rate, message):
    with pytest.raises(FstasrError, match=message):
        prepare_samples(array, rate, sample_rate=8000)


@pytest.mark.parametrize("kind", [bytearray, memoryview])
def test_a_buffer_is_8_bit_pcm_and_says_so(kind):
    with pytest.warns(FstasrWarning, match="8-bit.*frombuffer"):
        samples = prepare_samples(kind(bytes([128, 192, 64])), 8000, sample_rate=8000)
    assert samples.tolist() == [0, 0.5, -0.5]
