"""The word lattice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Records, Seconds, StrPath
from fstasr.fst.openfst import PyniniFst
from fstasr.lattice import paths
from fstasr.lattice.dag import Dag, NoPathError, keep_links, link_costs, make_dag, make_links, slack
from fstasr.lattice.data import ConfusionData, FirstPass, LatticeData
from fstasr.lattice.determinize import MAX_LINKS, determinize
from fstasr.lattice.network import ConfusionNetwork
from fstasr.lattice.reduce import reduce_graph
from fstasr.lattice.rescore import rescore, with_lm_costs
from fstasr.lattice.confusion import build_network
from fstasr.lattice.search import Hit, Searcher
from fstasr.lattice.view.draw import lattice_to_dot, network_to_dot
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.scorer import LanguageModel
from fstasr.transcript.hypothesis import Hypothesis, Word
from fstasr.transcript.slot import Slot, slot_name

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Link:
    """A word, or with `word` None a pause or an empty step, between two nodes."""

    source: int
    target: int
    word: str | None
    start: Seconds
    end: Seconds
    graph_cost: float
    acoustic_cost: float
    """Unscaled. A pause after the word is included."""
    posterior: float
    slot: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice:
    """Alternative word strings with their times and costs. Methods return new lattices.

    A path costs graph + acoustic_scale * acoustic + word_penalty * words. Node 0 starts every
    path, the last node ends it, and every link leads to a higher node.
    """

    words: tuple[str, ...] = field(repr=False)
    """The word of each label; label 0 is no word."""
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0
    beam: float | None = None
    """Every word string this close to the best one that the search found is here, if known."""
    reached_final: bool = True
    _dag: Dag = field(repr=False)
    _is_determinized: bool = field(default=False, repr=False)
    """Whether each word string is known to have one path."""
    _has_lm_costs: bool = field(default=False, repr=False)
    """Whether the links' `lm_cost` holds the language model's part."""
    _first_pass: FirstPass | None = field(default=None, repr=False)
    """If not, the model that the search charged, where that is known."""
    _slots: tuple[Slot, ...] = field(default=(), repr=False)
    _spoken: tuple[str, ...] = field(default=(), repr=False)
    """The language model's word for label 1, 2, ..., which may be written differently."""
    _calibration: tuple[float, ...] = field(default=(), repr=False)

    @classmethod
    def _assemble(
        cls, where: str, times: Floats, links: Records, start: int, end: int, **fields: Any
    ) -> Self:
        """A reader's lattice, trimmed and ordered. A word of no duration lasts to its target."""
        costs = links["graph_cost"] + links["acoustic_cost"] + links["lm_cost"]
        if not (np.isfinite(times).all() and (costs > -np.inf).all()):
            raise FstasrError(f"{where}: a time or score is not a number; write the lattice again")
        links = links[costs < np.inf]
        span = np.maximum(times[links["target"]] - times[links["source"]], 0)
        links["duration"] = np.where(links["duration"] > 0, links["duration"], span)
        links["duration"] *= links["word"] != 0
        try:
            return cls(_dag=make_dag(times, links, start, end), **fields)
        except NoPathError as error:
            raise FstasrError(f"{where}: the lattice {error}; check what wrote it") from None

    @property
    def num_nodes(self) -> int:
        return len(self._dag.times)

    @property
    def num_links(self) -> int:
        return len(self._dag.links)

    @property
    def duration(self) -> Seconds:
        """0 for a lattice without times."""
        return float(self._dag.times.max())

    def links(self) -> list[Link]:
        links, times = self._dag.links, self._dag.times
        start = times[links["source"]]
        end = np.where(links["word"] != 0, start + links["duration"], times[links["target"]])
        columns = (
            links["source"].tolist(),
            links["target"].tolist(),
            [self.words[label] if label else None for label in links["word"].tolist()],
            *(x.round(5).tolist() for x in (start, end)),
            *(x.tolist() for x in (links["graph_cost"], links["acoustic_cost"], self.posteriors())),
            [slot_name(self._slots, role) for role in links["role"].tolist()],
        )
        return [Link(*row) for row in zip(*columns, strict=True)]

    def posteriors(self) -> Floats:
        """The probability of each of `links()`, by forward-backward over all paths."""
        return np.asarray(np.exp(-slack(self._dag, self._costs, summed=True)))

    def best(self) -> Hypothesis:
        return self._hypothesis(paths.best_path(self._dag, self._costs))

    def nbest(self, n: int) -> list[Hypothesis]:
        """The `n` best distinct word strings, or all if there are fewer, best first."""
        if n < 1:
            raise FstasrError(f"n is {n}; ask for 1 or more word strings")
        return [self._hypothesis(path) for path in paths.best_strings(self._dag, self._costs, n)]

    def oracle(self, reference: str | Sequence[str]) -> tuple[Hypothesis, int]:
        """The path with the fewest word errors, letter case aside, and their number."""
        said = reference.split() if isinstance(reference, str) else reference
        numbers = {word.lower(): number for number, word in enumerate(said)}
        labels, label_of_link = np.unique(self._dag.links["word"], return_inverse=True)
        heard = [numbers.get(self.words[label].lower(), -1) for label in labels.tolist()]
        wanted = np.array([numbers[word.lower()] for word in said], np.int64)
        path, errors = paths.closest_path(
            self._dag, self._costs, np.array(heard)[label_of_link], wanted
        )
        return self._hypothesis(path), errors

    def density(self, reference: str | Sequence[str] | None = None) -> float:
        """Word links for each word of the reference, or else of the best path."""
        said = self.best().text if reference is None else reference
        count = len(said.split() if isinstance(said, str) else said)
        return int(np.count_nonzero(self._dag.links["word"])) / max(count, 1)

    def scaled(
        self, *, acoustic_scale: float | None = None, word_penalty: float | None = None
    ) -> Self:
        scale = self.acoustic_scale if acoustic_scale is None else acoustic_scale
        penalty = self.word_penalty if word_penalty is None else word_penalty
        if not (0 <= scale < math.inf and math.isfinite(penalty)):
            raise FstasrError(
                f"the acoustic scale is {scale} and the word penalty {penalty}; "
                "give finite numbers, and a scale of 0 or more"
            )
        if (scale, penalty) == (self.acoustic_scale, self.word_penalty):
            return self
        return replace(self, acoustic_scale=scale, word_penalty=penalty, beam=None)

    def prune(self, *, beam: float | None = None, posterior: float | None = None) -> Self:
        """Keep the links on a path within `beam` of the best, and with at least this `posterior`.

        The best path always stays.
        """
        if not ((beam is None or beam >= 0) and (posterior is None or 0 <= posterior <= 1)):
            raise FstasrError("give a beam of 0 or more, and a posterior from 0 to 1")
        kept = np.ones(self.num_links, bool)
        if beam is not None:
            kept &= slack(self._dag, self._costs) <= beam + _ROUNDING
        if posterior is not None:
            kept &= self.posteriors() >= posterior
        kept[paths.best_path(self._dag, self._costs)] = True
        reached = None if posterior or self.beam is None or beam is None else min(beam, self.beam)
        return replace(self, _dag=keep_links(self._dag, kept), beam=reached)

    def determinize(self, *, beam: float = math.inf, max_links: int = MAX_LINKS) -> Self:
        """One path for each word string within `beam`: its best. A decoder's lattice is so already.

        If `max_links` would be passed, the beam narrows, and the result's `beam` tells how far.
        """
        if not (beam >= 0 and max_links >= 1):
            raise FstasrError("give a beam of 0 or more, and max_links of 1 or more")
        dag, reached = determinize(
            self._dag, self.acoustic_scale, self.word_penalty, beam, max_links
        )
        reached = min(reached, math.inf if self.beam is None else self.beam)
        known = reached if reached < math.inf else None
        return replace(self, _dag=dag, beam=known, _is_determinized=True)

    def reduce(self, *, resolution: Seconds = 0.03) -> Self:
        """A smaller word graph that holds every word string of this one, and perhaps more.

        Nodes within `resolution` of each other merge where their words agree, so costs become
        approximate.
        """
        known = self._with_lm_costs()
        dag = reduce_graph(known._dag, known._costs, resolution)
        return replace(known, _dag=dag, beam=None, _is_determinized=False)

    def rescore(
        self, lm: LanguageModel | StrPath, *, old_lm: NgramModel | StrPath | None = None
    ) -> Self:
        """Replace the language model's costs by those of `lm`; all other costs stay.

        `old_lm` is the first-pass model of a lattice that does not know it. If `lm` allows no
        path, this lattice is returned, with a warning.
        """
        return public_lattice(rescore(lattice_data(self), lm, old_lm))

    def confusion_network(self) -> ConfusionNetwork:
        best_cost = float(self._costs[paths.best_path(self._dag, self._costs)].sum())
        entries, roles = build_network(self._dag, self.posteriors())
        return ConfusionNetwork(
            _slot_of={i: slot_name(self._slots, roles[i]) for i in np.flatnonzero(roles).tolist()},
            words=self.words,
            reached_final=self.reached_final,
            _entries=entries,
            _cost=best_cost,
            _calibration=self._calibration,
        )

    def search(self, phrase: str | Sequence[str], *, threshold: float = 0.0) -> list[Hit]:
        """Where a word or phrase has at least this posterior, letter case aside, in time order."""
        return self._searcher.find(phrase, threshold)

    @classmethod
    def load(
        cls, path: StrPath, *, words: StrPath | None = None, frame_shift: Seconds | None = None
    ) -> "Lattice":
        """Read a file that holds one lattice, in any format.

        `words` is the words.txt for numeric labels, and `frame_shift` gives Kaldi's times.
        """
        from fstasr.lattice.io.files import read_one
        from fstasr.lattice.io.stored import as_lattice

        return as_lattice(read_one(path, words, frame_shift))

    def save(self, path: StrPath, *, format: str | None = None) -> None:
        """Write slf, kaldi, kaldi-text, fst, mesh or json; by default, as the name ends."""
        from fstasr.lattice.io.files import write_one

        write_one(self, path, format)

    def to_fst(self) -> PyniniFst:
        """A tropical `pynini.Fst` acceptor with the paths' costs, and `words` as its symbols."""
        from fstasr.lattice.io.openfst import to_fst

        return to_fst(self)

    def to_dot(self, *, max_links: int = 80, consensus: bool = False) -> str:
        """A Graphviz drawing of the best path and the best alternatives that fit in `max_links`.

        With `consensus`, of the confusion network.
        """
        if consensus:
            return network_to_dot(self.confusion_network(), max_links)
        return lattice_to_dot(self, max_links)

    def to_html(
        self,
        *,
        audio: StrPath | None = None,
        reference: str | Sequence[str] | None = None,
        title: str = "lattice",
        max_links: int = 4000,
    ) -> str:
        """A standalone page that plays the file `audio` and marks errors against `reference`."""
        from fstasr.data.data_folder import Recording
        from fstasr.lattice.view.page import lattice_page

        recording = None if audio is None else Recording(title, Path(audio))
        return lattice_page(
            self, title=title, recording=recording, reference=reference, max_links=max_links
        )

    @classmethod
    def from_fst(
        cls, fst: PyniniFst | StrPath, words: Sequence[str] | StrPath | None = None
    ) -> "Lattice":
        """An acyclic FST's output side, with its weights as graph costs and no times."""
        from fstasr.lattice.io.openfst import lattice_from_fst

        return lattice_from_fst(fst, words)

    @cached_property
    def _costs(self) -> Floats:
        return link_costs(self._dag.links, self.acoustic_scale, self.word_penalty)

    @cached_property
    def _searcher(self) -> Searcher:
        return Searcher(self._dag, self._costs, self.words)

    def _hypothesis(self, path: Ints) -> Hypothesis:
        links = self._dag.links[path]
        links = links[links["word"] != 0]
        starts = self._dag.times[links["source"]]
        rows = zip(starts.tolist(), links[["word", "duration", "role"]].tolist(), strict=True)
        words = (
            Word(
                self.words[label],
                round(t, 5),
                round(t + length, 5),
                None,
                slot_name(self._slots, role),
            )
            for t, (label, length, role) in rows
        )
        return Hypothesis(tuple(words), float(self._costs[path].sum()), self.reached_final)

    def _with_lm_costs(self) -> Self:
        """This lattice with the LM's part set apart, if its first-pass model is known."""
        return (
            self if self._first_pass is None else public_lattice(with_lm_costs(lattice_data(self)))
        )

    def _with_pauses_apart(self) -> Dag:
        """The links as other tools hold them: a word ends at its target, and a pause is a link."""
        times, links = self._dag.times, self._dag.links.copy()
        end = (times[links["source"]] + links["duration"]).round(5)
        paused = np.flatnonzero((links["word"] != 0) & (end < times[links["target"]] - 1e-4))
        pauses, pause = np.unique(
            np.column_stack([links["target"][paused], end[paused]]), axis=0, return_inverse=True
        )
        links["target"][paused] = len(times) + pause
        added = make_links(len(times) + np.arange(len(pauses)), pauses[:, 0])
        return make_dag(
            np.append(times, pauses[:, 1]), np.concatenate([links, added]), 0, len(times) - 1
        )


def _name(shown: str) -> str:
    return (
        shown if hasattr(Lattice, shown) and shown != "slots" or shown == "words" else f"_{shown}"
    )


def public_lattice(data: LatticeData) -> Lattice:
    return Lattice(**{_name(f.name): getattr(data, f.name) for f in fields(data)})


def lattice_data(lattice: Lattice) -> LatticeData:
    return LatticeData(**{f.name: getattr(lattice, _name(f.name)) for f in fields(LatticeData)})


def public_network(data: ConfusionData) -> ConfusionNetwork:
    return ConfusionNetwork(
        words=data.words,
        reached_final=data.reached_final,
        _entries=data.entries,
        _cost=data.cost,
        _slot_of=data.slot_of,
        _calibration=data.calibration,
    )


def network_data(network: ConfusionNetwork) -> ConfusionData:
    return ConfusionData(
        words=network.words,
        reached_final=network.reached_final,
        entries=network._entries,
        cost=network._cost,
        slot_of=network._slot_of,
        calibration=network._calibration,
    )
