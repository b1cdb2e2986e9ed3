"""A compiled graph against what its lexicon, language model and topology say, worked out slowly."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pynini
import pytest

from fstasr import Decoder, Graph, compile_graph
from fstasr.acoustic.units import CtcUnits, HmmUnits, Position
from fstasr.fst.openfst import from_pynini, to_pynini
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.ctc import add_ctc_topology
from fstasr.graph.building.grammar import ngram_grammar
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.data import labels
from fstasr.graph.data.network import lay_out
from fstasr.graph.graph import as_graph, graph_data
from tests import fsts
from tests.ctc import spoken, write_model
from tests.fsts import without_epsilon_cycles
from tests.lm import reference

pytestmark = pytest.mark.filterwarnings("ignore:.*(suffix|positive)")

UNPRUNED = {"beam": math.inf, "max_active": 10**9, "acoustic_scale": 1, "word_penalty": 0}


def cheapest_cost(table, words):
    """A static G may back off where an explicit n-gram exists."""
    order = max(map(len, table))

    def state(history):
        history = history[max(0, len(history) - order + 1) :]
        return history if not history or history in table else state(history[1:])

    costs = {state(("<s>",)): 0.0}
    for word in (*words, "</s>"):
        following = {}
        for history, cost in costs.items():
            while True:
                if (ngram := (*history, word)) in table:
                    total = cost - table[ngram][0]
                    following[state(ngram)] = min(total, following.get(state(ngram), math.inf))
                if not history:
                    break
                cost, history = cost - table[history][1], state(history[1:])
        costs = following
    return min(costs.values()) * math.log(10)


@pytest.mark.parametrize(("seed", "order"), list(itertools.product(range(3), range(1, 5))))
def test_ctc_graph_charges_the_lexicon_and_the_lm(tmp_path, seed, order):
    # Homophones, a prefix of another word, and a token that repeats.
    lexicon = {
        "a": {"a": 1.0, "h a": 0.25},
        "b": {"a b": 1.0},
        "c": {"a b": 0.5, "c c": 1.0},
        "d": {"a b c": 1.0},
        "é": {"e": 1.0},
    }
    lines = [f"{w} {p} {phones}\n" for w, ways in lexicon.items() for phones, p in ways.items()]
    (tmp_path / "lexiconp.txt").write_text("".join(lines))
    table = reference.random_table(seed, order)
    tokens = ["<blk>", *"abceh"] + ["|"] * (seed % 2)
    model = write_model(tmp_path, tokens, reference.arpa_text(table))
    graph = compile_graph(**model, lexicon=tmp_path / "lexiconp.txt")
    fst, rng = graph.to_fst().set_output_symbols(None), random.Random(seed)
    for words in reference.random_sentences(25):
        ways = [rng.choice(list(lexicon[word].items())) for word in words]
        said = (" | " if seed % 2 else " ").join(phones for phones, _ in ways).split()
        frames = ["_"]
        for token in said:
            frames += ["_"] * rng.randint(token == frames[-1], 1) + [token] * rng.randint(1, 2)
        paths = fsts.score_fst(spoken(frames, tokens, -math.inf)) @ fst
        _, cost = fsts.shortest(paths @ fsts.linear([graph.words.index(w) for w in words]))
        lexicon_cost = -sum(math.log(p) for _, p in ways)
        assert cost == pytest.approx(cheapest_cost(table, words) + lexicon_cost, abs=2e-3)
        assert cost <= reference.sentence_cost(table, words) + lexicon_cost + 2e-3


def test_ctc_graph_accepts_exactly_what_collapses_to_words(tmp_path):
    table = {("<s>",): (-99, 0), ("</s>",): (-1, 0), ("aa",): (-1, 0), ("ab",): (-1, 0)}
    tokens = ["<blk>", "|", "a", "b"]
    graph = compile_graph(
        **write_model(tmp_path, tokens, reference.arpa_text(table)), open_vocabulary=False
    )
    decoder = Decoder(graph, **UNPRUNED)
    for frames in itertools.product("_|ab", repeat=6):
        collapsed = "".join(token for token, _ in itertools.groupby(frames) if token != "_")
        words = collapsed.replace("|", " ").split()
        best = decoder.decode(spoken(frames, tokens, -math.inf))
        assert best.reached_final == (set(words) <= {"aa", "ab"})
        assert not best.reached_final or best.text.split() == words


def test_many_pieces_decode_like_few(tmp_path):
    pieces = [f"▁{a}{b}" for a in "abcdefghijklm" for b in "abcdefghijklm"]
    table = {("<s>",): (-99, 0), ("</s>",): (-1, 0), **{(p[1:],): (-2, 0) for p in pieces}}
    table["abs",] = (-2, 0)
    tokens = ["<blk>", "s", *pieces]
    decoder = Decoder(compile_graph(**write_model(tmp_path, tokens, reference.arpa_text(table))))
    best = decoder.decode(spoken(["▁cd", "▁cd", "_", "▁cd", "▁ab", "s", "▁mm"], tokens))
    times = [(w.text, round(w.start / 0.02), round(w.end / 0.02)) for w in best.words]
    assert times == [("cd", 0, 2), ("cd", 3, 4), ("abs", 4, 6), ("mm", 6, 7)]


def hashed_states(windows, positions):
    key = windows @ (7 ** np.arange(windows.shape[1])) * 5 + positions
    return key[:, None] * 31 % 103 * 2 + np.arange(2)


@pytest.mark.parametrize(("left", "right"), [(0, 0), (1, 1), (2, 2), (1, 0), (0, 2)])
def test_hmm_graph_gives_each_phone_its_context_across_words(tmp_path, left, right):
    transitions = np.array([[0.6, 0.4, 0], [0, 0.7, 0.3]])
    phones = ("sil", "x", "y", "z")
    units = HmmUnits(phones, 0, (transitions,) * 4, hashed_states, 211, left, right)
    table = reference.random_table(left, 3)
    lm, _ = reference.load_text(tmp_path, reference.arpa_text(table))
    sounds = {"a": (1,), "b": (1, 2), "c": (1, 2), "d": (3, 2, 1), "é": (2, 2), None: (0,)}
    entries = [Entry(lm.word_ids[w] + 1 if w else 0, s, 0.5) for w, s in sounds.items()]
    network = lay_out(*Builder(units, 1.0).from_words(entries, ngram_grammar(lm)))
    fst, rng = to_pynini(network.as_fst()), random.Random(right)
    graph = Graph.from_fst(fst, ("<eps>", *lm.words), frame_shift=1)
    graph = as_graph(replace(graph_data(graph), network=network))

    for said in reference.random_sentences(30, (*reference.WORDS, None)):
        string = [0] * left + [phone for word in said for phone in sounds[word]] + [0] * right
        columns, spans, expected, at = [], [], 0.5 * len(said), 0
        for word in said:
            start, size = len(columns), len(sounds[word])
            inner = [Position.BEGIN, *[Position.INSIDE] * (size - 2), Position.END]
            for position in inner if size > 1 else [Position.SINGLE]:
                window = np.array([string[at : at + left + 1 + right]])
                for state, column in enumerate(hashed_states(window, np.array([position]))[0]):
                    loops, stay = rng.randint(0, 2), transitions[state, state]
                    columns += [column + 1] * (1 + loops)
                    expected -= loops * math.log(stay) + math.log(1 - stay)
                at += 1
            spans += [(start, len(columns))] if word else []
        words = [word for word in said if word]
        paths = fsts.linear(columns) @ fst @ fsts.linear([lm.word_ids[w] + 1 for w in words])
        expected += cheapest_cost(table, words)
        assert fsts.shortest(paths)[1] == pytest.approx(expected, abs=5e-3)

        scores = np.where(np.arange(1, 212) == np.array(columns)[:, None], 0, -np.inf)
        best = Decoder(graph, **UNPRUNED).decode(scores)
        assert [(word.start, word.end) for word in best.words] == spans


@pytest.mark.parametrize("has_blocks", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_t_in_arrays_equals_composing_with_pynini(seed, has_blocks, monkeypatch):
    if has_blocks:
        for name, value in {"WIDE": 0, "MANY_COPIES": 0, "SMALLEST_BLOCK": 2}.items():
            monkeypatch.setattr(f"fstasr.graph.building.ctc._{name}", value)
    units = CtcUnits(tuple("_abcd"), 0)
    tokens = without_epsilon_cycles(fsts.random_fst(seed, columns=4))
    t = pynini.Fst()
    t.add_states(5)
    t.set_start(0)
    for last, column in itertools.product(range(5), repeat=2):
        t.set_final(last).add_arc(
            last, pynini.Arc(column + 1, column * (column != last), 0, column)
        )
    lg = from_pynini(tokens)
    label = lg.arcs["ilabel"]
    label[label > 0] = labels.encode(label[label > 0], Position.INSIDE, silent=False)
    ours, scores = to_pynini(add_ctc_topology(lg, units)[0]), fsts.random_scores(seed, 9)
    theirs = fsts.shortest(fsts.all_paths(t @ tokens, scores))
    assert fsts.shortest(fsts.all_paths(ours, scores)) == (theirs[0], pytest.approx(theirs[1]))
