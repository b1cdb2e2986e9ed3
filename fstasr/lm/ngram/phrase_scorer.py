"""Scoring plain words with a model that holds phrases, over every way to divide them."""

from collections.abc import Callable, Sequence

import numpy as np

from fstasr.core.intrinsics import mix
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.fst.arrays import offsets, ranges
from fstasr.lm.ngram.trie import NgramData
from fstasr.lm.scorer import Scorer

_DELTA = 1e-3
"""Readings whose costs are closer than this count as equal when states merge."""
_READING = np.dtype([("step", "i8"), ("inner", "i8"), ("rest", "i8"), ("cost", "f8")])


def over_plain_words(
    inner: Callable[[NgramData, Sequence[str]], Scorer],
    lm: NgramData,
    words: Sequence[str],
    *,
    summed: bool,
) -> Scorer:
    """The inner scorer, with the divisions into phrases summed, or else the cheapest taken."""
    if not lm.phrases:
        return inner(lm, words)
    tokens = [*words, *(lm.words[phrase] for phrase in lm.phrases)]
    return _PhraseScorer(inner(lm, tokens), lm, words, np.logaddexp if summed else np.maximum)


class _PhraseScorer:
    """A state is a set of readings: an inner state, the words still owed to a phrase, and a cost.

    A phrase is charged at its first word, so summed costs are true conditional probabilities.
    """

    start_state = 0

    def __init__(
        self, inner: Scorer, lm: NgramData, words: Sequence[str], combine: np.ufunc
    ) -> None:
        self._inner, self._combine, self._ids = inner, combine, lm.find_words(words)
        self.most_states = inner.most_states
        self._readings = {self.start_state: np.array([(0, inner.start_state, 0, 0)], _READING)}
        # A rest is its first word and the rest after that. Rest 0 owes nothing.
        rests, openings = {(-2, 0): 0}, []
        for token, parts in enumerate(lm.phrases.values(), len(words)):
            rest = 0
            for part in reversed(parts[1:]):
                rest = rests.setdefault((part, rest), len(rests))
            openings.append((parts[0], token, rest))
        self._owed, self._after = np.array(list(rests)).T
        self._first_word, self._token, self._rest = np.array(sorted(openings)).T

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        old = self._held(states)
        within = old[self._owed[old["rest"]] == self._ids[words[old["step"]]]]
        within["rest"] = self._after[within["rest"]]
        new = np.concatenate([within, self._opened(old[old["rest"] == 0], words)])

        new = new[np.lexsort((new["rest"], new["inner"], new["step"]))]
        differs = np.any([np.diff(new[name]) != 0 for name in ("step", "inner", "rest")], axis=0)
        first = np.flatnonzero(np.append(True, differs))
        merged = new[first]
        merged["cost"] = -self._combine.reduceat(-new["cost"], first)

        costs = self._total(merged, len(states))
        is_possible = costs[merged["step"]] < np.inf
        merged["cost"][is_possible] -= costs[merged["step"][is_possible]]
        merged["cost"][~is_possible & (merged["rest"] == 0)] = 0
        merged = merged[merged["cost"] < np.inf]
        bounds = np.searchsorted(merged["step"], np.arange(len(states) + 1))
        keys = _keys(merged, len(states))
        for step in np.unique(keys, return_index=True)[1].tolist():
            if (key := int(keys[step])) not in self._readings:
                self._readings[key] = merged[bounds[step] : bounds[step + 1]]
        return costs, keys

    def finish(self, states: Ints) -> Floats:
        readings = self._held(states)
        readings = readings[readings["rest"] == 0]
        if len(readings):
            readings["cost"] += self._inner.finish(readings["inner"].copy())
        return self._total(readings, len(states))

    def _held(self, states: Ints) -> Records:
        unique, index = np.unique(states, return_inverse=True)
        each = [self._readings[state] for state in unique.tolist()]
        bounds = offsets([len(readings) for readings in each])
        step, at = ranges(bounds[index], bounds[index + 1])
        held: Records = np.frombuffer(b"".join(r.tobytes() for r in each), _READING)[at]
        held["step"] = step
        return held

    def _opened(self, free: Records, words: Ints) -> Records:
        """Go on with the word alone, and with each phrase that it begins."""
        word = words[free["step"]]
        owner, phrase = ranges(
            np.searchsorted(self._first_word, self._ids[word]),
            np.searchsorted(self._first_word, self._ids[word], side="right"),
        )
        opened: Records = free[np.append(np.arange(len(free)), owner)]
        opened["rest"][len(free) :] = self._rest[phrase]
        if len(opened):
            tokens = np.append(word, self._token[phrase])
            costs, opened["inner"] = self._inner.advance(opened["inner"].copy(), tokens)
            opened["cost"] += costs
        return opened

    def _total(self, readings: Records, num_steps: int) -> Floats:
        total = np.full(num_steps, -np.inf)
        self._combine.at(total, readings["step"], -readings["cost"])
        return -total


@kernel
def _keys(readings: Records, num_steps: int) -> Ints:
    keys = np.ones(num_steps, np.int64)
    for reading in readings:
        key = mix(mix(keys[reading["step"]], reading["inner"]), reading["rest"])
        keys[reading["step"]] = mix(key, np.int64(reading["cost"] / _DELTA + 0.5))
    return keys
