"""Check a CTC model's blank against its scores, in which the true one wins most frames."""

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Scores

_GLANCE = 8
_STEP = 256
_MOST_FRAMES = 2000
# What it takes to call another column the blank. Speech has far more, and made-up scores less.
_FEWEST_FRAMES = 30
_FEWEST_RUNS = 5
_FEWEST_COLUMNS = 5
_LEAST_SHARE = 0.3
_LEAST_POSTERIOR = 0.9


class BlankCheck:
    """For one utterance. It ends at the first frame that the blank wins, mostly the very first.

    With no `blank`, as when the user has named it, nothing is checked.
    """

    def __init__(self, blank: int | None, delimiter: int | None) -> None:
        self._blank, self._delimiter = blank, delimiter
        self._winners: list[int] = []
        self._is_sure: list[bool] = []

    def accept(self, scores: Scores) -> None:
        """Take the next frames, as log-probabilities or logits."""
        first, size = 0, _GLANCE
        while self._blank is not None and first < len(scores):
            rows = scores[first : first + size]
            winners = rows.argmax(axis=1).tolist()
            if self._blank in winners or len(self._winners) >= _MOST_FRAMES:
                self._blank = None
                return
            with np.errstate(invalid="ignore", over="ignore"):  # the search reports bad scores
                totals = np.exp(rows - rows.max(axis=1, keepdims=True)).sum(axis=1)
            self._winners += winners
            self._is_sure += (totals * _LEAST_POSTERIOR < 1).tolist()
            first, size = first + size, _STEP
            if len(self._winners) >= _FEWEST_FRAMES:
                self._refuse_a_rival()

    def _refuse_a_rival(self) -> None:
        winners = np.array(self._winners)
        counts = np.bincount(winners)
        rival = int(counts.argmax())
        wins = winners == rival
        if (
            rival != self._delimiter
            and np.mean(wins & self._is_sure) >= _LEAST_SHARE
            and wins[0] + np.count_nonzero(wins[1:] & ~wins[:-1]) >= _FEWEST_RUNS
            and np.count_nonzero(counts) >= _FEWEST_COLUMNS
        ):
            raise FstasrError(
                f"the blank was taken to be column {self._blank}, which wins none of the first "
                f"{len(wins)} frames, while column {rival} wins {wins.mean():.0%}; "
                f"compile or align with --blank {rival} (blank={rival}), "
                "and check that the tokens are this model's"
            )
