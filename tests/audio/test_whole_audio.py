"""All of a file is heard, at its true time."""

import io
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from fstasr.audio.pipe import read_pipe
from fstasr.audio.read import prepare_samples
from fstasr.core.errors import FstasrError, FstasrWarning, collected_warnings
from tests.audio.whole import read_audio

pytestmark = pytest.mark.filterwarnings("error")
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")

RATE = 16000
PICTURE = "-f lavfi -i color=s=16x16:r=25:d=20"
# A picture in a tag may hold anything, even what looks like frames.
ID3 = b"ID3\3\0\0\0\0\x08\0" + (b"\xff\xfb\x10\0".ljust(104, b"\0") * 9).ljust(1024, b"\0")
ID3_V1 = b"TAG".ljust(128, b" ")


def sweep(rate=RATE):
    """Two seconds of a rising tone, of which no stretch is like another."""
    times = np.arange(2 * rate) / rate
    return (0.4 * np.sin(2 * np.pi * (200 + 600 * times) * times)).astype(np.float32)


def time_of(samples, start):
    """When the quarter second that is at `start` in the sweep is heard."""
    wanted = sweep()[round(start * RATE) :][: RATE // 4]
    match = correlate(samples, wanted, "valid") / (wanted @ wanted)
    assert match.max() > 0.6
    return match.argmax() / RATE


@pytest.fixture
def encode(tmp_path):
    soundfile.write(tmp_path / "in.wav", sweep(), RATE)

    def run(arguments):
        command = ["ffmpeg", "-nostdin", "-y", "-v", "error", *arguments.split()]
        subprocess.run(command, cwd=tmp_path, check=True)
        return tmp_path / command[-1]

    return run


def assert_sweeps(path, count, slack, **options):
    samples = read_audio(path, sample_rate=RATE, **options)
    assert len(samples) / RATE == pytest.approx(2 * count, abs=slack)
    for n in range(count):
        part = read_audio(path, sample_rate=RATE, start=2 * n + 1, end=2 * n + 2, **options)
        np.testing.assert_allclose(
            part[500:-500], samples[(2 * n + 1) * RATE :][500 : len(part) - 500], atol=0.02
        )
        assert time_of(part, 1.4) == pytest.approx(0.4, abs=slack)


@pytest.mark.parametrize(
    ("kind", "subtype", "between"),
    [
        ("MP3", None, b""),
        ("MP3", None, ID3_V1 + ID3),
        ("OGG", "VORBIS", b""),
        ("OGG", "OPUS", b""),
        ("FLAC", None, b""),
        ("WAV", None, b""),
    ],
    ids=["mp3", "mp3 with tags", "vorbis", "opus", "flac", "wav"],
)
def test_joined_files_without_ffmpeg(tmp_path, monkeypatch, capfd, kind, subtype, between):
    monkeypatch.setenv("PATH", "")
    path, parts = tmp_path / "joined", []
    for rate, channels in [(16000, 1), (16000, 1), (48000, 2), (24000, 1)]:
        soundfile.write(path, np.tile(sweep(rate)[:, None], channels), rate, subtype, format=kind)
        parts.append(path.read_bytes())
    path.write_bytes(between.join(parts))
    assert_sweeps(path, 4, 0.002, channel=2)
    assert not capfd.readouterr().err


@needs_ffmpeg
@pytest.mark.parametrize(
    "options", ["-q:a 2 -write_xing 0 a.mp3", "-q:a 2 -c:a mp3 a.wav", "a.mp2"]
)
def test_mpeg_audio_that_states_no_length(encode, monkeypatch, options):
    path = encode(f"-i in.wav -af apad=pad_dur=3 -ar 44100 {options}")
    expected = soundfile.read(encode(f"-i {path.name} out.wav"))[0]
    monkeypatch.setenv("PATH", "")
    np.testing.assert_allclose(read_audio(path, sample_rate=44100), expected, atol=1e-3)


@needs_ffmpeg
@pytest.mark.parametrize(
    "parts",
    [
        ["a.mp3", "-write_xing 0 -id3v2_version 0 b.mp3"],
        ["a.opus", "-c:a flac b.ogg"],
        ["a.aac", "-ar 44100 -ac 2 b.aac"],
        ["-c:a aac a.ts", "-c:a aac -ac 2 b.ts"],
        ["a.webm", "b.webm"],
    ],
    ids=lambda parts: parts[0][-5:],
)
def test_joined_files_of_other_kinds(encode, tmp_path, parts):
    path = tmp_path / "joined"
    path.write_bytes(b"".join(encode(f"-i in.wav {part}").read_bytes() for part in parts))
    with collected_warnings():
        samples = read_audio(path, sample_rate=RATE)
    assert len(samples) / RATE == pytest.approx(4, abs=0.25)
    assert time_of(samples[2 * RATE :], 1) == pytest.approx(1, abs=0.2)


@needs_ffmpeg
def test_a_change_of_rate_in_a_transport_stream_gives_true_times_or_a_warning(encode, tmp_path):
    parts = [encode(f"-i in.wav -c:a aac -ar {rate} {rate}.ts") for rate in (16000, 48000)]
    (path := tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    with collected_warnings() as messages:
        seconds = len(read_audio(path, sample_rate=RATE)) / RATE
    assert abs(seconds - 4) < 0.25 or "sample rate changes" in messages[-1]


def test_a_wav_header_that_states_too_little(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", sweep(), RATE)
    content = path.read_bytes()
    path.write_bytes(content + b"LIST\0\x20\0\0".ljust(8200, b"x"))
    assert len(read_audio(path, sample_rate=RATE)) == 2 * RATE
    path.write_bytes(content + content[44:])
    with pytest.warns(FstasrWarning, match=r"header states 2\.00 s"):
        read_audio(path, sample_rate=RATE)


def test_what_follows_damage_in_an_mp3_is_heard(tmp_path):
    soundfile.write(path := tmp_path / "a.mp3", sweep(), RATE)
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2] + bytes(2000) + content)
    with pytest.warns(FstasrWarning, match="later times may be early"):
        samples = read_audio(path, sample_rate=RATE)
    assert time_of(samples[-2 * RATE :], 1.5) == pytest.approx(1.5, abs=0.002)


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_late_sound_and_holes_keep_the_clock_of_the_video(encode, suffix):
    hole = "-af asetpts=PTS+gte(T\\,4)*12/TB"
    path = encode(f"{PICTURE} -itsoffset 3 -i in.wav {hole} -c:v mpeg4 -c:a aac a.{suffix}")
    samples = read_audio(path, sample_rate=RATE)
    assert time_of(samples, 0.25) == pytest.approx(3.25, abs=0.07)
    assert time_of(samples, 1.5) == pytest.approx(16.5, abs=0.07)


@needs_ffmpeg
def test_a_truncated_m4a_is_called_truncated(encode, monkeypatch):
    last, first = encode("-i in.wav a.m4a"), encode("-i in.wav -movflags faststart b.m4a")
    for path in (last, first):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        with pytest.raises((FstasrError, FstasrWarning), match="is truncated"):
            read_audio(path, sample_rate=RATE)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FstasrError, match="is truncated"):
        read_audio(last, sample_rate=RATE)


