"""Compiled and alignment graphs against a slow walk of a hand-made tree."""

import itertools

import numpy as np
import pytest

import fstasr
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.align.graph import expand
from fstasr.align.phone_graph import phone_graph, transcript_fst
from fstasr.align.viterbi import force_align
from fstasr.fst.openfst import to_pynini
from fstasr.graph.building.lexicon import Entry
from tests import fsts
from tests.acoustic.kaldi.toy import PHONES, write_system
from tests.lm.reference import arpa_text

SAID = {"a": ["a_S"], "ba": ["b_B", "a_E"], "bab": ["b_B", "a_I", "b_E"], "": ["sil"]}
ID = {name: n for n, name in enumerate(["edge", *PHONES])}
# A question is (place in the window, phones, yes, no), and a leaf is a pdf.
RIGHT = (2, ["edge"], 0, (2, ["a_S", "b_E"], 1, (2, ["sil"], 2, 0)))
TREE = (0, ["edge"], (2, ["edge", "b_B"], 2, 1), (0, ["a_S", "b_B"], (2, ["edge"], 1, 2), RIGHT))


def tree_text(node):
    if isinstance(node, int):
        return f"CE {node}"
    key, asked, yes, no = node
    ids = " ".join(map(str, sorted(ID[name] for name in asked)))
    return f"SE {key} [ {ids} ] {{ {tree_text(yes)} {tree_text(no)} }}"


def walk(node, window):
    while not isinstance(node, int):
        key, asked, yes, no = node
        node = yes if window[key] in asked else no
    return node


def sentences():
    """Words, and their pdfs, with a pause or none at each place."""
    for length in (1, 2, 3):
        for said in itertools.product(SAID, repeat=length):
            phones = ["edge", *(phone for word in said for phone in SAID[word]), "edge"]
            if (words := [word for word in said if word]) and ("", "") not in itertools.pairwise(
                said
            ):
                yield words, [walk(TREE, phones[n : n + 3]) for n in range(len(phones) - 2)]


def only(pdfs):
    return np.where(np.eye(3, dtype=bool)[pdfs], 0, -np.inf).astype("f4")


@pytest.fixture
def model(tmp_path):
    folder = write_system(tmp_path / "exp")
    (folder / "tree").write_text(
        f"ContextDependency 3 1 ToPdf {tree_text(TREE)} EndContextDependency\n"
    )
    (tmp_path / "lexicon").write_text("a a\nba b a\nbab b a b\n")
    return folder


def test_the_compiler_asks_the_tree_what_kaldi_asks(model, tmp_path):
    (tmp_path / "phrases").write_text("\n".join(sorted({" ".join(w) for w, _ in sentences()})))
    graph = fstasr.compile_graph(
        model=model, lexicon=tmp_path / "lexicon", grammar=tmp_path / "phrases"
    )
    fst = to_pynini(graph._data.network.as_fst())
    for words, pdfs in sentences():
        frames = fsts.linear([pdf + 1 for pdf in pdfs])
        text = fsts.linear([graph.words.index(word) for word in words])
        assert (frames @ fst @ text).num_states(), (words, pdfs)


def test_the_alignment_graph_asks_the_tree_what_kaldi_asks(model):
    units = load_kaldi_system(model).units
    for words, pdfs in sentences():
        entries = [[Entry(1, tuple(map(units.phones.index, word)), 0.0)] for word in words]
        phones = phone_graph(transcript_fst(entries, [Entry(0, (0,), 0.0)], units), units)
        graph = expand(phones, units, transition_scale=1.0)
        assert force_align(graph, [only(pdfs)], acoustic_scale=1.0).column.tolist() == pdfs


@pytest.mark.parametrize(("chain", "scale"), [(False, 0.1), (True, 1.0)])
def test_compiled_graphs_have_kaldis_scale(tmp_path, chain, scale):
    (tmp_path / "lexicon").write_text("a a\n")
    (tmp_path / "lm").write_text(arpa_text({(w,): (-1, 0) for w in ("<s>", "</s>", "a")}))
    model = write_system(tmp_path / "exp", chain=chain)
    graph = fstasr.compile_graph(model=model, lexicon=tmp_path / "lexicon", lm=tmp_path / "lm")
    assert (graph.settings.acoustic_scale, graph.settings.word_penalty) == (scale, 0)
