"""Context across a slot's edges: a filled graph against one with the phrases written in."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import fstasr
from fstasr import Decoder, Graph, compile_graph
from fstasr.acoustic.load import load_units
from fstasr.graph.graph import graph_data
from tests.lattice.test_lattice import best_costs

pytestmark = pytest.mark.filterwarnings("ignore:.*(suffix|positive|too small)")

UNPRUNED = {"beam": math.inf, "max_active": 10**9, "acoustic_scale": 1, "word_penalty": 0}
LEXICON = "a AH\ni AY\nto T UW\ntwo T UW\ntomb T UW M\nsee S IY\nmy M AY\nseam S IY M\n"
FRAMES = ["see $x to", "$x $y", "my $y", "$x", "a $x a $y i"]
FILLINGS = {"x": ["a", "two tomb", "seam", "i a"], "y": ["i", "to", "see my"]}


@pytest.fixture(params=[(1, 1, False), (1, 1, True), (1, 0, True), (0, 1, False)], ids=str)
def model(request, tmp_path, monkeypatch):
    """The built-in phones, with a tying in which every context counts."""
    (left, right, positions), (units, shift) = request.param, load_units("en-us")

    def tying(windows, at):
        keys = np.column_stack([windows, at]) @ 173 ** np.arange(windows.shape[1] + at[:1].size)
        return (keys[:, None] + 1009 * np.arange(3)) % 4999

    edge = len(units.phones) if positions else None
    units = replace(units, tying=tying, left_context=left, right_context=right, fillers={})
    units = replace(units, window_positions=positions, edge_phone=edge)
    for module in "compile", "building.config":
        monkeypatch.setattr(f"fstasr.graph.{module}.load_units", lambda *_: (units, shift))
    for module in "acoustic.identity", "graph.building.config":
        monkeypatch.setattr(f"fstasr.{module}.units_id", lambda _: "same")
    (tmp_path / "lexicon").write_text(LEXICON)
    return {"lexicon": tmp_path / "lexicon"}


def costs(graph, frames=30):
    scores = np.random.default_rng(0).normal(size=(frames, graph.num_columns))
    return best_costs(Decoder(graph, lattice_beam=math.inf, **UNPRUNED).lattice(scores))


def test_every_sentence_costs_what_it_does_with_the_phrases_written_in(model, tmp_path):
    weights = {}
    for frame, x, y in product(FRAMES, *FILLINGS.values()):
        chance = 1 / math.prod(len(FILLINGS[name]) for name in "xy" if f"${name}" in frame)
        weights[frame.replace("$x", x).replace("$y", y)] = chance
    compile_graph(grammar=FRAMES, slots={"x": ["my"]}, **model).save(tmp_path / "graph")
    graph = Graph.load(tmp_path / "graph").fill("x", FILLINGS["x"]).fill("y", FILLINGS["y"])
    wanted = costs(compile_graph(grammar=weights, **model))
    assert len(wanted) > 25
    assert costs(graph) == pytest.approx(wanted, abs=2e-3)


def test_a_slot_of_an_lm_costs_what_a_word_does(model):
    def graph(word):
        text = [line.replace("$x", word) for line in ["see $x to", "$x $x", "my $x", "a i a", "$x"]]
        return compile_graph(lm=fstasr.train_lm(text, order=2), **model)

    wanted = costs(graph("seam"), 16)
    assert ("my", "seam") in wanted
    assert costs(graph("$x").fill("x", ["seam"]), 16) == pytest.approx(wanted, abs=2e-3)


def test_real_speech_has_the_same_cost_and_times_and_garbage_stays_an_option(sample):
    recognizer = fstasr.Recognizer(graph=compile_graph(grammar=[sample.text]))
    scores = recognizer.scores(sample.path)
    wanted = recognizer.transcribe_scores(scores)
    graph = compile_graph(grammar=[sample.text.replace("down to the river", "$where")])
    assert len(graph_data(graph).junctions)
    found = Decoder(graph.fill("where", ["down to the river"])).decode(scores)
    assert found.cost == pytest.approx(wanted.cost, abs=1e-2)
    assert [(w.start, w.end) for w in found.words] == [(w.start, w.end) for w in wanted.words]
    for phrase, heard in ("down to the river", "down to the river"), ("up", "<unk>"):
        found = Decoder(graph.fill("where", [phrase, "[unk]"]), beam=40).decode(scores)
        assert " ".join(word.text for word in found.words if word.slot) == heard
