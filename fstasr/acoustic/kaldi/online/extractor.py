"""An i-vector extractor: splicing and LDA, a diagonal UBM, and the total variability model."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.mixtures import read_mixture
from fstasr.acoustic.kaldi.online.cmvn import OnlineCmvn, read_cmvn
from fstasr.acoustic.kaldi.online.layout import ExtractorFiles
from fstasr.acoustic.kaldi.options import Options, read_conf
from fstasr.acoustic.kaldi.reader import Reader
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints

_MOST_VALUES = 1 << 28
_LARGEST = 1e18
"""The terms stay below this, so that their sums in single precision cannot overflow."""
_OWN = "give the files of the extractor that the model was trained with"


@dataclass(frozen=True, eq=False)
class Lda:
    left: int
    right: int
    matrix: Floats
    """[spliced features, features]"""
    offset: Floats

    def __call__(self, frames: Floats, context: Ints) -> Floats:
        """`context` [frames, left + 1 + right] has the rows of `frames` to splice."""
        return frames[context].reshape(len(context), -1) @ self.matrix + self.offset


@dataclass(frozen=True, eq=False)
class Ubm:
    weights: Floats
    """[2 * features, Gaussians], for the features and then their squares."""
    constants: Floats

    def loglikes(self, features: Floats) -> Floats:
        return np.hstack([features, features**2]) @ self.weights + self.constants


@dataclass(frozen=True, eq=False)
class Subspace:
    """Gaussian g has the mean M[g] @ ivector and the precision P[g]."""

    linear: Floats
    """[Gaussians, features, dim]: P M."""
    quadratic: Floats
    """[Gaussians, dim * (dim + 1) / 2]: M' P M, packed."""
    prior_offset: float
    """The prior's mean in the first dimension. It is zero in the others."""

    @property
    def dim(self) -> int:
        return int(self.linear.shape[2])


@dataclass(frozen=True, eq=False)
class Extractor:
    cmvn: OnlineCmvn
    lda: Lda
    ubm: Ubm
    subspace: Subspace
    normalizes_stats: bool
    """Whether the statistics see CMVN too. The UBM always does."""
    period: int | None
    """Frames between estimates, or None for one at each frame that is asked for."""
    num_gselect: int
    min_post: float
    posterior_scale: float
    max_count: float
    """Beyond this scaled count, the prior grows with the data. Zero is no limit."""


def read_extractor(files: ModelFiles, names: ExtractorFiles, width: int, dim: int) -> Extractor:
    """For `width` raw features, and a network that takes i-vectors of `dim` values."""
    cmvn = read_cmvn(files, read_conf(files, names.cmvn_conf), names.cmvn_stats, width)
    lda = _read_lda(files, names, width)
    ubm = _read_ubm(files.reader(names.ubm))
    shape = len(ubm.constants), len(ubm.weights) // 2
    if shape[1] != len(lda.offset):
        raise FstasrError(
            f"{files.where(names.ubm)}: has {shape[1]} features, but {names.lda} gives "
            f"{len(lda.offset)}; {_OWN}"
        )
    subspace = _read_subspace(files.reader(names.subspace), *shape, dim)
    return _configured(names.options, cmvn, lda, ubm, subspace)


