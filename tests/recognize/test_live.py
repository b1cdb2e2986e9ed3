"""Streamed audio, pipes and long recordings."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

import fstasr
from fstasr import Recognizer


@pytest.fixture(scope="module")
def recognizer(hmm_graph):
    return Recognizer(graph=hmm_graph)


def repeated(sample, times, rate=16000):
    """The sample again and again, 7 s apart."""
    samples = soundfile.read(sample.path, dtype="float32")[0]
    pause = np.random.default_rng(0).normal(0, 3e-4, 7 * 16000 - len(samples)).astype("f4")
    return soxr.resample(np.tile(np.append(samples, pause), times), 16000, rate)


def test_streamed_audio_ends_at_pauses_whatever_its_chunks(recognizer, sample):
    samples, results = repeated(sample, 2, 22050), []
    for size in (700, 30_000):
        stream, ended, partials = recognizer.stream(sample_rate=22050), [], set()
        for start in range(0, len(samples), size):
            ended += stream.accept(samples[start : start + size])
            partials.add(len(stream.partial().words))
        assert [utterance.text for utterance in ended] == [sample.text] * 2
        assert len(partials) > 6
        results.append(stream.finish())
    assert results[0] == results[1]
    first, second = results[0].words[1::16]
    assert second.start - first.start == pytest.approx(7, abs=0.03)


def test_a_long_recording_is_cut_at_pauses_and_does_not_drift(recognizer, sample, tmp_path):
    soundfile.write(tmp_path / "long.wav", repeated(sample, 15, 44100), 44100)
    best = recognizer.transcribe(tmp_path / "long.wav")
    assert best.text == " ".join([sample.text] * 15)
    starts = np.array([word.start for word in best.words[1::16]])
    assert starts - starts[0] == pytest.approx(7 * np.arange(15), abs=0.03)
    lattice = recognizer.lattice(tmp_path / "long.wav")
    assert (lattice.best().text, lattice.duration) == (best.text, pytest.approx(105, abs=0.02))


@pytest.mark.parametrize("kind", ["raw", "WAV", "FLAC", "unsized"])
def test_decoding_a_pipe(cli, hmm_graph, sample, monkeypatch, kind):
    samples, data = repeated(sample, 2, 24000)[:-30_000], io.BytesIO()
    if kind == "raw":
        data.write((samples * 32767).astype("<i2").tobytes())
    else:
        container = "WAV" if kind == "unsized" else kind
        soundfile.write(data, np.column_stack([samples] * 2), 24000, "PCM_24", format=container)
    content = data.getvalue()
    if kind == "unsized":
        at = content.index(b"data") + 4
        content = content[:at] + b"\xff" * 4 + content[at + 4 :]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    result = cli("decode", "-", "--graph", hmm_graph, "--sample-rate", 24000, "--format", "json")
    assert [json.loads(line)["text"] for line in result.out.splitlines()] == [sample.text] * 2


def test_kernels_are_cached_when_nothing_beside_the_package_can_be_written(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(fstasr.__file__).parent, tmp_path / "fstasr", ignore=ignored)
    # Files in the folders' places stop even root.
    for blocked in ("fstasr/core/__pycache__", "home"):
        (tmp_path / blocked).touch()
    environment = {
        "HOME": f"{tmp_path}/home",
        "FSTASR_CACHE": f"{tmp_path}/cache",
        "PATH": os.defpath,
    }
    program = "from fstasr.core.intrinsics import mix; mix(1, 2)"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)
    assert list((tmp_path / "cache").rglob("intrinsics.mix*.nbc"))
