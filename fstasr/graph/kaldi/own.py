"""The LMs that come with a model's graph: Gr.fst, and the n-gram in its rescore/ folder."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.kaldi.files import open_files
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.types import StrPath
from fstasr.fst.arrays import distinct
from fstasr.fst.openfst import read_fst
from fstasr.fst.symbols import EPSILON, word_table
from fstasr.fst.word_fst import WordFst
from fstasr.graph.data.hclg import kaldi_settings, transition_marks
from fstasr.graph.data.label_table import plain_labels
from fstasr.graph.graph_data import GraphData
from fstasr.graph.kaldi.files import REPLACED_LM, RESCORING_LM, G, beside
from fstasr.graph.kaldi.hcl import words_of_g
from fstasr.graph.recipe import Recipe
from fstasr.lm.kaldi.carpa import read_carpa
from fstasr.lm.kaldi.fst import read_fst_ngram
from fstasr.lm.ngram.model import NgramModel

_log = logging.getLogger(__name__)

_LOOKAHEAD_BIGRAMS = 50_000
"""Each takes 10 to 50 arcs, as HCL keeps its words apart from all others, not just from G's."""
_MORE_BEAM, _MORE_TOKENS = 3.0, 2
"""Kaldi looks ahead with all of G, and we with few bigrams. These make the searches as good."""


def with_own_g(recipe: Recipe, hcl: Path) -> Recipe:
    """With Gr.fst, unless the recipe has an LM or a grammar. A rescoring LM takes its place."""
    if recipe.lm is not None or recipe.grammar is not None:
        return recipe
    path, words = beside(hcl, G), words_of_g(hcl)
    if lm := _rescoring_lm(str(recipe.model), words) or read_fst_ngram(path, words):
        size = recipe.max_ngrams or (None if recipe.static else len(lm.words) + _LOOKAHEAD_BIGRAMS)
        search = {} if recipe.static else _wider_search(str(recipe.model))
        search |= recipe.search
        return replace(recipe, lm=lm, static=bool(recipe.static), max_ngrams=size, search=search)
    fst = read_fst(path)[0]
    fst.arcs["ilabel"] = fst.arcs["olabel"]
    table = word_table(words, None, fst.arcs["olabel"], place(path))
    used, label = np.unique(np.append(0, fst.arcs["olabel"]), return_inverse=True)
    fst.arcs["olabel"] = fst.arcs["ilabel"] = label[1:]
    return replace(recipe, grammar=WordFst(fst, tuple(table[n] for n in used.tolist())))


def _wider_search(model: str) -> dict[str, Any]:
    usual = kaldi_settings(load_kaldi_system(Path(model)))
    return {"beam": usual.beam + _MORE_BEAM, "max_active": usual.max_active * _MORE_TOKENS}


def with_rescoring(graph: GraphData, model: StrPath) -> GraphData:
    """An HCLG whose lattices lose the costs of rescore/G.fst, and get those of G.carpa."""
    if not (new := _rescoring_lm(model, graph.words)):
        return graph
    outputs = graph.network.arcs["olabel"]
    try:
        path = beside(_root(model) / RESCORING_LM, Path(REPLACED_LM).name)
        if not (old := read_fst_ngram(path, graph.words)):
            raise FstasrError(f"{place(path)}: is no back-off n-gram model")
        label = np.append(0, old.find_words(graph.words[1:]) + 1).astype(np.int32)
        unknown = np.append(False, label[1:] == 0)[outputs]
        if lost := [graph.words[n] for n in distinct(outputs[unknown])]:
            raise FstasrError(f"{place(path)}: lacks words of the graph, such as {examples(lost)}")
    except FstasrError as error:
        _not_used(error)
        return graph
    outputs[:] = label[outputs]
    words, labels = (EPSILON, *old.words), plain_labels(len(old.words) + 1)
    return replace(graph, words=words, labels=labels, graph_lm=old, full_lm=new)


def say_what_is_lacking(model: StrPath) -> None:
    """Where results will differ from Vosk's."""
    system = load_kaldi_system(Path(model))
    if (rnnlm := system.files.root / "rnnlm").is_dir():
        warn(f"{place(rnnlm)}: is not used, as Kaldi's recurrent LMs are not run")
    if system.files.is_vosk and transition_marks(system) is None:
        warn(
            f"{system.files.where('graph/phones/word_boundary.int')}: is missing, so word times "
            "are rough; copy it there if the model has one"
        )


def _rescoring_lm(model: StrPath, words: tuple[str, ...]) -> NgramModel | None:
    path = _root(model) / RESCORING_LM
    if not path.exists() and not (_root(model) / REPLACED_LM).exists():
        return None
    try:
        lm = read_carpa(path, words)
    except FstasrError as error:
        _not_used(error)
        return None
    _log.info("the %s n-grams of %s are used", f"{lm.num_ngrams:,}", place(path))
    return lm


def _not_used(error: FstasrError) -> None:
    warn(f"the rescoring LM is not used: {error}")


def _root(model: StrPath) -> Path:
    return open_files(Path(model)).root
