"""LMs over characters and pieces, no LM at all, and which of them a model gets by default."""

import json
import string
from itertools import groupby, product

import numpy as np
import pytest

import fstasr
from fstasr.core.errors import collected_warnings
from tests.graph.tokens.test_conventions import results, said

LETTERS = ["<blk>", "|", *string.ascii_lowercase]
PIECES = ["<blk>", "<unk>", "▁", "▁the", "▁c", "▁m", "▁s", "at", "▁on", *string.ascii_lowercase]
BY_PIECE = ["▁the ▁c at ▁s at", "▁on ▁the ▁m at"]
BY_ID = [" ".join(chr(100 + PIECES.index(p)) for p in line.split()) for line in BY_PIECE]
BY_LETTER = ["t h e | c a t | s a t |", "o n | t h e | m a t |"]
IN_PIECES = ["▁the", {"▁c": 0.4, "▁m": 0.6}, "at", "▁s", "at"]
IN_LETTERS = [*"the|", {"c": 0.4, "m": 0.6}, *"at|sat"]


def trained(lines, order=6):
    with collected_warnings():
        return fstasr.train_lm(lines * 3, order=order)


@pytest.mark.parametrize(
    ("tokens", "lines", "frames", "kind", "starts"),
    [
        (LETTERS, BY_LETTER, IN_LETTERS, "characters", [0, 0.16, 0.32]),
        (LETTERS, [x.upper().replace("|", "<space>") for x in BY_LETTER], IN_LETTERS, "char", None),
        (PIECES, BY_PIECE, IN_PIECES, "word pieces", [0, 0.04, 0.12]),
        (PIECES, BY_ID, IN_PIECES, "NeMo", [0, 0.04, 0.12]),
    ],
)
def test_an_lm_over_tokens_gives_timed_words(tokens, lines, frames, kind, starts, tmp_path):
    trained(lines).save(tmp_path / "lm.arpa")
    with pytest.warns(fstasr.FstasrWarning, match=f"taken to be over {kind}"):
        fstasr.compile_graph(model=tokens, lm=tmp_path / "lm.arpa").save(tmp_path / "graph")
    graph, scores = fstasr.Graph.load(tmp_path / "graph"), said(tokens, frames)
    best = results(graph, scores)
    assert best.text == "the cat sat"
    assert starts in (None, [word.start for word in best.words])
    assert results(graph, scores, hotwords={"the mat": 1e9}).text == "the mat sat"
    assert results(graph, scores, hotwords={"cat": 1e-6}).text == "the mat sat"
    assert results(graph, scores, hotwords={"ma": 1e3}).text == "the cat sat"


def test_the_cost_is_the_lms_own_across_words():
    lm = trained(BY_PIECE, 3)
    with collected_warnings():
        graph = fstasr.compile_graph(model=PIECES, lm=lm)
    pieces = BY_PIECE[0].split()
    best = fstasr.Decoder(graph).decode(said(PIECES, pieces))
    assert best.cost == pytest.approx(lm.sentence_cost(pieces), abs=1e-2)


@pytest.mark.parametrize(
    ("tokens", "lines"), [(LETTERS, BY_PIECE), (PIECES, ["▁a ▁dog ▁ran"]), (PIECES[:9], ["a | b"])]
)
def test_an_lm_over_other_tokens_is_refused(tokens, lines):
    with pytest.raises(fstasr.FstasrError, match=r"the LM is over .* or over words"):
        fstasr.compile_graph(model=tokens, lm=trained(lines, 2))


@pytest.mark.parametrize(
    ("tokens", "spaced"),
    [
        (["_", "|", "a", "B", "."], lambda t: t.replace("|", " ")),
        (["_", "▁", "▁a", "b", "<unk>"], lambda t: t.replace("▁", " ").replace("<unk>", " ")),
        (["_", "a", "b", "##c"], lambda t: t[2:] if "#" in t else f" {t}"),
        (["_", "a", "b@@", "c@@"], lambda t: t[:-2] if "@" in t else f"{t} "),
        (["_", "|", "a", "河", "山"], lambda t: {"|": " ", "a": "a"}.get(t, f" {t} ")),
        (["_", "AH", "B"], lambda t: f" {t} "),
    ],
)
def test_without_an_lm_the_result_is_the_greedy_one(tokens, spaced):
    decoder = fstasr.Decoder(fstasr.compile_graph(model=tokens, lm="none"))
    for seed, frames in product(range(10), (1, 30)):
        scores = np.random.default_rng(seed).normal(0, 4, (frames, len(tokens)))
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        greedy = "".join(spaced(tokens[n]) for n, _ in groupby(scores.argmax(axis=1)) if n)
        assert decoder.decode(scores).text.split() == greedy.split()
        assert decoder.lattice(scores).best().text.split() == greedy.split()


def test_without_an_lm_words_have_times_hotwords_and_rescoring():
    graph = fstasr.compile_graph(model=LETTERS, lm="none")
    scores = np.repeat(said(LETTERS, IN_LETTERS), 2, axis=0)
    assert [(w.text, w.start, w.end, w.slot) for w in results(graph, scores).words] == [
        ("the", 0, 0.2, None),
        ("mat", 0.32, 0.52, None),
        ("sat", 0.64, 0.84, None),
    ]
    assert results(graph, scores, hotwords=["cat"]).text == "the cat sat"
    lattice = fstasr.Decoder(graph).lattice(scores)
    assert lattice.rescore(trained(["the cat sat"], 2)).best().text == "the cat sat"
    chinese = ["_", *"河合山"]
    graph = fstasr.compile_graph(model=chinese, lm="none")
    scores = said(chinese, [{"河": 0.3, "合": 0.7}, "山"])
    assert results(graph, scores, hotwords=["河山"]).text == "河 山"


@pytest.mark.parametrize(
    ("more", "options", "reason"),
    [("äöü", [], "letters that English lacks"), ("", ["--language", "id"], "the language is id")],
)
def test_another_language_gets_no_lm_and_is_told_each_time(cli, tmp_path, more, options, reason):
    tokens = [*LETTERS, *more]
    (tmp_path / "vocab.json").write_text(json.dumps(tokens))
    np.save(tmp_path / "s.npy", said(tokens, [*"th", {"e": 0.45, "a": 0.55}, *"|end"]))
    for _ in range(2):
        done = cli("decode", tmp_path / "s.npy", "--model", tmp_path / "vocab.json", *options)
        assert done.out.split() == ["s", "tha", "end"]
        assert done.err.count("no LM is used") == 1
        assert reason in done.err


def test_an_hmm_needs_an_lm():
    with pytest.raises(fstasr.FstasrError, match="give an LM of words"):
        fstasr.compile_graph(lm="none")
