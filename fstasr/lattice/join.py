"""The lattices of a recording's chunks, put end to end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fstasr.core.types import Ints, Records, Seconds
from fstasr.lattice.dag import Alignments, make_dag, make_links
from fstasr.lattice.lattice import Lattice, lattice_data, public_lattice
from fstasr.lattice.rescore import with_lm_costs


def join_lattices(chunks: Sequence[tuple[Seconds, Lattice]]) -> Lattice:
    """Lattices of one graph, whose words differ only in the spelled ones at the end of the list."""
    if len(chunks) == 1 and chunks[0][0] == 0:
        return chunks[0][1]
    lattices = [with_lm_costs(lattice_data(lattice)) for _, lattice in chunks]
    shared = min((lattice.words for lattice in lattices), key=len)
    added: dict[str, int] = {}
    times, links, size = [], [], 0
    rows: list[Records] = []
    units: list[Ints] = []
    num_rows = num_units = 0
    for (at, _), lattice in zip(chunks, lattices, strict=True):
        dag = lattice.dag
        own = dag.links.copy()
        for label in np.unique(own["word"]).tolist():
            if label >= len(shared) or shared[label] != lattice.words[label]:
                new = added.setdefault(lattice.words[label], len(shared) + len(added))
                own["word"][dag.links["word"] == label] = new
        if lattice.alignments is not None:
            own["timing"][own["timing"] > 0] += num_rows
            rows.append(lattice.alignments.rows.copy())
            units.append(lattice.alignments.units)
            rows[-1]["first_unit"] += num_units
            rows[-1]["end_unit"] += num_units
            num_rows, num_units = num_rows + len(rows[-1]), num_units + len(units[-1])
        own["source"] += size
        own["target"] += size
        links += [make_links(size - 1, size), own] if size else [own]
        times.append((dag.times + at).round(6))
        size += len(dag.times)
    joined = replace(
        lattice_data(max((lattice for _, lattice in chunks), key=lambda each: each.num_links)),
        words=(*shared, *added),
        beam=None,
        reached_final=all(lattice.reached_final for _, lattice in chunks),
        dag=make_dag(np.concatenate(times), np.concatenate(links), 0, size - 1),
        alignments=Alignments(np.concatenate(rows), np.concatenate(units)) if num_rows else None,
        is_determinized=False,
        has_lm_costs=all(lattice.has_lm_costs for lattice in lattices),
        first_pass=None,
        heard=tuple(
            token._replace(start=token.start + at, end=token.end + at)
            for (at, _), lattice in zip(chunks, lattices, strict=True)
            for token in lattice.heard
        ),
    )
    return public_lattice(joined)
