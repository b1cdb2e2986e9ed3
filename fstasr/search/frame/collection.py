"""Dropping the tokens and links that can no longer matter, so that memory follows the beam."""

import numpy as np
from numpy import float32, uint64

from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.search.frame.buffers import NONE, Buffers
from fstasr.search.frame.pruning import Options

_ROUNDING = float32(1e-3)


def collect_tokens(buffers: Buffers, options: Options) -> None:
    """Keep what lies on a best path to a live token, or within the lattice beam of one."""
    frontier = buffers.frontier[0]
    if frontier["end"] == NONE:
        return
    new_index = np.zeros(frontier["end"], np.uint32)
    if options.lattice_beam >= 0:
        kept = links_within_beam(buffers, options, 0.0)
        frames = buffers.frames[: frontier["frames"] + 1]
        for name in "first_link", "first_epsilon":
            frames[name] = kept.searchsorted(frames[name].astype(kept.dtype))
        buffers.links[: len(kept)], frontier["links_end"] = buffers.links.take(kept), len(kept)
        new_index[buffers.links["target"][: len(kept)]] = 1
    _compact_tokens(buffers.frontier, buffers.tokens, buffers.contexts, new_index)
    links = buffers.links[: frontier["links_end"]]
    for name in "source", "target":
        links[name] = new_index.take(links[name])


@leaf_kernel
def _compact_tokens(frontiers: Records, tokens: Records, contexts: Ints, new_index: Ints) -> None:
    """Keep the tokens that `new_index` marks, and the live ones with their best paths."""
    frontier = frontiers[0]
    for token in range(frontier["first"], frontier["end"]):
        new_index[token], at = 1, tokens[token]["previous"]
        while at != NONE and new_index[at] == 0:
            new_index[at], at = 1, tokens[at]["previous"]
    end = 1
    for token in range(frontier["end"]):
        if new_index[token]:
            new_index[token] = end
            tokens[end], contexts[end] = tokens[token], contexts[token]
            end += 1
    for token in range(1, end):
        tokens[token]["previous"] = new_index[tokens[token]["previous"]]
    frontier["first"], frontier["best"] = new_index[frontier["first"]], new_index[frontier["best"]]
    frontier["end"] = end


def links_within_beam(buffers: Buffers, options: Options, handicap: Floats | float) -> Ints:
    """The links, in order, on a path within the lattice beam. `handicap` is by live token."""
    frontier, beam = buffers.frontier[0], float32(options.lattice_beam + _ROUNDING)
    slack = np.full(frontier["end"], np.inf, np.float32)
    slack[frontier["first"] :] = handicap
    frames, links = buffers.frames[: frontier["frames"] + 1], buffers.links[: frontier["links_end"]]
    kept = np.empty(len(links), np.uint32)
    return kept[_pass_back(frames, links, buffers.tokens, beam, slack, kept) :]


@leaf_kernel
def _pass_back(
    frames: Records, links: Records, tokens: Records, beam: float32, slack: Floats, kept: Ints
) -> int:
    """Hand slack from targets to sources, and fill `kept` from its end. Returns where it begins."""
    first_kept, end = len(kept), uint64(len(links))
    for frame in range(len(frames) - 1, -1, -1):
        # Epsilon links lie in no order within their frame, so they are first settled alone.
        is_settled, before = False, first_kept
        while True:
            first = frames[frame]["first_link"] if is_settled else frames[frame]["first_epsilon"]
            first_kept, changed = before, False
            for back in range(end - first):
                i = end - uint64(1) - uint64(back)
                link: Records = links[i]
                if slack[link["target"]] <= beam:
                    behind = max(link["cost"] - tokens[link["target"]]["cost"], float32(0))
                    total = slack[link["target"]] + behind
                    if total <= beam:
                        first_kept -= 1
                        kept[first_kept] = i
                        changed |= total < slack[link["source"]]
                        slack[link["source"]] = min(slack[link["source"]], total)
            if is_settled:
                break
            is_settled = not changed
        end = first
    return first_kept
