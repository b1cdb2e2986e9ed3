"""Slots, grammars, new words and the open vocabulary."""

import math

import numpy as np
import pynini
import pytest

import fstasr
from fstasr import Decoder, FstasrError, FstasrWarning, Graph, Recognizer, compile_graph
from tests.ctc import TOKENS, spoken, write_model
from tests.lattice.test_lattice import best_costs
from tests.lm import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*(suffix|positive|too small)")

UNPRUNED = {"beam": math.inf, "max_active": 10**9, "acoustic_scale": 1, "word_penalty": 0}


def said(text):
    return spoken("".join(c + "_" for c in text.replace(" ", "|")), others=-np.inf)


def heard(graph, text):
    return Decoder(graph, **UNPRUNED).decode(said(text))


@pytest.fixture
def tokens(tmp_path):
    return write_model(tmp_path)["model"]


@pytest.mark.parametrize("static", [True, False])
def test_a_filling_costs_its_token_and_its_own_weight(tokens, tmp_path, static):
    lm = fstasr.train_lm(["see $who at the $what", "the $what sat", "see the cat", "$who sat"])
    graph = compile_graph(model=tokens, lm=lm, static=static, slots={"what": ["cat"]})
    assert graph.slots == ("who", "what")
    graph.save(tmp_path / "graph")
    filled = Graph.load(tmp_path / "graph").fill("who", {"ada": 3, "ted dodd": 1})
    best = heard(filled, "see ted dodd at the cat")
    wanted = lm.sentence_cost(["see", "$who", "at", "the", "$what"]) - math.log(0.25)
    assert best.cost == pytest.approx(wanted, abs=1e-3)
    assert [word.slot for word in best.words] == [None, "who", "who", None, None, "what"]
    assert [round(word.start / 0.04) for word in best.words] == [0, 4, 8, 13, 16, 20]

    lattice = Decoder(filled, **UNPRUNED).lattice(said("see ted dodd at the cat"))
    assert lattice.best().words == best.words
    assert lattice.rescore(lm).best().cost == pytest.approx(wanted, abs=1e-3)
    assert heard(filled.fill("who", ["bob"]), "ada sat").words[0].slot == "<spelled>"
    assert heard(graph, "ada sat").words[0].slot == "<spelled>"


def test_a_grammar_returns_from_each_call_to_its_own_place(tokens):
    graph = compile_graph(model=tokens, grammar=["to $city at $city", "$city is hot"])
    assert not heard(graph, "oso is hot").reached_final
    graph = graph.fill("city", pynini.union("oso", "cob hoe"))
    for text, is_sentence in [
        ("to oso at cob hoe", True),
        ("oso is hot", True),
        ("to oso is hot", False),
    ]:
        assert heard(graph, text).reached_final == is_sentence
    with pytest.raises(FstasrError, match="no slot 'town'; choose from 'city'"):
        graph.fill("town", ["oso"])
    with pytest.raises(FstasrError, match="'zug'"):
        graph.fill("city", ["zug"])


def test_a_grammar_that_cannot_be_determinized(tokens, tmp_path):
    rules = "public <s> = /1/ (/1/ a | /9/ to)* cat | /1/ (/9/ a | /1/ to)* hat;"
    (tmp_path / "g.gram").write_text(f"#JSGF V1.0; grammar g; {rules}")
    graph = compile_graph(model=tokens, grammar=tmp_path / "g.gram")
    gap = heard(graph, "a a a cat").cost - heard(graph, "a a a hat").cost
    assert gap == pytest.approx(3 * math.log(9), abs=1e-3)


def test_garbage_takes_speech_outside_the_grammar(tokens, sample):
    graph = compile_graph(model=tokens, grammar=["the cat"], garbage=2.0)
    assert heard(graph, "the cat").text == "the cat"
    assert [(w.text, w.slot) for w in heard(graph, "a hat is hot").words] == [
        ("<unk>", "<garbage>")
    ]
    for phrases, text in [([sample.text], sample.text), (["open the pod bay doors"], "<unk>")]:
        graph = compile_graph(grammar=phrases, garbage=4.0)
        assert Recognizer(graph=graph).transcribe(sample.path).text == text


