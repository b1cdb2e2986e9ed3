"""Word times for a Kaldi lattice, whose labels stand wherever their words became certain."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fstasr.core.errors import warn
from fstasr.core.types import Ints, Records, Seconds, StrPath
from fstasr.graph.data.marks import BEGIN
from fstasr.lattice.dag import TIMING, Alignments, Dag, make_dag, sweep
from fstasr.lattice.data import LatticeData
from fstasr.lattice.determinize import MAX_LINKS, determinize
from fstasr.lattice.io.kaldi_strings import FIRST_PLACEHOLDER, FRAME_SHIFT, PLACEHOLDER
from fstasr.lattice.word_starts import align_words

if TYPE_CHECKING:
    from fstasr.acoustic.kaldi.transitions import TransitionModel

_ALIGN_FIRST = "align the lattices with lattice-align-words-lexicon"


@dataclass
class Timer:
    """What the user has told of the lattices' frames. It warns once of each cause."""

    frame_shift: Seconds | None = None
    model_shift: Seconds = FRAME_SHIFT
    transitions: "TransitionModel | None" = None
    marks: Ints | None = None
    """By transition id, if the model's phones show where words begin."""
    acoustic_scale: float | None = None
    is_needed: bool = True
    """Whether times will be used at all."""
    _warned: set[str] = field(default_factory=set)

    def take_model(self, model: StrPath) -> None:
        from fstasr.acoustic.kaldi.files import is_kaldi_model
        from fstasr.acoustic.kaldi.folder import load_kaldi_system
        from fstasr.acoustic.load import load_units
        from fstasr.graph.data.hclg import transition_marks

        if is_kaldi_model(model):
            system = load_kaldi_system(Path(model))
            self.model_shift, self.transitions = system.frame_shift, system.transitions
            self.marks = transition_marks(system)
        elif self.frame_shift is None:
            self.model_shift = load_units(model)[1]

    def timed(
        self, where: str, lattice: LatticeData, bounds: Ints, ids: Ints, *, is_ours: bool
    ) -> LatticeData:
        """The link with `timing` n has `ids[bounds[n - 1]:bounds[n]]`.

        `is_ours` tells that an archive of nothing but 1s has the placeholders of older versions.
        """
        links = lattice.dag.links.copy()
        first, counts = bounds[links["timing"] - 1], np.diff(bounds)[links["timing"] - 1]
        frames = np.abs(sweep(lattice.dag, -counts.astype(float), False)[0])
        is_uniform = bool((ids == ids[:1]).all())
        openings = first[(frames[links["source"]] == 0) & (counts > 0)]
        is_marked = np.array_equal(np.flatnonzero(ids != PLACEHOLDER), np.sort(openings))
        is_marked = is_marked and bool((ids[openings] == FIRST_PLACEHOLDER).all())
        is_old = is_ours and self.frame_shift is None and bool((ids == PLACEHOLDER).all())
        shift = FRAME_SHIFT if is_marked or is_old else self.frame_shift or self.model_shift
        links["duration"] = counts * shift * (links["word"] != 0)
        lattice = replace(lattice, dag=Dag(frames * shift, lattice.dag.first_link, links))
        if is_marked or is_old:
            links["timing"] = 0
            return lattice
        rows = np.zeros(len(bounds) - 1, TIMING)
        rows["first_unit"], rows["end_unit"] = bounds[:-1], bounds[1:]
        rows["duration"][links["timing"] - 1] = links["duration"]
        lattice = replace(lattice, alignments=Alignments(rows, ids))
        if not self.is_needed:
            return lattice
        if self.transitions is None:
            if not (is_uniform or _looks_aligned(links, counts)):
                self._warn(where, f"give their Kaldi model (--model), or {_ALIGN_FIRST}")
        elif not _fits(self.transitions, bounds, ids):
            self._warn(where, "the transition ids are not this model's; give the one that decoded")
        elif self.marks is None:
            if not _looks_aligned(links, counts):
                cause = "the model's phones.txt is missing, or has no phones with _B and _S"
                self._warn(where, f"{cause}; add it, or {_ALIGN_FIRST}")
        elif aligned := self._aligned(where, lattice, first, counts, ids, shift):
            return aligned
        else:
            self._warn(where, "its words do not match its phones, as in speech that is cut off")
        return lattice

    def _aligned(
        self, where: str, lattice: LatticeData, first: Ints, counts: Ints, ids: Ints, shift: Seconds
    ) -> LatticeData | None:
        """With a link for each frame it is a raw lattice, and goes the way of the decoder's."""
        assert self.marks is not None
        dag, sizes = lattice.dag, np.maximum(counts, 1)
        origin = np.repeat(np.arange(len(sizes)), sizes)
        step = np.arange(len(origin)) - (np.cumsum(sizes) - sizes)[origin]
        links, later = dag.links.take(origin), np.flatnonzero(step)
        times = np.append(dag.times, dag.times[links["source"][later]] + step[later] * shift)
        links["source"][later] = links["target"][later - 1] = len(dag.times) + np.arange(len(later))
        for name in ("word", "graph_cost", "acoustic_cost"):
            links[name][later] = 0
        links["duration"] = links["timing"] = 0
        links["unit"] = np.append(ids, 0)[np.where(counts[origin], first[origin] + step, -1)]
        times, _, links = make_dag(times.round(6), links, 0, len(dag.times) - 1)
        raw = align_words(times, links, self.marks[links["unit"]], is_complete=True)
        if ((self.marks[raw.links["unit"]] == BEGIN) != (raw.links["word"] != 0)).any():
            return None
        lattice = replace(lattice, dag=raw, alignments=None).scaled(self.acoustic_scale, None)
        lattice = determinize(lattice, math.inf, max(MAX_LINKS, 4 * len(sizes)))
        if lattice.beam is not None:
            warn(f"{where}: is too large to align whole, so its beam is now {lattice.beam:.2f}")
        return lattice

    def _warn(self, where: str, cause: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            warn(f"{where}: word times may be wrong, here and in later lattices: {cause}")


def _looks_aligned(links: Records, counts: Ints) -> bool:
    """Kaldi's aligners give each word its frames, and pauses their own arcs. Its decoders put the
    first pause on a word, and the last frames in a final weight."""
    has_word = links["word"] != 0
    is_pause = ~has_word & (counts > 1) & (links["target"] < links["target"].max())
    return bool(not has_word.any() or ((counts[has_word] > 1).all() and is_pause.any()))


def _fits(model: "TransitionModel", bounds: Ints, ids: Ints) -> bool:
    """Whether each id can follow the one before it. A self-loop comes after its state's way out."""
    if len(ids) and not 0 < ids.min() <= ids.max() <= len(model.pdf):
        return False
    inner = np.setdiff1d(np.arange(1, len(ids)), bounds)
    before, after = ids[inner - 1] - 1, ids[inner] - 1
    is_same_phone = model.phone[before] == model.phone[after]
    is_same_state = is_same_phone & (model.source[before] == model.source[after])
    return bool(
        np.where(
            model.is_loop[after], is_same_state, is_same_phone | (model.source[after] == 0)
        ).all()
    )
