"""Whether one system is better than another by more than chance.

M. Bisani and H. Ney, "Bootstrap estimates for confidence intervals in ASR performance evaluation",
2004. Utterances are drawn with replacement, the same ones for both systems.
"""

from dataclasses import dataclass

import numpy as np

from fstasr.core.types import Floats, Ints

DRAWS = 10_000
FEWEST_UTTERANCES = 10
"""With fewer, the draws are too much alike to show how errors vary."""
_TAILS = (0.025, 0.975)
_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Comparison:
    """A system beside its baseline, on the same utterances."""

    baseline_errors: int
    errors: int
    utterances: int
    gain: float
    """The share of the baseline's errors that the system removes; negative if it makes more."""
    low: float
    """The lower end of the gain's 95% interval."""
    high: float
    """Its upper end."""
    probability_of_improvement: float
    """The share of the draws in which the system makes fewer errors."""

    @property
    def is_significant(self) -> bool:
        """Whether the interval lies to one side of 0, and rests on enough utterances."""
        return self.utterances >= FEWEST_UTTERANCES and (self.low > 0 or self.high < 0)


def bootstrap(before: Ints, after: Ints) -> Comparison:
    """From each utterance's errors. The seed is fixed, so that the interval can be repeated."""
    # Utterances with the same two counts are drawn as one kind, which spares large test sets.
    kinds, counts = np.unique(np.column_stack([before, after]), axis=0, return_counts=True)
    rng, size = np.random.default_rng(0), len(before)
    batches = np.array_split(np.arange(DRAWS), 1 + DRAWS * len(kinds) // _AT_ONCE)
    sums = np.concatenate([rng.multinomial(size, counts / size, len(b)) @ kinds for b in batches])
    gains, total = _gain(sums), counts @ kinds
    low, high = np.quantile(gains, _TAILS, method="inverted_cdf").tolist()
    gain, better = float(_gain(total[None])[0]), float((gains > 0).mean())
    return Comparison(int(total[0]), int(total[1]), size, gain, low, high, better)


def _gain(errors: Ints) -> Floats:
    """Against a baseline without errors, any error is an infinite loss."""
    before, after = errors.T
    lost = np.where(after > 0, -np.inf, 0.0)
    return np.asarray(np.divide(before - after, before, out=lost, where=before > 0))