def test_unknown_words_are_spelled_in_paths_and_lattices(ctc_graph, tmp_path):
    scores = spoken("_the|dd_oo_o_i|sat", others=-60)
    scores[13] = np.maximum(scores[13], spoken("e", others=-60)[0] - 0.1)
    decoder = Decoder(Graph.load(ctc_graph), word_penalty=0)
    best, lattice = decoder.decode(scores), decoder.lattice(scores)
    assert {h.text for h in lattice.nbest(5)} >= {"the dooi sat", "the dooe sat"}
    assert (lattice.best().words, lattice.best().cost) == (
        best.words,
        pytest.approx(best.cost, abs=1e-3),
    )
    lattice.save(tmp_path / "l.json")
    for each in (lattice, fstasr.Lattice.load(tmp_path / "l.json").rescore("en-us")):
        word = each.confusion_network().best().words[1]
        assert (word.text[:3], word.start, word.end, word.slot) == ("doo", 0.1, 0.28, "<spelled>")
        assert 0.5 <= word.confidence < 1


def test_the_open_vocabulary_has_a_cost_and_a_switch(tmp_path):
    model = write_model(tmp_path)
    cheap, dear = (heard(compile_graph(**model, unknown_cost=c), "a dot") for c in (1, 8))
    assert dear.cost - cheap.cost == pytest.approx(7, abs=1e-3)
    assert not heard(compile_graph(**model, open_vocabulary=False), "a dot").reached_final


@pytest.mark.parametrize(
    ("pieces", "frames"),
    [
        (
            ["▁the", "▁c", "at", "▁d", "og", "<0xC3>", "<0xA9>"],
            ["▁the", "▁d", "og", "<0xC3>", "<0xA9>", "▁c", "at"],
        ),
        (["the", "c", "##at", "d", "##og", "##é"], ["the", "d", "##og", "##é", "c", "##at"]),
        (["the", "c@@", "at", "d@@", "og@@", "é"], ["the", "d@@", "og@@", "é", "c@@", "at"]),
    ],
)
def test_pieces_spell_unknown_words(tmp_path, pieces, frames):
    with pytest.warns(FstasrWarning, match="left out"):
        graph = compile_graph(**write_model(tmp_path, ["<blk>", *pieces]))
    scores = spoken(frames, ["<blk>", *pieces], -np.inf)
    assert (
        Decoder(graph).decode(scores).text
        == Decoder(graph).lattice(scores).best().text
        == "the dogé cat"
    )


def test_added_words_cost_their_probability(tmp_path):
    graph = compile_graph(**write_model(tmp_path), open_vocabulary=False)
    with pytest.warns(FstasrWarning, match="cannot be pronounced or spelled: 'zoo'"):
        larger = graph.add_words(["dot", "zoo"], probability=0.01).add_words({"2": "t o o"})
    unigram = heard(graph, "the hat").cost - 1.2 * math.log(10)
    assert heard(larger, "the dot").cost == pytest.approx(unigram - math.log(0.01), abs=1e-3)
    assert heard(larger, "too dot").text == "2 dot"
    assert not heard(graph, "the dot").reached_final


def test_words_and_slots_under_triphones(sample):
    text = (
        sample.text.replace("children", "$who")
        .replace("boats", "elephants")
        .replace("morning", "night")
    )
    graph = compile_graph(lm=fstasr.train_lm([text], order=2))
    graph = graph.fill("who", ["children", "chill drain", "small kids"])
    graph = graph.add_words({"boats": None, "a.m.": "M AO R N IH NG"}, probability=0.01)
    best = Recognizer(graph=graph).transcribe(sample.path)
    assert best.text == sample.text.replace("morning", "a.m.")
    assert {w.text: w.slot for w in best.words if w.slot} == {
        "children": "who",
        "a.m.": "<added>",
        "boats": "<added>",
    }


