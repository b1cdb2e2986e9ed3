"""Kaldi's HCLG, whose input labels are transition ids."""

import numpy as np

from fstasr.acoustic.kaldi.folder import KaldiSystem
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE, infer_marks
from fstasr.graph.data.settings import SearchSettings


def kaldi_settings(system: KaldiSystem) -> SearchSettings:
    """The usual ones of Kaldi's decoding scripts."""
    if system.transitions.is_chain:
        return SearchSettings(beam=15.0, min_active=200, acoustic_scale=1.0, lattice_beam=8.0)
    return SearchSettings(beam=13.0, min_active=200, acoustic_scale=0.1, lattice_beam=6.0)


def with_columns(fst: Fst, system: KaldiSystem, name: str) -> tuple[Fst, Ints]:
    """The graph with score column + 1 for each transition id, and its marks."""
    model, label = system.transitions, fst.arcs["ilabel"]
    if (highest := int(label.max(initial=0))) > len(model.pdf):
        raise FstasrError(
            f"{name}: has input label {highest}, but the model has {len(model.pdf)} transition "
            "ids; give the model that the graph was built for"
        )
    # A graph that `to_fst` wrote has columns already, which shows in the labels of its self-loops.
    loops = label[(label > 0) & (fst.arcs["target"] == fst.sources())]
    if highest <= model.num_pdfs and not model.is_loop[loops - 1].all():
        return fst, infer_marks(fst, system.units)
    arcs = fst.arcs.copy()
    arcs["ilabel"] = np.append(0, model.pdf + 1)[label]
    return fst._replace(arcs=arcs), _marks(fst, system).astype(np.uint8)


def _marks(fst: Fst, system: KaldiSystem) -> Ints:
    model, phones, label = system.transitions, system.phones, fst.arcs["ilabel"]
    position = {phone: phones.position(phone) for phone in phones.names}
    initial = [phone for phone, p in position.items() if p in (Position.BEGIN, Position.SINGLE)]
    if not initial:
        silent = np.append(True, model.phone == phones.silence)[label]
        return np.select([fst.arcs["olabel"] > 0, silent], [BEGIN, OUTSIDE], INSIDE)
    between_words = np.isin(model.phone, [phone for phone, p in position.items() if p is None])
    # Kaldi puts a state's self-loop after its way out, so that this is a phone's first frame.
    begins = np.isin(model.phone, initial) & (model.source == 0) & ~model.is_loop
    marks = np.append(OUTSIDE, np.select([between_words, begins], [OUTSIDE, BEGIN], INSIDE))
    return np.asarray(marks[label])
