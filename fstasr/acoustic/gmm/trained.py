"""The models that fstasr trains, and their folder."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fstasr.acoustic.gmm.durations import Durations
from fstasr.acoustic.gmm.mixtures import Adaptive, GaussianMixtures, GmmModel, adaptive_of
from fstasr.acoustic.gmm.tree import Tree
from fstasr.acoustic.units import HmmUnits
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError, place
from fstasr.core.store import Arrays, Stored, damaged, prefixed, read_store, unprefixed, write_store
from fstasr.core.types import Floats, Ints, Samples, Seconds, StrPath
from fstasr.features.band import WIDE, Band, Response
from fstasr.features.band_mean import channel_moments
from fstasr.features.frames import affine, filter_in_time
from fstasr.features.front_end import FRAME_SHIFT, FeatureOptions

FORMAT_VERSION, HYBRID_VERSION = 1, 2
"""Gaussian models stay at 1, so that the releases before hybrids open them."""
MODEL_FILE = "model.fstasr"
NUM_STATES = 3
KIND = "acoustic model"


@dataclass(frozen=True, eq=False)
class TrainedFrontEnd:
    options: FeatureOptions
    taps: Floats
    """Deltas, or splicing and the transforms after it, for `filter_in_time`."""
    speaker_moments: Floats | None = None
    """To normalise by, instead of the recording's own."""
    static_transform: Floats | None = None
    """A speaker's, for the features before `taps`: [width, width + 1]."""
    band: Band = WIDE

    @property
    def sample_rate(self) -> int:
        return self.options.sample_rate

    @property
    def frame_shift(self) -> Seconds:
        return FRAME_SHIFT

    def features(self, samples: Samples) -> Floats:
        return self.finished(self.options.static(samples, self.band))

    def moments(self, samples: Samples) -> Floats:
        """A recording's part of the `speaker_moments`."""
        return self.options.moments(self.options.static(samples, self.band))

    def finished(self, raw: Floats) -> Floats:
        sums = self.speaker_moments
        if sums is None and self.band != WIDE and len(raw) and not self.options.unit_variance:
            sums = self.options.moments(raw)
            sums = channel_moments(sums, len(raw) * FRAME_SHIFT, self.band, self.response)
        static = self.options.normalized(raw, sums)
        if not len(static):
            return np.zeros((0, self.taps.shape[2]), np.float32)
        if self.static_transform is not None:
            static = affine(self.static_transform, static)
        return filter_in_time(static, self.taps)

    def warped(self, factor: float) -> Self:
        return replace(self, options=self.options.warped(factor))

    @property
    def response(self) -> Response:
        return self.options.response(self.taps, self.band)

    def narrowed(self, band: Band, basis: Floats) -> Self:
        return replace(self, band=band, taps=self.taps @ basis)


@dataclass(frozen=True, eq=False)
class TrainedModel(GmmModel):
    """Three-state HMMs, tied by a tree. Gaussians beyond a codebook's own have weight 0."""

    front_end: TrainedFrontEnd
    durations: Durations | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)
    """How it was trained."""

    @property
    def tree(self) -> Tree:
        """The decision tree that ties the states."""
        return _tree_of(self.units)

    @property
    def num_gaussians(self) -> int:
        """In all codebooks."""
        return int(self.mixtures.sizes.sum())

    def for_speaker(self, moments: Floats) -> Self:
        """The model that normalises by a speaker's CMVN statistics, not by each recording's."""
        return replace(self, front_end=replace(self.front_end, speaker_moments=moments))

    def save(self, folder: StrPath) -> None:
        """Write the model's file into a folder."""
        meta, arrays = hmm_to_store(self.units, self.front_end.options, self.durations, self.notes)
        arrays |= {"taps": self.front_end.taps, **_arrays_of(self.mixtures)}
        if adaptive := self._adaptive:
            meta["adaptive"] = {"steps": adaptive.steps, "warp_models": list(adaptive.warp_models)}
            parts = {"adapted": adaptive.mixtures, "static": adaptive.static_model}
            parts |= {f"warp-{name}": each for name, each in adaptive.warp_models.items()}
            for name, mixtures in parts.items():
                arrays |= prefixed(name, _arrays_of(mixtures) if mixtures else {})
        write_store(Path(folder, MODEL_FILE), KIND, Stored(FORMAT_VERSION, meta, arrays))

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Read a folder from `train_model` or `save`."""
        stored = read_model(folder)
        meta, arrays = stored.meta, stored.arrays
        if "network" in meta:
            raise FstasrError(
                f"{place(folder)}: is a neural hybrid, and this needs Gaussians; "
                "give a model from `fstasr train --until sat`"
            )
        try:
            units, features, durations = hmm_from_store(stored)
            tree = _tree_of(units)
            model = cls(
                units,
                TrainedFrontEnd(features, arrays["taps"]),
                _mixtures_in(arrays, tree.codebooks),
                durations,
                meta["notes"],
                _adaptive=_adaptive_in(stored, tree) if "adaptive" in meta else None,
            )
            if _is_sound_model(model):
                return model
        except (KeyError, TypeError, ValueError, AttributeError):
            pass
        raise damaged(Path(folder, MODEL_FILE), KIND)


def read_model(folder: StrPath) -> Stored:
    return read_store(Path(folder, MODEL_FILE), KIND, HYBRID_VERSION)


def hmm_to_store(
    units: HmmUnits, features: FeatureOptions, durations: Durations | None, notes: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `meta` and `arrays` that Gaussian models and hybrids share."""
    meta = {
        "features": features.to_dict(),
        "phones": units.phones,
        "silence": units.silence,
        "fillers": dict(units.fillers),
        "notes": dict(notes),
    }
    return meta, {
        "transitions": np.array(units.transitions),
        **prefixed("tree", _tree_of(units).to_arrays()),
        **({"durations": durations.parameters} if durations else {}),
    }


