"""A hypothesis with its numbers, dates and amounts as people write them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from fstasr.core.types import Seconds
from fstasr.text.written import writer
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.word import Word, by_channel

_LONG_PAUSE: Seconds = 1.0
"""Shorter ones are usual between the groups of a telephone number."""


def written(hypothesis: Hypothesis, language: str | None) -> Hypothesis:
    """No word reaches across a long pause, the edge of a slot, or the two sides of a call.

    Without a language, the words stay as they were spoken.
    """
    if language is None:
        return hypothesis
    write, sides = writer(language), by_channel(hypothesis.words)
    words = [
        _merged(text, run[start:stop])
        for side in sides.values()
        for run in _runs(side)
        for text, start, stop in write([word.text for word in run])
    ]
    if len(sides) > 1:  # back into the order that they had
        places = {(word.channel, word.start): n for n, word in enumerate(hypothesis.words)}
        words.sort(key=lambda word: places[word.channel, word.start])
    return replace(hypothesis, words=tuple(words))


def _runs(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    cuts = [
        n
        for n, (left, right) in enumerate(pairwise(words), 1)
        if right.start - left.end > _LONG_PAUSE or left.slot != right.slot
    ]
    return (words[start:stop] for start, stop in pairwise([0, *cuts, len(words)]))


def _merged(text: str, spoken: Sequence[Word]) -> Word:
    """It is right only if all its words are. Their errors go together, so the least sure counts."""
    known = [word.confidence for word in spoken if word.confidence is not None]
    confidence = min(known) if len(known) == len(spoken) else None
    return replace(spoken[0], text=text, end=spoken[-1].end, confidence=confidence)
