"""Score columns that a graph does not tell apart: summing them, and noting which were heard."""

import numpy as np

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Ints, Scores
from fstasr.graph.graph_data import GraphData
from fstasr.transcript.heard import Heard

_NEGLIGIBLE = 17.0
"""A term that is this many nats below another adds nothing to it in float32."""
_NEAR_BLANK = 3.0
"""The LM may want a letter that scores this much below the blank, so its case is noted too."""


def with_repeats_summed(scores: Scores, graph: GraphData) -> Scores:
    """A token that has several columns gets their total probability, in the one the graph uses."""
    if not (graph.repeats and len(scores)):
        return scores
    scores = scores.copy()
    _sum_repeats(scores, graph.repeat_table)
    return scores


@leaf_kernel
def _sum_repeats(scores: Scores, repeats: Ints) -> None:
    for frame in range(len(scores)):
        row = scores[frame]
        for i in range(len(repeats)):
            repeat, first = repeats[i, 0], repeats[i, 1]
            low, high = row[repeat], row[first]
            if low > high:
                low, high = high, low
            if (
                low != -np.inf and not high - low > _NEGLIGIBLE
            ):  # NaN stays, for the search to report
                high += np.log1p(np.exp(low - high))
            row[first], row[repeat] = high, -np.inf


def note_heard(heard: list[Heard], scores: Scores, first_frame: int, graph: GraphData) -> None:
    """Add the tokens that these frames favour, if the graph's words are to take their writing."""
    if not (graph.writing and len(scores)):
        return
    frames, best = np.arange(len(scores)), scores.argmax(axis=1)
    letter = np.where(graph.has_letters, scores[:, : graph.num_columns], -np.inf).argmax(axis=1)
    is_near = scores[frames, letter] > scores[frames, best] - _NEAR_BLANK
    for frame, column, other, near in zip(
        (frames + first_frame).tolist(), best.tolist(), letter.tolist(), is_near, strict=True
    ):
        if text := graph.writing[column] or (graph.writing[other] if near else ""):
            start, end = frame * graph.frame_shift, (frame + 1) * graph.frame_shift
            if heard and heard[-1].end == start and heard[-1].text.lower() == text.lower():
                heard[-1] = heard[-1]._replace(end=end)
            else:
                heard.append(Heard(text, start, end))
