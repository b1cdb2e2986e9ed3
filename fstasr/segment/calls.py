"""Both sides of a call at once, by BBN's four states: NN, SN, NS and SS.

Ma and Matsoukas (2007) train the states on a corpus, after moving each SS frame whose channels
correlate to SN or NS. Here they are trained on the call itself, with the same correction.
"""

import numpy as np
from scipy import ndimage

from fstasr.core.types import Bools, Floats, Ints
from fstasr.segment.classes import NOISE, SILENCE, SPEECH, classify
from fstasr.segment.hmm import relabel
from fstasr.segment.measure import Measures, smoothed

_CROSS_TALK = 0.27
"""BBN's threshold on the channels' correlation."""
_OWN_SPEECH_DB = 11.0
"""How far above a leak a side's speech is when they correlate by just that much."""
_RELATED, _IDENTICAL = 0.5, 0.98
_ALIKE_DB = 6.0
_LOUD_RANGE_DB = 15.0
_LEAKING_SHARE = 0.1
_SHORTEST_TURN_FRAMES = 15
_BITS = np.array([[1], [2]])
"""A state's number has a bit for each side that speaks."""


def classify_call(measures: Measures, *, cross_talk: bool) -> Ints:
    """Labels [2, frames]. Cross-talk is noise."""
    sides = [classify(side) for side in measures.sides]
    alone = np.stack([side.labels for side in sides])
    is_leak = _leaks(measures, alone == SPEECH) if cross_talk else np.zeros(alone.shape, bool)
    may_speak = ((alone == SPEECH) & ~is_leak).any(axis=1, keepdims=True) & (alone != NOISE)
    allowed = ((may_speak & ~is_leak) * _BITS).sum(axis=0)
    columns = [side.features for side in sides]
    if cross_talk:
        columns.append(10 * measures.links["correlation"].T)
    seeds = ((alone == SPEECH) * _BITS).sum(axis=0)
    states = relabel(np.hstack(columns), seeds, lambda found: found & allowed)
    return np.where(states & _BITS, SPEECH, np.where(alone == SILENCE, SILENCE, NOISE))


def is_one_signal(measures: Measures) -> bool:
    """Whether the channels are copies, or a stereo picture of one room, and not a call's sides."""
    levels = measures.sides["level"]
    is_loud = (levels >= _speech_levels(measures)[:, None] - _LOUD_RANGE_DB).any(axis=0)
    link = measures.links[0, is_loud]
    low, middle, high = np.percentile(link["balance"], [5, 50, 95])
    correlation = np.percentile(link["correlation"], 10)
    if correlation > _IDENTICAL:
        return bool(high - low < _ALIKE_DB)
    return bool(correlation > _RELATED and high - low < 2 * _ALIKE_DB and abs(middle) < _ALIKE_DB)


def _speech_levels(measures: Measures) -> Floats:
    return np.asarray(np.percentile(smoothed(measures.sides["level"], 31), 99.5, axis=1))


def _leaks(measures: Measures, is_speech: Bools) -> Bools:
    """[2, frames]: where a side holds the weaker copy of what both hold."""
    links, gain = measures.links, float(np.subtract(*_speech_levels(measures)))
    shared = links["balance"][0, links["correlation"][0] > _RELATED]
    # The loudest sound of a side that never speaks is the leak, and tells nothing of its gain.
    if len(shared) and np.mean(abs(shared - gain) < _ALIKE_DB) > 0.5:
        gain = 0.0
    is_weaker = links["balance"] < np.array([[gain], [-gain]])
    is_leak = (links["correlation"] > _CROSS_TALK) & is_weaker
    for own, link, is_source in zip(is_leak, links, is_speech[::-1], strict=True):
        sure = link["balance"][own & is_source & (link["correlation"] > _RELATED)]
        if len(sure) > _LEAKING_SHARE * is_source.sum():
            # Noise and codecs lower the correlation; overlap raises it, if both sides leak at once.
            excess = link["balance"] - np.median(sure)
            own[:] = (excess < _ALIKE_DB) | own & (excess < _OWN_SPEECH_DB)
    return np.asarray(ndimage.grey_closing(is_leak, (1, _SHORTEST_TURN_FRAMES)))
