"""The interface through which any language model rescores a lattice."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fstasr.core.types import Bools, Floats, Ints


class Scorer(Protocol):
    """A model at work on one lattice: state in, state out, many at a time.

    A state is an int64 that stands for a history. Histories with the same future should share one.
    A scorer may also have `merge_keys(states)`; of the states with one key, the best then goes on.
    """

    @property
    def start_state(self) -> int:
        """The state at the start of a sentence."""

    @property
    def most_states(self) -> int:
        """How many histories a lattice node may keep; the best go on."""

    @abstractmethod
    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        """Each word's cost after its state, and the next states, even where the cost is inf."""

    def finish(self, states: Ints) -> Floats:
        """The cost of ending the sentence after each state."""


class LanguageModel(Protocol):
    """What rescoring and `perplexity` need of an LM. Any object with these methods will do."""

    def scorer(self, words: Sequence[str]) -> Scorer:
        """A scorer whose word numbers are places in `words`."""

    def knows(self, words: Sequence[str]) -> Bools:
        """Which words are in the vocabulary."""


class WordScorer(Scorer):
    """A base for exact scorers that put </s> after their words, where word -1 finds it."""

    start_state: int = 0
    most_states: int = np.iinfo(np.int32).max

    def finish(self, states: Ints) -> Floats:
        return self.advance(states, np.full(len(states), -1))[0]
