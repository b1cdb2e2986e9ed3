"""A lattice's word strings without their times: a small acceptor.

A lattice repeats a word for each time at which it may begin. Determinizing and merging states with
the same future leaves one arc for them all.
"""

import heapq

import numpy as np

from fstasr.lattice.dag import Dag, make_dag, make_links

_STEPS = 1e4
"""Costs that round to the same 1 / _STEPS count as equal."""
_WORK_PER_ARC = 50

_Costs = tuple[float, float]
"""A graph cost, and the language model's part of it."""
_Subset = dict[int, _Costs]
_Arc = tuple[int, int, float, float]
"""A word, a target, and the two costs."""
_NEVER = (np.inf, 0.0)


def word_strings(dag: Dag, max_arcs: float) -> Dag | None:
    """Each string once, at its lowest graph cost; None if that takes more than `max_arcs`.

    Links keep a word, a graph cost and its `lm_cost`. Only the empty string's link has no word.
    """
    columns = (dag.links[name].tolist() for name in ("word", "target", "graph_cost", "lm_cost"))
    rows: list[_Arc] = list(zip(*columns, strict=True))
    bounds, end = dag.first_link.tolist(), len(dag.times) - 1
    leaving = [rows[bounds[node] : bounds[node + 1]] for node in range(end + 1)]
    subsets: list[_Subset] = [{0: (0.0, 0.0)}]
    known: dict[tuple[tuple[int, int, int], ...], int] = {}
    states: list[tuple[_Costs, list[_Arc]]] = []
    num_arcs = work = 0
    for subset in subsets:  # which grows
        final, following = _step(subset, leaving)
        arcs = []
        for word, reached in sorted(following.items()):
            low, low_lm = min(reached.values())
            members = {node: (cost - low, lm - low_lm) for node, (cost, lm) in reached.items()}
            key = tuple(
                sorted((n, round(c * _STEPS), round(lm * _STEPS)) for n, (c, lm) in members.items())
            )
            if (target := known.setdefault(key, len(subsets))) == len(subsets):
                subsets.append(members)
            arcs.append((word, target, low, low_lm))
            work += len(members)
        states.append((final, arcs))
        if (num_arcs := num_arcs + len(arcs)) > max_arcs or work > _WORK_PER_ARC * max_arcs:
            return None
    # A subset's first node is later than that of any subset before it.
    return _minimized(states, sorted(range(len(subsets)), key=lambda n: -min(subsets[n])))


def _step(subset: _Subset, leaving: list[list[_Arc]]) -> tuple[_Costs, dict[int, _Subset]]:
    """The costs of ending here, and the nodes that each word leads to."""
    reached, pending = dict(subset), sorted(subset)
    following: dict[int, _Subset] = {}
    while pending:
        node = heapq.heappop(pending)
        cost, lm_cost = reached[node]
        for word, target, added, added_lm in leaving[node]:
            costs = cost + added, lm_cost + added_lm
            nodes = following.setdefault(word, {}) if word else reached
            if not word and target not in nodes:
                heapq.heappush(pending, target)
            if costs < nodes.get(target, _NEVER):
                nodes[target] = costs
    return reached.get(len(leaving) - 1, _NEVER), following


def _minimized(states: list[tuple[_Costs, list[_Arc]]], last_first: list[int]) -> Dag:
    """Costs stay on their words, and as in any lattice the last word bears that of ending."""
    end = len(states)
    same: dict[int, int] = {}
    known: dict[object, int] = {}
    rows = [] if states[0][0] == _NEVER else [(0, 0, end, *states[0][0])]
    for state in last_first:
        arcs = []
        for word, target, cost, lm_cost in states[state][1]:
            final, onward = states[target]
            if onward:
                arcs.append((word, same[target], cost, lm_cost))
            if final != _NEVER:
                arcs.append((word, end, cost + final[0], lm_cost + final[1]))
        key = tuple((word, to, round(c * _STEPS), round(lm * _STEPS)) for word, to, c, lm in arcs)
        same[state] = known.setdefault(key, state) if state else 0
        if same[state] == state:
            rows += [(state, *arc) for arc in arcs]
    source, words, targets, costs, lm_costs = np.array(rows).T
    links = make_links(source, targets, word=words, graph_cost=costs, lm_cost=lm_costs)
    return make_dag(np.zeros(end + 1), links, 0, end)
