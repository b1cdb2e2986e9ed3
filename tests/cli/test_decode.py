import json
import os
import threading

import kaldi_native_io
import numpy as np
import pytest
import soundfile

from tests.ctc import spoken

SAID = {"one": spoken("the|cat"), "two": spoken("_a|hat_")}
HEARD = "one the cat\ntwo a hat\n"


@pytest.fixture
def archive(tmp_path):
    np.savez(tmp_path / "scores.npz", **SAID)
    return tmp_path / "scores.npz"


@pytest.mark.parametrize("kind", ["ark", "ark,t", "compressed"])
def test_kaldi_archives(cli, ctc_graph, tmp_path, kind):
    ark, scp = tmp_path / "s.ark", tmp_path / "s.scp"
    if kind == "compressed":
        with kaldi_native_io.CompressedMatrixWriter(f"ark,scp:{ark},{scp}") as writer:
            for name, scores in SAID.items():
                writer.write(name, scores, kaldi_native_io.CompressionMethod.kAutomaticMethod)
    else:
        with kaldi_native_io.FloatMatrixWriter(f"{kind},scp:{ark},{scp}") as writer:
            for name, scores in SAID.items():
                writer.write(name, scores)
    assert cli("decode", ark, "--graph", ctc_graph).out == HEARD
    assert cli("decode", scp, "--graph", ctc_graph).out == HEARD
    ark.write_bytes(ark.read_bytes()[:-9])
    result = cli("decode", ark, "--graph", ctc_graph)
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert "'two': is cut off" in result.err


def test_logits_cost_the_same_as_log_probabilities(cli, ctc_graph, tmp_path):
    np.savez(tmp_path / "s.npz", plain=SAID["one"], logits=SAID["one"] + np.arange(7)[:, None])
    result = cli("decode", tmp_path / "s.npz", "--graph", ctc_graph, "--format", "json", "-j", 2)
    plain, logits = map(json.loads, result.out.splitlines())
    assert plain["cost"] == pytest.approx(logits["cost"], abs=1e-4)


def test_formats_and_outputs(cli, ctc_graph, archive, tmp_path):
    command = ("decode", archive, "--graph", ctc_graph)
    assert cli(*command, "--format", "trn").out == "the cat (one)\na hat (two)\n"
    assert cli(*command, "-o", tmp_path / "out.ctm").out == ""
    assert (tmp_path / "out.ctm").read_text().startswith("one 1 0.000 0.060 the")
    assert "give -o FOLDER" in cli(*command, "--format", "srt").err
    assert cli(*command, "--format", "nonsense").code == 2


def test_an_id_stays_inside_the_output_folder(cli, ctc_graph, tmp_path):
    np.savez(tmp_path / "s.npz", **{"../up": SAID["one"], "/b": SAID["two"]})
    cli("decode", tmp_path / "s.npz", "--graph", ctc_graph, "--format", "vtt", "-o", tmp_path / "o")
    assert {path.parent.name for path in tmp_path.rglob("*.vtt")} == {"o"}
    assert len(list(tmp_path.rglob("*.vtt"))) == 2


def test_a_bad_item_fails_alone(cli, ctc_graph, tmp_path):
    np.savez(tmp_path / "s.npz", wide=np.zeros((3, 40)), nan=SAID["one"] * np.nan, **SAID)
    result = cli("decode", tmp_path / "s.npz", "--graph", ctc_graph)
    assert (result.code, result.out) == (1, HEARD)
    wide, nan, summary = result.err.splitlines()
    assert "'wide': the scores have 40 columns, but the graph needs 12" in wide
    assert "'nan': frame 0" in nan
    assert summary.startswith("2 of 4 failed")


def test_failure_leaves_an_earlier_output(cli, ctc_graph, tmp_path):
    (tmp_path / "s.npy").write_bytes(b"\x93NUMPY")
    (tmp_path / "out").write_text("kept")
    assert cli("decode", tmp_path / "s.npy", "--graph", ctc_graph, "-o", tmp_path / "out").code == 1
    assert (tmp_path / "out").read_text() == "kept"


