import io
import os
import pickle
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from fstasr import FstasrError
from fstasr.audio.pipe import read_pipe
from fstasr.audio.read import joined, stream_audio
from fstasr.core.errors import collected_warnings
from fstasr.data.inputs import find_utterances
from tests.audio.whole import read_audio

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def encode(source, target, codec):
    subprocess.run(["ffmpeg", "-v", "error", "-i", source, "-c:a", codec, target], check=True)


@needs_ffmpeg
@pytest.mark.parametrize(("name", "codec"), [("-i a.m4a", "alac"), ("pipe:0.mka", "flac")])
def test_containers_under_odd_names(tmp_path, monkeypatch, sample, name, codec):
    encode(sample.path, tmp_path / name, codec)
    monkeypatch.chdir(tmp_path)
    expected = soundfile.read(sample.path, dtype="float32")[0]
    [found] = find_utterances(["."]).utterances
    assert np.array_equal(found.read(16000), expected)
    part = joined(stream_audio(name, sample_rate=16000, start=1, end=2))
    assert np.array_equal(part, expected[16000:32000])
    piped = read_pipe(io.BytesIO(Path(name).read_bytes()), sample_rate=16000)
    assert np.array_equal(joined(piped), expected)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(FstasrError, match="install ffmpeg"):
        found.read(16000)


@needs_ffmpeg
def test_names_and_tags_are_not_taken_for_messages(tmp_path, sample):
    path = tmp_path / "a\n[warning] 8000.000000\n[error] [info] 5.0.m4a"
    tags = ["-metadata", "title=[error] my song"]
    subprocess.run(["ffmpeg", "-v", "error", "-i", sample.path, *tags, path], check=True)
    with collected_warnings() as messages:
        read_audio(path, sample_rate=16000)
    assert messages == []


@needs_ffmpeg
def test_the_messages_of_two_ffmpegs_do_not_mix(tmp_path, monkeypatch, sample):
    """The first leaves a line unfinished, and the second writes what would make it a new rate."""
    encode(sample.path, tmp_path / "a.m4a", "alac")
    (ffmpeg := tmp_path / "ffmpeg").write_text(
        f"""#!/bin/sh
        case "$*" in
        *pipe:0*) cat > "$0.in"; printf '8000.000000\\n' >&2; exec < "$0.in" ;;
        *) trap "printf '[warning] ' >&2" EXIT ;;
        esac
        '{shutil.which("ffmpeg")}' "$@"
        """
    )
    ffmpeg.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with collected_warnings() as messages:
        samples = read_audio(tmp_path / "a.m4a", sample_rate=16000)
    assert (len(samples), messages) == (soundfile.info(sample.path).frames, [])


@needs_ffmpeg
def test_a_playlist_is_not_followed(tmp_path, sample):
    shutil.copy(sample.path, tmp_path / "a.wav")
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile a.wav\n")
    with pytest.raises(FstasrError, match="finds no audio"):
        read_audio(tmp_path / "list.mp4", sample_rate=16000)


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_placeholder_length(tmp_path, sample, size):
    wav, claim = sample.path.read_bytes(), struct.pack("<I", size)
    at = wav.index(b"data") + 4
    (path := tmp_path / "a.wav").write_bytes(wav[:4] + claim + wav[8:at] + claim + wav[at + 4 :])
    expected = soundfile.read(sample.path, dtype="float32")[0]
    assert np.array_equal(
        joined(read_pipe(io.BytesIO(path.read_bytes()), sample_rate=16000)), expected
    )
    assert np.array_equal(read_audio(path, sample_rate=16000), expected)


def test_commands_need_the_flag_and_fail_alone(tmp_path, monkeypatch, cli, sample, hmm_graph):
    monkeypatch.chdir(tmp_path)
    shutil.copy(sample.path, "a b.wav")
    long = "x" * 300
    Path("wav.scp").write_text(
        "bad echo first >&2; echo no disk >&2; false | cat |\n"
        f"../up touch ran; cat 'a b.wav' |\n{long} a b.wav\nlost {long}\n"
    )
    refused = cli("decode", ".", "--graph", hmm_graph)
    assert refused.code == 1
    assert "--allow-commands" in refused.err
    assert not Path("ran").exists()
    done = cli("decode", ".", "--graph", hmm_graph, "--allow-commands", "--lattices", "out")
    assert (done.code, done.out) == (1, f"../up {sample.text}\n{long} {sample.text}\n")
    assert "status 1 ('no disk')" in " ".join(done.err.split())
    assert len(list(Path("out").glob("*.slf"))) == 2
    recording = find_utterances(["."], allow_commands=True).utterances[1]
    monkeypatch.chdir("out")
    assert len(pickle.loads(pickle.dumps(recording)).read(16000))
