"""Transcript files that lattices are compared or combined with: references, and systems' CTM."""

import re
from collections.abc import Iterable
from pathlib import Path

from fstasr.core.errors import FstasrError
from fstasr.core.formats import InputFormat
from fstasr.core.text import read_blocks
from fstasr.lattice.lattice import Lattice
from fstasr.scoring.align import Edit, Rules, align
from fstasr.scoring.formats import read_transcripts
from fstasr.scoring.markup import Token, first_reading
from fstasr.scoring.pairing import entries_by_id
from fstasr.scoring.score import transcript_file
from fstasr.transcript.hypothesis import Hypothesis, Word

_CTM_LINE = re.compile(r"(?:;;.*\n|\s)*\S+[ \t]+\S+[ \t]+\d*\.\d+[ \t]+[\d.]+[ \t]+\S")


class Reference:
    def __init__(self, path: Path) -> None:
        said = read_transcripts(transcript_file(path), None, is_reference=True)
        if said.format is InputFormat.stm:
            raise FstasrError(
                f"{said.name}: is an STM, which is paired by time; give Kaldi text or TRN"
            )
        self._name, self._entries = said.name, entries_by_id(said)
        self._by_lower_id = {name.lower(): entry for name, entry in self._entries.items()}

    def other_than(self, names: Iterable[str]) -> list[str]:
        found = {name.lower() for name in names}
        return [name for name in self._entries if name.lower() not in found]

    def measure(self, name: str, lattice: Lattice) -> dict[str, int]:
        """Counts that can be summed. Of an alternation, the branch nearest the best path counts."""
        if not (entry := self._entries.get(name) or self._by_lower_id.get(name.lower())):
            raise FstasrError(f"is not in {self._name}; use the reference's ids")
        best = [Token(word.text) for word in lattice.best().words]
        pairs = align(entry.items, best, Rules(), entry.where)
        said = [pair.reference for pair in pairs if pair.reference is not None]
        return {
            "words": len(said),
            "word_links": int((lattice._dag.links["word"] != 0).sum()),
            "best_errors": sum(pair.edit is not Edit.correct for pair in pairs),
            "oracle_errors": lattice.oracle(said)[1],
        }


def is_ctm(path: Path) -> bool:
    if path.is_dir():
        return False
    if "ctm" in path.name.lower().split(".")[-2:]:
        return True
    try:
        text = next(read_blocks(path), (0, ""))[1] if path.is_file() else ""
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
