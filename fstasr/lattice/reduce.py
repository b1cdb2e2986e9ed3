"""Merging a lattice's nodes into a word graph, as in LIMSI's dictation system."""

import numpy as np

from fstasr.core.intrinsics import mix
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Seconds
from fstasr.lattice.dag import Dag, make_dag, reverse, slack


def reduce_graph(dag: Dag, costs: Floats, resolution: Seconds) -> Dag:
    """Merge nodes in one stretch of time whose words lead to, or come from, the same nodes.

    The paper merges three frames into one and then "similar" nodes, until none is left. Of the
    links that become parallel, the one on the best path stays.
    """
    behind, size = slack(dag, costs), -1
    stretch = np.floor(dag.times / resolution + 1e-6) if resolution > 0 else dag.times
    links = dag.links.copy()
    links["duration"] += links["delay"]
    links["delay"] = links["timing"] = 0
    links["lm_cost"] = np.arange(len(links))  # for now, each link's place in the original
    merged = dag._replace(links=links)
    while size != len(merged.links):
        size = len(merged.links)
        for side in ("source", "target"):
            origin = merged.links["lm_cost"].astype(np.int64)
            keys = _word_keys(merged.links["word"].copy(), stretch[dag.links[side][origin]])
            merged = reverse(_merged(merged, _same_futures(merged, keys), behind[origin]))
    merged.links["lm_cost"] = dag.links["lm_cost"][merged.links["lm_cost"].astype(np.int64)]
    span = merged.times[merged.links["target"]] - merged.times[merged.links["source"]]
    merged.links["duration"] = np.clip(merged.links["duration"], 0, np.maximum(span, 0))
    return make_dag(merged.times, merged.links, 0, len(merged.times) - 1)


@kernel
def _word_keys(words: Ints, stretch: Floats) -> Ints:
    keys = np.empty(len(words), np.int64)
    for i in range(len(words)):
        keys[i] = mix(np.int64(words[i]), np.int64(np.rint(stretch[i] * 1e5)))
    return keys


@kernel
def _same_futures(dag: Dag, keys: Ints) -> Ints:
    """For each node, the last one whose links have the same keys and lead to the same nodes."""
    same = np.arange(len(dag.times))
    known = {np.int64(0): len(same) - 1}
    onward = np.empty(len(keys), np.int64)
    for node in range(len(same) - 2, 0, -1):
        first, end = dag.first_link[node], dag.first_link[node + 1]
        for i in range(first, end):
            onward[i] = mix(keys[i], same[dag.links[i]["target"]])
        key = np.int64(0)
        for each in np.unique(onward[first:end]):
            key += each  # a sum, as their order does not matter
        same[node] = known.setdefault(key, node)
    return same


def _merged(dag: Dag, same: Ints, rank: Floats) -> Dag:
    """Of each set of parallel links, the one of lowest `rank` stays."""
    links = dag.links.copy()
    links["source"], links["target"] = same[links["source"]], same[links["target"]]
    order = np.argsort(rank, kind="stable")
    ends = np.column_stack([links["source"], links["target"], links["word"]])
    links = links[order[np.unique(ends[order], axis=0, return_index=True)[1]]]
    return make_dag(dag.times, links, 0, len(dag.times) - 1)
