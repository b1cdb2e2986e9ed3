"""Opening the graph to decode with: the one given, or the model's own, compiled once and kept."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import fstasr
from fstasr.acoustic.gmm.estimates import estimate_files
from fstasr.acoustic.gmm.trained import own_lexicon
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.load import (
    is_ctc_model,
    is_hugging_face,
    is_label_model,
    load_units,
    model_reference,
    weights_id,
)
from fstasr.acoustic.own_lm import own_lm
from fstasr.core.builtin import BUILTIN, builtin_path, cache_folder, made_once
from fstasr.core.digest import digest, file_digest
from fstasr.core.errors import FstasrError, collected_warnings, place, warn
from fstasr.core.files import write_text
from fstasr.core.text import read_text
from fstasr.core.types import StrPath
from fstasr.fst.openfst import fst_header
from fstasr.graph.binding import with_model, with_own_model
from fstasr.graph.exchange import import_fst
from fstasr.graph.graph import Graph, graph_data
from fstasr.graph.graph_data import GraphData
from fstasr.graph.kaldi.files import (
    HCL,
    HCLG,
    WORDS,
    G,
    beside,
    graph_files,
    is_own_hclg,
    own_graph,
)
from fstasr.graph.kaldi.hcl import forget_hcl
from fstasr.graph.kaldi.own import say_what_is_lacking, with_rescoring
from fstasr.graph.recipe import Recipe
from fstasr.graph.stored import FORMAT_VERSION, load_graph, save_graph
from fstasr.graph.tokens.default_lm import with_default_lm


def open_graph(
    model: StrPath | None, graph: Graph | StrPath | None, language: str | None = None
) -> GraphData:
    """The graph given, for this model if one is named; or else the model's default graph."""
    if graph is None:
        return default_graph(BUILTIN if model is None else model, language)
    if not isinstance(graph, Graph) and os.path.isfile(inside := Path(graph, HCLG)):  # noqa: PTH113
        graph = inside  # Kaldi's scripts take a graph's folder
    if not isinstance(graph, Graph) and Path(graph).suffix == ".fst":
        return _given_fst(Path(graph), model)
    data = graph_data(graph) if isinstance(graph, Graph) else load_graph(graph)
    return with_own_model(data) if model is None else with_model(data, model)


def default_graph(model: StrPath, language: str | None = None) -> GraphData:
    """The model with its own LM or the built-in one, and with the built-in dictionary if an HMM.

    A Kaldi or Vosk model that has a graph gets that instead.
    """
    if own := own_graph(model):
        return _kaldi_graph(model, own)
    if is_label_model(model):  # with no LM there is next to nothing to compile
        return _compiled(Recipe(model=model, language=language))
    is_ctc = is_ctc_model(model)
    recipe = Recipe(model=model, language=language if is_ctc else None)
    path = _cache_path(model, *_content_id(model, recipe.language))
    is_new = False

    def compiled() -> GraphData:
        nonlocal is_new
        is_new = True
        with collected_warnings() as messages, _for_want_of_hclg(model):
            graph = _compiled(recipe)
        if model != BUILTIN:  # what the built-in files lack is nothing that a user can mend
            for message in messages:
                warn(message)
        return graph

    graph = made_once(path, f"compiling the graph for {model}", compiled, save_graph, load_graph)
    is_unsaid = (language and not (is_ctc and is_new)) or (graph.is_all_spelled and not is_new)
    if is_unsaid and graph.config and not own_lm(model):  # say again if English is not the language
        with_default_lm(Recipe(model=model, language=language), graph.config.units)
    return graph


def _kaldi_graph(model: StrPath, own: Path) -> GraphData:
    """What the conversion had to leave out is said on every opening."""
    if not load_kaldi_system(Path(model)).is_neural and own.name == HCLG:
        return _with_words_beside(own, model)
    path = _cache_path(model, weights_id(model), *map(file_digest, graph_files(model, own)))
    notes = path.with_suffix(".txt")
    messages = read_text(notes).splitlines() if notes.is_file() else []

    def converted() -> GraphData:
        nonlocal messages
        with collected_warnings() as messages:
            say_what_is_lacking(model)
            is_whole = own.name == HCLG
            graph = _network_hclg(own, model) if is_whole else _compiled(Recipe(model=model))
        forget_hcl()  # it is as large as the graph, and plain decoding has no more use for it
        with suppress(FstasrError):  # keeping the graph fails too, and says so
            write_text(notes, "".join(f"{message}\n" for message in messages))
        return graph

    graph = made_once(path, f"converting {place(own)}", converted, save_graph, load_graph)
    for message in messages:
        warn(message)
    return graph


@contextmanager
def _for_want_of_hclg(model: StrPath) -> Iterator[None]:
    """A recipe keeps a network's graph beside its tree, so its user did not mean to compile one."""
    try:
        yield
    except FstasrError as error:
        if not is_kaldi_model(model) or not load_kaldi_system(Path(model)).is_neural:
            raise
        raise FstasrError(
            f"{place(model)}: has no graph/{HCLG}, and cannot be compiled with the built-in LM; "
            "give --graph the folder that mkgraph.sh wrote, or one from `fstasr compile`"
        ) from error


def _compiled(recipe: Recipe) -> GraphData:
    from fstasr.graph.compile import compile_recipe

    with _without_stages():
        return compile_recipe(recipe)


@contextmanager
def _without_stages() -> Iterator[None]:
    """Who asked for a transcript has no use for the compiler's table of sizes."""
    stages = [logging.getLogger(f"fstasr.graph.{n}") for n in ("building", "compile", "lm_plan")]
    levels = [log.level for log in stages]
    for log in stages:
        log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for log, level in zip(stages, levels, strict=True):
            log.setLevel(level)


def _given_fst(path: Path, model: StrPath | None) -> GraphData:
    """The model defaults to a Kaldi one around it."""
    if path.name in (HCL, G):
        raise FstasrError(f"{place(path)}: is half of a graph; give only the model's folder")
    around = (path.parent, path.absolute().parent.parent) if path.name == HCLG else ()
    model = model or next(filter(is_kaldi_model, around), None)
    if model and is_own_hclg(path, model):
        return _kaldi_graph(model, path)
    return _with_words_beside(path, model)


def _with_words_beside(path: Path, model: StrPath | None) -> GraphData:
    words = path.with_name(WORDS)
    return import_fst(path, words if words.exists() else None, model=model)


def _network_hclg(path: Path, model: StrPath) -> GraphData:
    """As in Vosk, its own symbols come before `words.txt`."""
    words = fst_header(path).output_symbols or beside(path, WORDS)
    return with_rescoring(import_fst(path, words, model=model), model)


def _cache_path(model: StrPath, *content: object) -> Path:
    """Changes with fstasr's version, the model's place and the `content`."""
    reference = model_reference(model)
    key = digest(fstasr.__version__, FORMAT_VERSION, reference, *content)
    return cache_folder() / "graphs" / f"{Path(reference).name}-{key}.graph"


def _content_id(model: StrPath, language: str | None) -> tuple[object, ...]:
    """Of the model, its lexicon and its default LM. The `language` may choose an adapter."""
    if is_hugging_face(model):  # spare its weights, which are large and no part of a graph
        units, frame_shift = load_units(model, language=language)
        content = digest(units_id(units), frame_shift, language)
    else:
        files = own_lexicon(model) or "", *estimate_files(model)
        content = digest(weights_id(model), *map(file_digest, files))
    own = own_lm(model)
    return content, own.id if own else builtin_path("en-us.lm.bin").stat().st_size
