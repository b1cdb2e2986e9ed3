"""The decoding graph, as users see it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fstasr.core.errors import FstasrError
from fstasr.core.types import Seconds, StrPath
from fstasr.fst.openfst import PyniniFst
from fstasr.graph import filling as fillings
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.exchange import export_fst, import_fst
from fstasr.graph.filling import NewWords
from fstasr.graph.graph_data import GraphData
from fstasr.graph.stored import load_graph, save_graph

_SHOWN = ("words", "model", "frame_shift", "settings", "num_columns", "is_ctc")


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph:
    """A compiled decoding graph. Make one with `compile_graph`, `load` or `from_fst`."""

    words: tuple[str, ...] = field(repr=False)
    """The word of each output label; label 0 is epsilon."""
    model: str | None
    """The acoustic model that the graph was built for, if that is known."""
    frame_shift: Seconds
    """The time from one frame of scores to the next."""
    settings: SearchSettings
    """What a `Decoder` starts from."""
    num_columns: int
    """The width of a score matrix. Without a `model`, wider ones are accepted too."""
    is_ctc: bool
    """Whether its units are CTC tokens, and not the tied states of HMMs."""
    _data: GraphData = field(repr=False)

    def __post_init__(self) -> None:
        shown = {name: getattr(self, name) for name in _SHOWN}
        if any(getattr(self._data, name) is not value for name, value in shown.items()):
            object.__setattr__(self, "_data", replace(self._data, **shown))  # by a user's `replace`

    @property
    def num_states(self) -> int:
        """Those of the WFST, without any that on-the-fly composition would add."""
        return self._data.num_states

    @property
    def num_arcs(self) -> int:
        """Those of the WFST, self-loops included."""
        return self._data.num_arcs

    @property
    def slots(self) -> tuple[str, ...]:
        """The names that `fill` takes."""
        return self._data.slot_names

    def fill(
        self, slot: str, filling: Any, *, rule: str | None = None, lexicon: StrPath | None = None
    ) -> "Graph":
        """A graph with this in the place of `$slot`, instead of what was there.

        `filling` is a list of phrases, a mapping to their weights, a grammar file or a pynini FST.
        `lexicon` adds pronunciations; words with none are guessed.
        """
        return as_graph(fillings.fill(self._data, slot, filling, rule, lexicon))

    def add_words(self, words: NewWords, *, probability: float = 1e-4) -> "Graph":
        """A graph that also knows these words, each as likely as a unigram of this probability.

        Give a list, a mapping to phones such as "K AE T", or a file of `WORD [PHONES]` lines.
        """
        return as_graph(fillings.add_words(self._data, words, probability))

    def save(self, path: StrPath) -> None:
        """Write one file, for `load` and `--graph`. It names the model, lexicon and rules."""
        save_graph(self._data, path)

    @classmethod
    def load(cls, path: StrPath) -> "Graph":
        """Open a saved graph by memory mapping. A copy finds the files that were copied with it."""
        return as_graph(load_graph(path))

    @classmethod
    def from_fst(
        cls,
        fst: StrPath | PyniniFst,
        words: StrPath | Sequence[str] | None = None,
        *,
        model: StrPath | None = None,
        frame_shift: Seconds | None = None,
    ) -> "Graph":
        """Take another tool's graph: a vector or const FST whose input label is score column + 1.

        `words` is a `words.txt` or the words by label; it defaults to the FST's output symbols.
        A CTC `model` makes word times exact. Without one, a word begins where its label stands.
        With a Kaldi `model`, the FST is its HCLG, and the input labels are transition ids.
        """
        return as_graph(import_fst(fst, words, model=model, frame_shift=frame_shift))

    def to_fst(self) -> PyniniFst:
        """A tropical `pynini.Fst`: input label = score column + 1, `words` as output symbols."""
        return export_fst(self._data)


def as_graph(data: GraphData) -> Graph:
    return Graph(_data=data, **{name: getattr(data, name) for name in _SHOWN})


def graph_data(graph: Graph) -> GraphData:
    if not isinstance(graph, Graph):
        raise FstasrError(f"the graph is a {type(graph).__name__}; open it with Graph.load")
    return graph._data  # noqa: SLF001
