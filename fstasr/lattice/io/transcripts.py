"""Other systems' transcripts, such as CTM, to combine with lattices or to adapt on."""

import re
from pathlib import Path

from fstasr.core.errors import FstasrError
from fstasr.core.files import is_spooled
from fstasr.core.formats import InputFormat
from fstasr.core.text import read_blocks
from fstasr.scoring.formats import read_transcripts
from fstasr.scoring.markup import Token, first_reading
from fstasr.scoring.pairing import entries_by_id
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.word import Word

_CTM_LINE = re.compile(r"(?:;;.*\n|\s)*\S+[ \t]+\S+[ \t]+\d*\.\d+[ \t]+[\d.]+[ \t]+\S")


def is_ctm(path: Path) -> bool:
    if path.is_dir():
        return False
    if "ctm" in path.name.lower().split(".")[-2:]:
        return True
    try:
        text = next(read_blocks(path), (0, ""))[1] if path.is_file() or is_spooled(path) else ""
    except FstasrError:  # not text; the lattice reader will say what is wrong, if anything is
        return False
    return _CTM_LINE.match(text[:4096]) is not None


def read_hypotheses(path: Path, format: str | None = InputFormat.ctm) -> dict[str, Hypothesis]:
    entries = entries_by_id(read_transcripts(path, format, is_reference=False))
    return {
        name: Hypothesis(tuple(map(_word, first_reading(entry.items))), 0.0)
        for name, entry in entries.items()
    }


def _word(token: Token) -> Word:
    return Word(token.text, *(token.span or (0.0, 0.0)), token.confidence)