def test_a_partial_path_is_flagged(cli, closed_graph, tmp_path):
    np.save(tmp_path / "cut.npy", spoken("the|ca", others=-np.inf))
    result = cli("decode", tmp_path / "cut.npy", "--graph", closed_graph, "--format", "json")
    assert (result.code, json.loads(result.out)["reached_final"]) == (0, False)
    assert "cut: no path reached a final state" in result.err


def test_audio_files_folders_and_channels(cli, hmm_graph, sample, tmp_path):
    assert cli("decode", sample.path, "--graph", hmm_graph).out == f"{sample.text}\n"
    samples, rate = soundfile.read(sample.path)
    soundfile.write(tmp_path / "a call.flac", np.column_stack([0 * samples, samples]), rate)
    command = ("decode", tmp_path, "--graph", hmm_graph, "--channel")
    assert cli(*command, 2).out == f"a_call {sample.text}\n"
    assert cli(*command, 1).out == "a_call\n"


def test_a_data_folder_with_segments(cli, hmm_graph, sample, tmp_path):
    samples, rate = soundfile.read(sample.path)
    soundfile.write(tmp_path / "two words.wav", np.append(np.zeros(rate), samples), rate)
    (tmp_path / "wav.scp").write_text("rec two words.wav\n")
    (tmp_path / "segments").write_text("quiet rec 0 0.9\nloud rec 1 -1\n")
    assert cli("decode", tmp_path, "--graph", hmm_graph).out == f"quiet\nloud {sample.text}\n"


def test_a_command_in_wav_scp_is_not_run(cli, hmm_graph, tmp_path):
    (tmp_path / "wav.scp").write_text(f"a touch {tmp_path}/ran |\n")
    assert "wav.scp:1: 'a' is a command" in cli("decode", tmp_path, "--graph", hmm_graph).err
    assert not (tmp_path / "ran").exists()


def test_a_file_given_twice_is_refused(cli, hmm_graph, sample):
    result = cli("decode", sample.path, sample.path, "--graph", hmm_graph)
    assert (result.code, result.out) == (1, "")
    assert "has the id 'sample'" in result.err


@pytest.mark.parametrize("kind", ["slf", "json", "kaldi"])
def test_written_lattices_give_the_same_words_and_can_be_rescored(
    cli, ctc_graph, archive, tmp_path, kind
):
    folder, lm = tmp_path / "lattices", ctc_graph.with_name("lm.arpa")
    decoded = cli(
        "decode", archive, "--graph", ctc_graph, "--lattices", folder, "--lattice-format", kind
    )
    assert decoded.out == cli("lattice", "best", folder).out == HEARD
    old = ["--old-lm", lm] if kind == "kaldi" else []
    assert cli("lattice", "rescore", folder, "--lm", lm, *old).out == HEARD


def test_only_consensus_has_confidences(cli, ctc_graph, archive):
    command = ("decode", archive, "--graph", ctc_graph, "--format", "ctm")
    assert cli(*command).out.startswith("one 1 0.000 0.060 the 0.99")
    assert cli(*command, "--no-consensus").out.startswith("one 1 0.000 0.060 the\n")


def test_a_users_file_is_not_taken_for_a_journal(cli, ctc_graph, archive, tmp_path):
    (notes := tmp_path / "hyp.txt.partial").write_text("my notes\n")
    result = cli("decode", archive, "--graph", ctc_graph, "-o", tmp_path / "hyp.txt")
    assert (result.code, notes.read_text()) == (1, "my notes\n")
    assert "is not a journal" in result.err


@pytest.mark.parametrize("name", ["piped", "piped.wav"])
def test_audio_comes_through_a_named_pipe(cli, hmm_graph, sample, tmp_path, name):
    os.mkfifo(pipe := tmp_path / name)
    threading.Thread(target=pipe.write_bytes, args=[sample.path.read_bytes()], daemon=True).start()
    assert cli("decode", pipe, "--graph", hmm_graph).out == f"{sample.text}\n"
