"""The models that fstasr trains, and their folder."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from fstasr.acoustic.gmm.durations import Durations
from fstasr.acoustic.gmm.mixtures import Adaptive, GaussianMixtures, GmmModel, adaptive_of
from fstasr.acoustic.gmm.tree import Tree
from fstasr.acoustic.units import HmmUnits
from fstasr.core.builtin import BUILTIN
from fstasr.core.store import Arrays, Stored, damaged, prefixed, read_store, unprefixed, write_store
from fstasr.core.types import Floats, Ints, Samples, Seconds, StrPath
from fstasr.features.frames import affine, filter_in_time
from fstasr.features.front_end import FRAME_SHIFT, FeatureOptions

FORMAT_VERSION = 1
MODEL_FILE = "model.fstasr"
NUM_STATES = 3
_KIND = "acoustic model"


@dataclass(frozen=True, eq=False)
class TrainedFrontEnd:
    options: FeatureOptions
    taps: Floats
    """Deltas, or splicing and the transforms after it, for `filter_in_time`."""
    speaker_moments: Floats | None = None
    """To normalise by, instead of the recording's own."""
    static_transform: Floats | None = None
    """A speaker's, for the features before `taps`: [width, width + 1]."""

    @property
    def sample_rate(self) -> int:
        return self.options.sample_rate

    @property
    def frame_shift(self) -> Seconds:
        return FRAME_SHIFT

    def features(self, samples: Samples) -> Floats:
        return self.finished(self.options.static(samples))

    def finished(self, raw: Floats) -> Floats:
        static = self.options.normalized(raw, self.speaker_moments)
        if not len(static):
            return np.zeros((0, self.taps.shape[2]), np.float32)
        if self.static_transform is not None:
            static = affine(self.static_transform, static)
        return filter_in_time(static, self.taps)

    def warped(self, factor: float) -> Self:
        return replace(self, options=self.options.warped(factor))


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
        assert isinstance(self.units.tying, Tree)
        return self.units.tying

    @property
    def num_gaussians(self) -> int:
        """In all codebooks."""
        return int(self.mixtures.sizes.sum())

    def for_speaker(self, moments: Floats) -> Self:
        """The model that normalises by a speaker's CMVN statistics, not by each recording's."""
        return replace(self, front_end=replace(self.front_end, speaker_moments=moments))

    def save(self, folder: StrPath) -> None:
        """Write the model's file into a folder."""
        units, adaptive = self.units, self._adaptive
        meta = {
            "features": asdict(self.front_end.options),
            "phones": units.phones,
            "silence": units.silence,
            "fillers": dict(units.fillers),
            "notes": dict(self.notes),
        }
        arrays = {
            "taps": self.front_end.taps,
            "transitions": np.array(units.transitions),
            **_arrays_of(self.mixtures),
            **prefixed("tree", self.tree.to_arrays()),
            **({"durations": self.durations.parameters} if self.durations else {}),
        }
        if adaptive:
            meta["adaptive"] = {"steps": adaptive.steps, "warp_models": list(adaptive.warp_models)}
            parts = {"adapted": adaptive.mixtures, "static": adaptive.static_model}
            parts |= {f"warp-{name}": each for name, each in adaptive.warp_models.items()}
            for name, mixtures in parts.items():
                arrays |= prefixed(name, _arrays_of(mixtures) if mixtures else {})
        write_store(Path(folder, MODEL_FILE), _KIND, Stored(FORMAT_VERSION, meta, arrays))

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Read a folder from `train_model` or `save`."""
        stored = read_store(path := Path(folder, MODEL_FILE), _KIND, FORMAT_VERSION)
        meta, arrays = stored.meta, stored.arrays
        try:
            phones = tuple(map(str, meta["phones"]))
            tree = Tree.from_arrays(unprefixed("tree", arrays), len(phones))
            fillers = {word: tuple(sound) for word, sound in meta["fillers"].items()}
            units = HmmUnits(
                phones, int(meta["silence"]), tuple(arrays["transitions"]), tree, 0, fillers=fillers
            )
            model = cls(
                with_tree(units, tree),
                TrainedFrontEnd(FeatureOptions(**meta["features"]), arrays["taps"]),
                _mixtures_in(arrays, tree.codebooks),
                Durations(arrays["durations"]) if "durations" in arrays else None,
                meta["notes"],
                _adaptive=_adaptive_in(stored, tree) if "adaptive" in meta else None,
            )
            if _is_sound_model(model):
                return model
        except (KeyError, TypeError, ValueError, AttributeError):
            pass
        raise damaged(path, _KIND)


def _is_sound_model(model: TrainedModel) -> bool:
    units, taps, transitions = model.units, model.front_end.taps, np.array(model.units.transitions)
    static_width, width = model.front_end.options.width, model.mixtures.width
    parts = [(model.mixtures, width)]
    if adaptive := adaptive_of(model):
        parts += [(each, width) for each in (adaptive.mixtures, *adaptive.warp_models.values())]
        parts += [(adaptive.static_model, static_width)] if adaptive.static_model else []
    return bool(
        all(_is_sound(mixtures, units.num_columns, size) for mixtures, size in parts)
        and taps.shape[1:] == (static_width, width)
        and transitions.shape == (len(units.phones), NUM_STATES, NUM_STATES + 1)
        and 0 <= units.silence < len(units.phones)
        and all(set(sound) <= set(units.phones) for sound in units.fillers.values())
        and all(np.isfinite(array).all() for array in (taps, transitions))
        and transitions.min() >= 0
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
