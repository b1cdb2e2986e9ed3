"""Searching within a lattice, against the first pass, forced alignment and the LM's own scores."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

import fstasr
from fstasr import Decoder, FstasrError, Graph, Lattice
from fstasr.graph.graph import graph_data
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.data import LatticeData
from fstasr.lattice.lattice import lattice_data, public_lattice
from fstasr.lattice.strings import word_strings
from fstasr.rescore import candidates
from fstasr.rescore.constrained import ConstrainedSearch
from tests.align.test_graph import hmm_units
from tests.ctc import ARPA, TOKENS, spoken, write_model

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WIDE = {"beam": 200.0, "max_active": 10**6, "lattice_beam": 6.0}
LEXICON = "the a b\nthe a\ncat c a b\nsat b a\nhat c c\nsee b\na a\n"
SLOT_ARPA = ARPA.replace("-1.3 see", "-0.1 $name")


def constrained(graph, **settings):
    return ConstrainedSearch(graph_data(graph), graph.settings.override(**settings))


def costs_of(lattice, most=40):
    return {each.text: each.cost for each in lattice.nbest(most)}


def noise(graph, seed, frames=24):
    scores = np.random.default_rng(seed).normal(size=(frames, graph.num_columns))
    return (scores * 2 / graph.settings.acoustic_scale).astype("f4")


def lattice_of(*strings, **fields):
    """A chain of links for each pair of a text and its language model cost."""
    words = ["<eps>", *sorted({word for text, _ in strings for word in text.split()})]
    rows, size = [], 2
    for text, cost in strings:
        labels = [0, *(words.index(word) for word in text.split())]
        nodes = [0, *range(size, size + len(labels) - 1), 1]
        rows += zip(nodes, nodes[1:], labels, [cost] + [0] * len(labels), strict=False)
        size += len(labels)
    source, target, word, cost = np.array(rows).T
    links = make_links(source, target, word=word, graph_cost=cost, lm_cost=cost)
    dag = make_dag(np.zeros(size), links, 0, 1)
    return public_lattice(
        LatticeData(words=tuple(words), dag=dag, **{"has_lm_costs": True, **fields})
    )


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Compiles graphs for a made-up HMM with these contexts, or with None for CTC."""

    def compiled(sides, *, arpa=ARPA, rules=None, grammar=None, lexicon=LEXICON, **options):
        options |= write_model(tmp_path, arpa=arpa)
        if sides is not None:
            units = replace(hmm_units(*sides), fillers={"[noise]": ("n",)})
            for module in ("graph.compile", "graph.building.config"):
                monkeypatch.setattr(f"fstasr.{module}.load_units", lambda *_: (units, 0.01))
        for name, text in {"lexicon": lexicon, "rules": rules, "grammar": grammar}.items():
            if text:
                options[name] = tmp_path / (name + ".gram" * (name == "grammar"))
                options[name].write_text(text)
        return fstasr.compile_graph(**options | ({"lm": None} if grammar else {}))

    return compiled


def assert_repeats_the_first_pass(graph, seeds=range(3), scores_of=noise):
    """Returns the last lattices of both passes."""
    decoder, later = Decoder(graph, **WIDE), constrained(graph, **WIDE)
    for seed in seeds:
        scores = scores_of(graph, seed)
        first = decoder.lattice(scores)
        second, columns = later.search(first, iter([scores[:7], scores[7:]]))
        third = later.search(second, [scores]).lattice
        expected = costs_of(first.prune(beam=5.5), 12)
        expected = {t: c for t, c in expected.items() if c < first.best().cost + 5.5}
        for lattice in (second, third):
            found = costs_of(lattice)
            assert {text: found[text] for text in expected} == pytest.approx(expected, abs=2e-3)
        if len(expected) < 2 or np.diff(list(expected.values()))[0] > 0.01:
            assert second.best().words == first.best().words
        path = lattice_data(second).dag.links[
            fstasr.lattice.paths.best_path(lattice_data(second).dag, lattice_data(second).costs)
        ]
        heard = scores[np.arange(len(scores)), columns].sum()
        assert columns.dtype == np.int32
        assert -heard == pytest.approx(path["acoustic_cost"].sum(), abs=0.02)
    return first, second


