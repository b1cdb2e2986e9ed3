import math

import numpy as np
import pytest

from fstasr import Decoder, FstasrError, FstasrWarning, Graph, compile_graph, train_lm
from tests.ctc import TOKENS, spoken, write_model
from tests.fsts import WORDS, linear, random_fst, random_scores, without_epsilon_cycles
from tests.lattice.test_lattice import UNPRUNED, best_costs


@pytest.mark.filterwarnings("ignore:.* hotwords have a word")  # a random graph may have none
@pytest.mark.parametrize("seed", range(12))
def test_each_whole_match_multiplies_the_probability_and_nothing_else_does(seed):
    rng = np.random.default_rng(seed)
    factors = {
        " ".join(rng.choice(WORDS[1:], rng.integers(1, 5))): rng.uniform(0.2, 50) for _ in range(6)
    }
    graph = Graph.from_fst(without_epsilon_cycles(random_fst(seed, states=20, words=0.9)), WORDS)
    settings, scores = {"lattice_beam": math.inf, **UNPRUNED}, random_scores(seed, 5)
    expected = best_costs(Decoder(graph, **settings).lattice(scores))
    for words in expected:
        runs = [" ".join(words[a:b]) for b in range(len(words) + 1) for a in range(b)]
        expected[words] -= sum(math.log(factors.get(run, 1)) for run in runs)
    boosted = Decoder(graph, hotwords=factors, **settings)
    assert best_costs(boosted.lattice(scores)) == pytest.approx(expected, abs=1e-3)
    assert boosted.decode(scores).cost == pytest.approx(min(expected.values()), abs=1e-3)


def test_new_hotwords_are_added_and_unsayable_ones_reported(cli, tmp_path):
    compile_graph(**write_model(tmp_path), open_vocabulary=False).save(tmp_path / "graph")
    np.save(tmp_path / "s.npy", spoken("the|cot", others=-3))
    (tmp_path / "hot").write_text("THE Cot\t1e5\nthe zoo\n")
    command = ("decode", tmp_path / "s.npy", "--graph", tmp_path / "graph")
    assert cli(*command).out == "s the cat\n"
    result = cli(*command, "--hotwords", tmp_path / "hot")
    assert result.out == "s the Cot\n"
    assert "are not boosted: 'the zoo'" in result.err


def test_the_first_word_is_boosted_where_every_arc_has_a_word():
    decoder = Decoder(Graph.from_fst(linear([1, 2]), WORDS), hotwords={"a": 10})
    assert decoder.decode(np.zeros((2, 2))).cost == pytest.approx(-math.log(10))


def test_bad_hotwords(tmp_path):
    graph = Graph.from_fst(random_fst(0), WORDS)
    with pytest.warns(FstasrWarning, match="'z'"):
        Decoder(graph, hotwords=["z"])
    (tmp_path / "hot").write_text("a\nb\t1,5\n")
    with pytest.raises(FstasrError, match=r"hot:2: .*decimal point"):
        Decoder(graph, hotwords=tmp_path / "hot")
    with pytest.raises(FstasrError, match="factor"):
        Decoder(graph, hotwords={"a": 0})


@pytest.mark.filterwarnings("ignore:the text is too small")
@pytest.mark.parametrize("fillings", [["ada"], ["ada dot"], ["dot", "ada"]])
def test_a_hotword_works_outside_a_slot_that_holds_it_or_once_did(fillings, tmp_path):
    (tmp_path / "text").write_text("the cat sat\nsee $name\n")
    graph = compile_graph(model=TOKENS, lm=train_lm(tmp_path / "text"), open_vocabulary=False)
    for filling in fillings:
        graph = graph.fill("name", [filling])
    best = Decoder(graph, hotwords=["dot"]).decode(spoken("the|dot|sat", others=-5))
    assert [(w.text, w.slot) for w in best.words[:2]] == [("the", None), ("dot", "<added>")]


def test_a_word_that_left_a_grammar_is_reported():
    graph = compile_graph(model=TOKENS, grammar=["see $name"], slots={"name": ["dot"]})
    with pytest.warns(FstasrWarning, match="'dot'"):
        Decoder(graph.fill("name", ["ada"]), hotwords=["dot"])


def test_a_discouraged_word_is_not_added(closed_graph):
    with pytest.warns(FstasrWarning, match="'cot'"):
        decoder = Decoder(Graph.load(closed_graph), hotwords={"cot": 0.9})
    assert decoder.decode(spoken("the|cot")).text == "the cat"


def test_the_consensus_gives_each_occurrence_its_own_slot():
    graph = compile_graph(model=TOKENS, grammar=["see $x at it"], slots={"x": ["it", "at"]})
    best = Decoder(graph).lattice(spoken("se_e|it|at|it")).confusion_network().best()
    assert [word.slot for word in best.words] == [None, "x", None, None]
