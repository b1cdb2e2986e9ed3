"""Diagonal Gaussian mixtures, scored by matrix products.

One class covers continuous models (a codebook for each tied state), phonetically tied ones (one
for each phone) and semi-continuous ones (one in all). Every Gaussian counts, unless the
mixtures are `shortlisted`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from fstasr.acoustic.gmm.shortlist import Codebook, pack_codebook, score_shortlists
from fstasr.acoustic.units import HmmUnits
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Bools, Floats, Ints, Samples, Scores, Seconds
from fstasr.features.band import Band, Response

# A batch of Gaussians times a block of frames stays in the second-level cache.
_BLOCK_FRAMES = 240
_BATCH_GAUSSIANS = 256
# Denormal floats are a hundred times slower. These floors keep every product above them.
_LOG_DENSITY_FLOOR = np.float32(-50)
_WEIGHT_FLOOR = 1e-12
_PRODUCT_FLOOR = 1e-37


class _Batch(NamedTuple):
    """Codebooks that have equally many tied states and Gaussians, and share matrix products."""

    states: Ints
    """[codebooks, states of each]"""
    quadratics: tuple[Floats, ...]
    """For each stream, [codebooks * Gaussians, 2 * width + 1]: the factors of x², x and 1."""
    weights: Floats
    """[streams, codebooks, states of each, Gaussians]"""


@dataclass(frozen=True, eq=False)
class GaussianMixtures:
    """A tied state's likelihood is the product, over streams, of a mixture of its codebook.

    The streams are consecutive slices of the feature vector.
    """

    means: tuple[Floats, ...]
    """For each stream, [codebooks, Gaussians, width]."""
    variances: tuple[Floats, ...]
    weights: Floats
    """[tied states, streams, Gaussians]"""
    codebooks: Ints
    """The codebook of each tied state."""
    exponents: Floats | None = None
    """[2, tied states]: each mixture's exponent, and the log-likelihood that this leaves alone."""
    shortlisted: bool = False
    """Whether `score` sums only each codebook's best Gaussians. Posteriors always take all."""

    @property
    def width(self) -> int:
        return sum(means.shape[2] for means in self.means)

    def streams(self, features: Floats) -> list[Floats]:
        return np.hsplit(
            features, np.cumsum([means.shape[2] for means in self.means[:-1]], dtype=int)
        )

    def score(self, features: Floats) -> Scores:
        """Log-likelihoods [frames, tied states]; fastest for a few hundred frames."""
        streams = [x.T for x in self.streams(features.astype(np.float32))]
        ones = np.ones((1, len(features)), np.float32)
        powers = [np.concatenate([x * x, x, ones]) for x in streams]
        if self.shortlisted:
            scores = np.empty((len(features), len(self.codebooks)), np.float32)
            score_shortlists(self._packed, powers, scores)
            return self.raised(scores)
        # Frames run along the rows, so that every maximum and sum is over whole rows.
        scores = np.empty((len(self.codebooks), len(features)), np.float32)
        for batch in self._batches:
            scores[batch.states] = _score_batch(batch, powers)
        return np.ascontiguousarray(self.raised(scores.T))

    def raised(self, log_likelihoods: Floats, states: Ints | slice = slice(None)) -> Floats:
        """Under the exponents of these states, which run along the last axis."""
        if self.exponents is None:
            return log_likelihoods
        exponent, pivot = self.exponents[:, states]
        return np.asarray(pivot + exponent * (log_likelihoods - pivot))

    def of_states(self, states: Bools) -> Self:
        exponents = None if self.exponents is None else self.exponents[:, states]
        return replace(
            self,
            weights=self.weights[states],
            codebooks=self.codebooks[states],
            exponents=exponents,
        )

    @cached_property
    def sizes(self) -> Ints:
        """Each codebook's Gaussians, without those at its end that no state gives any weight."""
        used = self.weights.max(axis=1) > 0
        sizes = np.zeros(len(self.means[0]), np.int64)
        np.maximum.at(sizes, self.codebooks, used.shape[1] - used[:, ::-1].argmax(axis=1))
        return sizes

    @cached_property
    def quadratics(self) -> tuple[Floats, ...]:
        """For each stream, [codebooks, Gaussians, 2 * width + 1]: the factors of x², x and 1."""
        return tuple(map(_quadratics, self.means, self.variances))

    @cached_property
    def by_state(self) -> list[tuple[Floats, Floats]]:
        """For each stream, the `quadratics` with the Gaussians last, and the weights' logs."""
        with np.errstate(divide="ignore"):
            return [
                (np.ascontiguousarray(factors.transpose(0, 2, 1)), np.log(self.weights[:, n]))
                for n, factors in enumerate(self.quadratics)
            ]

    @cached_property
    def _packed(self) -> list[Codebook]:
        weights = np.maximum(self.weights, self._weight_floor)
        return [
            pack_codebook(
                [x[n] for x in self.quadratics], weights, np.flatnonzero(self.codebooks == n)
            )
            for n in np.unique(self.codebooks)
        ]

    @property
    def _weight_floor(self) -> np.float32:
        return np.float32(max(_WEIGHT_FLOOR, _PRODUCT_FLOOR ** (1 / self.weights.shape[1])))

    @cached_property
    def _batches(self) -> list[_Batch]:
        floor = self._weight_floor
        by_codebook = np.argsort(self.codebooks, kind="stable")
        sizes = np.bincount(self.codebooks, minlength=len(self.sizes))
        starts = np.cumsum(sizes) - sizes
        batches = []
        for size, count in sorted(
            set(zip(sizes.tolist(), self.sizes.tolist(), strict=True)) - {(0, 0)}
        ):
            alike = np.flatnonzero((sizes == size) & (self.sizes == count))
            step = max(1, _BATCH_GAUSSIANS // count)
            for codebooks in np.split(alike, range(step, len(alike), step)):
                states = by_codebook[starts[codebooks, None] + np.arange(size)]
                factors = tuple(
                    np.concatenate(stream[codebooks, :count]) for stream in self.quadratics
                )
                weights = np.maximum(self.weights[states, :, :count], floor).transpose(2, 0, 1, 3)
                batches.append(_Batch(states, factors, np.ascontiguousarray(weights, np.float32)))
        return batches


def _quadratics(means: Floats, variances: Floats) -> Floats:
    precisions = 1 / variances.astype(np.float64)
    constants = (np.log(2 * np.pi / precisions) + means**2 * precisions).sum(2, keepdims=True)
    factors = [-0.5 * precisions, means * precisions, -0.5 * constants]
    return np.concatenate(factors, axis=2, dtype=np.float32)


def _score_batch(batch: _Batch, powers: list[Floats]) -> Floats:
    """[codebooks, states of each, frames], with one logarithm for all streams."""
    product, log_scale = _mix(batch.quadratics[0], batch.weights[0], powers[0])
    for stream in range(1, len(powers)):
        mixtures, log_peak = _mix(batch.quadratics[stream], batch.weights[stream], powers[stream])
        product *= mixtures
        log_scale += log_peak
    np.log(product, out=product)
    product += log_scale
    return product


def _mix(quadratics: Floats, weights: Floats, powers: Floats) -> tuple[Floats, Floats]:
    """One stream's mixtures relative to each codebook's best density, and that density's log."""
    densities = (quadratics @ powers).reshape(len(weights), weights.shape[2], powers.shape[1])
    log_peak = densities.max(axis=1, keepdims=True)
    _exponentiate(densities, log_peak)
    return weights @ densities, log_peak


@leaf_kernel
def _exponentiate(densities: Floats, log_peak: Floats) -> None:
    """In place, exp(density - peak) as a 128th power of a series, which vectorises on any CPU.

    Its relative error is about 1e-5 where it matters.
    """
    one = np.float32(1)
    for codebook in range(densities.shape[0]):
        peak = log_peak[codebook, 0]
        for gaussian in range(densities.shape[1]):
            row = densities[codebook, gaussian]
            for frame in range(len(row)):
                x = row[frame] - peak[frame]
                x = (_LOG_DENSITY_FLOOR if x < _LOG_DENSITY_FLOOR else x) * np.float32(1 / 128)
                y = np.float32(1 / 6) + x * (np.float32(1 / 24) + x * np.float32(1 / 120))
                y = one + x * (one + x * (np.float32(1 / 2) + x * y))
                for _ in range(7):
                    y *= y
                row[frame] = y


class FrontEnd(Protocol):
    @property
    def sample_rate(self) -> int: ...

    @property
    def frame_shift(self) -> Seconds: ...

    def features(self, samples: Samples) -> Floats:
        """[frames, features], normalised over the recording."""

    def warped(self, factor: float) -> Self:
        """With the filters' frequencies divided by a factor: below 1 for a short vocal tract."""

    @property
    def response(self) -> Response: ...

    def narrowed(self, band: Band, basis: Floats) -> Self:
        """For speech in this band, with the features multiplied by a matrix."""


@dataclass(frozen=True, eq=False)
class Adaptive:
    """What speaker-adaptive training adds to a model. All of it is by the model's tied states."""

    steps: tuple[str, ...]
    """How the training speakers were normalised; see `fstasr.adapt.steps`."""
    mixtures: GaussianMixtures
    """For speech that is normalised in the same way."""
    warp_models: Mapping[str, GaussianMixtures] = field(default_factory=dict)
    """Single Gaussians to choose a warp by: one set, or one for each sex."""
    static_model: GaussianMixtures | None = None
    """Of the features before they are spliced."""


@dataclass(frozen=True, eq=False)
class GmmModel:
    """A `FrameModel` of Gaussian mixtures."""

    units: HmmUnits
    front_end: FrontEnd
    mixtures: GaussianMixtures
    """For speech that is not adapted to."""
    weights_id: str = field(default="", kw_only=True)
    """That of the files which `load_model` read it from."""
    _adaptive: Adaptive | None = field(default=None, kw_only=True, repr=False)

    @property
    def frame_shift(self) -> Seconds:
        """The time from one frame to the next."""
        return self.front_end.frame_shift

    @property
    def sample_rate(self) -> int:
        """That of the audio which it scores, in Hz."""
        return self.front_end.sample_rate

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        """Log-likelihoods [frames, tied states] from `first_frame` on, a block at a time."""
        yield from map(
            self.mixtures.score, in_blocks(self.front_end.features(samples)[first_frame:])
        )


def adaptive_of(model: GmmModel) -> Adaptive | None:
    """What speaker-adaptive training added, which is kept out of `TrainedModel`'s public API."""
    return model._adaptive  # noqa: SLF001


def in_blocks(features: Floats) -> Iterator[Floats]:
    """As many frames at a time as are scored fastest."""
    warm_up_blas()
    return (features[at : at + _BLOCK_FRAMES] for at in range(0, len(features), _BLOCK_FRAMES))


def warm_up_blas() -> None:
    """One larger product first makes the small ones three times as fast on some virtual machines.

    The likely cause is that OpenBLAS prefetches from pages of its buffers that were never touched.
    """
    square = np.ones((256, 256), np.float32)
    square @ square
