"""Online i-vectors, as Kaldi's `OnlineIvectorFeature` estimates them from the frames so far."""

import numpy as np

from fstasr.acoustic.kaldi.online.cmvn import CmvnStream
from fstasr.acoustic.kaldi.online.extractor import Extractor, Subspace, unpacking
from fstasr.acoustic.kaldi.online.pauses import SpeechGate
from fstasr.core.types import Bools, Floats, Ints

_CG_STEPS = 15
_BLOCK_FRAMES = 128


class IvectorStream:
    """Frames wait until an i-vector is asked for, so the work is cut the same however they came."""

    def __init__(self, extractor: Extractor, gate: SpeechGate | None) -> None:
        self._extractor, self._gate = extractor, gate
        self._cmvn = CmvnStream(extractor.cmvn)
        self._stats = _Stats(extractor.subspace)
        self._raw: Floats = np.zeros((0, extractor.cmvn.prior.shape[1]), np.float32)
        self._normalized = self._raw
        self._is_speech: Bools = np.zeros(0, bool)
        self._first = 0
        """The frame in the first row of those three."""
        self._counted = 0
        """The frames that are in the statistics."""
        self._is_finished = False
        self._ivector = self._stats.prior_mean

    @property
    def frames_ready(self) -> int:
        waiting = 0 if self._is_finished else self._extractor.lda.right
        return max(0, self._first + len(self._raw) - waiting)

    def accept(self, raw: Floats) -> None:
        if len(raw):
            self._raw = np.concatenate([self._raw, raw])
            self._normalized = np.concatenate([self._normalized, self._cmvn(raw)])
            is_speech = self._gate(raw) if self._gate else np.ones(len(raw), bool)
            self._is_speech = np.concatenate([self._is_speech, is_speech])

    def finish(self) -> None:
        self._is_finished = True

    def ivector(self, frame: int) -> Floats:
        if not self._counted - 1 <= frame < self.frames_ready:
            raise IndexError(f"frame {frame} is past, or not among the {self.frames_ready} ready")
        if period := self._extractor.period:
            stops = range(self._counted + -self._counted % period, frame + 1, period)
        else:
            stops = range(max(frame, self._counted), frame + 1)
        for stop in stops:
            self._count(stop + 1)
            self._ivector = self._stats.solved(self._ivector, self._extractor.max_count)
        return (self._ivector - self._stats.prior_mean).astype(np.float32)

    def _count(self, end: int) -> None:
        extractor, lda = self._extractor, self._extractor.lda
        rows = np.arange(self._counted, end) - self._first
        rows = rows[self._is_speech[rows]]
        for start in range(0, len(rows), _BLOCK_FRAMES):
            context = rows[start : start + _BLOCK_FRAMES, None] + np.arange(
                -lda.left, lda.right + 1
            )
            context = np.minimum(np.maximum(context, 0), len(self._raw) - 1)
            features = lda(self._normalized, context)
            gaussians, posteriors = _select(extractor.ubm.loglikes(features), extractor)
            if not extractor.normalizes_stats:
                features = lda(self._raw, context)
            self._stats.add(features, gaussians, posteriors * extractor.posterior_scale)
        spent = max(0, end - lda.left - self._first)
        self._raw, self._normalized = self._raw[spent:], self._normalized[spent:]
        self._is_speech = self._is_speech[spent:]
        self._first, self._counted = self._first + spent, end


def _select(loglikes: Floats, extractor: Extractor) -> tuple[Ints, Floats]:
    """The Gaussians that any frame keeps, and the pruned posteriors [frames, those Gaussians]."""
    loglikes -= loglikes.max(axis=1, keepdims=True)
    # Few come near a frame's best, and only those need to be ranked.
    near = np.flatnonzero(loglikes.max(axis=0) > np.log(max(extractor.min_post, 1e-30)))
    likes = np.exp(np.maximum(loglikes[:, near], -80))
    likes[likes <= extractor.min_post] = 0
    if len(near) > extractor.num_gselect:
        likes[likes < np.sort(likes, axis=1)[:, -extractor.num_gselect, None]] = 0
    likes[likes < np.minimum(extractor.min_post * likes.sum(axis=1, keepdims=True), 1)] = 0
    kept = likes.any(axis=0)
    return near[kept], likes[:, kept] / likes.sum(axis=1, keepdims=True)


class _Stats:
    """The data's terms in the i-vector's log-likelihood, summed in double precision."""

    def __init__(self, subspace: Subspace) -> None:
        self._subspace = subspace
        self._linear = np.zeros(subspace.dim)
        self._quadratic = np.zeros(subspace.quadratic.shape[1])
        self._count = 0.0
        self.prior_mean: Floats = subspace.prior_offset * np.eye(1, subspace.dim)[0]

    def add(self, features: Floats, gaussians: Ints, posteriors: Floats) -> None:
        subspace, counts, sums = self._subspace, posteriors.sum(axis=0), posteriors.T @ features
        self._linear += sums.ravel() @ subspace.linear[gaussians].reshape(-1, subspace.dim)
        self._quadratic += counts @ subspace.quadratic[gaussians]
        self._count += float(counts.sum())

    def solved(self, start: Floats, max_count: float) -> Floats:
        prior_scale = max(1, self._count / max_count) if max_count else 1
        precision = self._quadratic.take(unpacking(len(start)))
        precision.ravel()[:: len(start) + 1] += prior_scale
        return _conjugate_gradient(precision, self._linear + prior_scale * self.prior_mean, start)


def _conjugate_gradient(matrix: Floats, target: Floats, start: Floats) -> Floats:
    """A few steps towards `matrix @ x == target`. Networks learn from these, not the limit."""
    x = start
    direction = residual = target - matrix @ x
    first_error = error = residual @ residual
    for _ in range(_CG_STEPS):
        if error < 1e-20:
            break
        image = matrix.dot(direction)
        step = direction.dot(residual) / direction.dot(image)
        x, residual = x + step * direction, residual - step * image
        last_error, error = error, residual.dot(residual)
        direction = residual + error / last_error * direction
    if error > first_error + 1e-10 * (target @ target):
        return np.linalg.solve(matrix, target)
    return x
