"""Word times for a label model that has no alignment of its own."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fstasr.align.aligner import Aligner
from fstasr.core.errors import collected_warnings, warn
from fstasr.core.types import Floats, Samples

_FOREIGN_SHARE = 0.05


def word_times(samples: Samples, words: Sequence[str], *, rate: int, language: str) -> Floats:
    """By forced alignment with the built-in model, which knows only English."""
    letters = [letter for word in words for letter in word if letter.isalpha()]
    is_foreign = sum(not letter.isascii() for letter in letters) > _FOREIGN_SHARE * len(letters)
    if language.startswith("en") and not is_foreign:
        with collected_warnings():  # that it guesses at a name's phones is no news
            found = _aligner().align(samples, " ".join(words), sample_rate=rate).words
        if len(found) == len(words) and any(word.end > word.start for word in found):
            return np.array([(word.start, word.end) for word in found])
    warn("word times are missing, as the model has no alignment; the words are spread evenly")
    edges = np.linspace(0, len(samples) / rate, len(words) + 1)
    return np.column_stack([edges[:-1], edges[1:]])


@cache
def _aligner() -> Aligner:
    return Aligner()
