"""Attention is quadratic in time, so long audio is scored in windows whose margins are dropped."""

from collections.abc import Callable, Iterator

from fstasr.core.types import Samples, Scores, Seconds

_WINDOW: Seconds = 30.0
_MARGIN: Seconds = 3.0


def score_in_windows(
    score: Callable[[Samples], Scores], samples: Samples, first_frame: int, *, hop: int, rate: int
) -> Iterator[Scores]:
    """Consecutive blocks from `first_frame` on, for a network with a frame every `hop` samples."""
    # Windows start on frame boundaries, so that times do not drift.
    window, margin = round(_WINDOW * rate / hop), round(_MARGIN * rate / hop)
    done = first_frame
    while True:
        first = max(0, done - margin)
        scores = score(samples[first * hop : (first + window) * hop])
        if (first + window) * hop >= len(samples):
            yield scores[done - first :]
            return
        yield scores[done - first : window - margin]
        done = first + window - margin
