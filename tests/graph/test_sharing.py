"""The direct construction of LG and HCLG against OpenFst's composition and optimisation."""

import math
from collections import Counter

import numpy as np
import pynini
import pytest

from fstasr import FstasrError
from fstasr.acoustic.units import CtcUnits, HmmUnits
from fstasr.fst.algebra import minimize
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.openfst import from_pynini, to_pynini
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.context import add_context
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.lexicon import Entry, compose_lexicon, lexicon_with_grammar
from fstasr.graph.building.sharing import Strings, expand_strings, merge_arcs
from fstasr.graph.data import labels
from tests import fsts

WORDS, COLUMNS = 7, 8
PLAIN = [[0.6, 0.4, 0, 0], [0, 0.7, 0.3, 0], [0, 0, 0.2, 0.8]]
SKIPPING = [[0.5, 0.3, 0.2, 0], [0, 0.6, 0.3, 0.1], [0, 0, 0.7, 0.3]]
CYCLIC = [[0.5, 0.3, 0.1, 0.1], [0.2, 0.4, 0.4, 0], [0, 0.3, 0.3, 0.4]]


def random_language(rng):
    """Homophones, prefixes, a word that cannot be said, back-off and dead ends."""
    entries = [
        Entry(word, tuple(rng.integers(2, 5, rng.integers(1, 4)).tolist()), rng.random())
        for word in [*range(1, WORDS), 1, 2]
    ]
    source, word = np.nonzero(rng.random((5, WORDS)) < 0.7)
    words = make_arcs(word + 1, word + 1, rng.random(len(word)), rng.integers(0, 6, len(word)))
    backoff = make_arcs(WORDS + 1, 0, rng.random(4), 0)
    final_cost = [np.inf, 0.5, 1.5, np.inf, 0, np.inf]
    g = assemble(1, final_cost, (source, words), ([1, 2, 3, 4], backoff))
    return entries, Grammar(g, WORDS + 1)


def plain_lg(entries, grammar, units):
    by_word = [[e for e in entries if e.word == word] for word in range(WORDS + 1)]
    loop = assemble(0, [0], (0, make_arcs(np.arange(1, WORDS + 1), 0, 0, 0)))
    lexicon = to_pynini(compose_lexicon(loop, by_word[1:], by_word[0], units)).arcsort("olabel")
    return lexicon @ to_pynini(grammar.fst).project("output")


def plain_h(hmms, units):
    """With self-loops, and a state for each HMM state."""
    h = pynini.Fst()
    h.set_start(h.add_state())
    h.set_final(0)
    for number, (phone, columns) in enumerate(zip(hmms.phone, hmms.columns + 1, strict=True)):
        states = [h.add_state() for _ in columns] + [0]
        h.add_arc(0, pynini.Arc(columns[0], number + 1, 0, states[0]))
        for (i, j), p in np.ndenumerate(units.transitions[phone]):
            if p:
                h.add_arc(states[i], pynini.Arc([*columns, 0][j], 0, -math.log(p), states[j]))
    return h.arcsort("olabel")


def sentences(fst, scores):
    """The cost of every sentence that fits the scores."""
    paths = (fsts.score_fst(scores) @ fst).project("output").rmepsilon()
    return fsts.strings(pynini.determinize(paths, delta=1e-6))


def assert_same_sentences(ours, theirs, scores):
    expected = sentences(theirs, scores)
    assert len(expected) > 1
    assert sentences(ours, scores) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("delimiter", [None, 1])
@pytest.mark.parametrize("seed", range(6))
def test_lg_equals_the_composition(seed, delimiter):
    units, rng = CtcUnits(tuple("_|abc"), 0, delimiter=delimiter), np.random.default_rng(seed)
    entries, grammar = random_language(rng)
    lg, first = lexicon_with_grammar(entries, grammar, units), labels.first_disambiguator(units)
    lg.arcs["ilabel"][lg.arcs["ilabel"] >= first] = 0
    scores = rng.normal(size=(4, first))
    assert_same_sentences(to_pynini(lg), plain_lg(entries, grammar, units), scores)


@pytest.mark.parametrize(("topology", "frames"), [(PLAIN, 10), (SKIPPING, 7), (CYCLIC, 4)])
@pytest.mark.parametrize(("seed", "left", "right"), [(0, 1, 1), (1, 1, 1), (2, 0, 0), (3, 1, 2)])
def test_hclg_equals_the_composition(seed, left, right, topology, frames):
    def tying(windows, positions):  # coarse, so that many contexts have the same HMM
        return (windows[:, [left]] + windows[:, [0, left, -1]] // 2 + np.arange(3)) % COLUMNS

    transitions = (np.array(CYCLIC), *[np.array(topology)] * 4)
    units = HmmUnits(tuple("snabc"), 0, transitions, tying, COLUMNS, left, right)
    entries, grammar = random_language(rng := np.random.default_rng(seed))
    entries.append(Entry(0, (0,), 0.7))
    ours = to_pynini(Builder(units, 1.0).from_words(entries, grammar)[0])
    clg, hmms = add_context(from_pynini(plain_lg(entries, grammar, units)), units)
    clg.arcs["ilabel"][clg.arcs["ilabel"] > len(hmms)] = 0
    scores = rng.normal(size=(frames, COLUMNS))
    assert_same_sentences(ours, plain_h(hmms, units) @ to_pynini(clg), scores)


@pytest.mark.parametrize("seed", range(4))
def test_the_trees_are_as_small_as_openfst_makes_them(seed):
    rng = np.random.default_rng(seed)
    rows = np.unique(rng.integers(1, 4, (40, 5)), axis=0)
    word, cost = np.arange(len(rows)) // 2 + 1, rng.integers(0, 3, len(rows))
    arcs = make_arcs(np.arange(len(rows)), word, cost, 1)
    strings = Strings(rows.ravel(), [5] * len(rows))
    ours = expand_strings(0, np.array([np.inf, 0]), [(0 * word, arcs)], strings, first_end=9)
    chains = [
        pynini.accep("", weight=c) + pynini.cross(fsts.linear(row), fsts.linear([w]))
        for row, w, c in zip(rows.tolist(), word.tolist(), cost.tolist(), strict=True)
    ]
    theirs = minimize(from_pynini(pynini.determinize(pynini.union(*chains).rmepsilon())))
    assert ours.num_states == theirs.num_states
    assert Counter(a[:3] for a in ours.arcs.tolist()) == Counter(
        a[:3] for a in theirs.arcs.tolist()
    )


def test_arcs_with_one_label_merge_unless_two_words_would_meet():
    arcs = make_arcs(1, [7, 8, 9], [1, 3, 5], [1, 2, 3]), make_arcs([2, 3, 4], [0, 0, 6], 0, 4)
    fst = merge_arcs(assemble(0, [np.inf] * 4 + [0], (0, arcs[0]), ([1, 2, 3], arcs[1])))
    assert sorted(fst.arcs_leaving(np.array([0]))[1].tolist()) == [(1, 0, 1, 5), (1, 9, 5, 3)]
    assert fst.arcs_leaving(np.array([5]))[1].tolist() == [(2, 7, 0, 4), (3, 8, 2, 4)]


def test_a_grammar_that_ends_only_through_an_unsayable_word_is_refused():
    g = assemble(0, [np.inf, np.inf, 0], ([0, 1], make_arcs([1, 2], [1, 2], 0, [1, 2])))
    with pytest.raises(FstasrError, match="the composition is empty"):
        lexicon_with_grammar([Entry(1, (1,), 0.0)], Grammar(g, 3), CtcUnits(("_", "a"), 0))
