"""The Gaussians of a `final.mdl`, where each pdf has as many as its data allowed."""

from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures
from fstasr.acoustic.kaldi.reader import Reader
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats

_LARGEST = 1e12
"""Means and precisions stay below this, so that scoring in single precision cannot overflow."""
_MOST_PADDED = 5_000_000


class Mixture(NamedTuple):
    weights: Floats
    means: Floats
    variances: Floats


def read_mixtures(reader: Reader, num_pdfs: int) -> GaussianMixtures:
    """Read on from the end of the transition model."""
    reader.token("<DIMENSION>")
    width = reader.count()
    reader.token("<NUMPDFS>")
    if (count := reader.count()) != num_pdfs:
        raise reader.damaged(f"has {count:,} mixtures for {num_pdfs:,} pdfs")
    return _padded([read_mixture(reader, width) for _ in range(count)])


def read_mixture(reader: Reader, width: int | None = None) -> Mixture:
    reader.token("<DiagGMM>")
    if reader.skip("<GCONSTS>"):
        reader.vector()  # they follow from the rest
    reader.token("<WEIGHTS>")
    weights = reader.vector()
    reader.token("<MEANS_INVVARS>")
    scaled_means = reader.matrix()
    reader.token("<INV_VARS>")
    precisions = reader.matrix()
    reader.token("</DiagGMM>")
    shape = len(weights), precisions.shape[1] if width is None else width
    if not (precisions.size and scaled_means.shape == precisions.shape == shape):
        raise reader.damaged("has a mixture of the wrong shape")
    if not (
        ((weights >= 0) & (weights < 2)).all()
        and ((precisions > 1 / _LARGEST) & (precisions < _LARGEST)).all()
        and (np.abs(scaled_means) < _LARGEST * precisions).all()
    ):
        raise reader.damaged("has a weight, mean or variance out of range")
    return Mixture(weights, scaled_means / precisions, 1 / precisions)


def _padded(mixtures: list[Mixture]) -> GaussianMixtures:
    """The padding repeats a mixture's own Gaussians, with no weight."""
    size = max(len(mixture.weights) for mixture in mixtures)
    if size * len(mixtures) > _MOST_PADDED:
        raise FstasrError(
            f"{len(mixtures):,} pdfs of up to {size:,} Gaussians are too many; mix the model down"
        )
    shape = (size, mixtures[0].means.shape[1])
    means = np.array([np.resize(mixture.means, shape) for mixture in mixtures], np.float32)
    variances = np.array([np.resize(mixture.variances, shape) for mixture in mixtures], np.float32)
    weights = np.array(
        [np.pad(m.weights, (0, size - len(m.weights))) for m in mixtures], np.float32
    )
    return GaussianMixtures((means,), (variances,), weights[:, None], np.arange(len(mixtures)))
