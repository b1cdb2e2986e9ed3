"""What adaptation finds for a speaker, and the model that this makes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fstasr.acoustic.gmm.mixtures import FrontEnd, GaussianMixtures, GmmModel, in_blocks
from fstasr.acoustic.gmm.trained import TrainedFrontEnd
from fstasr.adapt.mllr import ByClass
from fstasr.adapt.steps import ORDER
from fstasr.core.types import Floats, Ints, Scores
from fstasr.features.frames import affine

_FIELDS = dict(zip(ORDER, ("_warp", "_static", "_features", "_means"), strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class Transform:
    """One speaker's adaptation. The default changes nothing."""

    model: str | None = None
    """The model that was chosen for this speaker, if not the graph's."""
    _moments: Floats | None = None
    _warp: float | None = None
    _static: Floats | None = None
    _features: ByClass | None = None
    _means: ByClass | None = None

    @property
    def warp(self) -> float:
        """Below 1 for a short vocal tract."""
        return self._warp or 1.0

    @property
    def steps(self) -> tuple[str, ...]:
        """Those that it holds; none if the speaker had too little speech."""
        return tuple(step for step, name in _FIELDS.items() if getattr(self, name) is not None)

    def _with(self, method: str, value: Any) -> Self:
        """With this step's result, and without those of the later steps."""
        later: dict[str, Any] = {_FIELDS[step]: None for step in ORDER[ORDER.index(method) :]}
        return replace(self, **later | {_FIELDS[method]: value})

    def __repr__(self) -> str:
        return f"Transform(model={self.model!r}, warp={self.warp}, steps={self.steps})"


@dataclass(frozen=True, eq=False)
class SpeakerModel:
    """A Gaussian model under a transform. It scores audio, or else finished features."""

    base: GmmModel
    transform: Transform

    @cached_property
    def front_end(self) -> FrontEnd:
        own, front_end = self.transform, self.base.front_end.warped(self.transform.warp)
        if isinstance(front_end, TrainedFrontEnd):
            return replace(front_end, speaker_moments=own._moments, _static_transform=own._static)
        return front_end

    @cached_property
    def mixtures(self) -> GaussianMixtures:
        mixtures = canonical(self.base) if self.transform.steps else self.base.mixtures
        return self.transform._means.of_means(mixtures) if self.transform._means else mixtures

    def features(self, sound: Floats) -> Floats:
        """Before constrained MLLR."""
        return sound if sound.ndim == 2 else self.front_end.features(sound)

    def as_seen(self, features: Floats, states: Ints) -> Floats:
        """After constrained MLLR, for frames whose states are known."""
        by_class = self.transform._features
        return by_class.of_frames(features, states) if by_class else features

    def score_blocks(self, sound: Floats) -> Iterator[Scores]:
        yield from map(self._score, in_blocks(self.features(sound)))

    def _score(self, features: Floats) -> Scores:
        if not self.transform._features:
            return self.mixtures.score(features)
        parts = []
        for matrix, mixtures in self._parts:
            parts.append(mixtures.score(affine(matrix, features)))
            parts[-1] += np.float32(np.linalg.slogdet(matrix[:, :-1])[1])
        return parts[0] if len(parts) == 1 else np.hstack(parts).take(self._order, axis=1)

    @cached_property
    def _parts(self) -> list[tuple[Floats, GaussianMixtures]]:
        """Each class's transform of the features, and its states."""
        assert self.transform._features
        (matrices, classes), whole = self.transform._features, self.mixtures
        return [(matrices[n], whole.of_states(classes == n)) for n in np.unique(classes)]

    @cached_property
    def _order(self) -> Ints:
        assert self.transform._features
        return self.transform._features.classes.argsort(kind="stable").argsort()


def canonical(model: GmmModel) -> GaussianMixtures:
    """The Gaussians that transforms are estimated for."""
    return model._adaptive.mixtures if model._adaptive else model.mixtures
