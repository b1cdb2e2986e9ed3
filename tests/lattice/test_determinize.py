"""Deterministic lattices, against OpenFst and against the raw lattices that they are made from."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pynini
import pytest

from fstasr import Decoder, Graph, Lattice, compile_graph, train_lm
from fstasr.graph.graph import as_graph, graph_data
from fstasr.lattice.dag import make_dag, make_links, path_rows
from fstasr.lattice.data import LatticeData
from fstasr.lattice.determinize import determinize
from fstasr.lattice.join import join_lattices
from fstasr.lattice.lattice import lattice_data, public_lattice
from fstasr.lattice.paths import best_strings
from fstasr.search.decoder import beam_search_of
from tests import fsts
from tests.ctc import TOKENS, spoken
from tests.fsts import WORDS, random_fst, random_scores, without_epsilon_cycles
from tests.lattice.test_lattice import UNPRUNED, decoded, every_path, tangled, words_of

DETERMINISTIC = pynini.I_DETERMINISTIC | pynini.NO_EPSILONS | pynini.ACYCLIC


def both(graph, scores, **settings):
    with beam_search_of(Decoder(graph, **settings)).run([scores], keep_links=True) as search:
        return public_lattice(search.raw_lattice()), public_lattice(search.lattice())


def noisy(seed):
    scores = spoken("__the_|_cat__|sat|_a_", others=-5)
    return scores + np.random.default_rng(seed).normal(0, 1.5, scores.shape).astype("f4")


def best_alignments(raw):
    """A raw lattice has a link for each frame, which has a duration if it lies in a word."""
    data = lattice_data(raw)
    for path in best_strings(data.dag, data.costs, 60):
        hypothesis, ends = data.hypothesis(path), []
        for link in data.dag.links[path]:
            ends += [None] * bool(link["word"])
            if link["duration"] > 0:
                ends[-1] = data.dag.times[link["source"]] + link["duration"]
        words = (replace(w, end=end) for w, end in zip(hypothesis.words, ends, strict=True))
        yield replace(hypothesis, words=tuple(words))


def timed(hypothesis):
    return [(w.text, w.slot, round(w.start, 4), round(w.end, 4)) for w in hypothesis.words]


@pytest.mark.parametrize("seed", range(25))
def test_the_fst_is_deterministic_and_is_what_openfst_makes(seed):
    given = tangled(seed).scaled(acoustic_scale=0.7, word_penalty=0.2)
    ours, theirs = given.determinize().to_fst(), pynini.determinize(given.to_fst().rmepsilon())
    assert fsts.strings(ours) == pytest.approx(fsts.strings(theirs), abs=5e-3)
    for fst in ours, decoded(seed).to_fst():
        assert fst.properties(DETERMINISTIC, True) == DETERMINISTIC


@pytest.mark.parametrize("seed", range(12))
def test_every_string_has_the_times_and_slots_of_its_best_alignment(seed, ctc_graph, tmp_path):
    raw, lattice = both(Graph.load(ctc_graph), noisy(seed), **UNPRUNED)
    expected = {h.text: h for h in best_alignments(raw) if h.cost < raw.best().cost + lattice.beam}
    lattice.save(tmp_path / "lattice.json")
    for each in lattice, Lattice.load(tmp_path / "lattice.json"), lattice.determinize(beam=12):
        found = {h.text: h for h in each.nbest(200)}
        for text, wanted in expected.items():
            assert timed(found[text]) == timed(wanted)
            assert found[text].cost == pytest.approx(wanted.cost, abs=5e-3)
    twice = join_lattices([(0.0, lattice), (10.0, lattice)])
    for text, wanted in list(expected.items())[:5]:
        later = timed(twice.oracle(f"{lattice.best().text} {text}")[0])[-len(wanted.words) :]
        assert [x[2] for x in later] == pytest.approx([w.start + 10 for w in wanted.words])


@pytest.mark.parametrize("seed", range(12))
def test_both_costs_are_exact_and_time_never_runs_back(seed):
    graph = Graph.from_fst(without_epsilon_cycles(random_fst(seed, words=0.5)), WORDS)
    raw, lattice = both(graph, random_scores(seed, 8), lattice_beam=3, **UNPRUNED)

    def split_costs(each):
        totals = (
            (sum(x.graph_cost for x in path), sum(x.acoustic_cost for x in path), words_of(path))
            for path in every_path(each)
        )
        return {words: costs for *costs, words in sorted(totals, key=lambda x: -x[0] - x[1])}

    expected, found = split_costs(raw), split_costs(lattice)
    for words, costs in expected.items():
        if sum(costs) < raw.best().cost + 2.99:
            assert found[words] == pytest.approx(costs, abs=5e-3)
    dag = lattice_data(lattice).dag
    assert (dag.times[dag.links["source"]] <= dag.times[dag.links["target"]]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_links_times_are_those_of_the_best_path_through_it(seed, closed_graph):
    lattice = Decoder(Graph.load(closed_graph)).lattice(noisy(seed))
    data, links, seen = lattice_data(lattice), lattice.links(), set()
    for path in best_strings(data.dag, data.costs, 50):
        own = [n for n in path.tolist() if links[n].word]
        for number, word in zip(own, data.hypothesis(path).words, strict=True):
            if number not in seen:
                assert (links[number].start, links[number].end) == (word.start, word.end)
        seen.update(own)


@pytest.mark.parametrize("seed", range(6))
def test_each_paths_units_are_a_path_of_the_graph_at_its_cost(seed):
    data = graph_data(compile_graph(model=TOKENS, grammar=["the cat", "a cat sat", "a hat", "the"]))
    arcs = data.network.arcs
    numbered = replace(data, config=None, transition_ids=np.arange(len(arcs), dtype="i4") + 1)
    scores = noisy(seed)
    lattice = lattice_data(Decoder(as_graph(numbered), lattice_beam=99, **UNPRUNED).lattice(scores))
    rows, units = lattice.alignments
    for path in best_strings(lattice.dag, lattice.costs, 4):
        links = lattice.dag.links[path]
        spans = rows[path_rows(links, lattice.alignments)][["first_unit", "end_unit"]].tolist()
        taken = np.concatenate([units[first:end] for first, end in spans]) - 1
        acoustic = -scores[np.arange(len(scores)), arcs["ilabel"][taken] - 1].sum()
        assert links["acoustic_cost"].sum() == pytest.approx(acoustic, abs=1e-2)
        sources = data.network.as_fst().sources()
        assert all(arcs["target"][a] == sources[b] for a, b in pairwise(taken))


@pytest.mark.filterwarnings("ignore:the text is too small")
def test_rescoring_knows_a_slots_word_by_what_follows_it(tmp_path):
    def lm_of(text):
        (tmp_path / "text").write_text(text)
        return train_lm(tmp_path / "text", order=2)

    first, second = lm_of("the cat sat\nthe $x hat\n" * 9), lm_of("$x sat\ncat hat the\nthe\n")
    options = {"open_vocabulary": False, "static": False, "slots": {"x": ["cat"]}}
    decoder = Decoder(compile_graph(model=TOKENS, lm=first, **options))
    scores = np.maximum(spoken("the|cat|sat", others=-50), spoken("the|cat|hat", others=-50))
    found = {h.text: h for h in decoder.lattice(scores).rescore(second).nbest(2)}
    for text, seen, slot in (
        ("the cat sat", "the cat sat", None),
        ("the cat hat", "the $x hat", "x"),
    ):
        assert found[text].words[1].slot == slot
        assert found[text].cost == pytest.approx(second.sentence_cost(seen.split()), abs=1e-3)


def test_a_result_far_larger_than_its_input_keeps_each_paths_units():
    # Two chains of the same words at random costs: no two word strings share a node.
    length, rng = 12, np.random.default_rng(0)
    place, chain, word = np.indices((length, 2, 2)).reshape(3, -1)
    source = np.where(place == 0, 0, 2 * place - 1 + chain)
    target = np.where(place == length - 1, 2 * length - 1, 2 * place + 1 + chain)
    links = make_links(source, target, word=word + 1, unit=word + 1)
    links["graph_cost"] = 10 * rng.random(len(links))
    dag = make_dag(np.zeros(2 * length), links, 0, 2 * length - 1)
    result = determinize(LatticeData(words=("", "a", "b"), dag=dag), np.inf, 10**6)
    assert len(result.alignments.units) > 2 ** (length + 1)
    for path in best_strings(result.dag, result.costs, 50):
        own = result.dag.links[path]
        rows = result.alignments.rows[path_rows(own, result.alignments)]
        units = [u for r in rows for u in result.alignments.units[r["first_unit"] : r["end_unit"]]]
        assert units == own["word"][own["word"] > 0].tolist()
        said = word + 1 == np.take(units, place)
        costs = np.bincount(chain[said], links["graph_cost"][said])
        assert result.costs[path].sum() == pytest.approx(costs.min(), abs=0.02)


@pytest.mark.parametrize("frames", ["_see_", "_see_|_a_|_see_", "_a_|_se_e_"])
@pytest.mark.filterwarnings("ignore:the text is too small")
def test_homophones_that_tie_are_decided_as_the_search_decides_them(tmp_path, frames):
    (tmp_path / "lexicon").write_text("a a\nc s e\nsea s e\nsee s e\n")
    lm = train_lm([["a", "c", "sea", "see"]], order=1)
    decoder = Decoder(compile_graph(model=TOKENS, lexicon=tmp_path / "lexicon", lm=lm))
    scores = spoken(frames)
    lattice, expected = decoder.lattice(scores), decoder.decode(scores).text
    first, second = lattice.nbest(2)
    assert first.cost == pytest.approx(second.cost)
    assert first.text == lattice.best().text == expected
    assert lattice.confusion_network().best().text == expected
