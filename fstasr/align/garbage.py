"""A garbage unit, which stands for any speech: for what a transcript leaves out, and wildcards.

It needs no training. Its score comes from the frame's other scores, as in Bourlard's on-line
garbage model, and lies between those of the right unit and of a wrong one.
"""

from dataclasses import dataclass, replace

import numpy as np

from fstasr.acoustic.units import ContextTransitions, CtcUnits, HmmUnits, Units
from fstasr.core.types import Floats, Ints, Scores

_NAME = "*"
_TOKEN_PENALTY, _BLANK_PENALTY = 2.0, 0.01
"""In nats below a CTC frame's best. The second keeps garbage off the silence around it."""
_BETTER_SHARES = 0.02, 0.05
"""The share of an HMM's states that score better: as a rule, and for speech that the model hardly
knows. A rank carries over between models and channels."""
_STATES_SAMPLED = 1000
_CHAIN_FRAME_COST = 0.35
"""A chain model's phones pay ln 2 a frame for their transitions, which is much beside its scores.
Garbage that pays nothing takes right words, and if it pays the same, wrong ones are placed."""


def with_garbage(units: Units) -> Units:
    """With one more token or phone, and one more column, each the last."""
    if isinstance(units, CtcUnits):
        return replace(units, tokens=(*units.tokens, _NAME))
    return _with_garbage_phone(units)


def _with_garbage_phone(units: HmmUnits) -> HmmUnits:
    garbage = len(units.phones)

    def tying(windows: Ints, positions: Ints) -> Ints:
        """To its neighbours it sounds like silence."""
        own = np.where(windows == garbage, units.silence, windows - (windows > garbage))
        columns = np.array(units.tying(own, positions))
        is_garbage = windows[:, units.left_context] == garbage
        columns[is_garbage] = -1
        columns[is_garbage, 0] = units.num_columns
        return columns

    return replace(
        units,
        phones=(*units.phones, _NAME),
        transitions=(*units.transitions, np.ones((1, 2))),
        tying=tying,
        num_columns=units.num_columns + 1,
        edge_phone=units.edge + (units.edge >= garbage),
        transition_model=units.transition_model and _FreeGarbage(units.transition_model, garbage),
    )


@dataclass(frozen=True)
class _FreeGarbage:
    """A model's own transitions, and one state for garbage, free unless in a chain model."""

    model: ContextTransitions
    garbage: int

    @property
    def self_loop_scale(self) -> float:
        return self.model.self_loop_scale

    def costs(self, phones: Ints, positions: Ints, columns: Ints, scale: float) -> Floats:
        is_own = phones != self.garbage
        costs = np.full((*columns.shape, columns.shape[1] + 1), np.inf)
        costs[:, 0, [0, -1]] = _CHAIN_FRAME_COST * scale * (self.self_loop_scale == 1)
        costs[is_own] = self.model.costs(phones[is_own], positions[is_own], columns[is_own], scale)
        return costs


def garbage_scores(units: Units, scores: Scores) -> Floats:
    """[frames, 2]: at the usual level, and at a lower one."""
    if isinstance(units, CtcUnits):
        blank = scores[:, units.blank] - _BLANK_PENALTY
        return np.column_stack([np.maximum(blank, scores.max(axis=1) - _TOKEN_PENALTY)] * 2)
    sample = scores[:, :: max(scores.shape[1] // _STATES_SAMPLED, 1)]
    ranks = [-min(2 + int(share * sample.shape[1]), sample.shape[1]) for share in _BETTER_SHARES]
    return np.sort(sample)[:, ranks]
