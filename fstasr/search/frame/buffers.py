"""The memory of one search."""

from typing import NamedTuple

import numpy as np

from fstasr.core.types import Floats, Ints, Records
from fstasr.search.language import STEP

NONE = np.uint32(0)
"""No token. Token 0 is never used, so that a zeroed table is empty."""

TOKEN = np.dtype(
    [
        ("cost", "f4"),  # relative to the best token of the frame before
        ("state", "u4"),
        ("previous", "u4"),  # the best way in: from this token ...
        ("arc", "u4"),  # ... along this arc
    ]
)

LINK = np.dtype([("source", "u4"), ("arc", "u4"), ("target", "u4"), ("cost", "f4")])
"""A token's step along an arc, with the cost on arrival. `target` is a state, then its token."""

RUN = np.dtype([("cost", "f4"), ("token", "u4"), ("first", "u4"), ("end", "u4")])
"""A token that goes on, with its cost and the arcs that it takes."""

FRAME = np.dtype(
    [
        ("first_link", "u8"),  # these two matter for a lattice only
        ("first_epsilon", "u8"),
        ("shift", "f8"),  # what was taken off its links' costs
        ("end", "i8"),  # the number of scores taken, with those skipped after it
    ]
)
"""A frame that was searched. Frame 0 is the start's."""

FRONTIER = np.dtype(
    [
        ("first", "u4"),  # the newest frame's tokens are first:end
        ("end", "u4"),
        ("best", "u4"),
        ("widened", "u4"),  # whether min_active let in tokens from beyond the beam
        ("links_end", "u8"),  # how many links are kept for a lattice
        ("frames", "i8"),  # searched; skipped ones do not count
        ("is_resting", "i8"),  # whether every token came by a blank
        ("offset", "f8"),  # what the newest tokens' costs are relative to
        ("tokens_seen", "i8"),
    ]
)


class Buffers(NamedTuple):
    frontier: Records
    """One record."""
    tokens: Records
    """Frame after frame. Those that lead to no live token are collected when it fills."""
    contexts: Ints
    """Each token's context; see `fstasr.search.language`. Not touched without one."""
    link_contexts: Ints
    """The context at the end of each link of a wave; as long as `plan`."""
    word_steps: Records
    """A cache, a power of two in size."""
    plan: Records
    """The runs of a wave."""
    links: Records
    """Those of one frame; for a lattice, frame after frame, pruned when it fills."""
    frames: Records
    table: Ints
    """Open addressing from state to token, a power of two in size. A slot whose token is from an
    earlier frame counts as empty, so nothing is cleared between frames."""
    queue: Ints
    """As long as `plan`: a wave's links that have a word; later, the tokens that it improved."""
    unit_cost: Floats
    """The current frame's scaled acoustic cost for each input label."""
    histogram: Ints


def new_buffers(num_columns: int) -> Buffers:
    return Buffers(
        frontier=np.zeros(1, FRONTIER),
        tokens=np.zeros(1 << 18, TOKEN),
        contexts=np.zeros(1 << 18, np.uint64),
        link_contexts=np.empty(1 << 12, np.uint64),
        word_steps=np.zeros(1 << 15, STEP),
        plan=np.empty(1 << 12, RUN),
        links=np.empty(1 << 19, LINK),
        frames=np.empty(1 << 10, FRAME),
        table=np.zeros(1 << 12, np.uint32),
        queue=np.empty(1 << 12, np.uint32),
        unit_cost=np.zeros(num_columns + 1, np.float32),
        histogram=np.empty(128, np.uint32),
    )
