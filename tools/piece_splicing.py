"""Training examples for a word-piece head: any text, spliced from the frames of real speech.

Twenty minutes of speech hold too few words to learn how all are cut into pieces, but nearly every
pair of letters. wav2vec2's own letters show where each starts.
"""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fstasr.core.types import Floats, Ints

_START, _LONGEST = "^", 30
"""The silence before the first word, as a letter; the most frames that a letter keeps."""
_ENOUGH = 5
"""A letter is taken from between the same two neighbours, if it was said there so often."""


class Splicer:
    """From each utterance's frames, which hold the logits of `letters`."""

    def __init__(self, utterances: Iterable[Floats], letters: Sequence[str]) -> None:
        utterances = list(utterances)
        self.frames, self._random = np.concatenate(utterances), random.Random(0)
        self._spans: dict[tuple[str, ...], list[range]] = defaultdict(list)
        offset = 0
        for frames in utterances:
            text, starts = _onsets(frames.argmax(axis=1), letters)
            ends = [*starts[1:], len(frames)]
            for keys, start, end in zip(_contexts(text), starts, ends, strict=True):
                for key in keys:
                    span = range(offset + start, offset + end)
                    self._spans[key].append(span[:_LONGEST])
            offset += len(frames)

    def example(self, words: Sequence[str], size: int, tokenizer: Any) -> tuple[Ints, Ints, Ints]:
        """As many of the words as fit: `size` frame numbers, the pieces, and where each starts."""
        contexts = _contexts(_START + "|".join(words) + "|")
        numbers, pieces, starts = [*self._span(next(contexts))], [], []
        for word in words:
            spans = [self._span(next(contexts)) for _ in word + "|"]
            onsets = np.cumsum([len(numbers), *map(len, spans)])
            if onsets[-1] > size:
                break
            letter = 0
            for piece in tokenizer.encode(word):
                length = len(tokenizer.id_to_piece(piece).lstrip("▁"))
                pieces.append(piece)
                starts.append(onsets[letter] - (0 if length else 2))  # a lone ▁ needs a frame too
                letter += length
            numbers += [number for span in spans for number in span]
        while len(numbers) < size:
            numbers += self._span([(_START,)])
        return np.array(numbers[:size]), np.array(pieces, int), np.array(starts, int)

    def _span(self, keys: Sequence[tuple[str, ...]]) -> range:
        found = [self._spans[key] for key in keys]
        if len(found[0]) < _ENOUGH:
            found = found[1:] or found
        return self._random.choice(next(filter(None, found)))


def _contexts(text: str) -> Iterator[list[tuple[str, ...]]]:
    """Each letter with both neighbours, with the next, and alone."""
    for before, letter, after in zip(" " + text, text, text[1:] + " ", strict=False):
        yield [(before, letter, after), (letter, after), (letter,)]


def _onsets(best: Ints, letters: Sequence[str]) -> tuple[str, list[int]]:
    """The greedy transcript, and the first frame of each of its letters."""
    text, starts = _START, [0]
    for frame in np.flatnonzero((best != 0) & (np.diff(best, prepend=0) != 0)):
        letter = letters[best[frame]]
        if frame and len(letter) == 1 and not (letter == "|" and text[-1] in "|" + _START):
            text += letter
            starts.append(int(frame))
    return text, starts
