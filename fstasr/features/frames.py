"""Linear maps of feature frames: normalisation, affine transforms, and filters in time."""

import numpy as np

from fstasr.core.types import Floats

_LEAST_VARIANCE = 1e-20


def moments(cepstra: Floats) -> Floats:
    """[2, cepstra + 1]: the sums and then the count; the sums of squares and then 0."""
    values = cepstra.astype(np.float64)
    return np.array([[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0]])


def normalize(
    cepstra: Floats, sums: Floats, *, variances: bool = False, floor: float = _LEAST_VARIANCE
) -> Floats:
    """Remove the mean of these `moments`, and with `variances` their spread too."""
    mean, square = sums[:, :-1] / sums[0, -1]
    spread = np.sqrt(np.maximum(square - mean**2, floor)) if variances else 1
    return np.asarray((cepstra - mean) / spread)


def affine(matrix: Floats, features: Floats) -> Floats:
    """`matrix` is [width, width + 1], and its last column is the offset."""
    return np.asarray(features @ matrix[:, :-1].T + matrix[:, -1], features.dtype)


def delta_taps(num_cepstra: int, order: int = 2, window: int = 2) -> Floats:
    """For `filter_in_time`: the cepstra, their slopes over `window` frames each way, and so on."""
    slope = np.arange(-window, window + 1.0)
    kernels = [np.ones(1)]
    for _ in range(order):
        kernels.append(np.convolve(kernels[-1], slope / (slope**2).sum()))
    padded = np.array([np.pad(kernel, (order - n) * window) for n, kernel in enumerate(kernels)])
    return np.kron(padded.T[:, None, :], np.eye(num_cepstra))


def filter_in_time(cepstra: Floats, taps: Floats) -> Floats:
    """Each frame as a linear function of its neighbours; the first and last frames repeat.

    `taps` is [2 * reach + 1, cepstra, features]. Deltas, splicing and LDA are all of this form.
    """
    reach = len(taps) // 2
    padded = np.pad(cepstra.astype(np.float32), ((reach, reach), (0, 0)), mode="edge")
    features = np.zeros((len(cepstra), taps.shape[2]), np.float32)
    for offset, tap in enumerate(taps.astype(np.float32)):
        features += padded[offset : offset + len(cepstra)] @ tap
    return features
