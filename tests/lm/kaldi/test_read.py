"""G.fst, Gr.fst and G.carpa, against the ARPA models that Kaldi and OpenFst made them from."""

import gzip
import math
import os
import random
import shutil
import struct
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from fstasr import FstasrError, FstasrWarning, load_lm
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.openfst import checked_header, encode_fst, fst_header, read_fst
from fstasr.lm.kaldi.carpa import read_carpa
from fstasr.lm.kaldi.fst import read_fst_ngram
from fstasr.lm.kaldi.louds import read_louds
from fstasr.lm.ngram.binary import Source
from fstasr.lm.ngram.model import NgramModel
from tests.lm.reference import WORDS, arpa_text, random_sentences, random_table, sentence_cost

TABLE = ("<eps>", "unused", *WORDS, "#0", "<s>", "</s>")
TO_FST = "arpa2fst --read-symbol-table=words.txt lm.arpa - "
WITH_HASH = TO_FST.replace("lm.arpa", "--disambig-symbol=#0 lm.arpa")
TO_NGRAM = (
    "| fstproject --project_type=output | fstsymbols --isymbols=words.txt --osymbols=words.txt "
    "| fstarcsort | fstconvert --fst_type=ngram "
)
TO_CARPA = "arpa-to-const-arpa --bos-symbol=8 --eos-symbol=9 ints.arpa G.carpa"


@pytest.fixture
def folder(tmp_path):
    lines = "".join(f"{word} {label}\n" for label, word in enumerate(TABLE))
    (tmp_path / "words.txt").write_text(lines, encoding="utf-8")
    return tmp_path


