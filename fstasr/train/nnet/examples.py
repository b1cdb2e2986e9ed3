"""A network's training examples: chunks of aligned speech, distorted anew in every epoch.

All distortion is done to the stored features, so it needs no copies and no new alignments.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fstasr.core.types import Bools, Floats, Ints
from fstasr.features.cepstra import HiresCepstra, cosine_basis
from fstasr.train.corpus import Shard

BANDS = HiresCepstra.num_filters
REACH = 4
"""A row holds this many frames on each side of its own."""
STRIDE = 4
"""Training takes every so many frames as a row, as neighbours teach nearly the same."""
CHUNK_ROWS = 64

_CHUNK_FRAMES = CHUNK_ROWS * STRIDE
_SPREAD = 3.0
"""Roughly the deviation of a band's log energy."""
_MOST_TEMPO = 0.15
_WARP_BANDS = np.array([1.5, 0.5, 0.3])
"""How far the spectrum moves: as one arch over all bands, as two, and as three."""
_COLOUR = np.array([0.2, 0.12, 0.12, 0.08, 0.08, 0.06])
"""The deviations of a level and of slow ripples over the bands, as from a wrong mean."""
_MASKS, _MASK_BANDS, _MASK_FRAMES = 2, 7, 14
_NARROW_SHARE = 0.04


class Batch(NamedTuple):
    """Chunks end to end. The wrong context at their joins is one more distortion."""

    rows: Floats
    """[rows, 2 * REACH + 1, width]: the bands, and then any pitch."""
    states: Ints
    """-1 beyond an utterance's ends."""


def input_matrix(width: int) -> Floats:
    """From high-resolution cepstra back to log mel bands, with every column near unit scale."""
    cosines = cosine_basis(BANDS, BANDS)
    matrix = np.eye(width) * _SPREAD  # pitch varies far less than the bands
    matrix[:BANDS, :BANDS] = (cosines / np.linalg.norm(cosines, axis=0)).T / _SPREAD
    return matrix.astype(np.float32)


class Pool:
    """The utterances of a few shards, which is all the speech that is in memory at once."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self._utterances: list[tuple[Floats, Ints]] = []
        for shard in shards:
            features = shard.features(input_matrix(shard.options.width)[None])
            cut = (np.split(x, shard.bounds[1:-1]) for x in (features, shard.alignment("states")))
            self._utterances += [each for each in zip(*cut, strict=True) if each[1][0] >= 0]

    def batches(
        self, chunks: int, rng: np.random.Generator, *, distorted: bool
    ) -> Iterator[tuple[float, Batch]]:
        """All of its speech once, with the share of it that came before each batch."""
        plan = []
        for number, (_, states) in enumerate(self._utterances):
            tempo = np.exp(rng.uniform(-_MOST_TEMPO, _MOST_TEMPO)) if distorted else 1.0
            span = _CHUNK_FRAMES * tempo
            count = max(1, int(len(states) / span + rng.random()))
            # Chunks overhang the ends a little, so that the network learns the padding there.
            slack = len(states) - count * span
            first = slack / 2 + rng.uniform(-1, 1) * (abs(slack) / 2 + 2 * STRIDE)
            plan += [(number, first + n * span, tempo) for n in range(count)]
        # The last batch is filled up, as torch prepares its products anew for each size.
        order = np.resize(rng.permutation(len(plan)), (-(-len(plan) // chunks), chunks))
        for done, chosen in enumerate(order):
            features, states = map(
                np.stack, zip(*(self._chunk(*plan[n]) for n in chosen), strict=True)
            )
            if distorted:
                _distort(features, rng)
            windows = np.arange(0, _CHUNK_FRAMES, STRIDE)[:, None] + np.arange(2 * REACH + 1)
            rows = features.take(windows, axis=1).reshape(-1, 2 * REACH + 1, features.shape[2])
            yield done / len(order), Batch(rows, states[:, windows[:, REACH]].ravel())

    def _chunk(self, number: int, first: float, tempo: float) -> tuple[Floats, Ints]:
        """Frames are dropped or repeated to change the tempo, and their states with them."""
        features, states = self._utterances[number]
        frames = np.rint(first + tempo * np.arange(-REACH, _CHUNK_FRAMES + REACH)).astype(int)
        inside = np.clip(frames, 0, len(states) - 1)
        return features[inside], np.where(frames == inside, states[inside], -1)


def _distort(features: Floats, rng: np.random.Generator) -> None:
    """VTLP (Jaitly and Hinton, 2013) and SpecAugment (Park and others, 2019), in place."""
    chunks, frames, _ = features.shape
    bands = features[:, :, :BANDS] @ _warps(chunks, rng)
    bands *= rng.uniform(0.85, 1.15, (chunks, 1, 1)).astype(np.float32)
    colour = rng.normal(0, _COLOUR, (chunks, 1, len(_COLOUR))) @ cosine_basis(BANDS, len(_COLOUR)).T
    bands += colour.astype(np.float32)
    # Speech of a lower bandwidth has nothing above some band, once the mean is removed.
    top = np.where(rng.random(chunks) < _NARROW_SHARE, rng.uniform(0.65, 0.85, chunks), 1) * BANDS
    kept = _unmasked(chunks, BANDS, _MASK_BANDS, rng) & (np.arange(BANDS) < top[:, None])
    features[:, :, :BANDS] = bands * kept[:, None]
    features *= _unmasked(chunks, frames, _MASK_FRAMES, rng)[:, :, None]


def _warps(count: int, rng: np.random.Generator) -> Floats:
    """[count, bands, bands]. Interpolating by cosines moves the spectrum without blurring it."""
    places, arches = (np.arange(BANDS) + 0.5) / BANDS, np.arange(1, len(_WARP_BANDS) + 1)
    # A longer vocal tract moves the upper mel bands the most, so the first arch leans that way.
    shapes = np.sin(np.pi * arches[:, None] * places ** np.where(arches == 1, 1.3, 1)[:, None])
    moved = places + (rng.uniform(-1.3, 1.3, (count, len(arches))) * _WARP_BANDS) @ shapes / BANDS
    cosines = np.cos((np.pi * np.arange(BANDS)[:, None] * moved[:, None]).astype(np.float32))
    basis = cosine_basis(BANDS, BANDS)
    return np.asarray((basis / (basis**2).sum(axis=0)).astype(np.float32) @ cosines)


def _unmasked(count: int, size: int, widest: int, rng: np.random.Generator) -> Bools:
    widths = rng.integers(0, widest + 1, (count, _MASKS, 1))
    offsets = np.arange(size) - rng.integers(0, size - widths + 1)
    return np.asarray(((offsets < 0) | (offsets >= widths)).all(axis=1))
