"""What forced alignment returns."""

from dataclasses import dataclass, field

from fstasr.core.types import Seconds
from fstasr.transcript.hypothesis import Word


@dataclass(frozen=True)
class Alignment:
    """A transcript's words, and the phones or tokens that were said for them, with times.

    Silence, fillers and blanks are the gaps. `cost` is graph + acoustic_scale * acoustic.
    """

    words: tuple[Word, ...]
    phones: tuple[Word, ...]
    pronunciations: tuple[tuple[str, ...], ...]
    """For each word, the lexicon's variant that was chosen, before any rule changed it."""
    cost: float
    duration: Seconds
    _pauses: int = field(default=0, repr=False)
    """How many of the boundaries between words hold silence."""
    _applied: tuple[int, ...] = field(default=(), repr=False)
    """A rule's index for each place where it applied."""
    _declined: tuple[int, ...] = field(default=(), repr=False)
    """And for each place where it could have, but did not."""