@pytest.mark.parametrize("sides", [None, (0, 0), (1, 1), (2, 2)])
def test_the_same_scores_give_the_first_passs_strings_costs_and_times(toy, sides):
    first, _ = assert_repeats_the_first_pass(toy(sides))
    assert len(costs_of(first)) > 1


@pytest.mark.parametrize("sides", [None, (1, 1)])
def test_rules_apply_within_and_across_words(toy, sides):
    rules = "x: a # c -> b # 0 ; 0.4\ny: b -> 0 / a _ ; 0.3\nz: 0 -> c / a _ # a # b ; 0.5\n"
    assert_repeats_the_first_pass(toy(sides, rules=rules))


def test_spelled_words_keep_their_cost(ctc_graph):
    def scores_of(graph, seed):
        return spoken("tthe|__ddo_t||sat___", others=-7.0) + noise(graph, seed, 20) / 3

    graph = Graph.load(ctc_graph)
    _, second = assert_repeats_the_first_pass(graph, scores_of=scores_of)
    assert [(word.text, word.slot) for word in second.best().words][1] == ("dot", "<spelled>")


@pytest.mark.parametrize("sides", [None, (1, 1)])
def test_slots_keep_their_names_and_weights(toy, sides):
    # To its neighbours a slot sounds like silence in a graph, so the phones here have no context.
    graph = toy(sides and (0, 0), arpa=SLOT_ARPA).fill("name", {"see": 1, "hat see": 20, "cat": 9})
    lattices = [assert_repeats_the_first_pass(graph, [seed])[1] for seed in range(6)]
    roles = {role for each in lattices for role in lattice_data(each).dag.links["role"].tolist()}
    assert roles == {0, 1, -1}
    assert "name" in {link.slot for each in lattices for link in each.links()}


@pytest.mark.parametrize("sides", [None, (1, 1)])
def test_a_grammar_keeps_its_weights(toy, sides):
    rule = "public <s> = (/1/ the | /9/ a)* (/5/ cat | /1/ hat | /2/ see see) [sat];"
    assert_repeats_the_first_pass(toy(sides, grammar=f"#JSGF V1.0; grammar g; {rule}"))


def test_silence_columns_cost_the_same_in_both_passes(toy):
    def lexicon(*columns):
        rows = zip((line.split(" ", 1) for line in LEXICON.splitlines()), cycle(columns))
        return "".join(f"{word} 1.0 {numbers} {phones}\n" for (word, phones), numbers in rows)

    assert_repeats_the_first_pass(toy((1, 1), lexicon=lexicon("0.2 1.5 0.7", "0.7 0.4 1.2")))
    options = {"lexicon": lexicon("0.2 1 1"), "silence_probability": 0.2}
    rule = "public <s> = (/1/ the | /9/ a)* (/5/ cat | /1/ hat | /2/ see see) [sat];"
    assert_repeats_the_first_pass(toy((1, 1), grammar=f"#JSGF V1.0; grammar g; {rule}", **options))
    graph = toy((0, 0), arpa=SLOT_ARPA, **options).fill("name", {"see": 1, "hat see": 20})
    assert_repeats_the_first_pass(graph)


@pytest.mark.parametrize("sides", [None, (1, 1), (2, 2)])
def test_each_string_costs_its_alignment_and_its_lm_cost_and_there_is_no_other(toy, sides):
    graph = toy(sides)
    given = {"the cat": 1.0, "the cat sat": 2.5, "a cat sat": 0.25, "see": 4.0, "": 3.0}
    later = constrained(graph, **WIDE | {"lattice_beam": 150.0, "word_penalty": 0.7})
    scores = noise(graph, 5, 20)
    found = later.search(lattice_of(*given.items(), ("see", 9.0)), [scores]).lattice
    heard = {t: later.align(t.split(), [scores]).cost + 0.7 * len(t.split()) for t in given}
    assert costs_of(found) == pytest.approx({t: heard[t] + given[t] for t in given}, abs=2e-3)
    # The LM's part is set apart, so another can take its place.
    lm = lattice_of(*((text, 0.0) for text in given)).rescore(graph_data(graph).graph_lm)
    expected = {text: heard[text] + cost for text, cost in costs_of(lm).items()}
    assert costs_of(found.rescore(graph_data(graph).graph_lm)) == pytest.approx(expected, abs=2e-3)