@cache
def unpacking(size: int) -> Ints:
    """Indexes a packed symmetric matrix to give the whole one."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return np.asarray(high * (high + 1) // 2 + low)


def _configured(
    options: Options, cmvn: OnlineCmvn, lda: Lda, ubm: Ubm, subspace: Subspace
) -> Extractor:
    if options.flag("greedy-ivector-extractor", False):
        raise options.refuse(
            "greedy-ivector-extractor", "remove it, since it depends on how the audio arrives"
        )
    period = int(options.number("ivector-period", 10, 1, 100_000))
    return Extractor(
        cmvn,
        lda,
        ubm,
        subspace,
        normalizes_stats=options.flag("online-cmvn-iextractor", False),
        period=None if options.flag("use-most-recent-ivector", True) else period,
        num_gselect=min(int(options.number("num-gselect", 5, 1, 100_000)), len(ubm.constants)),
        min_post=options.number("min-post", 0.025, 0, 0.5),
        posterior_scale=options.number("posterior-scale", 0.1, 1e-6, 1),
        max_count=options.number("max-count", 0, 0, 1e12),
    )


def _read_lda(files: ModelFiles, names: ExtractorFiles, width: int) -> Lda:
    splice, matrix = read_conf(files, names.splice_conf), files.reader(names.lda).matrix()
    left, right = (int(splice.number(f"{side}-context", 4, 0, 50)) for side in ("left", "right"))
    spliced = (left + 1 + right) * width
    if matrix.shape[1] - spliced not in (0, 1) or np.abs(matrix).max(initial=0) > _LARGEST**0.25:
        raise FstasrError(
            f"{files.where(names.lda)}: is {len(matrix)} by {matrix.shape[1]}, and no LDA of the "
            f"{left + 1 + right} frames of {width} features that {names.splice_conf} joins; {_OWN}"
        )
    weights = np.ascontiguousarray(matrix[:, :spliced].T, np.float32)
    return Lda(left, right, weights, matrix[:, spliced:].sum(axis=1).astype(np.float32))


def _read_ubm(reader: Reader) -> Ubm:
    weights, means, variances = read_mixture(reader)
    constants = np.log(np.maximum(weights, 1e-38))
    constants -= (np.log(variances) + means**2 / variances).sum(axis=1) / 2
    terms = np.hstack([means / variances, -0.5 / variances]).T
    return Ubm(np.ascontiguousarray(terms, np.float32), constants.astype(np.float32))


def _read_subspace(reader: Reader, count: int, width: int, dim: int) -> Subspace:
    reader.token("<IvectorExtractor>")
    reader.token("<w>")
    if reader.matrix().size:
        raise FstasrError(
            f"{reader.where}: its weights depend on the i-vector, which online extraction cannot "
            f"use; {_OWN}"
        )
    reader.token("<w_vec>")
    reader.vector()
    reader.token("<M>")
    if (found := reader.count()) != count:
        raise FstasrError(f"{reader.where}: has {found:,} Gaussians, its UBM {count:,}; {_OWN}")
    if count * dim * (dim + width) > _MOST_VALUES:
        raise FstasrError(f"{reader.where}: is too large for i-vectors of {dim:,} values; {_OWN}")
    # Each M waits in the place of its P M, so that nothing is held in double precision.
    linear = np.empty((count, width, dim), np.float32)
    for row in linear:
        if (means := reader.matrix()).shape != row.shape:
            raise FstasrError(
                f"{reader.where}: makes i-vectors of {means.shape[1]} values from {len(means)} "
                f"features, but the network takes {dim} and the UBM has {width}; {_OWN}"
            )
        row[:] = _bounded(means, reader)
    reader.token("<SigmaInv>")
    quadratic = np.empty((count, dim * (dim + 1) // 2), np.float32)
    lower = np.flatnonzero(np.tri(dim))
    for row, packed in zip(linear, quadratic, strict=True):
        precision, means = _bounded(reader.triangle(), reader), row.astype(np.float64)
        if len(precision) != width * (width + 1) // 2:
            raise reader.damaged("has a covariance of the wrong shape")
        row[:] = scaled = precision[unpacking(width)] @ means
        packed[:] = (means.T @ scaled).take(lower)
    reader.token("<IvectorOffset>")
    if not 0 < abs(prior_offset := reader.real()) < _LARGEST**0.5:
        raise reader.damaged("has a prior out of range")
    reader.token("</IvectorExtractor>")
    return Subspace(linear, quadratic, prior_offset)


def _bounded(values: Floats, reader: Reader) -> Floats:
    if np.abs(values).max(initial=0) > _LARGEST**0.5:
        raise reader.damaged("has a number out of range")
    return values
