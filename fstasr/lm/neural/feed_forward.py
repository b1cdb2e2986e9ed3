"""The feed-forward n-gram network of Schwenk and Gauvain (2002), scored with numpy.

The network shares out, among the words of a shortlist, the probability that a back-off model
gives to all of them together. Other words keep their back-off probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.store import Arrays, prefixed, unprefixed
from fstasr.core.types import Bools, Floats, Ints, StrPath
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.scorers import advance_all
from fstasr.lm.ngram.trie import BOS, EOS, Trie, back_off
from fstasr.lm.scorer import Scorer, WordScorer
from fstasr.lm.state_table import StateTable
from fstasr.lm.stored import write_lm_store

_BATCH_STATES = 1024
_MOST_STATES = 50


class Network(NamedTuple):
    inputs: Ints
    """[words + 1]: each back-off word's row of `projection`; last, that of any other word."""
    shortlist: Ints
    """[outputs]: the back-off word of each output."""
    projection: Floats
    """[rows, width]"""
    hidden: Floats
    """[units, (order - 1) * width]"""
    hidden_bias: Floats
    output: Floats
    """[outputs, units]"""
    output_bias: Floats

    def costs(self, histories: Ints) -> Floats:
        """[histories, outputs], from rows of `projection`, oldest first."""
        projected = self.projection[histories].reshape(len(histories), -1)
        logits = np.tanh(projected @ self.hidden.T + self.hidden_bias) @ self.output.T
        logits += self.output_bias
        logits -= logits.max(axis=1, keepdims=True)
        return np.asarray(np.log(np.exp(logits).sum(axis=1, keepdims=True)) - logits)


@dataclass(frozen=True, eq=False)
class FeedForwardModel:
    """A neural n-gram over a shortlist of words, with a back-off model for the others."""

    _backoff: NgramModel
    _network: Network

    def knows(self, words: Sequence[str]) -> Bools:
        """Which words are in the vocabulary."""
        return self._backoff.knows(words)

    def scorer(self, words: Sequence[str]) -> Scorer:
        """A scorer whose word numbers are places in `words`."""
        return _Scorer(self._backoff, self._network, words)

    def save(self, path: StrPath) -> None:
        """In fstasr's own form, with the back-off model."""
        arrays = prefixed("backoff", self._backoff.to_arrays()) | self._network._asdict()
        write_lm_store(path, "feed-forward", {}, arrays)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Arrays that do not fit together raise KeyError or ValueError."""
        backoff = NgramModel.from_arrays(unprefixed("backoff", arrays))
        net = Network(*(arrays[name] for name in Network._fields))
        (rows, width), (units, context) = net.projection.shape, net.hidden.shape
        (outputs,), words = net.shortlist.shape, len(backoff.words)
        if not (
            [array.dtype for array in net] == [np.int64] * 2 + [np.float32] * 5
            and (net.inputs.shape, net.output.shape) == ((words + 1,), (outputs, units))
            and (net.hidden_bias.shape, net.output_bias.shape) == ((units,), (outputs,))
            and 0 < width <= context
            and context % width == 0
            and 0 <= net.inputs.min() <= net.inputs.max() < rows
            and 0 <= net.shortlist.min() <= net.shortlist.max() < words
            and all(np.isfinite(array).all() for array in net)
        ):
            raise ValueError
        return cls(backoff, net)


class _Scorer(WordScorer):
    """A state is the back-off model's, then the network's inputs."""

    most_states = _MOST_STATES

    def __init__(self, backoff: NgramModel, network: Network, words: Sequence[str]) -> None:
        self._trie, self._network = backoff.trie, network
        self._ids = backoff.find_words([*words, EOS])
        self._outputs = np.full(len(network.inputs), -1)
        self._outputs[network.shortlist] = np.arange(len(network.shortlist))
        context = network.hidden.shape[1] // network.projection.shape[1]
        start = int(network.inputs[backoff.word_ids[BOS]])
        self._states = StateTable([backoff.start_state] + [start] * context)
        self._shortlist_costs: dict[int, float] = {}

    def advance(self, states: Ints, words: Ints) -> tuple[Floats, Ints]:
        rows, ids = self._states.rows(states), self._ids[words]
        costs, following = advance_all(self._trie, rows[:, 0].copy(), ids)
        listed = np.flatnonzero(self._outputs[ids] >= 0)
        for first in range(0, len(listed), _BATCH_STATES):
            at = listed[first : first + _BATCH_STATES]
            unique, index = np.unique(states[at], return_inverse=True)
            asked = self._states.rows(unique)
            together = np.array([self._shortlist_cost(state) for state in asked[:, 0].tolist()])
            within = self._network.costs(asked[:, 1:])[index, self._outputs[ids[at]]]
            costs[at] = together[index] + within
        shifted = np.column_stack([following, rows[:, 2:], self._network.inputs[ids]])
        return costs, self._states.numbers(shifted)

    def _shortlist_cost(self, state: int) -> float:
        if state not in self._shortlist_costs:
            self._shortlist_costs[state] = _cost_of_any(self._trie, state, self._network.shortlist)
        return self._shortlist_costs[state]


@kernel
def _cost_of_any(trie: Trie, state: int, words: Ints) -> float:
    mass = 0.0
    for word in words:
        mass += np.exp(-back_off(trie, state, word)[0])
    return -np.log(mass) if mass > 0 else np.inf