@pytest.mark.parametrize("gains", [(1, -1), (1, -0.8), (1, -1, 0), (1, -1, -1, 1), (1, 0), (1, 1)])
def test_channels_do_not_cancel(gains):
    samples = prepare_samples(np.outer(sweep(), gains), RATE, sample_rate=RATE)
    np.testing.assert_allclose(samples, sweep() * np.abs(gains).mean(), atol=1e-6)


def test_a_channel_that_is_inverted_only_in_part(tmp_path):
    left, right = np.r_[sweep(), sweep()], np.r_[sweep(), -sweep()]
    soundfile.write(tmp_path / "a.wav", np.c_[left, right], RATE)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav", sample_rate=RATE), left, atol=1e-4)


@needs_ffmpeg
@pytest.mark.parametrize("options", ["-f mp3 -id3v2_version 0", "-f mp2", "-f mpegts"])
def test_a_pipe_without_a_header_is_not_taken_for_samples(options):
    samples = (sweep() * 32767).astype("<i2").tobytes()
    command = f"ffmpeg -v error -f s16le -ar {RATE} -i - {options} -".split()
    sent = subprocess.run(command, input=samples, stdout=subprocess.PIPE, check=True).stdout
    heard = np.concatenate(list(read_pipe(io.BytesIO(sent), sample_rate=RATE)))
    assert correlate(heard, sweep()).max() > 0.8 * np.square(sweep()).sum()


@pytest.mark.parametrize("first", [b"\xff\xfb", b"G\0"])
def test_samples_that_begin_like_mpeg_stay_samples(first):
    sent = first + (sweep() * 32767).astype("<i2").tobytes()
    heard = np.concatenate(list(read_pipe(io.BytesIO(sent), sample_rate=RATE)))
    assert np.array_equal(heard * 32768, np.frombuffer(sent, "<i2"))