def test_other_scores_change_the_winner_but_bring_no_new_string(closed_graph):
    later, lattice = (
        constrained(Graph.load(closed_graph)),
        lattice_of(("the cat", 1), ("the hat", 2)),
    )
    for frames, text in {"the|cat": "the cat", "the|hat": "the hat", "the|sat": "the cat"}.items():
        found = later.search(lattice, [spoken(frames)]).lattice
        assert found.best().text == text
        assert set(costs_of(found)) <= {"the cat", "the hat"}


def test_skipped_frames_have_columns_too(closed_graph):
    frames = "____ssseee__eee____"
    searched = constrained(Graph.load(closed_graph)).search(
        lattice_of(("see", 1)), [spoken(frames, others=-99.0)]
    )
    assert "".join(["_", *TOKENS[1:]][column] for column in searched.columns) == frames
    (word,) = searched.lattice.best().words
    assert (word.start, word.end) == pytest.approx((0.08, 0.3))


@pytest.mark.parametrize("sides", [None, (1, 1)])
def test_a_lattice_without_words(toy, sides):
    graph = toy(sides)
    for blocks, frames in (((), 0), ([noise(graph, 0)], 24)):
        found, columns = constrained(graph).search(lattice_of(("", 0.0)), blocks)
        assert (found.best().text, len(columns)) == ("", frames)


def test_the_beam_widens_until_the_end_is_reached(closed_graph):
    later = constrained(Graph.load(closed_graph), beam=1.0, lattice_beam=0.0, min_active=0)
    found = later.search(lattice_of(("the cat sat", 1)), iter([spoken("the|________")])).lattice
    assert (found.best().text, found.reached_final) == ("the cat sat", True)
    with pytest.raises(FstasrError, match=r"has 3 frames.*at least 11"):
        later.search(lattice_of(("the cat sat", 1)), [spoken("the")])


@pytest.mark.parametrize("format", ["slf", "json", "kaldi-text"])
def test_another_systems_lattice_from_a_file(toy, tmp_path, format):
    graph = toy((1, 1))
    later, scores = constrained(graph, **WIDE | {"lattice_beam": 150.0}), noise(graph, 1)
    own = lattice_of(("the cat", 1.0), ("a hat", 2.0))
    if format == "kaldi-text":  # which does not set the LM's part apart
        own = own.rescore(graph_data(graph).graph_lm)
    foreign = lattice_of(("THE [NOISE] CAT", 1.0), ("A HAT", 2.0), ("A <UNK>", 0.5))
    foreign.save(tmp_path / "lattice", format=format)
    with pytest.warns(UserWarning, match="left out.*<unk>"):
        found = later.search(Lattice.load(tmp_path / "lattice"), [scores]).lattice
    expected = costs_of(later.search(own, [scores]).lattice)
    assert costs_of(found) == pytest.approx(expected, abs=2e-3)


def test_words_that_the_graph_lacks_are_spelled_and_take_its_letter_case(closed_graph):
    later, lattice = (
        constrained(Graph.load(closed_graph)),
        lattice_of(("THE DOT", 2), ("THE CAT", 1)),
    )
    assert later.search(lattice, [spoken("the|dot")]).lattice.best().text == "the dot"


def test_written_forms_are_said_as_the_lexicon_has_them(toy):
    graph = toy((1, 1), lexicon=LEXICON.replace("cat c", "cat [Felix] c"))
    _, second = assert_repeats_the_first_pass(graph)
    later, scores = constrained(graph), noise(graph, 0)
    assert later.align(["Felix"], [scores]).cost == later.align(["cat"], [scores]).cost
    assert later.search(lattice_of(("CAT", 1)), [scores]).lattice.best().text == "Felix"
    assert lattice_data(second).spoken == graph_data(graph).graph_lm.words


