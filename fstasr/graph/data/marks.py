"""Marks: what each arc of a graph says about where words begin and end.

Optimisation moves a word's label away from its sound, so times cannot come from labels. Instead
the n-th word on a path takes the n-th stretch of frames that the marks delimit.
"""

import numpy as np

from fstasr.acoustic.units import CtcUnits, Units
from fstasr.core.types import Ints
from fstasr.fst.arrays import Fst

OUTSIDE = 0
"""Extends no word: silence, a filler, a blank, an epsilon."""
INSIDE = 1
"""Extends the current word."""
BEGIN = 2
"""Begins a word."""
BREAK = 3
"""Ends the current word."""
LETTER = 4
"""Extends the current word, or begins one after a `BREAK` or at the start."""


def infer_marks(fst: Fst, units: Units | None) -> Ints:
    """Marks for a graph that another tool built.

    They are exact when CTC tokens show where words begin. Otherwise a word begins at its label.
    """
    column = fst.arcs["ilabel"] - 1
    silent = column < 0
    if isinstance(units, CtcUnits):
        silent |= column == units.blank
        if units.delimiter is not None:
            marks = np.select([silent, column == units.delimiter], [OUTSIDE, BREAK], LETTER)
            return marks.astype(np.uint8)
        if units.word_prefix or units.continuation == "##":
            initial = np.array([_begins_word(token, units) for token in units.tokens])
            begins = initial[column] & (fst.arcs["target"] != fst.sources())
            return np.select([silent, begins], [OUTSIDE, BEGIN], LETTER).astype(np.uint8)
    return np.select([fst.arcs["olabel"] > 0, silent], [BEGIN, OUTSIDE], INSIDE).astype(np.uint8)


def _begins_word(token: str, units: CtcUnits) -> bool:
    if units.word_prefix:
        return token.startswith(units.word_prefix)
    return not token.startswith(units.continuation)
