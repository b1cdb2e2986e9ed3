"""Choosing among models by likelihood: the speaker's sex, or the kind of line."""

from collections.abc import Sequence

import numpy as np

from fstasr.acoustic.gmm.posteriors import Shares, log_likelihoods
from fstasr.adapt.transform import SpeakerModel
from fstasr.core.types import Bools, Floats, Ints, Seconds

ENOUGH_SPEECH: Seconds = 40.0
_RANGE_DB = 20.0
"""Frames this far below a turn's peak are left out, as at LIMSI."""


def mean_likelihood(model: SpeakerModel, turns: Sequence[tuple[Floats, Ints | None]]) -> float:
    """Of the loud frames, each in its aligned state, or without an alignment in its best one."""
    scores: list[Floats] = [np.zeros(0)]
    for sound, states in turns:
        features = model.features(sound)[: None if states is None else len(states)]
        loud = np.flatnonzero(_is_loud(sound, len(features)))
        if states is None:
            scores += [model.mixtures.score(features[loud]).max(axis=1)] if len(loud) else []
        else:
            scores += [log_likelihoods(model.mixtures, features[loud], Shares.whole(states[loud]))]
    every = np.concatenate(scores)
    return float(every.mean()) if len(every) else 0.0


def _is_loud(sound: Floats, num_frames: int) -> Bools:
    if sound.ndim == 2 or not num_frames:  # stored features tell no energy
        return np.ones(num_frames, bool)
    starts = np.arange(num_frames) * len(sound) // num_frames
    energies = np.add.reduceat((sound - sound.mean()) ** 2, starts)
    return np.asarray(energies >= energies.max() * 10 ** (-_RANGE_DB / 10))