def test_a_large_lattice_is_pruned(toy, monkeypatch):
    graph = toy((1, 1))
    scores = noise(graph, 2, 40)
    first = Decoder(graph, **WIDE | {"lattice_beam": 12.0}).lattice(scores)
    monkeypatch.setattr(candidates, "MAX_ARCS", 20)
    with pytest.warns(UserWarning, match="too large to search in full"):
        second = constrained(graph, **WIDE | {"lattice_beam": 12.0}).search(first, [scores]).lattice
    assert second.best().cost == pytest.approx(first.best().cost, abs=2e-3)
    assert second.num_links < first.num_links / 2


@pytest.mark.parametrize("seed", range(10))
def test_word_strings_are_those_of_the_lattice_each_once(seed):
    random = np.random.default_rng(seed)
    source = np.append(np.arange(7), random.integers(0, 7, 14))
    target = np.append(np.arange(1, 8), random.integers(source[7:] + 1, 8))
    cost = random.normal(size=21)
    links = make_links(
        source, target, word=random.integers(0, 3, 21), graph_cost=cost, lm_cost=cost / 2
    )

    def every_path(dag, node=0, words=(), cost=0.0, lm_cost=0.0):
        if node == len(dag.times) - 1:
            yield words, cost, lm_cost
        for x in dag.links[dag.first_link[node] : dag.first_link[node + 1]]:
            more = (*words, x["word"]) if x["word"] else words
            yield from every_path(
                dag, x["target"], more, cost + x["graph_cost"], lm_cost + x["lm_cost"]
            )

    dag = make_dag(np.zeros(8), links, 0, 7)
    best = {words: cost for words, cost, _ in sorted(every_path(dag), key=lambda p: -p[1])}
    found = list(every_path(word_strings(dag, math.inf)))
    assert len(found) == len(best)
    assert {words: cost for words, cost, _ in found} == pytest.approx(best, abs=1e-3)
    assert {words: 2 * lm for words, _, lm in found} == pytest.approx(best, abs=1e-3)


def test_speech_on_several_threads(hmm_graph, sample):
    recognizer = fstasr.Recognizer(graph=hmm_graph)
    scores = recognizer.scores(sample.path)
    first, later = recognizer.decoder.lattice(scores), constrained(recognizer.graph)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: later.search(first, [scores]), range(3)))
    for found, columns in results:
        assert found.best().words == first.best().words
        assert found.best().cost == pytest.approx(first.best().cost, abs=0.01)
        assert lattice_data(found).calibration == graph_data(recognizer.graph).calibration
        assert (columns == later.align(sample.text.split(), [scores]).column).all()


def test_it_needs_no_pynini(closed_graph):
    code = f"""
import sys; sys.modules["pynini"] = sys.modules["pywrapfst"] = None
import numpy, fstasr
from fstasr.rescore.constrained import ConstrainedSearch
graph, scores = fstasr.Graph.load({str(closed_graph)!r}), numpy.zeros((9, {len(TOKENS)}))
from fstasr.graph.graph import graph_data
later = ConstrainedSearch(graph_data(graph), graph.settings)
later.search(fstasr.Decoder(graph).lattice(scores), [scores])"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_bad_input(closed_graph):
    graph = Graph.load(closed_graph)
    later, scores = constrained(graph), spoken("the|cat")
    with pytest.raises(FstasrError, match="imported graph"):
        ConstrainedSearch(replace(graph_data(graph), config=None), graph.settings)
    with pytest.raises(FstasrError, match=r"every path.*zzz"):
        later.search(lattice_of(("the zzz", 1)), [scores])
    with pytest.raises(FstasrError, match=r"cannot be pronounced.*zzz"):
        later.align(["the", "zzz"], [scores])
    with pytest.raises(FstasrError, match="columns"):
        later.search(lattice_of(("the", 1)), [np.zeros((9, 30))])
    with pytest.raises(FstasrError, match="NaN"):
        later.search(lattice_of(("the", 1)), [scores * np.nan])
    with pytest.raises(FstasrError, match="the lattice is a str"):
        later.search("a.slf", [scores])
