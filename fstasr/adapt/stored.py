"""Many speakers' transforms, and their file."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.acoustic.load import weights_id
from fstasr.adapt.mllr import ByClass
from fstasr.adapt.transform import Transform, canonical
from fstasr.core.errors import FstasrError
from fstasr.core.store import Arrays, Stored, damaged, prefixed, read_store, write_store
from fstasr.core.types import StrPath
from fstasr.features.front_end import WARP_LIMITS

FORMAT_VERSION = 1
_KIND = "set of transforms"
_PLAIN, _BY_CLASS = ("moments", "static"), ("features", "means")


@dataclass(frozen=True, eq=False)
class Transforms(Mapping[str, Transform]):
    """Each speaker's `Transform`, for one acoustic model."""

    _by_speaker: Mapping[str, Transform] = field(default_factory=dict)
    _speakers: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Each utterance's, so that those which were clustered find their groups again."""
    _model: str | None = field(default=None, repr=False)
    """The model's `weights_id`, or in the oldest files a digest of its means."""
    _file: StrPath | None = field(default=None, repr=False)
    _chosen: Mapping[str, str] = field(default_factory=dict, repr=False)
    """The `weights_id` that each model chosen for a speaker had when they were saved."""

    def __getitem__(self, speaker: str) -> Transform:
        return self._by_speaker[speaker]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_speaker)

    def __len__(self) -> int:
        return len(self._by_speaker)

    def save(self, path: StrPath) -> None:
        arrays: dict[str, Any] = {}
        for number, transform in enumerate(self.values()):
            arrays |= prefixed(str(number), _arrays_of(transform))
        meta = {
            "transforms": [[name, each.model, each._warp] for name, each in self.items()],
            "speakers": dict(self._speakers),
            "model": self._model,
            "chosen": {**self._chosen_now(), **self._chosen},
        }
        write_store(path, _KIND, Stored(FORMAT_VERSION, meta, arrays))

    @classmethod
    def load(cls, path: StrPath) -> Self:
        stored = read_store(path, _KIND, FORMAT_VERSION)
        meta, arrays = stored.meta, stored.arrays
        try:
            if not all(np.isfinite(array).all() for array in arrays.values()):
                raise ValueError
            transforms = {
                str(name): _transform_in(arrays, number, model, warp)
                for number, (name, model, warp) in enumerate(meta["transforms"])
            }
            speakers = {str(name): str(speaker) for name, speaker in meta["speakers"].items()}
            return cls(transforms, speakers, meta["model"], path, dict(meta.get("chosen", {})))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise damaged(path, _KIND) from None

    def _other_model(self, model: GmmModel, name: str) -> str | None:
        """The name of this model or a chosen one, if the transforms were not made with it."""
        if self._model != model.weights_id and self._model != _means_digest(model):
            return name
        now = self._chosen_now().items()
        return next((name for name, found in now if self._chosen.get(name, found) != found), None)

    def _chosen_now(self) -> dict[str, str]:
        found = {}
        for name in dict.fromkeys(each.model for each in self.values() if each.model):
            with suppress(FstasrError):  # loading it will say that it is gone
                found[name] = weights_id(name)
        return found

    def _updated(self, transforms: Mapping[str, Transform], speakers: Mapping[str, str]) -> Self:
        return replace(
            self, _by_speaker={**self, **transforms}, _speakers={**self._speakers, **speakers}
        )


def _means_digest(model: GmmModel) -> str:
    means = np.concatenate(canonical(model).means, axis=2, dtype="<f4")
    return hashlib.sha256(means.tobytes()).hexdigest()[:16]


def fits(transform: Transform, model: GmmModel) -> bool:
    """Whether the arrays have the shapes that the model needs."""
    mixtures, width = canonical(model), model.mixtures.width
    static = getattr(getattr(model.front_end, "options", None), "width", 0)
    plain = zip((transform._moments, transform._static), (2, static), strict=True)
    sizes = len(mixtures.codebooks), len(mixtures.means[0])
    return all(array is None or array.shape == (rows, static + 1) for array, rows in plain) and all(
        part.matrices.shape[1:] == (width, width + 1)
        and part.classes.shape == (size,)
        and 0 <= part.classes.min() <= part.classes.max() < len(part.matrices)
        for part, size in zip((transform._features, transform._means), sizes, strict=True)
        if part
    )


def _arrays_of(transform: Transform) -> Arrays:
    arrays = {name: getattr(transform, f"_{name}") for name in _PLAIN}
    for name in _BY_CLASS:
        if part := getattr(transform, f"_{name}"):
            arrays |= {name: part.matrices, f"{name}-classes": part.classes.astype(np.int8)}
    return {name: array for name, array in arrays.items() if array is not None}


def _transform_in(arrays: Arrays, number: int, model: object, warp: float | None) -> Transform:
    if warp is not None and not WARP_LIMITS[0] <= warp <= WARP_LIMITS[1]:
        raise ValueError
    parts: dict[str, Any] = {f"_{name}": arrays.get(f"{number}.{name}") for name in _PLAIN}
    for name in _BY_CLASS:
        if (key := f"{number}.{name}") in arrays:
            parts[f"_{name}"] = ByClass(arrays[key], arrays[f"{key}-classes"].astype(np.int64))
    return Transform(model=None if model is None else str(model), _warp=warp, **parts)
