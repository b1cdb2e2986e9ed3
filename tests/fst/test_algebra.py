"""kaldifst beside pynini, and our rewrite rules and FST files beside pynini's own."""

import sys
from contextlib import contextmanager
from itertools import product

import numpy as np
import pynini
import pytest

import fstasr
from fstasr.fst import algebra
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.openfst import encode_fst, from_pynini, to_pynini
from fstasr.fst.relation import Relation, rewrite
from fstasr.graph.building import phonology
from tests import fsts
from tests.ctc import TOKENS, spoken, write_model


@contextmanager
def without(*modules):
    phonology._transducer.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        for module in modules:
            patch.setitem(sys.modules, module, None)
        yield
    phonology._transducer.cache_clear()


def by_each_library(work):
    with without("kaldifst"):
        first = work()
    with without("pynini", "pywrapfst"):
        return first, work()


def random_acceptor(rng, states=7):
    """Acyclic, and so determinizable, with few costs so that states merge."""
    source = np.repeat(np.arange(states - 1), 3)
    labels = np.resize([1, 2, 0], len(source))
    labels[labels == 0] = rng.integers(1, 4, states - 1)
    arcs = make_arcs(labels, labels, rng.integers(0, 3, len(source)) / 4, source + 1)
    arcs["target"] = np.minimum(source + rng.integers(1, 3, len(source)), states - 1)
    return assemble(0, [np.inf] * (states - 2) + [0.5, 0], (source, arcs))


@pytest.mark.parametrize("seed", range(5))
def test_both_libraries_keep_the_strings_of_a_composition(seed):
    rng = np.random.default_rng(seed)
    left, right = random_acceptor(rng), random_acceptor(rng)
    expected = fsts.strings(to_pynini(left) @ to_pynini(right))
    one, other = by_each_library(
        lambda: algebra.minimize(algebra.compose_and_determinize(left, right))
    )
    assert (one.num_states, len(one.arcs)) == (other.num_states, len(other.arcs))
    for fst in one, other:
        assert fsts.strings(to_pynini(fst)) == pytest.approx(expected, abs=1e-4)


def test_both_libraries_refuse_an_empty_composition():
    def refuse():
        with pytest.raises(fstasr.FstasrError, match="composition is empty"):
            algebra.compose_and_determinize(left, right)

    left, right = (from_pynini(fsts.linear([label])) for label in (1, 2))
    by_each_library(refuse)


@pytest.mark.parametrize("kind", ["lm", "grammar", "fst", "slot", "rules"])
def test_both_libraries_build_graphs_that_decode_alike(kind, tmp_path):
    options = write_model(tmp_path)
    if kind != "lm":
        del options["lm"]
        options["grammar"] = ["the cat sat", "a hat", "the $thing" if kind == "slot" else "see"]
    if kind == "fst":
        options["grammar"] = tmp_path / "g.fst"
        grammar = from_pynini(fsts.linear([1, 2]) | fsts.linear([1]))
        options["grammar"].write_bytes(encode_fst(grammar, words=["<eps>", "the", "cat"]))
    if kind == "rules":
        options = {"grammar": ["want to go", "and then", "did you"], "rules": "english"}
    columns = 5126 if kind == "rules" else len(TOKENS)

    def decode():
        graph = fstasr.compile_graph(**options)
        decoder = fstasr.Decoder(graph.fill("thing", ["hat", "tie"]) if kind == "slot" else graph)
        found = [decoder.decode(fsts.random_scores(seed, 40, columns)) for seed in range(5)]
        return [best.text for best in found], [best.cost for best in found]

    (texts, costs), (other_texts, other_costs) = by_each_library(decode)
    assert any(texts)
    assert texts == other_texts
    assert costs == pytest.approx(other_costs, abs=1e-3)


def test_only_a_pynini_object_needs_pynini(ctc_graph, tmp_path):
    graph = fstasr.Graph.load(ctc_graph)
    lattice = fstasr.Decoder(graph).lattice(spoken("_the|cat|sat_", others=-4))
    with without("pynini", "pywrapfst"):
        lattice.save(tmp_path / "a.fst")
        for holder in graph, lattice:
            with pytest.raises(fstasr.FstasrError, match="a pynini object needs pynini"):
                holder.to_fst()
    written = pynini.Fst.read(str(tmp_path / "a.fst"))
    assert pynini.shortestpath(written).string(written.input_symbols()) == "the cat sat"
    assert list(written.input_symbols()) == list(written.output_symbols())


def test_with_neither_library_the_error_names_one():
    fst = from_pynini(fsts.linear([1]))
    with without("pynini", "kaldifst"), pytest.raises(fstasr.FstasrError, match="install kaldifst"):
        algebra.minimize(fst)


@pytest.mark.parametrize("seed", range(30))
def test_a_rule_rewrites_as_cdrewrite_does(seed):
    rng = np.random.default_rng(seed)
    target, new, left, right = (
        fsts.linear(rng.integers(1, 3, rng.integers(3)).tolist()) for _ in range(4)
    )
    change = pynini.cross(target, new | fsts.linear([3]))
    anything = pynini.union(*(fsts.linear([label]) for label in (1, 2, 3))).star.optimize()
    theirs = pynini.cdrewrite(change, left, right, anything)
    parts = [Relation(from_pynini(part)) for part in (change, target, left, right)]
    both = by_each_library(lambda: rewrite(*parts, alphabet=range(1, 4)))
    for ours in (to_pynini(relation.fst) for relation in both):
        for text in map(fsts.linear, [(), *product((1, 2), repeat=4)]):
            assert fsts.strings(text @ ours) == fsts.strings(text @ theirs)
