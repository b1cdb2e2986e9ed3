"""Kaldi's HCLG, whose input labels are transition ids."""

import numpy as np

from fstasr.acoustic.kaldi.folder import KaldiSystem
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Ints
from fstasr.fst.arrays import Fst
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE, infer_marks
from fstasr.graph.data.network import Network, lay_out
from fstasr.graph.data.settings import CHAIN_CALIBRATION, SearchSettings

_MOST_ACTIVE = 1_000_000
_LEAST_VOSK_LATTICE_BEAM = 6.0
"""The usual 2 saves time on a phone, but leaves a word too few rivals for a confidence."""
_VOSK_GRAPH_SCALE = 0.9
"""Vosk scales a lattice's graph costs by this before it chooses the words."""


def kaldi_settings(system: KaldiSystem) -> SearchSettings:
    """The folder's own, or else the usual ones of Kaldi's decoding scripts."""
    number, is_chain = system.options.number, system.transitions.is_chain
    is_vosk = system.is_neural and system.files.is_vosk
    lattice_beam = number("lattice-beam", 8 if is_chain else 6, 0, np.inf)
    scale = 1 / _VOSK_GRAPH_SCALE if is_vosk else 1
    return SearchSettings(
        beam=scale * number("beam", 15 if is_chain else 13, 0.001, np.inf),
        max_active=int(min(number("max-active", 7000, 1, np.inf), _MOST_ACTIVE)),
        min_active=int(number("min-active", 200, 0, _MOST_ACTIVE)),
        acoustic_scale=scale * system.acoustic_scale,
        lattice_beam=max(scale * lattice_beam, _LEAST_VOSK_LATTICE_BEAM * is_vosk),
        consensus=is_vosk,  # as Vosk decodes
    )


def kaldi_calibration(system: KaldiSystem) -> tuple[float, ...]:
    return CHAIN_CALIBRATION if system.transitions.is_chain else ()


def lay_out_hclg(fst: Fst, system: KaldiSystem, name: str) -> tuple[Network, Ints | None]:
    """The graph with score column + 1 for each transition id, and each arc's id."""
    model, label = system.transitions, fst.arcs["ilabel"]
    check_transition_ids(label, system, name)
    if label.max(initial=0) <= model.num_pdfs and not model.is_loop[_loops(fst) - 1].all():
        # A graph that `to_fst` wrote has columns already, which shows in its self-loops.
        return lay_out(fst, infer_marks(fst, system.units)), None
    network = lay_out(fst, arc_marks(label, fst.arcs["olabel"] > 0, system))
    ids = network.arcs["ilabel"].astype(np.int32)
    network.arcs["ilabel"] = np.append(0, model.pdf + 1).astype(np.int32)[ids]
    return network, ids


def _loops(fst: Fst) -> Ints:
    """The input labels of the self-loops that have one."""
    label: Ints = fst.arcs["ilabel"][fst.arcs["target"] == fst.sources()]
    return label[label > 0]


def check_transition_ids(ids: Ints, system: KaldiSystem, name: str) -> None:
    if (highest := int(ids.max(initial=0))) > (count := len(system.transitions.pdf)):
        raise FstasrError(
            f"{name}: has input label {highest}, but the model has {count} transition "
            "ids; give the model that the graph was built for"
        )


def arc_marks(ids: Ints, has_word: Bools, system: KaldiSystem) -> Ints:
    """Where the phones do not show their place in a word, a word begins at its label."""
    if (by_id := transition_marks(system)) is not None:
        return by_id[ids]
    silent = np.append(True, system.transitions.phone == system.phones.silence)[ids]
    return np.select([has_word, silent], [BEGIN, OUTSIDE], INSIDE).astype(np.uint8)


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
