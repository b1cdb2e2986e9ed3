"""What adaptation finds for a speaker, and the model that this makes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fstasr.acoustic.gmm.mixtures import (
    FrontEnd,
    GaussianMixtures,
    GmmModel,
    adaptive_of,
    in_blocks,
)
from fstasr.acoustic.gmm.trained import TrainedFrontEnd
from fstasr.adapt.mllr import ByClass
from fstasr.adapt.steps import ORDER
from fstasr.core.types import Floats, Ints, Scores
from fstasr.features.band import Band
from fstasr.features.frames import affine

_FIELDS = dict(zip(ORDER, ("warp", "static", "features", "means"), strict=True))


class Estimates(NamedTuple):
    """A speaker's CMVN statistics, and the result of each step that was taken."""

    cmvn: Floats | None = None
    warp: float | None = None
    static: Floats | None = None
    features: ByClass | None = None
    means: ByClass | None = None
    band: Band | None = None
    """What the model was fitted to. With None, bands were ignored, and still are."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Transform:
    """One speaker's adaptation. The default changes nothing."""

    model: str | None = None
    """The model that was chosen for this speaker, if not the graph's."""
    _estimates: Estimates = Estimates()  # noqa: RUF009

    @property
    def warp(self) -> float:
        """Below 1 for a short vocal tract."""
        return self._estimates.warp or 1.0

    @property
    def steps(self) -> tuple[str, ...]:
        """Those that it holds; none if the speaker had too little speech."""
        return tuple(step for step in ORDER if getattr(self._estimates, _FIELDS[step]) is not None)

    def __repr__(self) -> str:
        return f"Transform(model={self.model!r}, warp={self.warp}, steps={self.steps})"


def estimates_of(transform: Transform) -> Estimates:
    """The arrays, which are kept out of the public API."""
    return transform._estimates  # noqa: SLF001


def cmvn_of(transform: Transform) -> Floats | None:
    return estimates_of(transform).cmvn


def with_cmvn(transform: Transform, stats: Floats | None) -> Transform:
    return replace(transform, _estimates=estimates_of(transform)._replace(cmvn=stats))


def band_of(transform: Transform) -> Band | None:
    return estimates_of(transform).band


def with_band(transform: Transform, band: Band | None) -> Transform:
    """Without the estimates, which hold for one band."""
    return replace(transform, _estimates=Estimates(band=band))


def is_estimated(transform: Transform) -> bool:
    return bool(transform.steps) or cmvn_of(transform) is not None


def with_step(transform: Transform, method: str, value: Any) -> Transform:
    """With this step's result, and without those of the later steps."""
    changes: dict[str, Any] = {_FIELDS[step]: None for step in ORDER[ORDER.index(method) :]}
    changes[_FIELDS[method]] = value
    return replace(transform, _estimates=estimates_of(transform)._replace(**changes))


def without_static(transform: Transform) -> Transform:
    """Only what holds for any model: the CMVN statistics and the warp."""
    return with_step(transform, "static", None)


@dataclass(frozen=True, eq=False)
class SpeakerModel:
    """A Gaussian model under a transform. It scores audio, or else finished features."""

    base: GmmModel
    transform: Transform

    @property
    def _own(self) -> Estimates:
        return estimates_of(self.transform)

    @cached_property
    def front_end(self) -> FrontEnd:
        own, front_end = self._own, self.base.front_end.warped(self.transform.warp)
        if isinstance(front_end, TrainedFrontEnd):
            return replace(front_end, speaker_moments=own.cmvn, static_transform=own.static)
        return front_end

    @cached_property
    def mixtures(self) -> GaussianMixtures:
        mixtures = canonical(self.base) if self.transform.steps else self.base.mixtures
        return self._own.means.of_means(mixtures) if self._own.means else mixtures

    def features(self, sound: Floats) -> Floats:
        """Before constrained MLLR."""
        return sound if sound.ndim == 2 else self.front_end.features(sound)

    def as_seen(self, features: Floats, states: Ints) -> Floats:
        """After constrained MLLR, for frames whose states are known."""
        by_class = self._own.features
        return by_class.of_frames(features, states) if by_class else features

    def score_blocks(self, sound: Floats) -> Iterator[Scores]:
        yield from map(self._score, in_blocks(self.features(sound)))

    def _score(self, features: Floats) -> Scores:
        if not self._own.features:
            return self.mixtures.score(features)
        parts = []
        for matrix, mixtures in self._parts:
            parts.append(mixtures.score(affine(matrix, features)))
            parts[-1] += np.float32(np.linalg.slogdet(matrix[:, :-1])[1])
        return parts[0] if len(parts) == 1 else np.hstack(parts).take(self._order, axis=1)

    @cached_property
    def _parts(self) -> list[tuple[Floats, GaussianMixtures]]:
        """Each class's transform of the features, and its states."""
        assert self._own.features
        (matrices, classes), whole = self._own.features, self.mixtures
        return [(matrices[n], whole.of_states(classes == n)) for n in np.unique(classes)]

    @cached_property
    def _order(self) -> Ints:
        assert self._own.features
        return self._own.features.classes.argsort(kind="stable").argsort()


def canonical(model: GmmModel) -> GaussianMixtures:
    """The Gaussians that transforms are estimated for."""
    return (adaptive_of(model) or model).mixtures
