"""A timed word, and the side of a call that said it."""

from collections.abc import Sequence
from dataclasses import dataclass

from fstasr.core.types import Seconds


@dataclass(frozen=True)
class Word:
    """A word with its times. `confidence` is a probability, or None where none was computed."""

    text: str
    start: Seconds
    end: Seconds
    confidence: float | None = None
    slot: str | None = None
    """The slot that it came from, if any; "<spelled>" for a word outside the vocabulary."""
    channel: int | None = None
    """The side that said it, 1 or 2, in a call that was segmented."""


def side_name(channel: int) -> str:
    """The sides of a call are A and B, as in NIST's corpora."""
    return chr(ord("A") + channel - 1)


def by_channel(words: Sequence[Word]) -> dict[int | None, list[Word]]:
    """Each side's words, A first."""
    channels = sorted({word.channel for word in words}, key=lambda channel: channel or 0)
    return {channel: [word for word in words if word.channel == channel] for channel in channels}
