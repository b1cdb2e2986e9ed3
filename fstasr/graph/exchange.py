"""Graphs from and to OpenFst."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fstasr.acoustic.identity import model_id
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.load import load_units, model_reference
from fstasr.acoustic.units import CtcUnits, Units
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import Seconds, StrPath
from fstasr.fst.arrays import assemble
from fstasr.fst.openfst import PyniniFst, fst_name, read_fst, to_pynini
from fstasr.fst.symbols import word_table
from fstasr.graph.data.hclg import kaldi_calibration, kaldi_settings, lay_out_hclg
from fstasr.graph.data.label_table import plain_labels
from fstasr.graph.data.marks import infer_marks
from fstasr.graph.data.network import lay_out
from fstasr.graph.data.settings import CTC_CALIBRATION, SearchSettings
from fstasr.graph.graph_data import GraphData

UNKNOWN_FRAME_SHIFT = 0.01


def import_fst(
    fst: StrPath | PyniniFst,
    words: StrPath | Sequence[str] | None = None,
    *,
    model: StrPath | None = None,
    frame_shift: Seconds | None = None,
) -> GraphData:
    name = fst_name(fst)
    arrays, header = read_fst(fst)
    if arrays.start < 0:
        raise FstasrError(f"{name}: has no start state; check the steps that built it")
    table = word_table(words, header.output_symbols, arrays.arcs["olabel"], name)
    units: Units | None
    if model is not None and is_kaldi_model(model):
        system = load_kaldi_system(Path(model))
        units, shift, settings = system.units, system.frame_shift, kaldi_settings(system)
        network, transition_ids = lay_out_hclg(arrays, system, name)
        calibration = kaldi_calibration(system)
    else:
        units, shift = (None, UNKNOWN_FRAME_SHIFT) if model is None else load_units(model)
        network, transition_ids, settings = None, None, SearchSettings()
        calibration = CTC_CALIBRATION if isinstance(units, CtcUnits) else ()
    if frame_shift is not None and not 0 < frame_shift < np.inf:
        raise FstasrError(f"frame_shift is {frame_shift}; give seconds above 0")
    highest = int(arrays.arcs["ilabel"].max(initial=0))
    if network is None and units is not None and highest > units.num_columns:
        raise FstasrError(
            f"{name}: has input label {highest}, but {os.fspath(model or '')} has "
            f"{units.num_columns} score columns; labels must be column + 1, "
            "with disambiguation symbols removed"
        )
    return GraphData(
        words=table,
        model=None if model is None else model_reference(model),
        frame_shift=frame_shift or shift,
        settings=settings,
        num_columns=highest if units is None else units.num_columns,
        is_ctc=isinstance(units, CtcUnits),
        calibration=calibration,
        network=network or lay_out(arrays, infer_marks(arrays, units)),
        transition_ids=transition_ids,
        labels=plain_labels(len(table)),
        model_id=model_id(model, units, keeps_frame_shift=frame_shift is not None),
    )


def export_fst(graph: GraphData) -> PyniniFst:
    if graph.is_on_the_fly:
        warn("the FST holds only part of the language model; for export, compile with --static")
    fst = graph.network.as_fst()
    is_open = fst.arcs["cost"] < np.inf
    if not is_open.all():
        fst = assemble(0, fst.final_cost, (fst.sources()[is_open], fst.arcs[is_open]))
    if len(graph.words) > len(graph.label_of):  # a symbol table has one label for each word
        fst = fst._replace(arcs=fst.arcs.copy())
        fst.arcs["olabel"] = graph.labels["word"][fst.arcs["olabel"]]
    return to_pynini(fst, words=graph.words)
