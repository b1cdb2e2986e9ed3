"""Results that were made elsewhere: a transcript or lattices, from any system."""

import math
from pathlib import Path

from fstasr.core.errors import FstasrError
from fstasr.core.types import StrPath
from fstasr.lattice.io.files import read_lattices
from fstasr.lattice.io.stored import as_lattice
from fstasr.lattice.io.transcripts import read_hypotheses
from fstasr.lattice.lattice import public_lattice
from fstasr.recognize.results import ChunkResult, PassData, Results
from fstasr.scoring.score import transcript_file


def transcript_results(path: StrPath) -> Results:
    """Read Kaldi text, TRN, CTM or JSON lines, or a data folder's `text`, to adapt on."""
    said = read_hypotheses(Path(transcript_file(path)), None)
    return Results(
        PassData({name: [ChunkResult(0.0, math.inf, each)] for name, each in said.items()})
    )


def lattice_results(
    path: StrPath, *, words: StrPath | None = None, model: StrPath | None = None
) -> Results:
    """Read a file or a folder of lattices, to search within.

    Kaldi's lattices take their `words` from a words.txt, and their word times from their `model`.
    """
    chunks = {}
    for item in read_lattices([path], words=words, model=model):
        if isinstance(item, FstasrError):
            raise item
        lattice = public_lattice(as_lattice(item[1]))
        best = lattice.confusion_network().best()
        chunks[item[0]] = [ChunkResult(0.0, math.inf, best, lattice)]
    return Results(PassData(chunks))
