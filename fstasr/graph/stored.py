"""A graph's file."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.identity import ModelId, units_id
from fstasr.acoustic.load import TOKEN_LIST_FRAME_SHIFT
from fstasr.acoustic.units import CtcUnits
from fstasr.core.digest import digest
from fstasr.core.store import (
    Arrays,
    Stored,
    damaged,
    pack_strings,
    prefixed,
    read_store,
    unpack_strings,
    unprefixed,
    write_store,
)
from fstasr.core.types import StrPath
from fstasr.fst.arrays import ARC, find_fault
from fstasr.graph.binding import relocated
from fstasr.graph.building.config import LexiconConfig
from fstasr.graph.data.label_table import LABEL
from fstasr.graph.data.marks import LETTER
from fstasr.graph.data.network import Network
from fstasr.graph.data.order import start_loop
from fstasr.graph.data.settings import CALIBRATION_SIZES, CTC_CALIBRATION, SearchSettings
from fstasr.graph.data.slots import JUNCTION, PORT
from fstasr.graph.exchange import UNKNOWN_FRAME_SHIFT
from fstasr.graph.graph_data import GraphData
from fstasr.graph.places import Places
from fstasr.lm.classes.model import ClassModel
from fstasr.lm.ngram.model import NgramModel
from fstasr.transcript.slot import Slot

FORMAT_VERSION = 1
_DTYPES = (np.uint32, ARC, np.float32, np.uint8)


def save_graph(graph: GraphData, path: StrPath) -> None:
    meta, arrays = _content(graph)
    files = graph.config.files.values() if graph.config else ()
    meta |= {
        "model": graph.model,
        "model_id": graph.model_id._asdict(),
        "voice": graph.config and asdict(graph.config),
        "places": asdict(Places.around(path, [graph.model, *files])),
    }
    write_store(path, "graph", Stored(FORMAT_VERSION, meta, arrays))


def graph_digest(graph: GraphData) -> str:
    """By content, with that of the lexicon and rules, which say hotwords and lattices."""
    return digest(_content(graph), graph.config and graph.config.file_digests())


def _content(graph: GraphData) -> tuple[dict[str, Any], Arrays]:
    """What is stored, but for the names of files."""
    meta = {
        "frame_shift": graph.frame_shift,
        "settings": asdict(graph.settings),
        "num_columns": graph.num_columns,
        "is_ctc": graph.is_ctc,
        "calibration": graph.calibration,
        "applies_whole_lm": graph.is_on_the_fly,
        "slots": graph.slots,
        "repeats": graph.repeats,
        "language": graph.language,
        "speller": graph.speller and (_without_files(graph.speller[0]), graph.speller[1]),
    }
    meta |= {"is_by_label": True} if graph.is_by_label else {}
    meta |= {"writing": graph.writing} if graph.writing else {}
    arrays = {**graph.network._asdict(), "words": pack_strings(graph.words)}
    arrays |= {"labels": graph.labels, "ports": graph.ports}
    if len(graph.junctions):
        arrays["junctions"] = graph.junctions
    if graph.transition_ids is not None:
        arrays["transition_ids"] = graph.transition_ids
    lms = {"static_lm": graph.graph_lm, "whole_lm": graph.full_lm, "classes": graph.classes}
    for name, lm in lms.items():
        arrays |= prefixed(name, lm.to_arrays() if lm else {})
    return meta, arrays


def _without_files(units: CtcUnits) -> dict[str, Any]:
    return {name: value for name, value in asdict(units).items() if name != "tokenizers"}


def load_graph(path: StrPath) -> GraphData:
    """Open a saved graph by memory mapping. A copy finds the files that were copied with it."""
    stored = read_store(path, "graph", FORMAT_VERSION)
    meta, arrays = stored.meta, stored.arrays
    classes = unprefixed("classes", arrays)
    try:
        graph_lm = _stored_lm(arrays, "static_lm")
        full_lm = _stored_lm(arrays, "whole_lm", like=graph_lm)
        stored.release()
        graph = GraphData(
            words=_stored_words(arrays, graph_lm),
            model=meta["model"],
            frame_shift=float(meta["frame_shift"]),
            settings=SearchSettings(**meta["settings"]),
            num_columns=int(meta["num_columns"]),
            is_ctc=bool(meta["is_ctc"]),
            network=Network(*(arrays[name] for name in Network._fields)),
            graph_lm=graph_lm,
            full_lm=full_lm,
            is_on_the_fly=bool(meta["applies_whole_lm"]),
            classes=ClassModel.from_arrays(classes) if classes else None,
            labels=arrays["labels"],
            slots=tuple(Slot(str(n), str(t), float(c)) for n, t, c in meta["slots"]),
            ports=arrays["ports"],
            junctions=arrays.get("junctions", np.empty(0, JUNCTION)),
            transition_ids=arrays.get("transition_ids"),
            repeats=tuple((int(a), int(b)) for a, b in meta.get("repeats", ())),
            is_by_label=bool(meta.get("is_by_label")),
            writing=tuple(map(str, meta.get("writing", ()))),
            language=str(meta["language"]) if meta.get("language") else None,
            config=meta["voice"] and LexiconConfig(**meta["voice"]),
            speller=meta["speller"] and (CtcUnits(**meta["speller"][0]), meta["speller"][1]),
            calibration=tuple(map(float, meta["calibration"])),
        )
        known = meta.get("model_id")
        graph = replace(graph, model_id=ModelId(**known)) if known else _with_ids(graph)
        places = Places(**meta.get("places", {}))
    except (LookupError, TypeError, ValueError):
        raise damaged(path, "graph") from None
    if not _is_sound(graph):
        raise damaged(path, "graph")
    graph = relocated(graph, places, path)
    object.__setattr__(graph, "file", Path(path).absolute())
    return graph


def _with_ids(graph: GraphData) -> GraphData:
    """As much as a graph tells that was stored without them. A CTC one had no weights either."""
    config = graph.config
    if config and graph.is_ctc and config.blank is None:  # today's guess may be another
        label = start_loop(graph.network.bounds, graph.network.arcs)
        config = replace(config, blank=label - 1 if label > 0 else None)
    listed = config.units if config and config.tokens else None
    units = graph.speller[0] if graph.speller else listed
    known = units_id(units) if units else None
    usual = TOKEN_LIST_FRAME_SHIFT if graph.is_ctc else UNKNOWN_FRAME_SHIFT
    return replace(
        graph,
        model_id=ModelId(known, keeps_frame_shift=graph.frame_shift != usual),
        config=config and replace(config, units_id=known),
        calibration=graph.calibration or (CTC_CALIBRATION if graph.is_ctc else ()),
    )


def _is_sound(graph: GraphData) -> bool:
    """Whether the search may trust every index in the arrays."""
    network = graph.network
    bounds, arcs, ids = network.bounds, network.arcs, graph.transition_ids
    return bool(
        all(a.dtype == dtype and a.ndim == 1 for a, dtype in zip(network, _DTYPES, strict=True))
        and len(graph.calibration) in CALIBRATION_SIZES
        and all(0 <= column < graph.num_columns for pair in graph.repeats for column in pair)
        and len(graph.writing) in (0, graph.num_columns)
        and _has_sound_tables(graph)
        and len(bounds) == 2 * graph.num_states + 1
        and len(network.marks) == len(arcs)
        and (ids is None or (ids.dtype == np.int32 and ids.shape == arcs.shape))
        and (bounds[:-1] <= bounds[1:]).all()
        and find_fault(network.as_fst()) is None
        and network.has_epsilons_first()
        and network.marks.max(initial=0) <= LETTER
        and not arcs["ilabel"][np.append(graph.ports["arc"], graph.junctions["arc"])].any()
        and arcs["ilabel"].max(initial=0) <= graph.num_columns
        and arcs["olabel"].max(initial=0) < len(graph.words)
    )


def _has_sound_tables(graph: GraphData) -> bool:
    labels, ports, lms = graph.labels, graph.ports, (graph.graph_lm, graph.full_lm)
    return bool(
        (labels.dtype, labels.shape, ports.dtype) == (LABEL, (len(graph.words),), PORT)
        and (labels["word"].astype(np.uint32) < len(graph.words)).all()
        and (np.abs(labels["role"].astype(np.int64)) <= len(graph.slots)).all()
        and (ports["arc"] < graph.num_arcs).all()
        and graph.junctions.dtype == JUNCTION
        and (graph.junctions["arc"] < graph.num_arcs).all()
        and (ports["back"] < graph.num_states).all()
        and not (graph.is_on_the_fly and None in lms)
        and all(labels["token"].max(initial=-1) < len(lm.words) for lm in lms if lm)
        and not (graph.is_on_the_fly and len({len(lm.words) for lm in lms if lm}) > 1)
        and (
            graph.oov_label < 0
            or (graph.speller and graph.speller[0].num_columns == graph.num_columns)
        )
    )


def _stored_lm(arrays: Arrays, prefix: str, like: NgramModel | None = None) -> NgramModel | None:
    """It shares its words with `like`, if they are the same: a word takes up to 100 bytes."""
    own = unprefixed(prefix, arrays)
    lm = NgramModel.from_arrays(own) if own else None
    return replace(lm, words=like.words) if lm and like and lm.words == like.words else lm


def _stored_words(arrays: Arrays, lm: NgramModel | None) -> tuple[str, ...]:
    words = unpack_strings(arrays["words"])
    if lm and words[1 : len(lm.words) + 1] == lm.words:
        return (words[0], *lm.words, *words[len(lm.words) + 1 :])
    return words
