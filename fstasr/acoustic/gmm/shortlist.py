"""Gaussian selection for tied mixtures, where a codebook is large and many states share it.

Every density is computed, but a state's mixture sums only those within `BEAM` of the codebook's
best. A constant stands in for the rest. So in each stream, with weights that sum to 1, a mixture
is off by less than exp(-BEAM) times the best density. A frame's scores depend on it alone, bit
for bit.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm import lanes
from fstasr.acoustic.gmm.lanes import LANES
from fstasr.core.intrinsics import opaque, prefetch, signed, trailing_zeros
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Floats, Ints, Scores
from fstasr.fst.arrays import offsets

BEAM = 5.0
"""In nats. It keeps about 9 of the 128 in `en-us`."""
_REST = 0.02 * np.exp(-BEAM)  # near the mean of what is left out
_BLOCK_FRAMES = 240
_CACHE_LINE = 16  # floats


class Codebook(NamedTuple):
    """Gaussians and states are in groups of `LANES`, the last of which is padded."""

    factors: Floats
    """[groups of Gaussians, powers of all streams, LANES]"""
    weights: Floats
    """[groups of states, streams, Gaussians, LANES]"""
    runs: list[tuple[slice, slice]]
    """Consecutive states: among the model's, and among the codebook's."""


def pack_codebook(quadratics: list[Floats], weights: Floats, states: Ints) -> Codebook:
    """From each stream's [Gaussians, powers], and all the model's weights, which are floored."""
    padding = (0, -weights.shape[2] % LANES), (0, 0)
    streams = [np.pad(stream, padding) for stream in quadratics]
    for stream in streams:
        stream[weights.shape[2] :, -1] = -np.inf
    factors = np.hstack(streams)
    groups = np.pad(states, (0, -len(states) % LANES), "edge").reshape(-1, LANES)
    cuts = [0, *np.flatnonzero(np.diff(states) > 1) + 1, len(states)]
    return Codebook(
        _aligned(factors.reshape(-1, LANES, factors.shape[1]).transpose(0, 2, 1)),
        _aligned(np.pad(weights[groups].transpose(0, 2, 3, 1), ((0, 0), (0, 0), *padding))),
        [(slice(states[a], states[b - 1] + 1), slice(a, b)) for a, b in pairwise(cuts)],
    )


def _aligned(values: Floats) -> Floats:
    copy = _empty(values.size).reshape(values.shape)
    copy[...] = values
    return copy


def _empty(size: int) -> Floats:
    """Floats that start at a cache line, so that no register's load straddles two."""
    room = np.empty(size + _CACHE_LINE, np.float32)
    return room[-room.ctypes.data // room.itemsize % _CACHE_LINE :][:size]


class _Shortlists(NamedTuple):
    """One codebook's, for each stream and within that each frame. There is room for all."""

    starts: Ints
    gaussians: Ints
    densities: Floats
    """Relative to the best."""
    log_peaks: Floats
    """[frames]: the best densities of all streams together."""


def score_shortlists(codebooks: list[Codebook], powers: list[Floats], scores: Scores) -> None:
    """Fill in `scores` [frames, tied states] from each stream's [powers, frames]."""
    _, num_streams, size, _ = codebooks[0].weights.shape
    num_lists, stream_starts = num_streams * _BLOCK_FRAMES, offsets(np.array([*map(len, powers)]))
    lists = _Shortlists(
        np.zeros(num_lists + 1, np.uint32),
        np.empty(num_lists * size, np.uint32),
        _empty(num_lists * size),
        _empty(_BLOCK_FRAMES),
    )
    row, room = _empty(size), _empty(_BLOCK_FRAMES * LANES * max(len(x.weights) for x in codebooks))
    for at in range(0, len(scores), _BLOCK_FRAMES):
        frames = slice(at, at + _BLOCK_FRAMES)
        block = np.concatenate([stream[:, frames] for stream in powers]).T.copy()
        for factors, weights, runs in codebooks:
            mixed = room[: len(block) * len(weights) * LANES].reshape(len(block), -1)
            _select(factors, block, stream_starts, row, lists)
            _mix(weights, lists, mixed)
            for columns, own in runs:
                scores[frames, columns] = mixed[:, own]


@leaf_kernel
def _select(
    factors: Floats, powers: Floats, stream_starts: Ints, row: Floats, lists: _Shortlists
) -> None:
    (num_frames, width), count = powers.shape, 0
    for stream in range(len(stream_starts) - 1):  # its factors stay in the first cache
        first, end = stream_starts[stream], stream_starts[stream + 1]
        for frame in range(num_frames):
            peak = np.float32(-np.inf)
            for group in range(0, len(row), LANES):
                total, i = lanes.spread(0), first
                while i < end:
                    factor = lanes.load(factors, group * width + i * LANES)
                    total = lanes.muladd(factor, powers[frame, np.uint64(i)], total)
                    i = opaque(i + 1)  # unrolled, the loop would run out of registers
                lanes.store(row, group, total)
                peak = lanes.largest(lanes.maximum(peak, total))
            for group in range(0, len(row), LANES):
                near = lanes.at_least(lanes.load(row, group), peak - np.float32(BEAM))
                while near:
                    gaussian = np.uint64(group + trailing_zeros(near))
                    lists.gaussians[np.uint64(count)] = gaussian
                    lists.densities[np.uint64(count)] = row[gaussian] - peak
                    count += 1
                    near &= near - 1
            lists.starts[stream * num_frames + frame + 1] = count
            lists.log_peaks[frame] = peak + lists.log_peaks[frame] if stream else peak
    for at in range(0, count, LANES):
        lanes.store(lists.densities, at, lanes.exp(lanes.load(lists.densities, at)))


@leaf_kernel
def _mix(weights: Floats, lists: _Shortlists, scores: Scores) -> None:
    num_groups, num_streams, size, _ = weights.shape
    for group in range(num_groups):
        for stream in range(num_streams):  # its weights stay in the first cache
            first = (group * num_streams + stream) * size
            for frame in range(len(scores)):
                ahead = (first + size) * LANES + 2 * frame * _CACHE_LINE  # in the next weights
                prefetch(weights, ahead)
                prefetch(weights, ahead + _CACHE_LINE)
                which, at = stream * len(scores) + frame, (frame * num_groups + group) * LANES
                mixture, i = lanes.spread(_REST), signed(lists.starts[which])
                while i < lists.starts[which + 1]:
                    row = lanes.load(weights, (first + lists.gaussians[np.uint64(i)]) * LANES)
                    mixture = lanes.muladd(row, lists.densities[np.uint64(i)], mixture)
                    i = opaque(i + 1)
                if stream:
                    mixture = lanes.multiply(mixture, lanes.load(scores, at))
                if stream == num_streams - 1:
                    mixture = lanes.add(lanes.log(mixture), lists.log_peaks[frame])
                lanes.store(scores, at, mixture)