def test_written_forms_are_printed_and_still_rescored(tmp_path):
    (tmp_path / "lexicon").write_text("the [The] t h e\ncat [Felix] c a t\n")
    model = write_model(tmp_path)
    with pytest.warns(FstasrWarning, match="left out"):
        graph = compile_graph(**model, lexicon=tmp_path / "lexicon")
    lattice = Decoder(graph).lattice(said("the cat"))
    assert lattice.rescore(model["lm"]).best() == lattice.best()
    assert lattice.best().text == "The Felix"


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [1, 12, 1000])
def test_the_search_applies_a_whole_lm_exactly(tmp_path, order, size):
    table = reference.random_table(order + size, order)
    (tmp_path / "lexicon").write_text("a a\nb b\nc c\nd a b\né e\n")
    model = write_model(tmp_path, ["<blk>", *"abce"], reference.arpa_text(table))
    graph = compile_graph(**model, lexicon=tmp_path / "lexicon", static=False, max_ngrams=size)
    decoder = Decoder(graph, lattice_beam=math.inf, **UNPRUNED)
    lattice = decoder.lattice(np.zeros((5, 5)))
    costs = best_costs(lattice)
    assert len(costs) > 300
    assert costs == pytest.approx({w: reference.sentence_cost(table, w) for w in costs}, abs=1e-3)
    assert best_costs(lattice.rescore(model["lm"])) == pytest.approx(costs, abs=1e-3)
    assert decoder.decode(np.zeros((5, 5))).cost == pytest.approx(min(costs.values()), abs=1e-3)


def test_a_class_model_is_applied_exactly(tokens, tmp_path):
    text = ["the cat sat", "a hat sat", "the hat is hot", "a cat is sad", "see the cat"] * 3
    lm = fstasr.train_class_lm(text, classes=4)
    compile_graph(model=tokens, lm=lm).save(tmp_path / "graph")
    graph = Graph.load(tmp_path / "graph")
    for sentence in ("a cat is hot", "see a hat"):
        wanted = fstasr.perplexity(lm, [sentence]).cost
        assert heard(graph, sentence).cost == pytest.approx(wanted, abs=1e-3)
    words = fstasr.train_lm(text)
    rescored = Decoder(graph, **UNPRUNED).lattice(said("see a hat")).rescore(words)
    assert rescored.best().cost == pytest.approx(words.sentence_cost(["see", "a", "hat"]), abs=1e-3)


def test_the_command_line(cli, tokens, tmp_path):
    (tmp_path / "grammar").write_text("see $who\n")
    (tmp_path / "names").write_text("ada\nted\n")
    np.save(tmp_path / "s.npy", spoken("se_e|ted", TOKENS))
    cli("compile", "--model", tokens, "--grammar", tmp_path / "grammar", "-o", tmp_path / "g")
    result = cli(
        "decode",
        tmp_path / "s.npy",
        "--graph",
        tmp_path / "g",
        "--slot",
        f"who={tmp_path / 'names'}",
    )
    assert result.out == "s see ted\n"


def test_noise_narrows_a_lattice_of_spelled_words(ctc_graph):
    decoder, scores = (
        Decoder(Graph.load(ctc_graph)),
        np.random.default_rng(0).normal(0, 1, (80, 12)),
    )
    with pytest.warns(FstasrWarning, match="would pass"):
        lattice = decoder.lattice(scores)
    assert lattice.beam < decoder.settings.lattice_beam
    assert lattice.best().text == decoder.decode(scores).text


def test_a_lexicons_unk_is_no_likelier_than_the_lm_says(tmp_path):
    (tmp_path / "lexicon").write_text("the t h e\n<UNK> o\n")
    with pytest.warns(FstasrWarning, match="left out"):
        graph = compile_graph(**write_model(tmp_path), lexicon=tmp_path / "lexicon")
    assert not heard(graph, "the o").reached_final
