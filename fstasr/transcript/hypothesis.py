"""What recognition returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class Hypothesis:
    """A word string and its cost: graph + acoustic_scale * acoustic + word_penalty * words.

    `reached_final` is false when no path ended in a final state, and this is the best partial one.
    """

    words: tuple[Word, ...]
    cost: float
    reached_final: bool = True

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(frozen=True)
class Transcript:
    """The result for one utterance of a batch."""

    id: str
    hypothesis: Hypothesis
    duration: Seconds | None = None


@dataclass(frozen=True)
class Partial(Hypothesis):
    """The best words so far. The first `num_stable` will not change, nor will their times."""

    num_stable: int = 0

    @property
    def stable_text(self) -> str:
        return " ".join(word.text for word in self.words[: self.num_stable])


def join_hypotheses(pieces: Sequence[tuple[Seconds, Hypothesis]]) -> Hypothesis:
    """Each piece comes with the time at which it starts."""
    words = (
        replace(word, start=round(word.start + at, 5), end=round(word.end + at, 5))
        for at, piece in pieces
        for word in piece.words
    )
    cost = sum(piece.cost for _, piece in pieces)
    return Hypothesis(tuple(words), cost, all(piece.reached_final for _, piece in pieces))