@pytest.fixture
def kaldi(folder):
    """Runs a script beside `table`, as lm.arpa and, with labels for words, as ints.arpa."""
    if not (program := shutil.which("arpa2fst")):
        if os.environ.get("FSTASR_TEST_ALL"):
            pytest.fail("FSTASR_TEST_ALL is set, but Kaldi is not on the PATH")
        pytest.skip("needs Kaldi's programs on the PATH")
    programs = Path(program).parent
    paths = {
        "PATH": f"{programs}:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": str(programs.parent / "lib/fst"),
    }

    def run(script, table=None):
        if table:
            numbered = {tuple(str(TABLE.index(w)) for w in n): v for n, v in table.items()}
            (folder / "lm.arpa").write_text(arpa_text(table), encoding="utf-8")
            (folder / "ints.arpa").write_text(arpa_text(numbered))
        command = ["bash", "-eo", "pipefail", "-c", script]
        done = subprocess.run(command, cwd=folder, env=os.environ | paths, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    return run


def pruned_table(seed, order):
    """Some histories lose their n-grams and keep a weight, which makes their states redundant."""
    table, rng = random_table(seed, order), random.Random(seed)
    bare = {ngram for ngram in table if rng.random() < 0.25}
    return {n: v for n, v in table.items() if not any(n[:i] in bare for i in range(1, len(n)))}


def closed_table(seed, order):
    """Every n-gram's prefix and suffix are there, as the ngram type demands."""
    table = {}
    for ngram, values in sorted(random_table(seed, order).items(), key=lambda row: len(row[0])):
        if len(ngram) == 1 or (ngram[1:] in table and ngram[:-1] in table):
            table[ngram] = values
    return table


def check(model, table):
    NgramModel.from_arrays(model.to_arrays())
    assert set(model.words) == {*WORDS, "<s>", "</s>"}
    for words in random_sentences(60):
        assert model.sentence_cost(words) == pytest.approx(sentence_cost(table, words), abs=1e-4)


def write_fst(path, arcs, finals, words=TABLE):
    """From (source, word, cost, target), and {state: cost}. State 0 is the start."""
    source, word, cost, target = zip(*arcs, strict=True)
    final_cost = [finals.get(state, math.inf) for state in range(max(source + target) + 1)]
    labels = [words.index(w) for w in word]
    fst = assemble(0, final_cost, (source, make_arcs(labels, labels, cost, target)))
    path.write_bytes(encode_fst(fst, words=words))
    return path


def fst_of(table):
    """A state for every n-gram, though most only back off."""
    states = [("<s>",), (), *(n for n in table if n[-1] not in ("<s>", "</s>"))]
    number, arcs, finals = {history: i for i, history in enumerate(states)}, [], {}
    for ngram, (log10_prob, log10_backoff) in table.items():
        cost = -log10_prob * math.log(10)
        if ngram[-1] == "</s>":
            finals[number[ngram[:-1]]] = cost
            continue
        lower = next(ngram[i:] for i in range(1, len(ngram) + 1) if ngram[i:] in number)
        arcs.append((number[ngram], "<eps>", -log10_backoff * math.log(10), number[lower]))
        if ngram != ("<s>",):
            arcs.append((number[ngram[:-1]], ngram[-1], cost, number[ngram]))
    return arcs, finals


def carpa_of(table, *, old=False, farthest=1 << 30, unk=-1):
    """Offsets beyond `farthest` go to the overflow table."""
    rows = {tuple(map(TABLE.index, n)): np.float32(v) * math.log(10) for n, v in table.items()}
    bits = {ngram: values.view(np.int32).tolist() for ngram, values in sorted(rows.items())}
    children = {ngram: [n for n in bits if n[:-1] == ngram] for ngram in bits}
    address, size = {}, 0
    for ngram in bits:
        if len(ngram) == 1 or children[ngram] or rows[ngram][1]:
            address[ngram], size = size, size + 3 + 2 * len(children[ngram])
    states, overflow = [], []
    for ngram, at in address.items():
        states += [*bits[ngram], len(children[ngram])]
        for child in children[ngram]:
            link = 2 * (address[child] - at) + 1 if child in address else bits[child][0] & ~1
            if child in address and address[child] - at > farthest:
                link = -(2 * len(overflow) + 1)
                overflow.append(address[child] + 1)
            states += [child[-1], link]

    def sized(code, *values):
        return b"".join(struct.pack(f"<B{code}", struct.calcsize(code), v) for v in values)

    def array(code, values, count_code="i"):
        body = sized(code, *values) if old else struct.pack(f"<{len(values)}{code}", *values)
        return sized("i" if old else count_code, len(values)) + body

    sections = {
        b"LmInfo": sized("i", TABLE.index("<s>"), TABLE.index("</s>"), unk, max(map(len, table))),
        b"LmStates": array("i", states, "q"),
        b"LmUnigram": array("q", [address.get((n,), -1) + 1 for n in range(len(TABLE))]),
        b"LmOverflow": array("q", overflow),
    }
    body = b"".join(s if old else b"<%b> %b</%b> " % (n, s, n) for n, s in sections.items())
    return b"\0B" + (body if old else b"<ConstArpaLm> %b</ConstArpaLm> " % body)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("seed", range(3))
def test_an_fst_with_a_state_for_every_ngram(tmp_path, seed, order):
    table = pruned_table(seed, order)
    check(load_lm(write_fst(tmp_path / "G.fst", *fst_of(table))), table)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "script",
    [
        WITH_HASH,
        TO_FST,
        WITH_HASH + "| fstproject",
        WITH_HASH + "| fstrelabel --relabel_ipairs=<(printf '2 6\\n6 7\\n7 2\\n') "
        "| fstarcsort | fstconvert --fst_type=const",
    ],
    ids=["#0", "markers", "projected", "relabelled"],
)
def test_fsts_of_arpa2fst(folder, kaldi, script, order):
    table = pruned_table(order + len(script), order)
    (folder / "G.fst").write_bytes(kaldi(script, table))
    check(load_lm(folder / "G.fst"), table)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_ngram_type(folder, kaldi, order):
    table = closed_table(order, order)
    data = kaldi(WITH_HASH + TO_NGRAM + "| tee Gr.fst", table)
    (folder / "words.txt").write_text("<eps> 0\nother 1\n")
    check(load_lm(folder / "Gr.fst"), table)
    kaldi("fstconvert --fst_type=vector Gr.fst plain.fst")
    expected = read_fst(folder / "plain.fst")[0]
    body = data[checked_header(data, "Gr.fst").end :]
    for ours, theirs in zip(read_louds(Source("Gr.fst", "FST", body)), expected, strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("kind", ["olabel", "ilabel", "arc"])
@pytest.mark.parametrize("aligned", ["true", "false"])
def test_lookahead_types(folder, kaldi, kind, aligned):
    arcs = [(0, "d", 0.5, 1), (0, "b", 1, 2), (1, "a", 2, 2), (1, "<eps>", 3, 0)]
    write_fst(folder / "plain.fst", arcs, {2: 0.25})
    printed = kaldi(
        f"fstconvert --fst_type={kind}_lookahead --fst_align={aligned} plain.fst HCLr.fst; "
        "fstprint --numeric HCLr.fst"
    )
    fst, header = read_fst(folder / "HCLr.fst")
    columns = (fst.arcs[name].tolist() for name in ("target", "ilabel", "olabel", "cost"))
    rows = [tuple(map(float, line.split())) for line in printed.splitlines()]
    assert [*zip(fst.sources().tolist(), *columns, strict=True), (2, 0.25)] == rows
    assert fst.final_cost.tolist() == [math.inf, math.inf, 0.25]
    assert header == fst_header(folder / "HCLr.fst")
    assert header.fst_type == f"{kind}_lookahead"
    assert header.output_symbols == (None if kind == "olabel" else TABLE)


def test_impossible_ngrams_and_odd_spellings(tmp_path):
    words = ("<eps>", "[unk]", "!SIL", "<UNK>")
    arcs = [(0, "<eps>", math.inf, 1), (0, "!SIL", 1, 2), (2, "<eps>", 0.5, 1)]
    arcs += [(1, "!SIL", 2, 2), (1, "[unk]", 4, 1), (1, "<UNK>", math.inf, 1)]
    model = read_fst_ngram(write_fst(tmp_path / "G.fst", arcs, {2: 8}, words))
    assert model.words == (*words[1:], "<s>", "</s>")
    assert model.sentence_cost(["!SIL", "[unk]", "!SIL"]) == 1 + 0.5 + 4 + 2 + 8
    for impossible in "", "[unk] !SIL", "!SIL [unk]", "!SIL <UNK> !SIL":
        assert model.sentence_cost(impossible.split()) == math.inf


@pytest.mark.parametrize(
    "arcs",
    [
        [(0, "a", 0, 1), (1, "b", 0, 2)],
        [(0, "a", 0, 2), (0, "b", 0, 2), (2, "<eps>", 0, 0)],
        [(0, "a", 0, 2), (0, "a", 1, 0), (2, "<eps>", 0, 0)],
        [(0, "<eps>", 0, 1), (0, "<eps>", 0, 2), (1, "a", 0, 1), (2, "b", 0, 2)],
        [(0, "<eps>", 0, 1), (1, "<eps>", 0, 0), (2, "a", 0, 2)],
    ],
    ids=["phrase", "loop", "word twice", "two back-offs", "circle"],
)
def test_a_grammar_is_no_ngram(tmp_path, arcs):
    path = write_fst(tmp_path / "G.fst", arcs, {2: 0})
    assert read_fst_ngram(path) is None
    with pytest.raises(FstasrError, match=r"no back-off n-gram model.*--grammar"):
        load_lm(path)


def test_a_redirected_arc_is_refused_or_followed(tmp_path):
    def walked(arcs, words):
        table, state, total = {(s, w): (c, t) for s, w, c, t in arcs}, 0, 0
        table |= {(state, "</s>"): (cost, None) for state, cost in finals.items()}
        for word in *words, "</s>":
            while (state, word) not in table:
                cost, state = table[state, "<eps>"]
                total += cost
            cost, state = table[state, word]
            total += cost
        return total

    (sound, finals), rng, refused = fst_of(pruned_table(1, 3)), random.Random(0), 0
    for at, arc in enumerate(sound):
        arcs = [*sound[:at], (*arc[:3], rng.choice(sound)[0]), *sound[at + 1 :]]
        model = read_fst_ngram(write_fst(tmp_path / f"{at}.fst", arcs, finals))
        refused += model is None
        for words in random_sentences(60) if model else ():
            assert model.sentence_cost(words) == pytest.approx(walked(arcs, words), abs=1e-4)
    assert 0 < refused < len(sound)


def test_another_word_list_is_noticed(folder, kaldi):
    kaldi(f"{WITH_HASH} > G.fst; {TO_CARPA}", random_table(0, 2))
    shifted = ("<eps>", "new", *TABLE[1:])
    with pytest.warns(FstasrWarning, match="back-off label 7 is 'é'"):
        read_fst_ngram(folder / "G.fst", shifted)
    with pytest.raises(FstasrError, match="label 8 is its <s>, but '#0'"):
        read_carpa(folder / "G.carpa", shifted)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_carpa_of_kaldi(folder, kaldi, order):
    table = pruned_table(order, order)
    kaldi(TO_CARPA, table)
    check(load_lm(folder / "G.carpa"), table)


@pytest.mark.parametrize("old", [False, True])
@pytest.mark.parametrize("order", [1, 2, 4])
def test_carpa_with_overflow_in_pieces(folder, monkeypatch, old, order):
    monkeypatch.setattr("fstasr.lm.kaldi.carpa._NGRAMS_AT_ONCE", 3)
    table = pruned_table(0, order)
    across = {("<s>", "<s>"): (-1, 0), ("</s>", "a"): (-1, 0)} if order > 1 else {}
    (folder / "G.carpa").write_bytes(carpa_of(table | across, old=old, farthest=20))
    model = load_lm(folder / "G.carpa")
    check(model, table)
    assert model.num_ngrams == len(table)


@pytest.mark.parametrize("old", [False, True])
def test_kaldi_reads_those_files_alike(folder, kaldi, old):
    """Kaldi writes neither the old format nor, below 4 GB, an overflow table."""
    path, words = folder / "G.carpa", ["a", "b", "d", "c", "a"]
    path.write_bytes(carpa_of(random_table(0, 4), old=old, farthest=20, unk=TABLE.index("c")))
    links = "".join(f"{i} {i + 1} {TABLE.index(word)} 0,0,\n" for i, word in enumerate(words))
    (folder / "lattice").write_text(f"u\n{links}5 0,0,\n\n")
    printed = kaldi(
        "lattice-lmrescore-const-arpa ark,t:lattice G.carpa ark:- "
        "| nbest-to-linear ark:- ark:/dev/null ark:/dev/null ark,t:-"
    )
    assert load_lm(path).sentence_cost(words) == pytest.approx(float(printed.split()[1]), abs=1e-3)
    assert load_lm(path).sentence_cost(["unused"]) == load_lm(path).sentence_cost(["c"]) < math.inf


def test_words_are_found_as_in_a_vosk_folder(folder):
    table, path = random_table(0, 3), folder / "rescore" / "G.carpa"
    for name in "rescore", "graph":
        (folder / name).mkdir()
    path.write_bytes(gzip.compress(carpa_of(table)))
    with pytest.raises(FstasrError, match="has numbers for words; put the words"):
        load_lm(path)
    graph = write_fst(folder / "graph" / "Gr.fst", *fst_of(table))
    check(load_lm(path), table)
    graph.unlink()
    (folder / "words.txt").rename(folder / "graph" / "words.txt")
    check(load_lm(path), table)


def test_a_kept_conversion_follows_the_word_list(folder, monkeypatch):
    monkeypatch.setenv("FSTASR_CACHE", str(folder / "cache"))
    monkeypatch.setattr("fstasr.lm.ngram.kept._SMALLEST_KEPT_BYTES", 0)
    (folder / "G.carpa").write_bytes(carpa_of(random_table(0, 2)))
    assert load_lm(folder / "G.carpa").words == load_lm(folder / "G.carpa").words
    assert len(list((folder / "cache" / "lms").iterdir())) == 1
    (folder / "words.txt").write_bytes((folder / "words.txt").read_bytes().replace(b"b 3", b"B 3"))
    assert "B" in load_lm(folder / "G.carpa").words


def test_a_carpa_that_cannot_fit(folder, monkeypatch):
    monkeypatch.setattr("fstasr.core.memory._WORTH_ASKING", 0)
    monkeypatch.setattr("fstasr.core.memory.free_bytes", lambda: 100)
    (folder / "G.carpa").write_bytes(carpa_of(random_table(0, 3)))
    with pytest.raises(FstasrError, match="outgrow this machine's memory"):
        load_lm(folder / "G.carpa")


@pytest.mark.parametrize("kind", ["ngram", "lookahead", "vector", "carpa", "old carpa"])
@pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")
def test_damage_is_refused_or_harmless(folder, request, kind):
    table, rng = closed_table(0, 3), random.Random(0)
    if kind.endswith("carpa"):
        sound = carpa_of(table, old=kind != "carpa", farthest=20)
    elif kind == "vector":
        sound = write_fst(folder / "G.fst", *fst_of(table)).read_bytes()
    else:
        script = TO_NGRAM if kind == "ngram" else "| fstconvert --fst_type=arc_lookahead"
        sound = request.getfixturevalue("kaldi")(WITH_HASH + script, table)
    for trial in range(250):
        at, path = rng.randrange(len(sound) - 8), folder / f"{trial}.bin"
        piece = rng.choice([rng.randbytes(1), b"\0", b"\xff\xff\xff\x7f", b"\xff" * 4])
        path.write_bytes(sound[:at] + piece + sound[at + len(piece) :] if trial % 5 else sound[:at])
        with suppress(FstasrError):
            model = load_lm(path)
            assert trial % 5, "a cut file was read"
            try:
                NgramModel.from_arrays(model.to_arrays())
            except FstasrError:
                pytest.fail(f"an unsound model came of a change at byte {at}")
