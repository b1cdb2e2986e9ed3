"""Dropping the tokens and links that can no longer matter, so that memory follows the beam."""

import numpy as np
from numpy import float32, uint64

from fstasr.core.jit import kernel, leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.search.frame.buffers import NONE, Buffers
from fstasr.search.frame.pruning import Options

_ROUNDING = float32(1e-3)


@kernel
def collect_tokens(buffers: Buffers, options: Options) -> None:
    """Keep what lies on a best path to a live token, or within the lattice beam of one."""
    frontier, tokens = buffers.frontier[0], buffers.tokens
    if frontier["end"] == NONE:
        return
    new_index = np.zeros(frontier["end"], np.uint32)
    if options.lattice_beam >= 0:
        slack = np.full(frontier["end"], np.inf, np.float32)
        slack[frontier["first"] :] = 0
        kept = links_within_beam(buffers, options, slack)
        _compact_links(buffers, kept)
        for link in buffers.links[: len(kept)]:
            new_index[link["target"]] = 1
    for token in range(frontier["first"], frontier["end"]):
        new_index[token], at = 1, tokens[token]["previous"]
        while at != NONE and new_index[at] == 0:
            new_index[at], at = 1, tokens[at]["previous"]
    end = 1
    for token in range(frontier["end"]):
        if new_index[token]:
            new_index[token] = end
            tokens[end], buffers.contexts[end] = tokens[token], buffers.contexts[token]
            end += 1
    for token in range(1, end):
        tokens[token]["previous"] = new_index[tokens[token]["previous"]]
    for link in buffers.links[: frontier["links_end"]]:
        link["source"], link["target"] = new_index[link["source"]], new_index[link["target"]]
    frontier["first"], frontier["best"] = new_index[frontier["first"]], new_index[frontier["best"]]
    frontier["end"] = end


@kernel
def links_within_beam(buffers: Buffers, options: Options, slack: Floats) -> Ints:
    """The links, in order, whose best path is within the lattice beam.

    `slack` comes with each live token's handicap, and inf for the rest, which it then gets too.
    """
    frontier, beam = buffers.frontier[0], options.lattice_beam + _ROUNDING
    kept = np.empty(frontier["links_end"], np.uint32)
    first_kept, end = len(kept), frontier["links_end"]
    for frame in range(frontier["frames"], -1, -1):
        first, epsilons = (
            buffers.frames[frame]["first_link"],
            buffers.frames[frame]["first_epsilon"],
        )
        # Epsilon links lie in no order within their frame.
        while _pass_back(buffers, epsilons, end, beam, slack, kept, first_kept)[1]:
            pass
        first_kept, _ = _pass_back(buffers, first, end, beam, slack, kept, first_kept)
        end = first
    return kept[first_kept:]


@leaf_kernel
def _pass_back(
    buffers: Buffers,
    first: uint64,
    end: uint64,
    beam: float32,
    slack: Floats,
    kept: Ints,
    first_kept: int,
) -> tuple[int, bool]:
    """Hand slack from targets to sources, and put the links within the beam before `first_kept`."""
    changed = False
    for back in range(end - first):
        i = end - uint64(1) - uint64(back)
        link: Records = buffers.links[i]
        if slack[link["target"]] <= beam:
            behind = max(link["cost"] - buffers.tokens[link["target"]]["cost"], float32(0))
            total = slack[link["target"]] + behind
            if total <= beam:
                first_kept -= 1
                kept[first_kept] = i
                changed |= total < slack[link["source"]]
                slack[link["source"]] = min(slack[link["source"]], total)
    return first_kept, changed


@leaf_kernel
def _compact_links(buffers: Buffers, kept: Ints) -> None:
    frontier, count = buffers.frontier[0], 0
    for frame in range(frontier["frames"] + 1):
        record = buffers.frames[frame]
        while count < len(kept) and kept[count] < record["first_link"]:
            count += 1
        record["first_link"] = count
        while count < len(kept) and kept[count] < record["first_epsilon"]:
            count += 1
        record["first_epsilon"] = count
    for i in range(len(kept)):
        buffers.links[i] = buffers.links[kept[i]]
    frontier["links_end"] = len(kept)
