"""Hotwords as users give them: phrases, each with the factor that multiplies its probability."""

import math
import os
from collections.abc import Iterable, Mapping

from fstasr.core.errors import FstasrError, place
from fstasr.core.text import composed, fields, is_number, parse_number, read_lines
from fstasr.core.types import StrPath

Hotwords = StrPath | Iterable[str] | Mapping[str, float]
Phrase = tuple[str, ...]
Factors = Mapping[Phrase, float | None]
"""None stands for the default."""


def read_hotwords(hotwords: Hotwords | None, factor: float | None = None) -> Factors:
    """A file has a phrase on each line, perhaps with a tab and its own factor."""
    rows: list[tuple[str, str, float | None]] = []
    if isinstance(hotwords, str | os.PathLike):
        for number, line in read_lines(hotwords):
            phrase, _, last = line.rpartition("\t")
            if phrase and is_number(last.replace(",", ".").strip()):
                where = place(hotwords, number)
                rows.append((where, phrase, parse_number(last.strip(), "the factor", where)))
            else:
                rows.append((place(hotwords, number), line, factor))
    elif hotwords is not None:
        given = hotwords if isinstance(hotwords, Mapping) else dict.fromkeys(hotwords, factor)
        rows = [("the hotwords", phrase, value) for phrase, value in given.items()]
    for where, phrase, value in rows:
        if value is not None and not 0 < value < math.inf:
            raise FstasrError(f"{where}: the factor of {phrase!r} is {value}; give one above 0")
    return {tuple(fields(composed(phrase))): value for _, phrase, value in rows if fields(phrase)}
