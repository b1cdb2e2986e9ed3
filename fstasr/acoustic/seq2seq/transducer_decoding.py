"""A beam of hypotheses over a transducer's frames. Each step takes a blank or a token."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.acoustic.seq2seq.transducer_head import Context, Head, Prediction
from fstasr.core.types import Floats, Ints, Scores, Seconds

_LONGEST_TOKEN: Seconds = 0.24
"""A transducer tells only a token's frame. A frame's tokens last until the next, or this long."""


class _State(NamedTuple):
    frame: int
    said: int
    """Tokens on this frame."""
    context: Context


class TransducerDecoding:
    """A `LabelDecoding`. The end is one more column after the network's tokens."""

    def __init__(self, head: Head, frames: Floats, frame_shift: Seconds, seconds: Seconds) -> None:
        self._head, self._frames = head, frames
        self._frame_shift, self._seconds = frame_shift, seconds
        self._predictions: dict[Context, Prediction] = {}
        self._start = _State(0, 0, head.start)
        self._beam: list[_State] = []
        self._durations: list[int] = []

    @property
    def most_steps(self) -> int:
        return len(self._frames) * self._head.most_per_frame + 1

    def first(self) -> Scores:
        return self._enter([self._start])

    def step(self, states: Ints, tokens: Ints) -> Scores:
        pairs = zip(states.tolist(), tokens.tolist(), strict=True)
        return self._enter([self._after(self._beam[n], t, self._durations[n]) for n, t in pairs])

    def times(self, tokens: Sequence[int]) -> Floats:
        state, frames = self._start, []
        for token in tokens:
            frames.append(state.frame)
            duration = self._score([state])[1][0] if self._head.has_durations else 0
            state = self._after(state, token, duration)
        # A streaming model may emit after the audio's end.
        last = round(self._seconds / self._frame_shift) - 1
        starts = np.minimum(frames, last) * self._frame_shift
        spans, following = np.stack([starts, starts], axis=1), self._seconds
        said = [n for n, token in enumerate(tokens) if token != self._head.blank]
        for start, group in groupby(reversed(said), key=starts.__getitem__):
            sharing = sorted(group)
            edges = np.linspace(start, min(start + _LONGEST_TOKEN, following), len(sharing) + 1)
            spans[sharing, 0], spans[sharing, 1], following = edges[:-1], edges[1:], start
        return spans

    def _after(self, state: _State, token: int, duration: int) -> _State:
        head = self._head
        context = head.extended(state.context, token)
        if duration or token == head.blank or state.said + 1 == head.most_per_frame:
            return _State(state.frame + max(duration, 1), 0, context)
        return _State(state.frame, state.said + 1, context)

    def _enter(self, beam: list[_State]) -> Scores:
        self._beam = beam
        scores, self._durations = self._score(beam)
        return scores

    def _score(self, states: Sequence[_State]) -> tuple[Scores, list[int]]:
        """With the best duration in frames of whatever comes next, which is 0 except in TDT."""
        head, known, size = self._head, self._predictions, self._head.num_tokens
        scores = np.full((len(states), size + 1), -np.inf, np.float32)
        durations = np.zeros(len(states), int)
        rows = [n for n, state in enumerate(states) if state.frame < len(self._frames)]
        if len(rows) < len(states):
            scores[:, size] = 0
            scores[rows, size] = -np.inf
        if rows:
            contexts = [states[n].context for n in rows]
            if new := [context for context in dict.fromkeys(contexts) if context not in known]:
                head.predict(new, known)
            predicted = np.array([known[context].output for context in contexts])
            logits = head.join(self._frames[[states[n].frame for n in rows]], predicted)
            scores[rows, :size] = normalize_ctc(logits[:, :size])
            if head.has_durations:
                durations[rows] = logits[:, size:].argmax(axis=1)
        return scores, durations.tolist()
