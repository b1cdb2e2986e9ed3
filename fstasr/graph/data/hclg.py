"""Kaldi's HCLG, whose input labels are transition ids."""

import numpy as np

from fstasr.acoustic.kaldi.folder import KaldiSystem
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE, infer_marks
from fstasr.graph.data.network import Network, lay_out
from fstasr.graph.data.settings import SearchSettings


def kaldi_settings(system: KaldiSystem) -> SearchSettings:
    """The usual ones of Kaldi's decoding scripts."""
    if system.transitions.is_chain:
        return SearchSettings(beam=15.0, min_active=200, acoustic_scale=1.0, lattice_beam=8.0)
    return SearchSettings(beam=13.0, min_active=200, acoustic_scale=0.1, lattice_beam=6.0)


def lay_out_hclg(fst: Fst, system: KaldiSystem, name: str) -> tuple[Network, Ints | None]:
    """The graph with score column + 1 for each transition id, and each arc's id."""
    model, label = system.transitions, fst.arcs["ilabel"]
    if (highest := int(label.max(initial=0))) > len(model.pdf):
        raise FstasrError(
            f"{name}: has input label {highest}, but the model has {len(model.pdf)} transition "
            "ids; give the model that the graph was built for"
        )
    # A graph that `to_fst` wrote has columns already, which shows in the labels of its self-loops.
    loops = label[(label > 0) & (fst.arcs["target"] == fst.sources())]
    if highest <= model.num_pdfs and not model.is_loop[loops - 1].all():
        return lay_out(fst, infer_marks(fst, system.units)), None
    if (by_id := transition_marks(system)) is None:
        silent = np.append(True, model.phone == system.phones.silence)[label]
        marks = np.select([fst.arcs["olabel"] > 0, silent], [BEGIN, OUTSIDE], INSIDE)
    else:
        marks = by_id[label]
    network = lay_out(fst, marks.astype(np.uint8))
    ids = network.arcs["ilabel"].astype(np.int32)
    network.arcs["ilabel"] = np.append(0, model.pdf + 1)[ids]
    return network, ids


def transition_marks(system: KaldiSystem) -> Ints | None:
    """The mark of each transition id, from 0, if the phones show their place in a word."""
    model, phones = system.transitions, system.phones
    position = {phone: phones.position(phone) for phone in phones.names}
    initial = [phone for phone, p in position.items() if p in (Position.BEGIN, Position.SINGLE)]
    if not initial:
        return None
    between_words = np.isin(model.phone, [phone for phone, p in position.items() if p is None])
    # Kaldi puts a state's self-loop after its way out, so that this is a phone's first frame.
    begins = np.isin(model.phone, initial) & (model.source == 0) & ~model.is_loop
    marks = np.select([between_words, begins], [OUTSIDE, BEGIN], INSIDE)
    return np.append(OUTSIDE, marks).astype(np.uint8)
