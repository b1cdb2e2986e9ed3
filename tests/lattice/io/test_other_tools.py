"""Kaldi's and HTK's conventions. Kaldi's own programs are the judges where they are on the PATH."""

import gzip
import os
import re
import shutil
import subprocess
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import fstasr
from tests.acoustic.kaldi.toy import PHONES, text, write_system

WORDS = "--words", "model/graph/words.txt"
# "ab" is labelled on its second phone, and takes the pause before it: sil sil a a b b b | a sil.
UNALIGNED = "u \n0 1 2 1,2,2_1_4_3_14\n1 2 1 1,2,13_13_10\n2 0,0,2\n\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_system(tmp_path / "model")
    Path("lat.txt").write_text(UNALIGNED)
    random = np.random.default_rng(0)
    scores = [-12 * random.random((10, 3)).repeat(3, 0) - random.random((30, 3)) for _ in range(6)]
    Path("scores.ark").write_text("".join(f"u{n}{text(x)}" for n, x in enumerate(scores)))


@pytest.fixture
def kaldi():
    if not shutil.which("lattice-align-words"):
        if os.environ.get("FSTASR_TEST_ALL"):
            pytest.fail("FSTASR_TEST_ALL is set, but Kaldi is not on the PATH")
        pytest.skip("needs Kaldi's programs on the PATH")
    kinds = {"B": "begin", "E": "end", "I": "internal", "S": "singleton", "l": "nonword"}
    Path("boundary").write_text("".join(f"{n} {kinds[p[-1]]}\n" for n, p in enumerate(PHONES, 1)))

    def run(command):
        limited = f"ulimit -v 4000000; set -o pipefail; {command}"
        done = subprocess.run(["bash", "-c", limited], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "WARNING" not in done.stderr
        return done.stdout

    return run


@pytest.fixture
def pipe():
    """The name of a pipe that holds a few bytes."""
    opened = []

    def make(content):
        read, write = os.pipe()
        os.write(write, content)
        os.close(write)
        opened.append(read)
        return f"/dev/fd/{read}"

    yield make
    for descriptor in opened:
        os.close(descriptor)


def times(ctm, names=None):
    rows = [line.split() for line in ctm.splitlines()]
    return [
        (r[0], round(float(r[2]), 2), round(float(r[3]), 2), (names or {}).get(r[4], r[4]))
        for r in rows
    ]


def paths(ctm, names=None):
    """Of an n-best list, without the ranks, which ties leave open."""
    found = defaultdict(list)
    for name, *word in times(ctm, names):
        found[name].append(tuple(word))
    assert len(found) > 6
    return {(name.partition("-")[0], *words) for name, words in found.items()}


def kaldis_paths(kaldi, archive):
    align = "lattice-align-words boundary model/final.mdl"
    kaldi(f"{align} ark:{archive} ark:/dev/null")
    ctm = kaldi(
        f"lattice-to-nbest --acoustic-scale=0.1 --n=40 ark:{archive} ark:- | "
        f"{align} ark:- ark:- 2>/dev/null | nbest-to-ctm ark:- -"
    )
    return paths(ctm, {"1": "a", "2": "ab"})


def decode(cli, *options):
    result = cli("decode", "scores.ark", "--model", "model", "--lattice-beam", 2.5, *options)
    assert (result.code, result.err) == (0, "")


def test_kaldi_aligns_our_archives(cli, kaldi):
    decode(cli, "--lattices", "ours", "--lattice-format", "kaldi")
    decode(cli, "--lattices", "json", "--lattice-format", "json")
    expected = paths(cli("lattice", "nbest", "json", "-n", 4, "--format", "ctm").out)
    kaldi("cat ours/*.ark > all.ark")
    assert kaldis_paths(kaldi, "all.ark") >= expected
    assert cli("lattice", "convert", "json", *WORDS, "-o", "ark,t:text.ark").err == ""
    assert kaldis_paths(kaldi, "text.ark") >= expected


@pytest.mark.parametrize("chain", [False, True])
def test_kaldi_aligns_archives_from_a_graph_of_ours(cli, kaldi, chain):
    shutil.rmtree("model")
    write_system(Path("model"), chain=chain)
    Path("model/frame_subsampling_factor").write_text("1\n")
    scores = np.random.default_rng(1).random((3, 30, 6 if chain else 3))
    Path("scores.ark").write_text("".join(f"u{n}{text(-9 * x)}" for n, x in enumerate(scores)))
    Path("lexicon").write_text("a a\nab a b\n")
    Path("grammar").write_text("#JSGF V1.0;\ngrammar g;\npublic <s> = (a | ab)+;\n")
    cli("compile", "--model", "model", "--lexicon", "lexicon", "--grammar", "grammar", "-o", "g")
    decode(cli, "--graph", "g", "--lattices", "ours", "--lattice-format", "kaldi")
    decode(cli, "--graph", "g", "--lattices", "json", "--lattice-format", "json")
    assert Path("ours/words.txt").read_text().split()[2:6] == ["a", "1", "ab", "2"]
    kaldi("cat ours/*.ark > all.ark")
    expected = paths(cli("lattice", "nbest", "json", "-n", 4, "--format", "ctm").out)
    assert kaldis_paths(kaldi, "all.ark") >= expected


@pytest.mark.parametrize("options", ["", "--determinize-lattice=false"])
@pytest.mark.parametrize("form", ["ark,scp", "ark,t,scp"])
def test_we_align_kaldis_archives(cli, kaldi, options, form):
    latgen = f"latgen-faster-mapped --lattice-beam=2.5 {options} model/final.mdl"
    kaldi(f"{latgen} model/graph/HCLG.fst ark:scores.ark {form}:lat.ark,lat.scp")
    kaldi("lattice-determinize-pruned --acoustic-scale=0.1 --beam=99 ark:lat.ark ark:det.ark")
    for name in ("ark:lat.ark", "lat.scp"):
        ours = cli("lattice", "nbest", name, "-n", 4, *WORDS, "--model", "model", "--format", "ctm")
        for _, *words in paths(ours.out) - kaldis_paths(kaldi, "det.ark"):
            # Every word begins with the pdf of "a", so in a raw lattice its end is a tie.
            assert options
            assert any(a[2] == "a" and round(a[0] + a[1], 2) == b[0] for a, b in pairwise(words))
        assert ours.err == ""


def test_kaldi_keeps_our_numbers_and_placeholders(cli, kaldi):
    cli("lattice", "convert", "lat.txt", *WORDS, "--model", "model", "-o", "u.slf")
    assert "placeholders" in cli("lattice", "convert", "u.slf", *WORDS, "-o", "ours.ark").err
    assert kaldi("lattice-best-path ark:ours.ark ark,t:-").split() == ["u", "2", "1"]
    kaldi("lattice-copy ark:ours.ark ark:copy.ark")
    ctm = cli("lattice", "best", "copy.ark", *WORDS, "--frame-shift", 0.03, "--format", "ctm").out
    assert times(ctm) == [("u", 0.02, 0.05, "ab"), ("u", 0.07, 0.01, "a")]


def test_we_read_kaldis_matrices_and_ranges(kaldi):
    from fstasr.data.inputs import find_utterances

    kaldi(
        "copy-feats --compress=true ark:scores.ark ark,scp:packed.ark,all.scp; gzip -k packed.ark"
    )
    lines, parts = Path("all.scp").read_text().splitlines(), ["[3:9]", "[:,1:2]", "[20:29,0:0]"]
    Path("cut.scp").write_text("".join(f"{a}{b}\n" for a, b in zip(lines, parts, strict=False)))
    for ours, theirs in [("scp:cut.scp", "scp:cut.scp"), ("packed.ark.gz", "ark:packed.ark")]:
        kaldi(f"copy-matrix {theirs} ark:plain.ark")
        found = (find_utterances([name]).utterances for name in (ours, "plain.ark"))
        for one, other in zip(*found, strict=True):
            np.testing.assert_allclose(one.read(), other.read(), atol=1e-5)


def test_words_are_aligned_or_warned_of(cli):
    best = "lattice", "best", "lat.txt", *WORDS, "--format", "ctm"
    result = cli(*best, "--model", "model")
    assert (times(result.out), result.err) == (
        [("u", 0.02, 0.05, "ab"), ("u", 0.07, 0.01, "a")],
        "",
    )
    assert "(--model)" in cli(*best).err
    assert cli(*best[:-2]).err == ""
    for old, new, cause in [("_14", "_99", "not this model's"), ("0,0,2", "0,0,4", "cut off")]:
        Path("lat.txt").write_text(UNALIGNED.replace(old, new))
        result = cli(*best, "--model", "model")
        assert cause in result.err
        assert [row[3] for row in times(result.out)] == ["ab", "a"]


def test_rewriting_keeps_the_ids(cli):
    written = cli("lattice", "prune", "lat.txt", *WORDS, "--beam", 5, "-o", "ark,t:-").out
    assert written.split() == UNALIGNED.split()


def test_a_stored_graph_keeps_the_ids(cli):
    cli("compile", "--fst", "model/graph/HCLG.fst", *WORDS, "--model", "model", "-o", "graph")
    decode(cli, "--lattices", "a", "--lattice-format", "kaldi")
    decode(cli, "--lattices", "b", "--lattice-format", "kaldi", "--graph", "graph")
    assert Path("a/u0.ark").read_bytes() == Path("b/u0.ark").read_bytes()


def test_a_folder_has_one_word_table(cli):
    options = "--lattices", "out", "--lattice-format", "kaldi"
    decode(cli, *options)
    assert [path.name for path in Path("out").glob("*.txt")] == ["words.txt"]
    expected = cli("lattice", "best", "out").out
    Path("out/words.txt").write_text("<eps> 0\nab 1\na 2\n")
    assert "not this graph's" in cli("decode", "scores.ark", "--model", "model", *options).err
    assert cli("lattice", "best", "out").out == expected


def test_a_word_that_the_given_table_lacks_is_refused(cli):
    cli("lattice", "convert", "lat.txt", *WORDS, "-o", "u.slf")
    Path("few.txt").write_text("<eps> 0\na 7\n")
    result = cli("lattice", "convert", "u.slf", "--words", "few.txt", "-o", "u.ark")
    assert (result.code, Path("u.ark").exists()) == (1, False)
    assert "'ab' is not in the table" in result.err


@pytest.mark.parametrize("suffix", ["ark", "ark.txt", "slf", "jsonl", "mesh", "fst"])
def test_lattices_come_through_pipes(cli, pipe, suffix):
    cli("lattice", "convert", "lat.txt", *WORDS, "-o", f"u.{suffix}")
    content = Path(f"u.{suffix}").read_bytes()
    for name in pipe(content), f"ark,s,cs:{pipe(gzip.compress(content))}":
        assert cli("lattice", "best", name, *WORDS).out.split()[1:] == ["ab", "a"]
    assert "is empty" in cli("lattice", "best", pipe(b"")).err


def test_a_bad_line_of_a_script_fails_alone(cli):
    cli("lattice", "convert", "lat.txt", *WORDS, "-o", "in.ark.gz")
    Path("lat.scp").write_text("a in.ark.gz:9\nb in.ark.gz:2\nc gone.ark:2\nd in.ark.gz:9999\n")
    result = cli("lattice", "best", "lat.scp")
    assert (result.code, result.out) == (1, "b ab a\n")
    assert "lat.scp:4: in.ark.gz has no whole lattice at byte 9999" in result.err
    assert "is a command" in cli("lattice", "best", "ark:lattice-copy ark:x ark:- |").err


def test_matrices_come_through_pipes(cli, pipe):
    expected, content = (
        cli("decode", "scores.ark", "--model", "model").out,
        Path("scores.ark").read_bytes(),
    )
    Path("scores.gz").write_bytes(gzip.compress(content))
    for name in pipe(content), f"ark:{pipe(content)}", "scores.gz", "ark:gunzip -c scores.gz |":
        assert cli("decode", name, "--model", "model").out == expected != ""
    for part, cause in [("[9:3]", "the range is [9:3]"), ("[0:33]", "has 30 rows")]:
        result = cli("decode", f"scp:{pipe(f'u scores.ark:3{part}'.encode())}", "--model", "model")
        assert result.code == 1
        assert cause in result.err


def test_slf_is_htks_and_comes_back(cli):
    decode(cli, "--lattices", "json", "--lattice-format", "json")
    for path in Path("json").iterdir():
        lattice = fstasr.Lattice.load(path).scaled(word_penalty=-0.4)
        lattice.save("x.slf")
        slf, best = Path("x.slf").read_text(), lattice.best()
        at = {node: float(time) for node, time in re.findall(r"^I=(\d+) t=(\S+)", slf, re.M)}
        links, into = re.findall(r"^J=\d+ S=(\d+) E=(\d+) W=(\S+)", slf, re.M), defaultdict(set)
        for source, target, word in links:
            into[target].add(word)
            assert at[source] <= at[target]
        assert max(map(len, into.values())) == 1
        again = fstasr.Lattice.load("x.slf")
        assert {h.text: h.cost for h in again.nbest(5)} == pytest.approx(
            {h.text: h.cost for h in lattice.nbest(5)}
        )
        assert again.best().words == best.words
        Path("bare.slf").write_text(re.sub(r"^#.*\n", "", slf, flags=re.M))  # as HTK sees it
        assert fstasr.Lattice.load("bare.slf").best().words == best.words
