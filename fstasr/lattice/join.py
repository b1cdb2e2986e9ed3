"""The results of a recording's pieces, put end to end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fstasr.core.types import Seconds
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.lattice import Lattice
from fstasr.transcript.hypothesis import Hypothesis


def join_hypotheses(pieces: Sequence[tuple[Seconds, Hypothesis]]) -> Hypothesis:
    """Each piece comes with the time at which it starts."""
    words = (
        replace(word, start=round(word.start + at, 5), end=round(word.end + at, 5))
        for at, piece in pieces
        for word in piece.words
    )
    cost = sum(piece.cost for _, piece in pieces)
    return Hypothesis(tuple(words), cost, all(piece.reached_final for _, piece in pieces))


def join_lattices(pieces: Sequence[tuple[Seconds, Lattice]]) -> Lattice:
    """Lattices of one graph, whose words differ only in the spelled ones at the end of the list."""
    if len(pieces) == 1 and pieces[0][0] == 0:
        return pieces[0][1]
    shared = min((lattice.words for _, lattice in pieces), key=len)
    added: dict[str, int] = {}
    times, links, size = [], [], 0
    for at, lattice in pieces:
        dag = lattice._with_lm_costs()._dag
        own = dag.links.copy()
        for label in np.unique(own["word"]).tolist():
            if label >= len(shared) or shared[label] != lattice.words[label]:
                new = added.setdefault(lattice.words[label], len(shared) + len(added))
                own["word"][dag.links["word"] == label] = new
        own["source"] += size
        own["target"] += size
        links += [make_links(size - 1, size), own] if size else [own]
        times.append((dag.times + at).round(6))
        size += len(dag.times)
    return replace(
        max((lattice for _, lattice in pieces), key=lambda lattice: lattice.num_links),
        words=(*shared, *added),
        beam=None,
        reached_final=all(lattice.reached_final for _, lattice in pieces),
        _dag=make_dag(np.concatenate(times), np.concatenate(links), 0, size - 1),
        _is_determinized=False,
        _has_lm_costs=all(p._has_lm_costs or p._first_pass is not None for _, p in pieces),
        _first_pass=None,
    )
