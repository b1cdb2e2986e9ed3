"""What recognition returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

from fstasr.core.files import write_text
from fstasr.core.formats import Format
from fstasr.core.types import Seconds, StrPath
from fstasr.transcript.formats import format_of_file, format_transcript
from fstasr.transcript.word import Word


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
        """The words, with spaces between them."""
        return " ".join(word.text for word in self.words)

    def format(self, format: str, *, id: str | None = None, duration: Seconds | None = None) -> str:
        """What `fstasr decode` writes as text, json, ctm, trn, srt, vtt or textgrid.

        `id` names the utterance. `duration` is that of the recording, which a TextGrid spans.
        """
        return format_transcript(id, self, format, duration=duration)

    def save(self, path: StrPath, *, format: str | None = None, id: str | None = None) -> None:
        """Write a file, by default in the format that its ending names, or else as text."""
        write_text(path, self.format(format or format_of_file(path, Format.text), id=id))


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
        """The words that will not change."""
        return " ".join(word.text for word in self.words[: self.num_stable])


def with_confidences(best: Hypothesis, rated: Hypothesis) -> Hypothesis:
    """Each word takes that of the same word in `rated`, or else the lowest around its place."""
    sure = [word.confidence or 0.0 for word in rated.words]
    ours, theirs = ([word.text for word in each.words] for each in (best, rated))
    found: list[float] = []
    for kind, first, end, low, high in SequenceMatcher(None, ours, theirs, False).get_opcodes():
        around = min([0.5, *sure[max(low - 1, 0) : high + 1]])
        found += sure[low:high] if kind == "equal" else [around] * (end - first)
    words = (replace(word, confidence=own) for word, own in zip(best.words, found, strict=True))
    return replace(best, words=tuple(words))


def join_hypotheses(pieces: Sequence[tuple[Seconds, Hypothesis]]) -> Hypothesis:
    """Each piece comes with the time at which it starts."""
    words = (
        replace(word, start=round(word.start + at, 5), end=round(word.end + at, 5)) if at else word
        for at, piece in pieces
        for word in piece.words
    )
    cost = sum(piece.cost for _, piece in pieces)
    return Hypothesis(tuple(words), cost, all(piece.reached_final for _, piece in pieces))
