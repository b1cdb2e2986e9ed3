"""The search settings that a graph remembers."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self

from fstasr.core.errors import FstasrError

NUM_FEATURES = 10
"""The number of weights that calibrate confidences; see `fstasr.lattice.confidence`."""
CALIBRATION_SIZES = (0, 5, NUM_FEATURES)
"""How many weights a file may hold. Five are those of the first five features."""
POSTERIOR_CALIBRATION = (0.0, 1.0, 0.0, 0.0, 0.0)
"""The weights that give back the posterior."""
CTC_CALIBRATION = (0.055, 0.523, -0.572, -1.368, -0.863, -1.987, 2.073, -0.081, -0.036, 0.033)
"""The weights that a graph for any CTC model starts with, from tools/confidences.py."""
GRAMMAR_CALIBRATION = (-0.156, 0.449, -0.321, -1.62, -1.0, -1.604, 1.325, -0.086, 0.224, -0.391)
"""Those for CTC with a grammar, where a wrong word has fewer rivals."""
LABEL_CALIBRATION = (-1.109, 0.43, -1.39, 0.46, -0.73, 1.528, -0.722, 0.014, -0.124, 0.384)
"""Those for label models, from tools/label_models.py."""
CHAIN_CALIBRATION = (-0.517, 0.174, -1.097, 1.291, -0.694, 0.73, -2.93, 0.033, -0.051, -0.889)
"""Those for Kaldi's chain models, from tools/confidences.py."""
LABEL_HOTWORD_FACTOR = 55.0
"""It multiplies the model's own probability, and so is lower than one that multiplies an LM's."""
LABEL_ACOUSTIC_SCALE = 10.0
"""A label model has an LM of its own within, so another counts for a tenth."""


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """Beams and penalties are costs on the graph's scale, as in Kaldi."""

    beam: float = 16.0
    """Tokens this far behind the best are dropped."""
    max_active: int = 7000
    """The beam narrows to keep no more tokens than this."""
    min_active: int = 20
    """The beam widens to keep as many tokens as this."""
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0
    """A cost for each word; a negative one favours more words."""
    lattice_beam: float = 8.0
    """A lattice holds the word strings this close to the best."""
    consensus: bool = False
    """Whether a `Recognizer` takes each word from a confusion network, not from the best path."""

    def __post_init__(self) -> None:
        self._require("beam", Real, "a number above 0", lambda x: x > 0)
        self._require("max_active", Integral, "a whole number above 0", lambda x: x > 0)
        self._require("min_active", Integral, "a whole number, 0 or more", lambda x: x >= 0)
        self._require("acoustic_scale", Real, "a number above 0", lambda x: 0 < x < math.inf)
        self._require("word_penalty", Real, "a finite number", math.isfinite)
        self._require("lattice_beam", Real, "a number, 0 or more", lambda x: x >= 0)
        if not isinstance(self.consensus, bool):
            raise FstasrError(f"consensus is {self.consensus!r}; give true or false")

    def override(
        self,
        *,
        beam: float | None = None,
        max_active: int | None = None,
        min_active: int | None = None,
        acoustic_scale: float | None = None,
        word_penalty: float | None = None,
        lattice_beam: float | None = None,
        consensus: bool | None = None,
    ) -> Self:
        """These settings, with each one given that is not None."""
        given = {name: x for name, x in locals().items() if name != "self" and x is not None}
        return replace(self, **given)

    def _require(self, name: str, kind: type, expected: str, holds: Any) -> None:
        value = getattr(self, name)
        if not isinstance(value, kind) or not holds(value):
            raise FstasrError(f"{name} is {value!r}; give {expected}")
        object.__setattr__(self, name, int(value) if kind is Integral else float(value))  # type: ignore[call-overload,arg-type]
