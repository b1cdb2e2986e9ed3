"""Hotwords as users give them: phrases, each with the factor that multiplies its probability."""

import math
import os
from collections.abc import Iterable, Mapping

from fstasr.core.errors import FstasrError
from fstasr.core.text import composed, fields
from fstasr.core.types import StrPath
from fstasr.lm.grammar.lists import ANY_SPEECH, Listed, read_list

Hotwords = StrPath | Iterable[str] | Mapping[str, float]
Phrase = tuple[str, ...]
Factors = Mapping[Phrase, float | None]
"""None stands for the default."""

DEFAULT_FACTOR = 1000.0
_SHERPA_SCORE, _MOST_POWER = 1.5, 10


def read_hotwords(hotwords: Hotwords | None, factor: float | None = None) -> Factors:
    """docs/reference/formats.md describes the files."""
    rows: list[tuple[str, str, float | None]] = []
    if isinstance(hotwords, str | os.PathLike):
        listed = read_list(hotwords, "the factor")
        rows = [(row.where, row.text, _factor(row, factor)) for row in listed]
    elif hotwords is not None:
        given = hotwords if isinstance(hotwords, Mapping) else dict.fromkeys(hotwords, factor)
        rows = [("the hotwords", phrase, value) for phrase, value in given.items()]
    for where, phrase, value in rows:
        if value is not None and not 0 < value < math.inf:
            raise FstasrError(f"{where}: the factor of {phrase!r} is {value}; give one above 0")
    phrases = ((tuple(fields(composed(phrase))), value) for _, phrase, value in rows)
    return {phrase: value for phrase, value in phrases if phrase and ANY_SPEECH not in phrase}


def _factor(row: Listed, default: float | None) -> float | None:
    """sherpa-onnx's score is logarithmic, and 0 where it is not set. Its default becomes ours."""
    if not row.is_score:
        return default if row.number is None else row.number
    if not row.number:
        return default
    return math.pow(DEFAULT_FACTOR, max(-_MOST_POWER, min(row.number / _SHERPA_SCORE, _MOST_POWER)))
