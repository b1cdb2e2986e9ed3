import inspect
import os
from dataclasses import asdict

import numpy as np
import pytest

from fstasr.cli.segment import segment
from fstasr.data.data_folder import read_data_folder
from fstasr.segment.chop import SegmentOptions
from tests.segment.signals import call, hiss, track, voice, write


@pytest.fixture
def stereo(tmp_path):
    return write(tmp_path / "my call.wav", *call(rate=16000, speed=1, leak=0), rate=16000)


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_segments_and_rttm_agree(cli, stereo, tmp_path):
    segments = rows(cli("segment", stereo).out)
    assert [row[1] for row in segments] == ["my_call-A", "my_call-B"] * 2
    assert [float(row[2]) for row in segments] == pytest.approx([1, 7, 13, 16], abs=0.3)
    assert cli("segment", stereo, "-o", tmp_path / "out.rttm").code == 0
    rttm = rows((tmp_path / "out.rttm").read_text())
    for row, channel, (_, side, start, end) in zip(rttm, "1212", segments, strict=True):
        span = [start, f"{float(end) - float(start):.2f}"]
        assert row == ["SPEAKER", "my_call", channel, *span, "<NA>", "<NA>", side, "<NA>", "<NA>"]


def test_noises_are_listed_on_request(cli, tmp_path):
    path = write(tmp_path / "a.wav", track(9, (1, hiss(1, 0.1)), (4, voice())) + hiss(9))
    listed = rows(cli("segment", path, "--format", "rttm", "--noise").out)
    assert [(row[0], row[6]) for row in listed] == [("NON-SPEECH", "noise"), ("SPEAKER", "<NA>")]


def test_decode_reads_the_folder_of_a_call(cli, stereo, hmm_graph, sample, tmp_path):
    assert cli("segment", stereo, "--format", "folder", "-o", tmp_path / "data").code == 0
    heard = rows(cli("decode", tmp_path / "data", "--graph", hmm_graph).out)
    assert [row[1:] for row in heard] == [sample.text.split()] * 4
    sides = [(r.speaker, r.channel) for r in read_data_folder(tmp_path / "data")]
    assert sides == [("my_call-A", 1)] * 2 + [("my_call-B", 2)] * 2
    again = cli("segment", stereo, "--format", "folder", "-o", tmp_path / "data")
    assert (again.code, "is a data folder already" in again.err) == (1, True)


def test_a_folder_of_commands_and_segments_is_cut_further(cli, stereo, tmp_path):
    (tmp_path / "wav.scp").write_text(f"r cat '{stereo}' |\n")
    (tmp_path / "segments").write_text("part r 6 12.5\n")
    folder = tmp_path / "data"
    assert (
        cli("segment", tmp_path, "--allow-commands", "--format", "folder", "-o", folder).code == 0
    )
    (found,) = read_data_folder(folder, allow_commands=True)
    assert (found.channel, found.start, found.end) == pytest.approx((2, 7, 11.5), abs=0.3)
    assert found.read(8000).std() > 0.03


def test_a_bad_file_fails_alone(cli, sample, tmp_path):
    (tmp_path / "bad.wav").write_text("not audio")
    result = cli(
        "segment", tmp_path / "bad.wav", write(tmp_path / "hush.wav", hiss(1)), sample.path
    )
    assert (result.code, [row[1] for row in rows(result.out)]) == (1, ["sample"])
    assert "bad.wav: is not WAV" in result.err
    assert "hush.wav: no speech was found" in result.err


def test_what_is_refused(cli, sample, tmp_path):
    np.save(tmp_path / "scores.npy", np.zeros((3, 3), np.float32))
    assert "only audio can be segmented" in cli("segment", tmp_path / "scores.npy").err
    assert "longest is inf" in cli("segment", sample.path, "--longest", "inf").err
    os.mkfifo(tmp_path / "pipe.wav")
    assert "a pipe can be read only once" in cli("segment", tmp_path / "pipe.wav").err
    assert cli("segment", sample.path, "--format", "folder").code == 2
    assert cli("segment", sample.path, "--noise").code == 2


@pytest.mark.parametrize(("line", "message"), [("r B", "from 1"), ("s 1", "not in wav.scp")])
def test_a_bad_channel_table_is_named(line, message, cli, tmp_path):
    (tmp_path / "wav.scp").write_text("r r.wav\n")
    (tmp_path / "reco2channel").write_text(line)
    error = cli("segment", tmp_path).err
    assert "reco2channel:1: " in error
    assert message in error


def test_the_defaults_are_those_of_the_library():
    parameters, defaults = inspect.signature(segment).parameters, asdict(SegmentOptions())
    assert {name: parameters[name].default for name in defaults} == defaults
