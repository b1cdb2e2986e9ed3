"""Epsilon removal, determinization and minimization in the tropical semiring, on a budget.

OpenFst's own determinization never ends on some weighted grammars, and cannot be stopped.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.fst.algebra import minimize
from fstasr.fst.word_fst import WordFst
from fstasr.lm.grammar.network import MOST_ARCS, NO_WORD, Arc, Network, acyclic_order

_MOST_STEPS = 2_000_000
_DIGITS = 6  # costs that agree this far are the same
_EXACT = 2.0**-30  # rounding to a power of two so small leaves a float32 cost as it is


class _OverBudgetError(Exception):
    pass


class _Budget:
    def __init__(self, steps: int) -> None:
        self.steps = steps

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise _OverBudgetError


def optimized(network: Network) -> WordFst:
    """The language of a trimmed network; each word string costs what its best path did."""
    try:
        network = _determinized(network)
    except _OverBudgetError:
        return _without_epsilon_cycles(network).word_fst()
    fst, words = network.word_fst()
    # With costs taken as part of the labels, no weight is pushed, so a loop can do no harm.
    fst = minimize(fst, _EXACT)
    by_label = np.lexsort((fst.arcs["ilabel"], fst.sources()))
    return WordFst(fst._replace(arcs=fst.arcs[by_label]), words)


def _closure(
    starts: Iterable[tuple[int, float]], epsilons: Sequence[list[Arc]], budget: _Budget
) -> dict[int, float]:
    """The least cost of each state that the epsilons lead to."""
    best = dict(starts)
    queue = deque(best)
    while queue:
        state = queue.popleft()
        budget.spend(1 + len(epsilons[state]))
        for _, cost, target in epsilons[state]:
            if best[state] + cost < best.get(target, math.inf) - 1e-9:
                best[target] = best[state] + cost
                queue.append(target)
    return best


def _determinized(network: Network) -> Network:
    budget = _Budget(min(100_000 + 20 * network.num_arcs, _MOST_STEPS))
    room = _Budget(min(2_000 + 4 * network.num_arcs, MOST_ARCS))
    epsilons = [[arc for arc in arcs if not arc[0]] for arcs in network.arcs]
    result = Network(network.name)
    subsets: list[tuple[tuple[int, float], ...]] = [((0, 0.0),)]
    number = {subsets[0]: 0}
    for source, subset in enumerate(subsets):
        by_word: dict[str, dict[int, float]] = {}
        for state, owed in _closure(subset, epsilons, budget).items():
            budget.spend(len(network.arcs[state]))
            if state in network.final:
                end = round(owed + network.final[state], _DIGITS)
                result.final[source] = min(end, result.final.get(source, end))
            for word, cost, target in network.arcs[state]:
                if word:
                    targets = by_word.setdefault(word, {})
                    targets[target] = min(owed + cost, targets.get(target, math.inf))
        room.spend(len(by_word))
        for word, targets in by_word.items():
            least = min(targets.values())
            after = tuple(sorted((t, round(c - least, _DIGITS)) for t, c in targets.items()))
            if after not in number:
                number[after] = result.add_state()
                subsets.append(after)
            result.add_arc(source, word, round(least, _DIGITS), number[after])
    return result


def _without_epsilon_cycles(network: Network) -> Network:
    """Each state among cycles of epsilons gets a twin, which takes over its other arcs."""
    after = [[target for word, _, target in arcs if not word] for arcs in network.arcs]
    before: list[list[int]] = [[] for _ in after]
    for state, targets in enumerate(after):
        for target in targets:
            before[target].append(state)
    cyclic = set(range(len(after))) - {*acyclic_order(after), *acyclic_order(before)}
    inner = [[arc for arc in arcs if not arc[0] and arc[2] in cyclic] for arcs in network.arcs]
    twin = {state: network.add_state() for state in sorted(cyclic)}
    budget = _Budget(_MOST_STEPS)
    for state, other in twin.items():
        network.arcs[other] = [arc for arc in network.arcs[state] if arc[0] or arc[2] not in cyclic]
        network.arcs[state] = []
        if state in network.final:
            network.final[other] = network.final.pop(state)
        try:
            reached = _closure([(state, 0.0)], inner, budget)
        except _OverBudgetError:
            raise FstasrError(
                f"{network.name}: its loops without words are too large, or have negative costs; "
                "make each loop hold a word"
            ) from None
        for target, cost in reached.items():
            network.add_arc(state, NO_WORD, cost, twin[target])
    return network.trimmed()
