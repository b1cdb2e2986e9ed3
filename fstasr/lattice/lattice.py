"""The word lattice and the confusion network, as users see them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Seconds, StrPath
from fstasr.fst.openfst import PyniniFst
from fstasr.lattice import paths
from fstasr.lattice.combine import combine
from fstasr.lattice.confusion import confusion_network, consensus
from fstasr.lattice.dag import keep_links, slack, word_spans
from fstasr.lattice.data import Alternative, ConfusionData, LatticeData
from fstasr.lattice.determinize import MAX_LINKS, determinize
from fstasr.lattice.io import files, openfst
from fstasr.lattice.io.stored import as_lattice, as_network
from fstasr.lattice.reduce import reduce_graph
from fstasr.lattice.rescore import rescore, with_lm_costs
from fstasr.lattice.search import Hit, Searcher
from fstasr.lattice.view.draw import to_dot
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.scorer import LanguageModel
from fstasr.text.words import plain
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.slot import slot_name

_ROUNDING = 1e-6
_LATTICE_FIELDS = ("words", "acoustic_scale", "word_penalty", "beam", "reached_final")


@dataclass(frozen=True)
class Link:
    """A word, or with `word` None a pause or an empty step, between two nodes."""

    source: int
    """The node that it leaves."""
    target: int
    """The node that it leads to, which has a higher number."""
    word: str | None
    """As it is written."""
    start: Seconds
    """When the word starts on the best path through the link; on others it may differ."""
    end: Seconds
    """When it ends there. A pause may follow."""
    graph_cost: float
    """The language model's, the pronunciation's and the transitions'."""
    acoustic_cost: float
    """Unscaled. A pause after the word is included."""
    posterior: float
    """The probability of all paths through it."""
    slot: str | None = None
    """The graph's slot that the word comes from, if any."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice:
    """Alternative word strings with their times and costs. Methods return new lattices.

    A path costs graph + acoustic_scale * acoustic + word_penalty * words. Node 0 starts every
    path, the last node ends it, and every link leads to a higher node.
    """

    words: tuple[str, ...] = field(repr=False)
    """The word of each label; label 0 is no word."""
    acoustic_scale: float = 1.0
    """The weight of acoustic costs."""
    word_penalty: float = 0.0
    """A cost for each word."""
    beam: float | None = None
    """Every word string this close to the best one that the search found is here, if known."""
    reached_final: bool = True
    """False if the search ended in no final state, so that the last word may be cut short."""
    _data: LatticeData = field(repr=False)

    def __post_init__(self) -> None:
        shown = {name: getattr(self, name) for name in _LATTICE_FIELDS}
        if any(getattr(self._data, name) is not value for name, value in shown.items()):
            object.__setattr__(self, "_data", replace(self._data, **shown))  # by a user's `replace`

    @property
    def num_nodes(self) -> int:
        """With the start and the end."""
        return len(self._data.dag.times)

    @property
    def num_links(self) -> int:
        """Those without a word included."""
        return len(self._data.dag.links)

    @property
    def duration(self) -> Seconds:
        """0 for a lattice without times."""
        return self._data.duration

    def links(self) -> list[Link]:
        """Every link, in the order of their sources."""
        links, times = self._data.dag.links, self._data.dag.times
        start, end = word_spans(self._data.dag)
        end = np.where(links["word"] != 0, end, times[links["target"]])
        columns = (
            links["source"].tolist(),
            links["target"].tolist(),
            [self.words[label] if label else None for label in links["word"].tolist()],
            *(x.round(5).tolist() for x in (start, end)),
            *(x.tolist() for x in (links["graph_cost"], links["acoustic_cost"], self.posteriors())),
            [slot_name(self._data.slots, role) for role in links["role"].tolist()],
        )
        return [Link(*row) for row in zip(*columns, strict=True)]

    def posteriors(self) -> Floats:
        """The probability of each of `links()`, by forward-backward over all paths."""
        return self._data.posteriors()

    def best(self) -> Hypothesis:
        """The path with the lowest cost."""
        return self._data.hypothesis(paths.best_path(self._data.dag, self._data.costs))

    def nbest(self, n: int) -> list[Hypothesis]:
        """The `n` best distinct word strings, or all if there are fewer, best first."""
        if n < 1:
            raise FstasrError(f"n is {n}; ask for 1 or more word strings")
        return list(
            map(self._data.hypothesis, paths.best_strings(self._data.dag, self._data.costs, n))
        )

    def oracle(self, reference: str | Sequence[str]) -> tuple[Hypothesis, int]:
        """The path with the fewest word errors, letter case aside, and their number."""
        dag, expected = self._data.dag, _split(reference)
        numbers = {plain(word): number for number, word in enumerate(expected)}
        labels, label_of_link = np.unique(dag.links["word"], return_inverse=True)
        found = np.array([numbers.get(plain(self.words[label]), -1) for label in labels.tolist()])
        wanted = np.array([numbers[plain(word)] for word in expected], np.int64)
        path, errors = paths.closest_path(dag, self._data.costs, found[label_of_link], wanted)
        return self._data.hypothesis(path), errors

    def density(self, reference: str | Sequence[str] | None = None) -> float:
        """Word links for each word of the reference, or else of the best path."""
        count = len(_split(self.best().text if reference is None else reference))
        return int(np.count_nonzero(self._data.dag.links["word"])) / max(count, 1)

    def scaled(
        self, *, acoustic_scale: float | None = None, word_penalty: float | None = None
    ) -> "Lattice":
        """The same links under other weights. One that is not given stays as it is."""
        return self._with(self._data.scaled(acoustic_scale, word_penalty))

    def prune(self, *, beam: float | None = None, posterior: float | None = None) -> "Lattice":
        """Keep the links on a path within `beam` of the best, and with at least this `posterior`.

        The best path always stays.
        """
        if not ((beam is None or beam >= 0) and (posterior is None or 0 <= posterior <= 1)):
            raise FstasrError("give a beam of 0 or more, and a posterior from 0 to 1")
        kept = np.ones(self.num_links, bool)
        if beam is not None:
            kept &= slack(self._data.dag, self._data.costs) <= beam + _ROUNDING
        if posterior is not None:
            kept &= self.posteriors() >= posterior
        kept[paths.best_path(self._data.dag, self._data.costs)] = True
        reached = None if posterior or self.beam is None or beam is None else min(beam, self.beam)
        return self._with(replace(self._data, dag=keep_links(self._data.dag, kept), beam=reached))

    def determinize(self, *, beam: float = math.inf, max_links: int = MAX_LINKS) -> "Lattice":
        """Deterministic, with each word string within `beam` at its best; a decoder's is so.

        If `max_links` would be passed, the beam narrows, and the result's `beam` tells how far.
        """
        if not (beam >= 0 and max_links >= 1):
            raise FstasrError("give a beam of 0 or more, and max_links of 1 or more")
        data = self._data
        if data.is_determinized and data.alignments is not None:  # pruning keeps the alignments
            behind = slack(data.dag, data.costs)
            if np.count_nonzero(behind <= beam + _ROUNDING) > max_links:
                beam = max(0.0, float(np.partition(behind, max_links)[max_links]) - 2 * _ROUNDING)
            return self.prune(beam=beam) if beam < math.inf else self
        return self._with(determinize(data, beam, max_links))

    def reduce(self, *, resolution: Seconds = 0.03) -> "Lattice":
        """A smaller word graph that holds every word string of this one, and perhaps more.

        Nodes within `resolution` of each other merge where their words agree, so costs become
        approximate.
        """
        known = with_lm_costs(self._data)
        dag = reduce_graph(known.dag, known.costs, resolution)
        return self._with(
            replace(known, dag=dag, alignments=None, beam=None, is_determinized=False)
        )

    def rescore(
        self, lm: LanguageModel | StrPath, *, old_lm: NgramModel | StrPath | None = None
    ) -> "Lattice":
        """Replace the language model's costs by those of `lm`; all other costs stay.

        `old_lm` is the first-pass model of a lattice that does not know it. If `lm` allows no
        path, this lattice is returned, with a warning.
        """
        return self._with(rescore(self._data, lm, old_lm))

    def confusion_network(self) -> "ConfusionNetwork":
        """The words that compete at each place, with their posteriors."""
        return public_network(confusion_network(self._data))

    def search(self, phrase: str | Sequence[str], *, threshold: float = 0.0) -> list[Hit]:
        """Where a word or phrase has at least this posterior, letter case aside, in time order."""
        return self._searcher.find(phrase, threshold)

    @classmethod
    def load(
        cls,
        path: StrPath,
        *,
        words: StrPath | None = None,
        frame_shift: Seconds | None = None,
        model: StrPath | None = None,
    ) -> "Lattice":
        """Read a file that holds one lattice, in any format.

        `words` is the words.txt for numeric labels, and `frame_shift` gives Kaldi's times. With
        their Kaldi `model`, the words of its lattices are aligned.
        """
        return public_lattice(as_lattice(files.read_one(path, words, frame_shift, model)))

    def save(
        self, path: StrPath, *, format: str | None = None, words: StrPath | None = None
    ) -> None:
        """Write slf, kaldi, kaldi-text, fst, mesh or json; by default, as the name ends.

        `words` is a words.txt whose numbers the labels are to have.
        """
        files.write_one(self._data, path, format, words)

    def to_fst(self) -> PyniniFst:
        """A tropical `pynini.Fst` acceptor with the paths' costs, and `words` as its symbols."""
        return openfst.to_fst(self._data)

    def to_dot(self, *, max_links: int = 80, consensus: bool = False) -> str:
        """A Graphviz drawing of the best path and the best alternatives that fit in `max_links`.

        With `consensus`, of the confusion network.
        """
        return to_dot(self._data, max_links, as_consensus=consensus)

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
        return lattice_page(self._data, title, recording, reference, max_links)

    @classmethod
    def from_fst(
        cls, fst: PyniniFst | StrPath, words: Sequence[str] | StrPath | None = None
    ) -> "Lattice":
        """An acyclic FST's output side, with its weights as graph costs and no times."""
        return public_lattice(openfst.lattice_from_fst(fst, words))

    @cached_property
    def _searcher(self) -> Searcher:
        return Searcher(self._data.dag, self._data.costs, self.words)

    def _with(self, data: LatticeData) -> "Lattice":
        return self if data is self._data else public_lattice(data)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConfusionNetwork:
    """A row of slots, each a choice between words."""

    words: tuple[str, ...] = field(repr=False)
    """The word of each label; label 0 is no word."""
    reached_final: bool = True
    """False if the search ended in no final state, so that the last word may be cut short."""
    _data: ConfusionData = field(repr=False)

    def __post_init__(self) -> None:
        if self.words is not self._data.words or self.reached_final != self._data.reached_final:
            changed = replace(self._data, words=self.words, reached_final=self.reached_final)
            object.__setattr__(self, "_data", changed)  # by a user's `replace`

    @property
    def slots(self) -> tuple[tuple[Alternative, ...], ...]:
        """In order of time. A slot's alternatives come best first; their posteriors sum to 1."""
        return self._data.slots

    def best(self) -> Hypothesis:
        """The consensus: each slot's likeliest word, with its confidence.

        The cost is that of the lattice's best path, or without a lattice the consensus's own.
        """
        return consensus(self._data)

    @staticmethod
    def combine(
        systems: Sequence["ConfusionNetwork | Lattice | Hypothesis"],
        weights: Sequence[float] | None = None,
    ) -> "ConfusionNetwork":
        """Align several systems' results for one utterance, and average their posteriors.

        Letter case does not split a vote. The earlier system gives the spelling and wins a tie.
        """
        return public_network(combine([_voter(system) for system in systems], weights))

    @classmethod
    def load(
        cls,
        path: StrPath,
        *,
        words: StrPath | None = None,
        frame_shift: Seconds | None = None,
        model: StrPath | None = None,
    ) -> "ConfusionNetwork":
        """Read a file that holds one network, or one lattice to make it from.

        `words` is the words.txt for numeric labels, and `frame_shift` gives Kaldi's times. With
        their Kaldi `model`, the words of its lattices are aligned.
        """
        return public_network(as_network(files.read_one(path, words, frame_shift, model)))

    def save(
        self, path: StrPath, *, format: str | None = None, words: StrPath | None = None
    ) -> None:
        """Write slf, kaldi, kaldi-text, fst, mesh or json; by default, as the name ends.

        `words` is a words.txt whose numbers the labels are to have.
        """
        files.write_one(self._data, path, format, words)

    def to_fst(self) -> PyniniFst:
        """A linear `pynini.Fst` acceptor in the log semiring, with `words` as its symbols."""
        return openfst.to_fst(self._data)

    @classmethod
    def from_fst(
        cls, fst: PyniniFst | StrPath, words: Sequence[str] | StrPath | None = None
    ) -> "ConfusionNetwork":
        """An acyclic FST's output side, with its weights as negative log probabilities."""
        return public_network(openfst.network_from_fst(fst, words))


def public_lattice(data: LatticeData) -> Lattice:
    data = data if isinstance(data.words, tuple) else replace(data, words=tuple(data.words))
    return Lattice(_data=data, **{name: getattr(data, name) for name in _LATTICE_FIELDS})


def lattice_data(lattice: Lattice) -> LatticeData:
    return lattice._data  # noqa: SLF001


def public_network(data: ConfusionData) -> ConfusionNetwork:
    return ConfusionNetwork(_data=data, words=tuple(data.words), reached_final=data.reached_final)


def network_data(network: ConfusionNetwork) -> ConfusionData:
    return network._data  # noqa: SLF001


def _voter(system: ConfusionNetwork | Lattice | Hypothesis) -> ConfusionData | Hypothesis:
    if isinstance(system, Hypothesis):
        return system
    if isinstance(system, Lattice):
        return confusion_network(lattice_data(system))
    if isinstance(system, ConfusionNetwork):
        return network_data(system)
    raise FstasrError(
        f"a system is a {type(system).__name__}; give a ConfusionNetwork, Lattice or Hypothesis"
    )


def _split(text: str | Sequence[str]) -> Sequence[str]:
    return text.split() if isinstance(text, str) else text
