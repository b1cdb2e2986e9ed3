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
from fstasr.adapt.transform import Estimates, Transform, band_of, canonical, estimates_of
from fstasr.core.errors import FstasrError, place
from fstasr.core.store import Arrays, Stored, damaged, prefixed, read_store, write_store
from fstasr.core.types import StrPath
from fstasr.features.band import Band, parse_bandwidth
from fstasr.features.front_end import WARP_LIMITS

FORMAT_VERSION = 1
_KIND = "set of transforms"


@dataclass(frozen=True)
class _Origin:
    """What a set of transforms was made from."""

    speakers: Mapping[str, str] = field(default_factory=dict)
    """Each utterance's, so that those which were clustered find their groups again."""
    model: str | None = None
    """The model's `weights_id`, or in the oldest files a digest of its means."""
    file: StrPath | None = None
    chosen: Mapping[str, str] = field(default_factory=dict)
    """The `weights_id` that each model chosen for a speaker had when they were saved."""


@dataclass(frozen=True, eq=False)
class Transforms(Mapping[str, Transform]):
    """Each speaker's `Transform`, for one acoustic model."""

    _by_speaker: Mapping[str, Transform] = field(default_factory=dict)
    _origin: _Origin = field(default=_Origin(), repr=False)

    def __getitem__(self, speaker: str) -> Transform:
        return self._by_speaker[speaker]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_speaker)

    def __len__(self) -> int:
        return len(self._by_speaker)

    def save(self, path: StrPath) -> None:
        """Write one file, as `fstasr decode --save-transforms` does."""
        arrays: dict[str, Any] = {}
        for number, transform in enumerate(self.values()):
            arrays |= prefixed(str(number), _arrays_of(estimates_of(transform)))
        meta = {
            "transforms": [
                [name, each.model, estimates_of(each).warp] for name, each in self.items()
            ],
            "bands": {name: str(x.high_hz) for name, each in self.items() if (x := band_of(each))},
            "speakers": dict(self._origin.speakers),
            "model": self._origin.model,
            "chosen": {**_chosen_now(self), **self._origin.chosen},
        }
        write_store(path, _KIND, Stored(FORMAT_VERSION, meta, arrays))

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a file that `save` wrote."""
        stored = read_store(path, _KIND, FORMAT_VERSION)
        meta, arrays = stored.meta, stored.arrays
        try:
            if not all(np.isfinite(array).all() for array in arrays.values()):
                raise ValueError
            bands = {name: parse_bandwidth(x) for name, x in meta.get("bands", {}).items()}
            transforms = {
                str(name): _transform_in(arrays, number, model, warp, bands.get(name))
                for number, (name, model, warp) in enumerate(meta["transforms"])
            }
            speakers = {str(name): str(speaker) for name, speaker in meta["speakers"].items()}
            chosen = dict(meta.get("chosen", {}))
            return cls(transforms, _Origin(speakers, meta["model"], path, chosen))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise damaged(path, _KIND) from None


def _origin_of(transforms: Transforms) -> _Origin:
    return transforms._origin  # noqa: SLF001


def speaker_in(transforms: Transforms, utterance_id: str) -> str:
    """The speaker that an utterance was found to have, or else its id."""
    return _origin_of(transforms).speakers.get(utterance_id, utterance_id)


def place_of(transforms: Transforms) -> str:
    """The start of a message: their file, if they were read from one."""
    file = _origin_of(transforms).file
    return f"{place(file)}: " if file else ""


def updated(
    transforms: Transforms,
    found: Mapping[str, Transform],
    speakers: Mapping[str, str],
    weights_id: str | None,
) -> Transforms:
    """With more speakers' transforms and more utterances' speakers, for the model of that id."""
    origin = _origin_of(transforms)
    origin = replace(origin, speakers={**origin.speakers, **speakers}, model=weights_id)
    return Transforms({**transforms, **found}, origin)


def check_model(transforms: Transforms, model: GmmModel, name: str) -> None:
    """Refuse transforms that were not made with this model, or with those chosen for speakers."""
    if not transforms:
        return
    origin, other = _origin_of(transforms), name
    if origin.model == model.weights_id or origin.model == _means_digest(model):
        now = _chosen_now(transforms).items()
        other = next((each for each, found in now if origin.chosen.get(each, found) != found), "")
    if other:
        raise FstasrError(
            f"{place_of(transforms)}the transforms are not those of {other}; "
            "give the model that they were made with, or adapt again"
        )


def _chosen_now(transforms: Transforms) -> dict[str, str]:
    found = {}
    for name in dict.fromkeys(each.model for each in transforms.values() if each.model):
        with suppress(FstasrError):  # loading it will say that it is gone
            found[name] = weights_id(name)
    return found


def _means_digest(model: GmmModel) -> str:
    means = np.concatenate(canonical(model).means, axis=2, dtype="<f4")
    return hashlib.sha256(means.tobytes()).hexdigest()[:16]


def fits(transform: Transform, model: GmmModel) -> bool:
    """Whether the arrays have the shapes that the model needs."""
    own, mixtures, width = estimates_of(transform), canonical(model), model.mixtures.width
    static = getattr(getattr(model.front_end, "options", None), "width", 0)
    plain = zip((own.cmvn, own.static), (2, static), strict=True)
    sizes = len(mixtures.codebooks), len(mixtures.means[0])
    return all(array is None or array.shape == (rows, static + 1) for array, rows in plain) and all(
        part.matrices.shape[1:] == (width, width + 1)
        and part.classes.shape == (size,)
        and 0 <= part.classes.min() <= part.classes.max() < len(part.matrices)
        for part, size in zip((own.features, own.means), sizes, strict=True)
        if part
    )


def _arrays_of(own: Estimates) -> Arrays:
    arrays = {"moments": own.cmvn, "static": own.static}
    for name, part in ("features", own.features), ("means", own.means):
        if part:
            arrays |= {name: part.matrices, f"{name}-classes": part.classes.astype(np.int8)}
    return {name: array for name, array in arrays.items() if array is not None}


def _transform_in(
    arrays: Arrays, number: int, model: object, warp: float | None, band: Band | None
) -> Transform:
    if warp is not None and not WARP_LIMITS[0] <= warp <= WARP_LIMITS[1]:
        raise ValueError
    features, means = (
        ByClass(arrays[key], arrays[f"{key}-classes"].astype(np.int64)) if key in arrays else None
        for key in (f"{number}.features", f"{number}.means")
    )
    cmvn, static = arrays.get(f"{number}.moments"), arrays.get(f"{number}.static")
    return Transform(
        model=None if model is None else str(model),
        _estimates=Estimates(cmvn, warp, static, features, means, band),
    )
