"""Opening the graph to decode with: the one given, or the model's own, compiled once and kept."""

import hashlib
import logging
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import fstasr
from fstasr.acoustic.kaldi.files import find_hclg, is_kaldi_model
from fstasr.acoustic.load import load_units, model_reference
from fstasr.core.builtin import BUILTIN, builtin_path
from fstasr.core.cache import cache_folder
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import StrPath
from fstasr.core.units import CtcUnits
from fstasr.graph.graph import FORMAT_VERSION, Graph

_log = logging.getLogger(__name__)


def open_graph(model: StrPath | None, graph: Graph | StrPath | None) -> Graph:
    """The graph given, for this model if one is named; or else the model's default graph."""
    if graph is None:
        return default_graph(BUILTIN if model is None else model)
    if not isinstance(graph, Graph) and Path(graph).suffix == ".fst":
        return import_fst(Path(graph), model)
    graph = graph if isinstance(graph, Graph) else Graph.load(graph)
    is_same = model is None or model_reference(model) == graph.model
    return graph if model is None or is_same else _with_model(graph, model)


def _with_model(graph: Graph, model: StrPath) -> Graph:
    units, frame_shift = load_units(model)
    fits = units.num_columns == graph.num_columns or (
        graph.model is None and units.num_columns > graph.num_columns
    )
    if not fits:
        raise FstasrError(
            f"{os.fspath(model)}: has {units.num_columns} score columns, but the graph needs "
            f"{graph.num_columns}; compile a graph for this model"
        )
    return replace(
        graph,
        model=model_reference(model),
        _voice=graph._voice and replace(graph._voice, model=model_reference(model)),
        frame_shift=frame_shift,
        num_columns=units.num_columns,
        is_ctc=isinstance(units, CtcUnits),
    )


def default_graph(model: StrPath) -> Graph:
    """The model with the built-in language model, and with the built-in dictionary if an HMM.

    A Kaldi model that has an HCLG gets that instead.
    """
    if is_kaldi_model(model) and (hclg := find_hclg(Path(model))):
        return import_fst(hclg, model)
    reference = model_reference(model)
    path = cache_folder() / "graphs" / f"{Path(reference).name}-{_fingerprint(reference)}.graph"
    with suppress(FstasrError):  # missing or damaged
        return Graph.load(path)

    from fstasr.pipeline.compile import compile_graph

    _log.info("compiling the graph for %s; this is done once, and kept in %s", model, path.parent)
    graph = compile_graph(model=model)
    try:
        graph.save(path)
    except FstasrError as error:
        warn(f"the graph will be compiled again next time: {error} with FSTASR_CACHE")
        return graph
    return Graph.load(path)


def import_fst(path: Path, model: StrPath | None) -> Graph:
    """An FST with the `words.txt` beside it. The model defaults to a Kaldi one around it."""
    around = (path.parent, path.absolute().parent.parent) if path.name == "HCLG.fst" else ()
    words = path.with_name("words.txt")
    model = model or next(filter(is_kaldi_model, around), None)
    return Graph.from_fst(path, words if words.exists() else None, model=model)


def _fingerprint(model: str) -> str:
    """Changes with fstasr's version, and with the files of the model and the built-in LM."""
    own = Path(model) if model != BUILTIN else builtin_path(BUILTIN)
    files = [*sorted(own.iterdir() if own.is_dir() else [own]), builtin_path("en-us.lm.bin")]
    stats = [file.stat() for file in files if file.is_file()]
    # The built-in files get new times in each install, and their graph can be shared.
    times = [stat.st_mtime_ns for stat in stats[:-1]] if model != BUILTIN else []
    identity = (fstasr.__version__, FORMAT_VERSION, model, [s.st_size for s in stats], times)
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