def hmm_from_store(stored: Stored) -> tuple[HmmUnits, FeatureOptions, Durations | None]:
    """Damage gives a ValueError, KeyError, TypeError or AttributeError."""
    meta, arrays, transitions = stored.meta, stored.arrays, stored.arrays["transitions"]
    phones, silence = tuple(map(str, meta["phones"])), int(meta["silence"])
    tree = Tree.from_arrays(unprefixed("tree", arrays), len(phones))
    fillers = {word: tuple(sound) for word, sound in meta["fillers"].items()}
    if not (
        transitions.shape == (len(phones), NUM_STATES, NUM_STATES + 1)
        and np.isfinite(transitions).all()
        and transitions.min() >= 0
        and 0 <= silence < len(phones)
        and all(set(sound) <= set(phones) for sound in fillers.values())
    ):
        raise ValueError("the HMMs do not fit the phones")
    units = HmmUnits(phones, silence, tuple(transitions), tree, 0, fillers=fillers)
    durations = Durations(arrays["durations"]) if "durations" in arrays else None
    return with_tree(units, tree), FeatureOptions(**meta["features"]), durations


def _tree_of(units: HmmUnits) -> Tree:
    assert isinstance(units.tying, Tree)
    return units.tying


def _is_sound_model(model: TrainedModel) -> bool:
    units, taps = model.units, model.front_end.taps
    static_width, width = model.front_end.options.width, model.mixtures.width
    parts = [(model.mixtures, width)]
    if adaptive := adaptive_of(model):
        parts += [(each, width) for each in (adaptive.mixtures, *adaptive.warp_models.values())]
        parts += [(adaptive.static_model, static_width)] if adaptive.static_model else []
    return bool(
        all(_is_sound(mixtures, units.num_columns, size) for mixtures, size in parts)
        and taps.shape[1:] == (static_width, width)
        and np.isfinite(taps).all()
    )


def _arrays_of(mixtures: GaussianMixtures) -> Arrays:
    (means,), (variances,) = mixtures.means, mixtures.variances
    arrays = {"means": means, "variances": variances, "weights": mixtures.weights}
    return arrays | ({} if mixtures.exponents is None else {"exponents": mixtures.exponents})


def _mixtures_in(arrays: Arrays, codebooks: Ints) -> GaussianMixtures:
    return GaussianMixtures(
        (arrays["means"],),
        (arrays["variances"],),
        arrays["weights"],
        codebooks,
        arrays.get("exponents"),
    )


def _adaptive_in(stored: Stored, tree: Tree) -> Adaptive:
    meta, arrays, own = stored.meta["adaptive"], stored.arrays, np.arange(tree.num_leaves)
    static = unprefixed("static", arrays)
    return Adaptive(
        tuple(map(str, meta["steps"])),
        _mixtures_in(unprefixed("adapted", arrays), tree.codebooks),
        {n: _mixtures_in(unprefixed(f"warp-{n}", arrays), own) for n in meta["warp_models"]},
        _mixtures_in(static, own) if static else None,
    )


def _is_sound(mixtures: GaussianMixtures, num_states: int, width: int) -> bool:
    (means,), (variances,), weights = mixtures.means, mixtures.variances, mixtures.weights
    num_codebooks, size, _ = means.shape
    exponents = np.ones((2, num_states)) if mixtures.exponents is None else mixtures.exponents
    return bool(
        variances.shape == means.shape == (num_codebooks, size, width)
        and weights.shape == (num_states, 1, size)
        and mixtures.codebooks.max() < num_codebooks
        and exponents.shape == (2, num_states)
        and all(np.isfinite(array).all() for array in (means, variances, weights, exponents))
        and variances.min() > 0
        and weights.min() >= 0
    )


def with_tree(units: HmmUnits, tree: Tree) -> HmmUnits:
    return replace(
        units,
        tying=tree,
        num_columns=tree.num_leaves,
        left_context=tree.left,
        right_context=tree.right,
    )


def is_trained_model(source: StrPath) -> bool:
    return source != BUILTIN and os.path.isfile(os.path.join(source, MODEL_FILE))  # noqa: PTH113, PTH118


def own_lexicon(source: StrPath) -> Path | None:
    """The lexicon that a trained model keeps in its folder."""
    return (
        next(iter(sorted(Path(source).glob("lexicon.*"))), None)
        if is_trained_model(source)
        else None
    )
