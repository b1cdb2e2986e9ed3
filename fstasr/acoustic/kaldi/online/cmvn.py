"""Online CMVN, as in `apply-cmvn-online`: by the moments of a window that ends at each frame."""

from dataclasses import dataclass

import numpy as np

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.options import Options
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats

_LEAST_VARIANCE = 1e-4
"""Far above Kaldi's floor, because without random dither digital silence has no variance."""
_MOST_WINDOW = 1_000_000


@dataclass(frozen=True, eq=False)
class OnlineCmvn:
    window: int
    prior: Floats
    """[moments, features]: the training data's means, and for variances their mean squares."""
    prior_frames: int
    """The most frames that the prior stands in for, until the window is full."""
    skipped: tuple[int, ...]
    """The features that stay as they are."""


def read_cmvn(files: ModelFiles, options: Options, stats: str | None, width: int) -> OnlineCmvn:
    """`stats` names the global statistics. Without them, the first frames have no prior."""
    window = int(options.number("cmn-window", 600, 1, _MOST_WINDOW))
    dims = list(filter(None, options.text("skip-dims", "").split(":")))
    if not set(dims) <= set(map(str, range(width))):
        raise options.refuse("skip-dims", f"give numbers below {width}, with colons between")
    skipped = tuple(map(int, dims) if options.flag("norm-means", True) else range(width))
    num_moments = 1 + options.flag("norm-vars", False)
    if stats is None:
        return OnlineCmvn(window, np.zeros((num_moments, width)), 0, skipped)
    sums = files.reader(stats).matrix()
    if sums.shape != (2, width + 1) or sums[0, -1] < 1:
        raise FstasrError(
            f"{files.where(stats)}: is {len(sums)} by {sums.shape[1]}, and not the CMVN statistics "
            f"of {width} features; copy the model's own there"
        )
    prior_frames = int(options.number("global-frames", 200, 0, _MOST_WINDOW))
    return OnlineCmvn(window, sums[:num_moments, :-1] / sums[0, -1], prior_frames, skipped)


class CmvnStream:
    """Call it on the frames in order."""

    def __init__(self, cmvn: OnlineCmvn) -> None:
        self._cmvn = cmvn
        self._recent: Floats = np.zeros((0, cmvn.prior.shape[1]), np.float32)
        self._sums: Floats = np.zeros(cmvn.prior.shape)
        """The moments of `_recent`, which is the last window."""

    def __call__(self, raw: Floats) -> Floats:
        if not len(raw):
            return raw
        cmvn, frames = self._cmvn, np.concatenate([self._recent, raw])
        changes = self._powers(raw)
        if (leaving := len(frames) - cmvn.window) > 0:
            changes[-leaving:] -= self._powers(frames[:leaving])
        changes[0] += self._sums
        sums = changes.cumsum(axis=0)
        counts = np.minimum(np.arange(len(self._recent), len(frames)) + 1, cmvn.window)
        self._recent, self._sums = frames[-cmvn.window :].copy(), sums[-1].copy()
        filled = np.minimum(cmvn.window - counts, cmvn.prior_frames)[:, None, None]
        means = (sums + filled * cmvn.prior) / (counts[:, None, None] + filled)
        normalized = raw - means[:, 0]
        if len(cmvn.prior) == 2:
            normalized /= np.sqrt(np.maximum(means[:, 1] - means[:, 0] ** 2, _LEAST_VARIANCE))
        normalized[:, cmvn.skipped] = raw[:, cmvn.skipped]
        return np.asarray(normalized, np.float32)

    def _powers(self, frames: Floats) -> Floats:
        values = frames.astype(np.float64)[:, None]
        return values if len(self._sums) == 1 else np.hstack([values, values**2])
