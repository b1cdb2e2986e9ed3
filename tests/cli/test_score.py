import json

import pytest


@pytest.fixture
def files(tmp_path):
    (tmp_path / "ref").write_text("ann-1 [bold] cat sat\nbo-1 你好 :smile:\n")
    (tmp_path / "hyp").write_text("ann-1 [bold] hat sat down\nbo-1 :smile:\n")
    return tmp_path / "ref", tmp_path / "hyp"


def test_table_and_alignments(cli, files):
    result = cli("score", *files, "--alignments")
    assert (result.code, result.err) == (0, "")
    assert (
        "REF: [bold] cat sat ****\nHYP: [bold] hat sat down\n            S       I\n" in result.out
    )
    assert "REF: 你好 :smile:\nHYP: **** :smile:\n     D\n" in result.out
    *_, total, _, summary = result.out.splitlines()
    assert total.split() == ["total", "2", "5", "3", "1", "1", "1", "3", "60.00%"]
    assert summary == "WER 60.00% (errors 3, words 5)"


def test_json(cli, files):
    report = json.loads(cli("score", *files, "--json", "--alignments").out)
    assert (report["wer"], report["words"], report["errors"]) == (60, 5, 3)
    assert report["speakers"]["bo"]["deletions"] == 1
    assert report["alignments"]["ann-1"]["pairs"][1]["edit"] == "substitution"
    report = json.loads(cli("score", *files, "--json", "--characters").out)
    assert (report["characters"], report["cer"]) == (21, pytest.approx(700 / 21, abs=1e-3))


def test_json_without_reference_words(cli, files):
    files[0].write_text("ann-1\nbo-1\n")
    assert json.loads(cli("score", *files, "--json").out)["wer"] is None


def test_unknown_id_is_one_line(cli, files):
    files[1].write_text("cy-1 a\n")
    result = cli("score", *files)
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
    assert "'cy-1'" in result.err


def test_plain_sentences(cli, files):
    files[0].write_text("the cat sat on the mat\n")
    files[1].write_text("the cat sat on a mat\n")
    guessed, told = cli("score", *files), cli("score", *files, "--ref-format", "plain")
    assert guessed.out == told.out
    assert told.out.endswith("(errors 1, words 6)\n")
    assert ("--ref-format text" in guessed.err, told.err) == (True, "")
