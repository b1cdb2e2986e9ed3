"""What the readers and writers of all lattice formats share."""

import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Ints, Records
from fstasr.fst.symbols import EPSILON
from fstasr.graph.data.settings import CALIBRATION_SIZES
from fstasr.lattice.confusion import confusion_network, linear_lattice
from fstasr.lattice.dag import Dag
from fstasr.lattice.data import ConfusionData, LatticeData, assemble_lattice

Stored: TypeAlias = LatticeData | ConfusionData
Item: TypeAlias = tuple[str, Stored]
"""With its id, which a reader leaves empty if the file has none."""

FINAL = -1
"""For `with_one_end`: the target of a link that stands for a final weight."""


def as_lattice(stored: Stored) -> LatticeData:
    return stored if isinstance(stored, LatticeData) else linear_lattice(stored)


def as_network(stored: Stored) -> ConfusionData:
    return confusion_network(stored) if isinstance(stored, LatticeData) else stored


def parse_index(field: str, what: str, where: str) -> int:
    if not (field.isascii() and field.isdecimal() and len(field) < 10):
        raise FstasrError(f"{where}: {what} is {field[:40]!r}; write a whole number below 10^9")
    return int(field)


def posterior_scale_of(lattice: LatticeData) -> dict[str, float]:
    """As a key to store, unless it is the usual one."""
    return {} if lattice.posterior_scale == 1 else {"posterior_scale": lattice.posterior_scale}


def parse_posterior_scale(record: dict[str, Any]) -> float:
    if not 0 < (scale := float(record.get("posterior_scale", 1))) < math.inf:
        raise ValueError("bad posterior scale")
    return scale


def parse_calibration(numbers: Sequence[Any]) -> tuple[float, ...]:
    """Raises `ValueError` or `TypeError` for anything that is not one."""
    weights = tuple(map(float, numbers))
    if len(weights) not in CALIBRATION_SIZES or not np.isfinite(weights).all():
        raise ValueError("bad calibration")
    return weights


def one_field(word: str, format_name: str) -> str:
    if re.search(r"[ \t\r\n]", word):
        raise FstasrError(f"{format_name} cannot hold the spaces in {word!r}; write SLF or JSON")
    return word


def with_one_end(where: str, links: Records, start: int, **fields: Any) -> LatticeData:
    """A lattice without times from an FST's arcs, and its final weights as links to `FINAL`."""
    if not len(links):
        raise FstasrError(f"{where}: the lattice is empty; check what wrote it")
    is_final = links["target"] == FINAL
    states = np.unique(np.concatenate([[start], links["source"], links["target"][~is_final]]))
    links["source"] = np.searchsorted(states, links["source"])
    links["target"] = np.where(is_final, len(states), np.searchsorted(states, links["target"]))
    start, end, final = int(np.searchsorted(states, start)), len(states), links[is_final]
    if len(final) == 1 and not any(final[x][0] for x in ("graph_cost", "acoustic_cost", "lm_cost")):
        last = int(final["source"][0])
        if last != start:
            links, end = links[~is_final], last
    return assemble_lattice(where, np.zeros(len(states) + 1), links, start, end, **fields)


def final_links(dag: Dag) -> tuple[Bools, int]:
    """The links that an FST can hold as final weights, and the number of states it then needs."""
    links, end = dag.links, len(dag.times) - 1
    ending = links["target"] == end
    wordless = np.flatnonzero(ending & (links["word"] == 0))
    is_final = np.zeros(len(links), bool)
    is_final[wordless[np.unique(links["source"][wordless], return_index=True)[1]]] = True
    return is_final, end + int((ending & ~is_final).any())


class Numbering:
    """One word table for many lattices: the user's, or else the first lattice's.

    Other words are added as they come.
    """

    def __init__(self, words: Sequence[str] = ()) -> None:
        self.words: list[str] = []
        self.num_given = len(words)
        self.used: set[int] = set()
        self._labels: dict[str, int] = {}
        if words:
            self._begin(words)

    def relabel(self, words: Sequence[str], labels: Ints) -> Ints:
        if not self.words:
            self._begin(words)
        used, index = np.unique(labels, return_inverse=True)
        new = [x and self._label(words[x]) for x in used.tolist()]
        self.used.update(new)
        return np.array(new, np.int32)[index]

    def _begin(self, words: Sequence[str]) -> None:
        self.words = [EPSILON] + [""] * (len(words) - 1)
        for label, word in enumerate(words):
            if label and self._labels.setdefault(word, label) == label:
                self.words[label] = word

    def _label(self, word: str) -> int:
        if word not in self._labels:
            self._labels[word] = len(self.words)
            self.words.append(word)
        return self._labels[word]
