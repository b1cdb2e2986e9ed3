"""A word acceptor under construction, in the form that every grammar reader fills."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from fstasr.core.errors import FstasrError
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.symbols import EPSILON
from fstasr.fst.word_fst import WordFst

MOST_ARCS = 1_000_000
NO_WORD = ""

Arc: TypeAlias = tuple[str, float, int]
"""The word or `NO_WORD`, the cost and the target."""


def checked_word(word: str, where: str) -> str:
    if word in (EPSILON, "<s>", "</s>"):
        raise FstasrError(f"{where}: {word!r} is reserved and cannot be a word; leave it out")
    return word


def _total_cost(costs: Sequence[float]) -> float:
    """The cost of the sum of these probabilities."""
    least = min(costs)
    return least - math.log(sum(math.exp(least - cost) for cost in costs))


class Network:
    """State 0 is the start. `name` is the source's, for messages."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.arcs: list[list[Arc]] = [[]]
        self.final: dict[int, float] = {}
        self.num_arcs = 0

    def add_state(self) -> int:
        self.arcs.append([])
        return len(self.arcs) - 1

    def add_arc(self, source: int, word: str, cost: float, target: int) -> None:
        self.num_arcs += 1
        if self.num_arcs > MOST_ARCS:
            raise FstasrError(
                f"{self.name}: expands to more than {MOST_ARCS:,} arcs; "
                "make it smaller, or use an n-gram model"
            )
        if cost < math.inf:
            self.arcs[source].append((word, cost, target))

    def trimmed(self) -> "Network":
        """Only the states on a path from the start to an end."""
        before: list[list[int]] = [[] for _ in self.arcs]
        for state, arcs in enumerate(self.arcs):
            for _, _, target in arcs:
                before[target].append(state)
        after = [[target for _, _, target in arcs] for arcs in self.arcs]
        kept = sorted(_reached([0], after) & _reached(self.final, before))
        number = {state: i for i, state in enumerate(kept)}
        result = Network(self.name)
        result.arcs = [[(w, c, number[t]) for w, c, t in self.arcs[s] if t in number] for s in kept]
        result.final = {number[s]: cost for s, cost in self.final.items() if s in number}
        result.num_arcs = sum(map(len, result.arcs))
        if not any(word for arcs in result.arcs for word, _, _ in arcs):
            raise FstasrError(
                f"{self.name}: accepts no words; give it a path with words from start to end"
            )
        return result

    def normalize_states(self) -> None:
        """Make the choices at each state of a trimmed network sum to 1."""
        for state, arcs in enumerate(self.arcs):
            total = _total_cost([self.final.get(state, math.inf), *(cost for _, cost, _ in arcs)])
            arcs[:] = [(word, cost - total, target) for word, cost, target in arcs]
            if state in self.final:
                self.final[state] -= total

    def normalize_paths(self) -> None:
        """Scale the paths of a trimmed network to sum to 1, unless they are endless."""
        order = acyclic_order([[target for _, _, target in arcs] for arcs in self.arcs])
        if len(order) < len(self.arcs):
            return
        ahead = [0.0] * len(order)
        for state in reversed(order):
            self.arcs[state] = arcs = [(w, c + ahead[t], t) for w, c, t in self.arcs[state]]
            ahead[state] = _total_cost([self.final.get(state, math.inf), *(c for _, c, _ in arcs)])
        self.normalize_states()

    def word_fst(self) -> WordFst:
        rows = [(state, *arc) for state, arcs in enumerate(self.arcs) for arc in arcs]
        sources, words, costs, targets = zip(*rows, strict=True)
        table = {word: i for i, word in enumerate(dict.fromkeys((NO_WORD, *words)))}
        labels = [table[word] for word in words]
        final_cost = [self.final.get(state, math.inf) for state in range(len(self.arcs))]
        fst = assemble(0, final_cost, (sources, make_arcs(labels, labels, costs, targets)))
        return WordFst(fst, (EPSILON, *list(table)[1:]))


def acyclic_order(successors: Sequence[Sequence[int]]) -> list[int]:
    """In topological order, the states that no cycle leads to."""
    waiting = Counter(target for targets in successors for target in targets)
    order = [state for state in range(len(successors)) if state not in waiting]
    for state in order:
        for target in successors[state]:
            waiting[target] -= 1
            if not waiting[target]:
                order.append(target)
    return order


def _reached(starts: Iterable[int], neighbours: Sequence[Sequence[int]]) -> set[int]:
    queue = list(starts)
    seen = set(queue)
    for state in queue:
        for other in neighbours[state]:
            if other not in seen:
                seen.add(other)
                queue.append(other)
    return seen
