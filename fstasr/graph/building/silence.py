"""One optional silence before, between and after words, with a cost for it and for its absence.

This is the L of Kaldi's `make_lexicon_fst_silprob.py`, after Chen and others, "Pronunciation and
silence probability modeling for ASR" (2015). Without a lexicon's columns it is that of
`make_lexicon_fst.py`.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import make_arcs
from fstasr.lexicon.lexicon import SilenceProbabilities

MOST_LIKELY = 1 - 1e-6
"""No silence is certain, so that words can always run on."""


class Ways(NamedTuple):
    """L ∘ G before its words are spelled out. Each pair holds source states and arcs."""

    start: int
    final_cost: Floats
    said: tuple[Ints, Records]
    """The input label is the number of an entry."""
    passed: tuple[Ints, Records]
    """The input label is one of L's own, and says nothing."""


class SilenceModel(NamedTuple):
    entry: int
    """The number of the silence's own entry."""
    probability: float
    """Of silence after what has no entry: a slot."""
    by_entry: Floats
    """[entries, 3]: the fields of `SilenceProbabilities`."""
    ends: SilenceProbabilities

    @property
    def has_corrections(self) -> bool:
        """Whether it matters to what follows that there was a silence."""
        _, *corrections = np.vstack([self.by_entry, self.ends]).T
        return not np.array_equal(*corrections)

    def insert(self, ways: Ways, no_silence: int, is_call: Bools) -> Ways:
        """Lead each entry and call to a choice between silence and the label `no_silence`.

        With corrections, state s is reached without silence, and its copy s + size with it.
        """
        size = len(ways.final_cost)
        shifts = (0, size) if self.has_corrections else (0,)
        (sources, said), (passing, passed) = ways.said, ways.passed
        is_word = said["ilabel"] != self.entry
        sources, said = sources[is_word], said[is_word]

        # There is one choice for each state and probability of silence.
        after = np.r_[self.by_entry[:, 0], self.probability, self.ends.after]
        chances, chance = np.unique(np.minimum(after, MOST_LIKELY), return_inverse=True)
        chance = np.r_[chance[said["ilabel"]], np.full(is_call.sum(), chance[-2]), chance[-1]]
        target = np.r_[said["target"], passed["target"][is_call], ways.start].astype(np.int64)
        pairs, choice = np.unique(target * len(chances) + chance, return_inverse=True)
        target, chance = np.divmod(pairs, len(chances))
        first = size * len(shifts)
        choices, choice = first + np.arange(len(pairs)), first + choice
        silences = make_arcs(self.entry, 0, _cost(chances)[chance], target + shifts[-1])
        all_said: list[tuple[Ints, Records]] = [(choices, silences)]
        all_passed: list[tuple[Ints, Records]] = [
            (choices, make_arcs(no_silence, 0, _cost(1 - chances)[chance], target))
        ]

        final_cost = np.full(first + len(pairs), np.inf, np.float32)
        for shift, column in zip(shifts, (2, 1), strict=False):
            words, others = said.copy(), passed.copy()
            words["cost"] += _cost(self.by_entry[:, column])[said["ilabel"]]
            words["target"] = choice[: len(said)]
            others["target"] += shift
            others["target"][is_call] = choice[len(said) : -1]
            all_said.append((sources + shift, words))
            all_passed.append((passing + shift, others))
            final_cost[shift : shift + size] = ways.final_cost + _cost(np.array(self.ends))[column]
        return Ways(int(choice[-1]), final_cost, _possible(all_said), _possible(all_passed))


def _cost(probabilities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 0 - np.log(probabilities)  # no -0


def _possible(parts: list[tuple[Ints, Records]]) -> tuple[Ints, Records]:
    sources, arcs = map(np.concatenate, zip(*parts, strict=True))
    is_possible = np.isfinite(arcs["cost"])
    return sources[is_possible], arcs[is_possible]
