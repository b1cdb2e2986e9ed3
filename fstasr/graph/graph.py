"""The decoding graph: its arrays, its stored form, and its exchange with OpenFst."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fstasr.acoustic.identity import ModelId, model_id, units_id
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.load import TOKEN_LIST_FRAME_SHIFT, load_units, model_reference
from fstasr.acoustic.units import CtcUnits, Units
from fstasr.core.digest import digest
from fstasr.core.errors import FstasrError, warn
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
from fstasr.core.types import Records, Seconds, StrPath
from fstasr.fst.arrays import ARC, assemble, find_fault
from fstasr.fst.openfst import PyniniFst, fst_name, read_fst, to_pynini
from fstasr.fst.symbols import word_table
from fstasr.graph.binding import relocated
from fstasr.graph.building.config import Voice
from fstasr.graph.data.hclg import kaldi_settings, with_columns
from fstasr.graph.data.label_table import LABEL, plain_labels
from fstasr.graph.data.marks import LETTER, infer_marks
from fstasr.graph.data.network import Network, lay_out
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.data.slots import PORT
from fstasr.graph.places import Places
from fstasr.lm.classes.model import ClassModel
from fstasr.lm.ngram.model import NgramModel
from fstasr.transcript.slot import SPELLED, Slot

if TYPE_CHECKING:
    from fstasr.graph.filling import NewWords

FORMAT_VERSION = 1
_UNKNOWN_FRAME_SHIFT = 0.01
_DTYPES = (np.uint32, ARC, np.float32, np.uint8)


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph:
    """A compiled decoding graph. Make one with `compile_graph`, `load` or `from_fst`."""

    words: tuple[str, ...] = field(repr=False)
    """The word of each output label; label 0 is epsilon."""
    model: str | None
    """The acoustic model that the graph was built for, if that is known."""
    frame_shift: Seconds
    settings: SearchSettings
    num_columns: int
    """The width of a score matrix. Without a `model`, wider ones are accepted too."""
    is_ctc: bool
    _network: Network = field(repr=False)
    _static_lm: NgramModel | None = field(default=None, repr=False)
    """The model in the graph's G. Its word ids are the labels less one."""
    _whole_lm: NgramModel | None = field(default=None, repr=False)
    """The whole model, if G holds less of it."""
    _applies_whole_lm: bool = field(default=False, repr=False)
    """Whether the search applies it; if not, it is for rescoring."""
    _classes: ClassModel | None = field(default=None, repr=False)
    """The class model, if the two above are over its classes."""
    _labels: Records = field(repr=False)
    """See `fstasr.graph.data.label_table`."""
    _slots: tuple[Slot, ...] = field(default=(), repr=False)
    _ports: Records = field(default_factory=lambda: np.empty(0, PORT), repr=False)
    _voice: Voice | None = field(default=None, repr=False)
    _model_id: ModelId = field(default_factory=ModelId, repr=False)
    _file: Path | None = field(default=None, init=False, repr=False)
    """Where it was loaded from. A changed copy has none."""
    _speller: tuple[CtcUnits, str] | None = field(default=None, repr=False)
    """With an open vocabulary, the tokens, and "lower", "upper" or "kept" for the words' case."""
    _calibration: tuple[float, ...] = field(default=(), repr=False)
    """See `fstasr.lattice.confidence`."""
    _repeats: tuple[tuple[int, int], ...] = field(default=(), repr=False)
    """See `fstasr.acoustic.ctc.tokens.repeated_columns`."""

    @property
    def num_states(self) -> int:
        return len(self._network.final_cost)

    @property
    def num_arcs(self) -> int:
        return len(self._network.arcs)

    @property
    def slots(self) -> tuple[str, ...]:
        """The names that `fill` takes."""
        return tuple(slot.name for slot in self._slots if slot.token[0] == "$")

    def fill(
        self, slot: str, filling: Any, *, rule: str | None = None, lexicon: StrPath | None = None
    ) -> Self:
        """A graph with this in the place of `$slot`, instead of what was there.

        `filling` is a list of phrases, a mapping to their weights, a grammar file or a pynini FST.
        `lexicon` adds pronunciations; words with none are guessed.
        """
        from fstasr.graph.filling import fill

        return fill(self, slot, filling, rule, lexicon)

    def add_words(self, words: "NewWords", *, probability: float = 1e-4) -> Self:
        """A graph that also knows these words, each as likely as a unigram of this probability.

        Give a list, a mapping to phones such as "K AE T", or a file of `WORD [PHONES]` lines.
        """
        from fstasr.graph.filling import add_words

        return add_words(self, words, probability)

    def save(self, path: StrPath) -> None:
        meta, arrays = self._content()
        files = self._voice.files.values() if self._voice else ()
        meta |= {
            "model": self.model,
            "model_id": self._model_id._asdict(),
            "voice": self._voice and asdict(self._voice),
            "places": asdict(Places.around(path, [self.model, *files])),
        }
        write_store(path, "graph", Stored(FORMAT_VERSION, meta, arrays))

    def _digest(self) -> str:
        """By content, with that of the lexicon and rules, which say hotwords and lattices."""
        return digest(self._content(), self._voice and self._voice.file_digests())

    def _content(self) -> tuple[dict[str, Any], Arrays]:
        """What is stored, but for the names of files."""
        meta = {
            "frame_shift": self.frame_shift,
            "settings": asdict(self.settings),
            "num_columns": self.num_columns,
            "is_ctc": self.is_ctc,
            "calibration": self._calibration,
            "applies_whole_lm": self._applies_whole_lm,
            "slots": self._slots,
            "repeats": self._repeats,
            "speller": self._speller and (asdict(self._speller[0]), self._speller[1]),
        }
        arrays = {**self._network._asdict(), "words": pack_strings(self.words)}
        arrays |= {"labels": self._labels, "ports": self._ports}
        lms = {"static_lm": self._static_lm, "whole_lm": self._whole_lm, "classes": self._classes}
        for name, lm in lms.items():
            arrays |= prefixed(name, lm.to_arrays() if lm else {})
        return meta, arrays

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Open a saved graph by memory mapping. A copy finds the files that were copied with it."""
        stored = read_store(path, "graph", FORMAT_VERSION)
        meta, arrays = stored.meta, stored.arrays
        classes = unprefixed("classes", arrays)
        try:
            graph = cls(
                words=unpack_strings(arrays["words"]),
                model=meta["model"],
                frame_shift=float(meta["frame_shift"]),
                settings=SearchSettings(**meta["settings"]),
                num_columns=int(meta["num_columns"]),
                is_ctc=bool(meta["is_ctc"]),
                _network=Network(*(arrays[name] for name in Network._fields)),
                _static_lm=_stored_lm(arrays, "static_lm"),
                _whole_lm=_stored_lm(arrays, "whole_lm"),
                _applies_whole_lm=bool(meta["applies_whole_lm"]),
                _classes=ClassModel.from_arrays(classes) if classes else None,
                _labels=arrays["labels"],
                _slots=tuple(Slot(str(n), str(t), float(c)) for n, t, c in meta["slots"]),
                _ports=arrays["ports"],
                _repeats=tuple((int(a), int(b)) for a, b in meta.get("repeats", ())),
                _voice=meta["voice"] and Voice(**meta["voice"]),
                _speller=meta["speller"] and (CtcUnits(**meta["speller"][0]), meta["speller"][1]),
                _calibration=tuple(map(float, meta["calibration"])),
            )
            known = meta.get("model_id")
            graph = replace(graph, _model_id=ModelId(**known)) if known else graph._with_ids()
            places = Places(**meta.get("places", {}))
        except (KeyError, TypeError, ValueError):
            raise damaged(path, "graph") from None
        if not graph._is_sound():
            raise damaged(path, "graph")
        graph = relocated(graph, places, path)
        object.__setattr__(graph, "_file", Path(path).absolute())
        return graph

    @classmethod
    def from_fst(
        cls,
        fst: StrPath | PyniniFst,
        words: StrPath | Sequence[str] | None = None,
        *,
        model: StrPath | None = None,
        frame_shift: Seconds | None = None,
    ) -> Self:
        """Take another tool's graph: a vector or const FST whose input label is score column + 1.

        `words` is a `words.txt` or the words by label; it defaults to the FST's output symbols.
        A CTC `model` makes word times exact. Without one, a word begins where its label stands.
        With a Kaldi `model`, the FST is its HCLG, and the input labels are transition ids.
        """
        name = fst_name(fst)
        arrays, header = read_fst(fst)
        if arrays.start < 0:
            raise FstasrError(f"{name}: has no start state; check the steps that built it")
        table = word_table(words, header.output_symbols, arrays.arcs["olabel"], name)
        units: Units | None
        if model is not None and is_kaldi_model(model):
            system = load_kaldi_system(Path(model))
            units, shift, settings = system.units, system.frame_shift, kaldi_settings(system)
            arrays, marks = with_columns(arrays, system, name)
        else:
            units, shift = (None, _UNKNOWN_FRAME_SHIFT) if model is None else load_units(model)
            marks, settings = None, SearchSettings()
        if frame_shift is not None and not 0 < frame_shift < np.inf:
            raise FstasrError(f"frame_shift is {frame_shift}; give seconds above 0")
        highest = int(arrays.arcs["ilabel"].max(initial=0))
        if units is not None and highest > units.num_columns:
            raise FstasrError(
                f"{name}: has input label {highest}, but {os.fspath(model or '')} has "
                f"{units.num_columns} score columns; labels must be column + 1, "
                "with disambiguation symbols removed"
            )
        return cls(
            words=table,
            model=None if model is None else model_reference(model),
            frame_shift=frame_shift or shift,
            settings=settings,
            num_columns=highest if units is None else units.num_columns,
            is_ctc=isinstance(units, CtcUnits),
            _network=lay_out(arrays, infer_marks(arrays, units) if marks is None else marks),
            _labels=plain_labels(len(table)),
            _model_id=model_id(model, units, keeps_frame_shift=frame_shift is not None),
        )

    def to_fst(self) -> PyniniFst:
        """A tropical `pynini.Fst`: input label = score column + 1, `words` as output symbols."""
        if self._applies_whole_lm:
            warn("the FST holds only part of the language model; for export, compile with --static")
        fst = self._network.as_fst()
        is_open = fst.arcs["cost"] < np.inf
        if not is_open.all():
            fst = assemble(0, fst.final_cost, (fst.sources()[is_open], fst.arcs[is_open]))
        if len(self.words) > len(self._label_of):  # a symbol table has one label for each word
            fst = fst._replace(arcs=fst.arcs.copy())
            fst.arcs["olabel"] = self._labels["word"][fst.arcs["olabel"]]
        return to_pynini(fst, words=self.words)

    @cached_property
    def _label_of(self) -> dict[str, int]:
        """Each word's first label."""
        return dict(zip(reversed(self.words), range(len(self.words) - 1, -1, -1), strict=True))

    @cached_property
    def _sayable(self) -> dict[str, list[int]]:
        """The labels that stand on arcs, by their words in folded case."""
        is_used = np.zeros(len(self.words), bool)
        is_used[self._network.arcs["olabel"]] = True
        is_used[0] = False
        labels: dict[str, list[int]] = {}
        for label in np.flatnonzero(is_used).tolist():
            labels.setdefault(self.words[label].casefold(), []).append(label)
        return labels

    @cached_property
    def _spelled_label(self) -> int:
        """The one label of all spelled words, or -1."""
        roles = [n for n, slot in enumerate(self._slots, 1) if slot.name == SPELLED]
        return int(next(iter(np.flatnonzero(np.isin(self._labels["role"], roles))), -1))

    def _with_ids(self) -> Self:
        """As much as a graph tells that was stored without them."""
        voice = self._voice
        listed = voice.units if voice and voice.tokens else None
        units = self._speller[0] if self._speller else listed
        known = units_id(units) if units else None
        usual = TOKEN_LIST_FRAME_SHIFT if self.is_ctc else _UNKNOWN_FRAME_SHIFT
        return replace(
            self,
            _model_id=ModelId(known, keeps_frame_shift=self.frame_shift != usual),
            _voice=voice and replace(voice, units_id=known),
        )

    def _is_sound(self) -> bool:
        """Whether the search may trust every index in the arrays."""
        network = self._network
        bounds, arcs = network.bounds, network.arcs
        return bool(
            all(a.dtype == dtype and a.ndim == 1 for a, dtype in zip(network, _DTYPES, strict=True))
            and len(self._calibration) in (0, 5)
            and all(0 <= column < self.num_columns for pair in self._repeats for column in pair)
            and self._has_sound_tables()
            and len(bounds) == 2 * self.num_states + 1
            and len(network.marks) == len(arcs)
            and (bounds[:-1] <= bounds[1:]).all()
            and find_fault(network.as_fst()) is None
            and network.has_epsilons_first()
            and network.marks.max(initial=0) <= LETTER
            and not arcs["ilabel"][self._ports["arc"]].any()
            and arcs["ilabel"].max(initial=0) <= self.num_columns
            and arcs["olabel"].max(initial=0) < len(self.words)
        )

    def _has_sound_tables(self) -> bool:
        labels, ports, lms = self._labels, self._ports, (self._static_lm, self._whole_lm)
        return bool(
            (labels.dtype, labels.shape, ports.dtype) == (LABEL, (len(self.words),), PORT)
            and (labels["word"].astype(np.uint32) < len(self.words)).all()
            and (np.abs(labels["role"].astype(np.int64)) <= len(self._slots)).all()
            and (ports["arc"] < self.num_arcs).all()
            and (ports["back"] < self.num_states).all()
            and not (self._applies_whole_lm and None in lms)
            and all(labels["token"].max(initial=-1) < len(lm.words) for lm in lms if lm)
            and not (self._applies_whole_lm and len({len(lm.words) for lm in lms if lm}) > 1)
            and (
                self._spelled_label < 0
                or (self._speller and self._speller[0].num_columns == self.num_columns)
            )
        )


def _stored_lm(arrays: Arrays, prefix: str) -> NgramModel | None:
    own = unprefixed(prefix, arrays)
    return NgramModel.from_arrays(own) if own else None
