"""All that a lattice holds. `Lattice` is its public face."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.arrays import offsets
from fstasr.lattice.dag import Dag, link_costs
from fstasr.lm.scorer import LanguageModel
from fstasr.transcript.slot import Slot


class FirstPass(NamedTuple):
    lm: LanguageModel
    is_exact: bool
    """If not, it charged the cheapest path through the model's G."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LatticeData:
    """The first five fields are those of `Lattice`."""

    words: tuple[str, ...]
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0
    beam: float | None = None
    reached_final: bool = True
    dag: Dag
    is_determinized: bool = False
    """Whether each word string is known to have one path."""
    has_lm_costs: bool = False
    """Whether the links' `lm_cost` holds the language model's part."""
    first_pass: FirstPass | None = None
    """If not, the model that the search charged, where that is known."""
    slots: tuple[Slot, ...] = ()
    spoken: tuple[str, ...] = ()
    """The language model's word for label 1, 2, ..., which may be written differently."""
    calibration: tuple[float, ...] = ()

    @cached_property
    def costs(self) -> Floats:
        """Each link's, scaled and with the word penalty."""
        return link_costs(self.dag.links, self.acoustic_scale, self.word_penalty)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConfusionData:
    words: tuple[str, ...]
    reached_final: bool = True
    entries: Records
    cost: float | None = None
    slot_of: Mapping[int, str | None] = field(default_factory=dict)
    calibration: tuple[float, ...] = ()

    @cached_property
    def bounds(self) -> Ints:
        """[slots + 1]: where each slot's entries begin."""
        return offsets(np.bincount(self.entries["slot"]))
