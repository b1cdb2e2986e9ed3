"""A graph and its model: whether they fit, and the graph with a model in another place."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fstasr.acoustic.identity import ModelId, model_id, units_id
from fstasr.acoustic.load import is_token_list, load_units, model_reference, reblanked, weights_id
from fstasr.acoustic.units import CtcUnits, Units
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError, place
from fstasr.core.types import Seconds, StrPath
from fstasr.graph.graph_data import GraphData
from fstasr.graph.places import Places
from fstasr.graph.probe import fits_its_words


class OtherUnitsError(FstasrError):
    """The model can be read, but the graph is not for it."""


def with_model(graph: GraphData, model: StrPath) -> GraphData:
    """The graph for this model, which must have the units that it was compiled for."""
    reference, known = model_reference(model), graph.model_id
    if _is_unchanged(known, model):
        return _naming(graph, reference)
    units, frame_shift = _read_units(graph, model)
    check_units(graph, model, units)
    if known.units is None:
        _check_without_id(graph, model, units)
    graph = _naming(graph, reference) if graph.knows_width else graph
    if known.keeps_frame_shift or (is_token_list(model) and graph.model):  # a list has none
        frame_shift = graph.frame_shift
    if graph.model is None:
        return replace(
            graph,
            model=reference,
            frame_shift=frame_shift,
            num_columns=units.num_columns,
            is_ctc=isinstance(units, CtcUnits),
            model_id=model_id(model, units, keeps_frame_shift=known.keeps_frame_shift),
        )
    if frame_shift == graph.frame_shift:
        return graph
    return replace(graph, frame_shift=frame_shift, model_id=known._replace(weights=None))


def with_own_model(graph: GraphData) -> GraphData:
    """Notice if the model was replaced. Scores need none, so it may be gone or unreadable."""
    if not (graph.model and os.path.exists(graph.model)):  # noqa: PTH110
        return graph
    try:
        return with_model(graph, graph.model)
    except OtherUnitsError:
        raise
    except FstasrError:
        return graph


def relocated(graph: GraphData, places: Places, file: StrPath) -> GraphData:
    """With the model, lexicon and rules that belong to a graph which was loaded from `file`."""
    if graph.config:
        config = graph.config.relocated(lambda name, fits: places.find(name, file, fits))
        graph = replace(graph, config=config)

    def fits(model: str) -> bool:
        with suppress(FstasrError):
            return bool(with_model(graph, model))
        return False

    return _naming(graph, places.find(graph.model, file, fits)) if graph.model else graph


def check_units(graph: GraphData, model: StrPath, units: Units) -> None:
    units, wanted = _as_compiled(graph, units), graph.model_id.units
    is_bare = not graph.knows_width
    if units.num_columns < graph.num_columns or (
        units.num_columns > graph.num_columns and not is_bare
    ):
        needs = f"has {units.num_columns} score columns, but the graph needs {graph.num_columns}"
        raise _refusal(graph, model, needs)
    if not is_bare and (
        isinstance(units, CtcUnits) != graph.is_ctc or wanted not in (None, units_id(units))
    ):
        raise _refusal(graph, model)


def _check_without_id(graph: GraphData, model: StrPath, units: Units) -> None:
    """Go by the graph's arcs, and by its own model if that is still there and fits them."""
    units, is_own = _as_compiled(graph, units), model_reference(model) == graph.model
    if not fits_its_words(graph, units, at_any_cost=not is_own):
        raise _refusal(graph, model)
    if is_own or not graph.model or not (graph.model == BUILTIN or Path(graph.model).exists()):
        return
    try:
        own = _read_units(graph, graph.model)[0]
        check_units(graph, graph.model, own)
    except FstasrError:
        return
    own = _as_compiled(graph, own)
    if units_id(own) != units_id(units) and fits_its_words(graph, own, at_any_cost=True):
        raise _refusal(graph, model)


def _is_unchanged(known: ModelId, model: StrPath) -> bool:
    return known.weights is not None and known.weights == weights_id(model)


def _read_units(graph: GraphData, model: StrPath) -> tuple[Units, Seconds]:
    if graph.config and is_token_list(model):  # its number of columns depends on the blank
        with suppress(FstasrError):
            return load_units(model, graph.config.blank)
    return load_units(model, language=graph.language)


def _as_compiled(graph: GraphData, units: Units) -> Units:
    """With the blank that the user named then."""
    blank = graph.config.blank if graph.config else None
    if blank is None or not isinstance(units, CtcUnits) or blank > units.num_columns:
        return units
    return reblanked(units, blank, graph.num_columns)


def _naming(graph: GraphData, reference: str) -> GraphData:
    if reference == graph.model:
        return graph
    config = graph.config and graph.config.with_model(reference)
    return replace(graph, model=reference, config=config)


def _refusal(graph: GraphData, model: StrPath, finding: str = "") -> OtherUnitsError:
    units = "tokens" if graph.is_ctc else "phones or tied states"
    finding = finding or f"has other {units} than the graph was compiled for"
    return OtherUnitsError(
        f"{place(model)}: {finding}; compile a graph for this model, or give the graph's own "
        "with --model"
    )
