"""Graphs for many tokens, and compiles that would not fit in memory."""

from itertools import groupby

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.units import CtcUnits, Position
from fstasr.core import memory
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.graph.building.ctc import add_ctc_topology
from fstasr.graph.data import labels
from tests.ctc import write_model


def loop(size):
    """T ∘ a loop over tokens, every seventh of which has two arcs."""
    tokens = np.r_[1 : size + 1, 1 : size + 1 : 7]
    label = labels.encode(tokens, Position.BEGIN, silent=False)
    lg = assemble(0, [0], (0, make_arcs(label, np.arange(len(tokens)) + 1, 0, 0)))
    return add_ctc_topology(lg, CtcUnits(tuple(map(str, range(size + 1))), 0))[0], tokens


@pytest.mark.parametrize("size", [70, 224, 300, 1100])
def test_after_a_token_each_other_token_may_follow_once(size):
    fst, tokens = loop(size)
    first = fst.arcs_leaving(np.array([fst.start]))[1]
    for arc in first[first["olabel"] > 0]:
        own = fst.arcs_leaving(np.array([arc["target"]]))[1]
        shared = fst.arcs_leaving(own["target"][own["ilabel"] == 0])[1]
        words = np.sort(np.r_[own["olabel"], shared["olabel"]])
        assert np.array_equal(words[words > 0] - 1, np.flatnonzero(tokens != arc["ilabel"] - 1))


def test_arcs_grow_about_as_the_tokens_do():
    assert len(loop(50_000)[0].arcs) < 50 * 50_000


@pytest.mark.parametrize("beam", [6, 1000])
def test_a_loop_over_many_tokens_decodes_greedily(beam, tmp_path):
    """At the wide beam, the widest states' links overflow the search's first buffers."""
    words = [f"w{number}x" for number in range(6000)]
    unigrams = "".join(f"-1e-9 {word}\n" for word in ["<s>", "</s>", *words])
    arpa = f"\\data\\\nngram 1={len(words) + 2}\n\n\\1-grams:\n{unigrams}\n\\end\\\n"
    model = write_model(tmp_path, ["<blk>", *(f"▁{word}" for word in words)], arpa)
    graph = fstasr.compile_graph(**model, open_vocabulary=False)
    rng = np.random.default_rng(0)
    scores, best = rng.normal(-9, 1, (30, 6001)), rng.choice([0, 1, 2, 3000, 6000], 30)
    scores[np.arange(30), best] = 0
    found = fstasr.Decoder(graph, beam=beam, max_active=20).decode(scores)
    assert found.text.split() == [words[column - 1] for column, _ in groupby(best) if column]


def test_a_compile_that_would_not_fit_names_its_stage(tmp_path, monkeypatch):
    assert memory.free_bytes() > 1e8
    monkeypatch.setattr(memory, "_WORTH_ASKING", 0)
    monkeypatch.setattr(memory, "free_bytes", lambda: 2500)
    with pytest.raises(fstasr.FstasrError, match=r"building . ∘ L?G would outgrow.* --max-ngrams"):
        fstasr.compile_graph(**write_model(tmp_path))
