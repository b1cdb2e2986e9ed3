"""Lattices of seeded random graphs, against OpenFst and against listing every path."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pynini
import pytest

from fstasr import Decoder, FstasrError, FstasrWarning, Graph, compile_graph
from fstasr.lattice.dag import make_links
from fstasr.lattice.data import assemble_lattice
from fstasr.lattice.lattice import public_lattice
from fstasr.search.decoder import beam_search_of
from tests import fsts
from tests.ctc import spoken, write_model
from tests.fsts import WORDS, random_fst, random_scores, without_epsilon_cycles
from tests.graph.test_build import cheapest_cost
from tests.lm import reference

UNPRUNED = {"beam": math.inf, "max_active": 10**9}
SEEDS = range(25)


def every_path(lattice):
    leaving = defaultdict(list)
    for link in lattice.links():
        leaving[link.source].append(link)

    def onward(node):
        if node == lattice.num_nodes - 1:
            return [[]]
        return [[link, *rest] for link in leaving[node] for rest in onward(link.target)]

    return onward(0)


def words_of(path):
    return tuple(link.word for link in path if link.word)


def cost_of(path, lattice):
    acoustic = sum(link.acoustic_cost for link in path)
    rest = sum(link.graph_cost for link in path) + lattice.word_penalty * len(words_of(path))
    return rest + lattice.acoustic_scale * acoustic


def decoded(seed, frames=12, beam=4.0):
    graph = Graph.from_fst(random_fst(seed, words=0.5), WORDS)
    decoder = Decoder(graph, acoustic_scale=0.5, word_penalty=0.3, lattice_beam=beam, **UNPRUNED)
    return decoder.lattice(random_scores(seed, frames))


def tangled(seed, nodes=9, words=WORDS):
    """A lattice as another tool might write it: many paths for a string, and empty links."""
    rng = np.random.default_rng(seed)
    source = np.append(np.arange(nodes - 1), rng.integers(nodes - 1, size=2 * nodes))
    target = np.minimum(
        source + 1 + rng.integers(3, size=len(source)) * (np.arange(len(source)) >= nodes),
        nodes - 1,
    )
    graph, lm, acoustic = rng.uniform(0, 2, (3, len(source)))
    word = rng.integers(len(words), size=len(source))
    links = make_links(
        source, target, word=word, graph_cost=graph + lm, lm_cost=lm, acoustic_cost=acoustic
    )
    times = np.arange(nodes) * 0.02 * (seed % 4 > 0)
    return public_lattice(
        assemble_lattice("", times, links, 0, nodes - 1, words=tuple(words), has_lm_costs=True)
    )


def best_costs(lattice):
    costs = defaultdict(lambda: math.inf)
    for path in every_path(lattice):
        costs[words_of(path)] = min(costs[words_of(path)], cost_of(path, lattice))
    return dict(costs)


def openfst_strings(fst, scores, beam):
    paths = fsts.all_paths(fst, scores, 0.5, 0.3).project("output").rmepsilon()
    found = fsts.strings(pynini.determinize(pynini.prune(paths, weight=beam + 0.1), delta=1e-6))
    limit = min(found.values()) + beam - 1e-3
    return {tuple(WORDS[x] for x in labels): c for labels, c in found.items() if c < limit}


@pytest.mark.parametrize("seed", range(40))
def test_every_string_within_the_beam_has_one_path_at_openfsts_cost(seed):
    fst, scores = without_epsilon_cycles(random_fst(seed, words=0.5)), random_scores(seed, 12)
    settings = {"acoustic_scale": 0.5, "word_penalty": 0.3, "lattice_beam": 4, **UNPRUNED}
    lattice = Decoder(Graph.from_fst(fst, WORDS), **settings).lattice(scores)
    ours = best_costs(lattice)
    assert len(ours) == len(every_path(lattice))
    expected = openfst_strings(fst, scores, 4)
    assert {words: ours.get(words) for words in expected} == pytest.approx(expected, abs=2e-3)


def test_pruning_as_the_search_goes_loses_nothing_and_bounds_memory():
    graph = Graph.from_fst(without_epsilon_cycles(random_fst(5, states=1500, words=0.1)), WORDS)
    decoder, scores = Decoder(graph, lattice_beam=2, **UNPRUNED), random_scores(5, frames=1500)
    with beam_search_of(decoder).run([scores], keep_links=True) as search:
        pruned = public_lattice(search.lattice())
        assert len(search.buffers.links) <= 1 << 19 < search.buffers.frontier["tokens_seen"][0] / 3
    buffers, language = beam_search_of(decoder)._idle.pop()
    huge = {name: np.empty(1 << 24, getattr(buffers, name).dtype) for name in ("tokens", "links")}
    beam_search_of(decoder)._idle.append((buffers._replace(**huge), language))
    assert decoder.lattice(scores).links() == pruned.links()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_best_path_is_the_searchs(seed):
    decoder, scores = Decoder(Graph.from_fst(random_fst(seed), WORDS)), random_scores(seed, seed)
    best, ours = decoder.decode(scores), decoder.lattice(scores).best()
    assert (ours.words, ours.cost) == (best.words, pytest.approx(best.cost, abs=1e-3))


def test_each_string_has_its_own_times_and_costs(ctc_graph):
    scores = spoken("_the|_cat__|sat", others=-50)
    scores[6] = np.maximum(scores[6], spoken("h", others=-50)[0] - 1)
    lattice = Decoder(Graph.load(ctc_graph)).lattice(scores)
    first, second = lattice.nbest(5)
    assert (first.text, second.text) == ("the cat sat", "the hat sat")
    assert [(w.start, w.end) for w in second.words] == [(0.02, 0.08), (0.12, 0.18), (0.24, 0.3)]
    acoustic = {link.word: link.acoustic_cost for link in lattice.links()}
    assert (acoustic["cat"], acoustic["hat"]) == pytest.approx((0, 1), abs=1e-4)


def test_a_partial_lattice_is_flagged(closed_graph):
    lattice = Decoder(Graph.load(closed_graph)).lattice(spoken("the|s", others=-np.inf))
    assert (lattice.best().words[0].text, lattice.best().reached_final) == ("the", False)


def test_a_size_cap_narrows_the_beam_and_says_so():
    fst, scores = without_epsilon_cycles(random_fst(3, words=0.5)), random_scores(3, 20)
    settings = {"acoustic_scale": 0.5, "word_penalty": 0.3, "lattice_beam": 30, **UNPRUNED}
    with pytest.warns(FstasrWarning, match="would pass 150 links"):
        lattice = Decoder(Graph.from_fst(fst, WORDS), **settings).lattice(scores, max_links=150)
    assert lattice.num_links <= 150
    assert 0 < lattice.beam < 30
    assert set(openfst_strings(fst, scores, lattice.beam)) <= set(best_costs(lattice))


def test_scores_without_information_do_not_explode(closed_graph):
    with pytest.warns(FstasrWarning, match="would pass"):
        decoder = Decoder(Graph.load(closed_graph), beam=50, lattice_beam=40)
        lattice = decoder.lattice(np.zeros((400, 12)), max_links=2000)
    assert lattice.num_links <= 2000


@pytest.mark.parametrize("seed", SEEDS)
def test_algorithms_agree_with_listing_every_path(seed):
    lattice = tangled(seed).scaled(acoustic_scale=0.7, word_penalty=-0.2)
    paths, costs = every_path(lattice), best_costs(lattice)
    ranked = sorted(costs, key=costs.get)
    assert [tuple(h.text.split()) for h in lattice.nbest(20)] == ranked[:20]
    assert best_costs(lattice.determinize()) == pytest.approx(costs, abs=1e-3)
    assert len(every_path(lattice.determinize())) == len(costs)
    assert set(best_costs(lattice.reduce(resolution=0.05))) >= set(costs)

    weights = np.exp([-cost_of(path, lattice) for path in paths])
    through = [weights[[link in path for path in paths]].sum() for link in lattice.links()]
    assert lattice.posteriors() == pytest.approx(through / weights.sum())

    near = [path for path in paths if cost_of(path, lattice) <= costs[ranked[0]] + 1.5]
    assert lattice.prune(beam=1.5).num_links == len({link for path in near for link in path})
    assert best_costs(lattice.prune(posterior=1)).keys() == {ranked[0]}

    said = list("abcdab"[: seed % 7])
    heard, errors = lattice.oracle(said)
    assert errors == edits(heard.text.split(), said) == min(edits(words, said) for words in costs)


def edits(heard, said):
    row = list(range(len(said) + 1))
    for word in heard:
        before, row = row, [row[0] + 1]
        for j, wanted in enumerate(said):
            row.append(min(row[j] + 1, before[j + 1] + 1, before[j] + (word != wanted)))
    return row[-1]


def test_reduction_merges_alignments_of_the_same_words():
    links = make_links([0, 0, 1, 2], [1, 2, 3, 3], word=[1, 1, 2, 2], graph_cost=[1, 2, 1, 1])
    lattice = public_lattice(
        assemble_lattice("", np.array([0, 0.3, 0.31, 1]), links, 0, 3, words=tuple(WORDS))
    )
    assert (lattice.reduce().num_links, lattice.reduce().best().cost) == (2, 2)
    assert lattice.reduce(resolution=0.01).num_links == 4


@pytest.mark.parametrize(("seed", "make"), list(itertools.product(SEEDS, [decoded, tangled])))
def test_confusion_networks_hold_every_path_and_its_posteriors(seed, make):
    lattice = make(seed)
    slots = lattice.confusion_network().slots
    assert [sum(a.posterior for a in slot) for slot in slots] == pytest.approx([1] * len(slots))
    for words in best_costs(lattice):
        read = {0}
        for slot in slots:
            offered = {a.word for a in slot}
            stayed = read if None in offered else set()
            read = stayed | {n + 1 for n in read if n < len(words) and words[n] in offered}
        assert len(words) in read
    for word in WORDS[1:]:
        expected = sum(link.posterior for link in lattice.links() if link.word == word)
        found = sum(a.posterior for slot in slots for a in slot if a.word == word)
        assert found == pytest.approx(expected)


def test_consensus_can_differ_from_the_best_path():
    cost = -np.log([0.4, 0.3, 0.3, 1, 1, 1])
    links = make_links(
        [0, 0, 0, 1, 2, 3], [1, 2, 3, 4, 4, 4], word=[1, 2, 2, 3, 3, 4], graph_cost=cost
    )
    lattice = public_lattice(
        assemble_lattice("", np.array([0, 1, 1.1, 0.9, 2]), links, 0, 4, words=tuple(WORDS))
    )
    consensus = lattice.confusion_network().best()
    assert (lattice.best().text, consensus.text) == ("a c", "b c")
    assert [word.confidence for word in consensus.words] == pytest.approx([0.6, 0.7])
    assert consensus.words[0].end <= consensus.words[1].start


@pytest.mark.filterwarnings("ignore:.*(suffix|positive)")
@pytest.mark.parametrize(("seed", "order"), list(itertools.product(range(4), range(1, 5))))
def test_rescoring_takes_out_what_g_charged_and_puts_in_exact_back_off(tmp_path, seed, order):
    old, new = reference.random_table(seed, order), reference.random_table(seed + 9, 5 - order)
    (tmp_path / "lexicon").write_text("a 0.5 a\nb 0.9 b\nc 1.0 c\nd 0.2 d\né 1.0 e\n")
    model = write_model(tmp_path, ["<blk>", *"abcde"], reference.arpa_text(old))
    graph = compile_graph(**model, lexicon=tmp_path / "lexicon")
    decoder = Decoder(graph, acoustic_scale=1, lattice_beam=math.inf, **UNPRUNED)
    lattice = decoder.lattice(random_scores(seed, frames=4, columns=6))
    expected = {
        words: cost - cheapest_cost(old, words) + reference.sentence_cost(new, words)
        for words, cost in best_costs(lattice).items()
    }
    lm, _ = reference.load_text(tmp_path, reference.arpa_text(new))
    assert best_costs(lattice.rescore(lm)) == pytest.approx(expected, abs=2e-3)
    assert best_costs(lattice.rescore(lm).rescore(lm)) == pytest.approx(expected, abs=2e-3)


def test_rescoring_that_cannot_be_done(tmp_path):
    lm, _ = reference.load_text(tmp_path, reference.arpa_text(reference.random_table(0, 2)))
    lattice = tangled(1, words=["<eps>", *"xyzuvw" * 9])
    with pytest.warns(FstasrWarning, match="first pass is kept"):
        assert lattice.rescore(lm).best() == lattice.best()
    with pytest.raises(FstasrError, match="old LM allows no path"):
        lattice.rescore(lm, old_lm=lm)
    with pytest.raises(FstasrError, match="--old-lm"):
        decoded(0).rescore(lm)


def test_parallel_paths_realign_after_an_extra_word():
    times = np.array([0, 1, 2, 0.5, 1.01, 2.01, 3])
    links = make_links([0, 1, 2, 0, 3, 4, 5], [1, 2, 6, 3, 4, 5, 6], word=[1, 2, 3, 4, 4, 2, 3])
    lattice = public_lattice(assemble_lattice("", times, links, 0, 6, words=tuple(WORDS)))
    *_, second, third = lattice.confusion_network().slots
    assert [(a.word, round(a.posterior, 6)) for a in second + third] == [("b", 1), ("c", 1)]
