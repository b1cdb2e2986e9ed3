"""Language models of any kind, interpolated word by word as they score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Floats, Ints
from fstasr.lm.corpus import Text
from fstasr.lm.scorer import LanguageModel, Scorer
from fstasr.lm.state_table import StateTable
from fstasr.lm.train.mix import checked_weights, mixture_weights


def interpolate_lms(
    models: Sequence[LanguageModel],
    *,
    weights: Sequence[float] | None = None,
    held_out: "Text | None" = None,
    log_linear: bool = False,
) -> LanguageModel:
    """Average the models' probabilities, or with `log_linear` their costs.

    The weights are scaled to sum to one. They are equal, unless given or chosen on `held_out`.
    """
    if not models:
        raise FstasrError("there is no model to interpolate; give one or more")
    if held_out is not None:
        if weights is not None or log_linear:
            raise FstasrError("held-out text chooses linear weights only; give it or the weights")
        weights = mixture_weights(models, held_out)
    shares = checked_weights([1.0] * len(models) if weights is None else weights, len(models))
    parts = tuple(model for model, share in zip(models, shares, strict=True) if share)
    if len(parts) == 1:
        return parts[0]
    return InterpolatedModel(parts, tuple(share for share in shares if share), log_linear)


@dataclass(frozen=True, eq=False)
class InterpolatedModel:
    models: tuple[LanguageModel, ...]
    weights: tuple[float, ...]
    log_linear: bool

    def knows(self, words: Sequence[str]) -> Bools:
        known = np.array([model.knows(words) for model in self.models])
        return np.asarray(known.all(axis=0) if self.log_linear else known.any(axis=0))

    def scorer(self, words: Sequence[str]) -> Scorer:
        return _Scorer(self, words)


class _Scorer:
    start_state = 0

    def __init__(self, lm: InterpolatedModel, words: Sequence[str]) -> None:
        self._parts = [model.scorer(words) for model in lm.models]
        self._weights, self._log_linear = np.array(lm.weights), lm.log_linear
        self._states = StateTable([part.start_state for part in self._parts])
        self.most_states = min(part.most_states for part in self._parts)
        # A part's <unk> stands for many words, so it counts only where no part knows better.
        known = np.array([model.knows(words) for model in lm.models])
        self._counts = known | ~known.any(axis=0) | lm.log_linear

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        each = zip(self._parts, self._columns(states), strict=True)
        costs, following = zip(*(part.advance(own, words) for part, own in each), strict=True)
        counted = np.where(self._counts[:, words], np.array(costs), np.inf)
        return self._combined(counted), self._states.numbers(np.column_stack(following))

    def finish(self, states: Ints) -> Floats:
        each = zip(self._parts, self._columns(states), strict=True)
        return self._combined(np.array([part.finish(own) for part, own in each]))

    def merge_keys(self, states: Ints) -> Ints:
        each = zip(self._parts, self._columns(states), strict=True)
        keys = [p.merge_keys(own) if hasattr(p, "merge_keys") else own for p, own in each]
        return self._states.numbers(np.column_stack(keys))

    def _columns(self, states: Ints) -> Ints:
        return np.ascontiguousarray(self._states.rows(states).T)

    def _combined(self, costs: Floats) -> Floats:
        if self._log_linear:
            return np.asarray((self._weights[:, None] * costs).sum(axis=0))
        return np.asarray(-np.logaddexp.reduce(np.log(self._weights)[:, None] - costs, axis=0))
