"""HCLr.fst: a model's HMMs, context and lexicon, compiled without any LM."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from fstasr.acoustic.kaldi.files import open_files
from fstasr.acoustic.kaldi.folder import KaldiSystem, load_kaldi_system
from fstasr.core.errors import FstasrError, place
from fstasr.core.text import fields, read_lines
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst, distinct, make_arcs, with_arcs
from fstasr.fst.openfst import Header, fst_header, read_fst
from fstasr.fst.symbols import EPSILON, read_symbols
from fstasr.graph.data.hclg import arc_marks, check_transition_ids
from fstasr.graph.kaldi.files import DISAMBIGUATORS, WORDS, G, beside, graph_files
from fstasr.graph.kaldi.lookahead import Intervals, label_intervals
from fstasr.lm.ngram.trie import BOS, EOS

_BACKOFF = "#0"


@dataclass(frozen=True, eq=False)
class Hcl:
    fst: Fst
    """From transition ids to words, and to the two labels below."""
    words: tuple[str, ...]
    """By output label; empty for a label that is no word."""
    system: KaldiSystem

    @property
    def backoff_label(self) -> int:
        """Stands once between any two words, for G's epsilons."""
        return len(self.words)

    @property
    def edge_label(self) -> int:
        """Leads from the end of an utterance back to its start, around a slot."""
        return len(self.words) + 1

    @cached_property
    def marks(self) -> Ints:
        is_word = (self.fst.arcs["olabel"] > 0) & (self.fst.arcs["olabel"] < self.backoff_label)
        return arc_marks(self.fst.arcs["ilabel"], is_word, self.system)

    @cached_property
    def intervals(self) -> Intervals:
        return label_intervals(self.fst)


def read_hcl(path: Path, model: str) -> Hcl:
    """The last one is kept, for a program that fills slots again and again."""
    files = open_files(Path(model))
    own = files.model_name, files.tree_name, files.in_graph("phones.txt")
    sources = [*graph_files(model, path), *(files.root / name for name in own if name)]
    stats = [source.stat() for source in sources if source.exists()]
    return _read(path, model, tuple((s.st_ino, s.st_mtime_ns, s.st_ctime_ns) for s in stats))


def forget_hcl() -> None:
    _read.cache_clear()


def words_of_g(hcl: Path) -> tuple[str, ...]:
    """The words by Gr's output label."""
    g = beside(hcl, G)
    return _words(g, fst_header(g))


def _words(g: Path, header: Header) -> tuple[str, ...]:
    return header.output_symbols or read_symbols(beside(g, WORDS))


@lru_cache(maxsize=1)
def _read(path: Path, model: str, _stamps: object) -> Hcl:
    system, symbols = load_kaldi_system(Path(model)), _symbols(path)
    fst = read_fst(path)[0]
    inputs, outputs = fst.arcs["ilabel"], fst.arcs["olabel"]
    inputs[np.isin(inputs, _disambiguators(beside(path, DISAMBIGUATORS)))] = 0
    check_transition_ids(inputs, system, f"{place(path)} without the labels of {DISAMBIGUATORS}")

    size = max(len(symbols), int(outputs.max(initial=0)) + 1)
    is_used = np.zeros(size, bool)
    is_used[outputs] = True
    words = tuple(
        word if used and word not in (EPSILON, BOS, EOS, _BACKOFF) else ""
        for word, used in zip((*symbols, *[""] * (size - len(symbols))), is_used, strict=True)
    )
    if fst.start < 0 or not any(words):
        raise FstasrError(f"{place(path)}: has none of the words of {G}; give the two of one model")
    if _BACKOFF in symbols:
        outputs[outputs == symbols.index(_BACKOFF)] = size
    return Hcl(_with_loops(fst, size), words, system)


def _symbols(hcl: Path) -> tuple[str, ...]:
    """By HCLr's output label, which is Gr's input label."""
    header = fst_header(g := beside(hcl, G))
    words = _words(g, header)
    if header.fst_type == "ngram":  # an acceptor, whose table was renumbered instead
        return words
    arcs = read_fst(g)[0].arcs
    if arcs["olabel"].max(initial=0) >= len(words):
        raise FstasrError(f"{place(g)}: has labels that {WORDS} lacks; give the model's own")
    arcs = arcs[arcs["ilabel"] > 0]
    if (arcs["ilabel"] == arcs["olabel"]).all():
        return words
    output = np.full(arcs["ilabel"].max() + 1, -1)
    output[arcs["ilabel"]] = arcs["olabel"]
    return tuple("" if n < 0 else words[n] if n else _BACKOFF for n in output.tolist())


def _disambiguators(path: Path) -> list[int]:
    labels: list[int] = []
    for number, line in read_lines(path):
        if not all(field.isdecimal() and len(field) < 10 for field in fields(line)):
            raise FstasrError(f"{place(path, number)}: found {line[:60]!r}; write whole numbers")
        labels += map(int, fields(line))
    return labels


def _with_loops(fst: Fst, backoff: int) -> Fst:
    """With the edge label's arcs, and with back-off loops if Kaldi's #0 has none."""
    outputs, ends = fst.arcs["olabel"], np.flatnonzero(np.isfinite(fst.final_cost))
    after = fst.arcs["target"][outputs > 0].astype(np.int64)
    loops = after[:0] if (outputs == backoff).any() else distinct(np.append(after, fst.start))
    added = (
        make_arcs(0, backoff, 0, loops),
        make_arcs(0, backoff + 1, fst.final_cost[ends], fst.start),
    )
    return with_arcs(fst, np.append(loops, ends), np.concatenate(added))
