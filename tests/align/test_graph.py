"""Alignment graphs against the decoder's own L, C, H and T, and pynini's shortest path."""

import numpy as np
import pynini
import pytest

from fstasr import FstasrError
from fstasr.acoustic.units import CtcUnits, HmmUnits, Position
from fstasr.align import viterbi as alignment
from fstasr.align.graph import expand
from fstasr.align.phone_graph import phone_graph, transcript_fst
from fstasr.align.viterbi import force_align
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.openfst import to_pynini
from fstasr.graph.building.context import add_context
from fstasr.graph.building.ctc import add_ctc_topology
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.hmm import add_hmms, add_self_loops
from fstasr.graph.building.lexicon import Entry, lexicon_with_grammar
from fstasr.graph.data import labels

WORDS = [
    [Entry(1, (2, 3, 3), 0.2), Entry(1, (2, 4), 0.7)],
    [Entry(2, (4,), 0.0)],
    [Entry(3, (4, 2), 0.1), Entry(3, (3,), 0.3)],
]
FILLERS = [Entry(0, (0,), 1.2), Entry(0, (1,), 2.0)]
COLUMNS = 101


def hmm_units(left, right):
    skipping = np.array([[0.5, 0.3, 0.2, 0], [0, 0.6, 0.3, 0.1], [0, 0, 0.7, 0.3]])
    transitions = (np.array([[0.9, 0.1]]), *[skipping] * 4)

    def tying(windows, positions):
        code = (windows * 7 ** np.arange(windows.shape[1])).sum(axis=1) + 13 * positions
        columns = (code[:, None] + 31 * np.arange(3)) % COLUMNS
        columns[windows[:, left] == 0, 1:] = -1
        return columns

    return HmmUnits(tuple("snabc"), 0, transitions, tying, COLUMNS, left, right)


def graph_of(units, fillers=FILLERS, words=WORDS):
    phones = phone_graph(transcript_fst(words, fillers, units), units)
    return expand(phones, units, transition_scale=0.4)


def decoders_graph(units, fillers):
    entries = [*WORDS[0], *WORDS[1], *WORDS[2], *fillers]
    sentence = assemble(
        0, [np.inf] * 3 + [0], ([0, 1, 2], make_arcs(*[[1, 2, 3]] * 2, 0, [1, 2, 3]))
    )
    lg = lexicon_with_grammar(entries, Grammar(sentence, 9), units)
    lg.arcs["ilabel"][lg.arcs["ilabel"] >= labels.first_disambiguator(units)] = 0
    if isinstance(units, CtcUnits):
        return add_ctc_topology(lg, units)[0]
    clg, hmms = add_context(lg, units)
    clg.arcs["ilabel"][clg.arcs["ilabel"] > len(hmms)] = 0
    return add_self_loops(*add_hmms(clg, hmms, units, 0.4))[0]


def shortest(fst, scores):
    frame, column = np.indices(scores.shape).reshape(2, -1)
    arcs = make_arcs(column + 1, column + 1, -scores.ravel(), frame + 1)
    frames = to_pynini(assemble(0, [np.inf] * len(scores) + [0], (frame, arcs)))
    paths = frames @ to_pynini(fst).arcsort("ilabel")
    return float(pynini.shortestdistance(paths, reverse=True)[paths.start()])


@pytest.mark.parametrize(
    "units",
    [
        *(hmm_units(*sides) for sides in [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (2, 2)]),
        CtcUnits(tuple("_|abc"), 0, delimiter=1),
        CtcUnits(tuple("_|abc"), 0),
    ],
)
def test_the_cost_is_that_of_the_decoders_graph(units):
    fillers = FILLERS if isinstance(units, HmmUnits) else []
    graph, reference = graph_of(units, fillers), decoders_graph(units, fillers)
    for seed in range(5):
        shape = (12 + 3 * seed, units.num_columns)
        scores = np.random.default_rng(seed).normal(size=shape).astype("f4")
        found = force_align(graph, [scores[:5], scores[5:]], acoustic_scale=1.0)
        assert found.cost == pytest.approx(shortest(reference, scores), abs=1e-3)
        assert found.variants.tolist() == [1, 2, 3]


def test_each_frame_is_what_was_planted():
    units = hmm_units(2, 2)
    said = [(2, Position.BEGIN, 0), (4, Position.END, 0), (0, Position.SINGLE, -1)]
    said += [(4, Position.SINGLE, 1), (3, Position.SINGLE, 2)]
    padded = np.array([0, 0, *(phone for phone, _, _ in said), 0, 0])
    frames = []
    for i, (phone, position, word) in enumerate(said):
        columns = units.tying(padded[None, i : i + 5], np.array([position]))[0]
        states = [0, 0, 1, 2, 2] if phone else [0, 0, 0]
        frames += [(columns[state], state, phone, position, i, word) for state in states]
    scores = np.full((len(frames), COLUMNS), -20, "f4")
    scores[np.arange(len(frames)), [frame[0] for frame in frames]] = 0
    x = force_align(graph_of(units), [scores], acoustic_scale=1.0)
    found = zip(x.column, x.state, x.phone, x.position, x.segment, x.word, strict=True)
    assert list(found) == frames


def test_labels_on_arcs_without_a_phone_come_back_in_order():
    units = CtcUnits(tuple("_ab"), 0)
    a, b = (labels.encode(token, Position.BEGIN, silent=False) for token in (1, 2))
    marker = labels.first_disambiguator(units)
    arcs = make_arcs([marker, 0, a, b, marker + 1], [0, 7, 0, 0, 0], 0.5, [1, 2, 3, 3, 4])
    fst = assemble(0, [np.inf] * 4 + [0.25], ([0, 1, 2, 2, 3], arcs))
    graph = expand(phone_graph(fst, units), units, transition_scale=1)
    found = force_align(graph, [np.array([[-9, -9, 0]], "f4")], acoustic_scale=1.0)
    assert found.spoken["ilabel"].tolist() == [marker, 0, b, marker + 1]
    assert (found.variants.tolist(), found.cost) == ([7], 2.25)


def test_the_beam_widens(monkeypatch):
    units = CtcUnits(tuple("_|abc"), 0)
    graph = graph_of(units, [], [[Entry(1, (2, 3), 0)]] * 40)
    scores = np.tile(np.array([0, -50, -50, -50, -50], "f4"), (80, 1))
    assert force_align(graph, [scores], acoustic_scale=1.0).cost == 80 * 50
    monkeypatch.setattr(alignment, "_ATTEMPTS", alignment._ATTEMPTS[:1])
    with pytest.raises(FstasrError, match="no path through the transcript"):
        force_align(graph, [scores], acoustic_scale=1.0)
    with pytest.raises(FstasrError, match="has 79 frames, but the transcript needs at least 80"):
        force_align(graph, [scores[1:]], acoustic_scale=1.0)
