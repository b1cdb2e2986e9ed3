import json
import math

import pytest

from tests.lm.reference import arpa_text


def slf(strings):
    """A lattice with a path of two words for each string, at the given probability."""
    end = len(strings) + 1
    lines = ["VERSION=1.0", f"N={end + 1} L={2 * len(strings)}", "I=0 t=0"]
    lines += [*(f"I={n} t=0.5" for n in range(1, end)), f"I={end} t=1"]
    for n, (text, probability) in enumerate(strings.items()):
        first, second = text.split()
        lines.append(f"J={2 * n} S=0 E={n + 1} W={first} a=0 l={math.log(probability)}")
        lines.append(f"J={2 * n + 1} S={n + 1} E={end} W={second} a=0 l=0")
    return "\n".join(lines) + "\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "lat"
    folder.mkdir()
    (folder / "u1.slf").write_text(slf({"a cat": 0.4, "the hat": 0.35, "the mat": 0.25}))
    (folder / "u2.slf").write_text(slf({"good day": 0.9, "good bye": 0.1}))
    return folder


def test_best_nbest_and_consensus(cli, folder):
    assert cli("lattice", "best", folder).out == "u1 a cat\nu2 good day\n"
    nbest = cli("lattice", "nbest", folder / "u1.slf", "-n", 2, "--costs").out
    assert nbest == "u1-1 0.9163 a cat\nu1-2 1.0498 the hat\n"
    ctm = cli("lattice", "consensus", folder / "u1.slf", "--format", "ctm").out
    assert ctm == "u1 1 0.000 0.500 the 0.6000\nu1 1 0.500 0.500 cat 0.4000\n"
    assert cli("lattice", "best", folder, "--format", "srt", "-o", "subs").code == 0
    assert "good day" in (folder.parent / "subs" / "u2.srt").read_text()


def test_networks_are_written_and_read(cli, folder):
    assert cli("lattice", "consensus", folder, "--to", "mesh", "-o", "meshes").code == 0
    assert cli("lattice", "best", "meshes").out == "u1 the cat\nu2 good day\n"
    assert "network" in cli("lattice", "info", "meshes").out


def test_a_bad_lattice_is_named_and_the_rest_go_on(cli, folder):
    (folder / "u0.slf").write_text("VERSION=1.0\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=7 W=a\n")
    result = cli("lattice", "best", folder)
    assert (result.code, result.out) == (1, "u1 a cat\nu2 good day\n")
    assert "u0" in result.err


def test_other_failures_do_not_concern_a_chosen_lattice(cli, folder):
    (folder / "u0.slf").write_text("")
    assert cli("lattice", "draw", folder, "--id", "u1").code == 0
    assert cli("lattice", "draw", folder, "-o", "drawings").code == 1


def test_a_system_with_a_bad_lattice_votes_but_one_with_no_good_one_does_not(cli, folder):
    (folder / "u0.slf").write_text("")
    result = cli("lattice", "combine", folder / "u2.slf", folder)
    assert (result.code, result.out) == (1, "u2 good day\nu1 the cat\n")
    result = cli("lattice", "combine", folder / "u2.slf", folder / "u0.slf")
    assert (result.code, result.out) == (1, "")


def test_what_is_no_lattice_is_told_apart(cli, folder, sample):
    (folder / "noise").write_bytes(bytes(range(256)))
    (folder / "old.slf").write_bytes(b"VERSION=1.0\nI=0 W=caf\xe9\n")
    for path, message in [
        (sample.path, "is audio, not a lattice; make lattices with `fstasr decode"),
        (folder / "lost.wav", "no such file"),
        (folder / "noise", "is no lattice; give SLF"),
        (folder / "old.slf", "old.slf:2: byte 0xe9"),
    ]:
        result = cli("lattice", "best", path)
        assert result.code == 1
        assert message in result.err


def test_the_readers_options_reach_it(cli, folder):
    options = "-n", 1, "--costs", "--word-penalty", 2
    assert cli("lattice", "nbest", folder / "u1.slf", *options).out == "u1-1 4.9163 a cat\n"


def test_oracle(cli, folder):
    (folder.parent / "ref").write_text("u1 THE mat\nu2 good night all\nu3 more\n")
    result = cli("lattice", "oracle", folder, "--ref", "ref", "--json")
    total = json.loads(result.out)
    assert [total[key] for key in ("oracle_wer", "best_wer", "density")] == [40, 80, 2]
    assert "'u3'" in result.err
    (folder.parent / "ref").write_text("u2 good day\n")
    result = cli("lattice", "oracle", folder, "--ref", "ref")
    assert result.code == 1
    assert "error: u1: is not in ref" in result.err
    assert result.out.splitlines()[-1].split()[:3] == ["total", "2", "0"]


def test_prune_convert_and_info(cli, folder):
    assert cli("lattice", "prune", folder).code == 2
    assert cli("lattice", "prune", folder, "--beam", 0.2, "--determinize", "-o", "small").code == 0
    assert cli("lattice", "convert", "small", "--format", "json", "-o", "again").code == 0
    assert cli("lattice", "nbest", "again").out == "u1-1 a cat\nu1-2 the hat\nu2-1 good day\n"
    facts = json.loads(cli("lattice", "info", folder / "u1.slf", "--json").out)
    assert [facts[key] for key in ("id", "duration", "density")] == ["u1", 1, 3]


def test_rescore(cli, folder):
    table = {(word,): (-2, 0) for word in ["<s>", "</s>", "a", "cat", "the", "hat"]}
    (folder.parent / "lm.arpa").write_text(arpa_text(table | {("mat",): (-1, 0)}))
    result = cli("lattice", "rescore", folder, "--lm", "lm.arpa")
    assert result.out == "u1 the mat\nu2 good day\n"
    assert "warning: u2: " in result.err
    cli("lattice", "rescore", folder, "--lm", "lm.arpa", "-o", "new/")
    assert cli("lattice", "best", "new").out == result.out


def test_combine_lattices_with_a_ctm(cli, folder):
    ctm = ";; no ending tells the format\nu1 1 0.00 0.50 THE 0.9\nu1 1 0.50 0.50 MAT 0.8\n"
    (folder.parent / "other").write_text(ctm, encoding="utf-16")
    result = cli("lattice", "combine", folder, "other")
    assert (result.code, result.out) == (0, "u1 the mat\nu2 good day\n")
    assert "other: has nothing for 1 of 2" in result.err
    assert "u1 the cat" in cli("lattice", "combine", folder, "other", "--weights", "20,1").out
    assert cli("lattice", "combine", folder, "other", "--weights", "1").code == 1


def test_search(cli, folder):
    result = cli("lattice", "search", folder, "--query", "The hat", "--query", "good")
    assert result.out == "u1 0.00 1.00 0.3500 The hat\nu2 0.00 0.50 1.0000 good\n"
    (folder.parent / "queries").write_text("bye\nthe\n")
    result = cli("lattice", "search", folder, "--queries", "queries", "--threshold", 0.5, "--json")
    hit = {"id": "u1", "query": "the", "start": 0, "end": 0.5, "posterior": 0.6}
    assert json.loads(result.out) == hit
    assert cli("lattice", "search", folder).code == 2
