"""The neural hybrids that fstasr trains. Their file is version 2 of the Gaussian models'."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from fstasr.acoustic.gmm.durations import Durations
from fstasr.acoustic.gmm.trained import (
    HYBRID_VERSION,
    KIND,
    MODEL_FILE,
    TrainedModel,
    hmm_from_store,
    hmm_to_store,
    read_model,
)
from fstasr.acoustic.nnet.network import Network
from fstasr.acoustic.nnet.runner import Runner
from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError, place
from fstasr.core.store import Stored, damaged, prefixed, unprefixed, write_store
from fstasr.core.types import Samples, Scores, Seconds, StrPath
from fstasr.features.front_end import FRAME_SHIFT, FeatureOptions


@dataclass(frozen=True, eq=False)
class HybridModel:
    """Three-state HMMs, tied by a tree, whose states a network scores."""

    units: HmmUnits
    _features: FeatureOptions
    _network: Network = field(repr=False)
    durations: Durations | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)
    """How it was trained."""

    @property
    def frame_shift(self) -> Seconds:
        """The time from one frame to the next."""
        return FRAME_SHIFT

    @property
    def sample_rate(self) -> int:
        """That of the audio which it scores, in Hz."""
        return self._features.sample_rate

    @property
    def num_weights(self) -> int:
        """In all layers."""
        return sum(layer.weights.size for layer in self._network.layers if not layer.is_sum)

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        """Log-posteriors less log-priors [frames, tied states] from `first_frame` on, in blocks."""
        features = self._features.normalized(self._features.static(samples))
        context, runner = min(first_frame, self._network.left_context), Runner(self._network)
        for block in chain(runner.accept(features[first_frame - context :]), runner.finish()):
            if context < len(block):
                yield block[context:]
            context = max(0, context - len(block))

    def save(self, folder: StrPath) -> None:
        """Write the model's file into a folder."""
        meta, arrays = hmm_to_store(self.units, self._features, self.durations, self.notes)
        meta["network"], weights = self._network.to_store()
        stored = Stored(HYBRID_VERSION, meta, arrays | prefixed("network", weights))
        write_store(Path(folder, MODEL_FILE), KIND, stored)

    @classmethod
    def load(cls, folder: StrPath) -> Self:
        """Read a folder from `train_model` with `until="nnet"`, or from `save`."""
        if "network" not in (stored := read_model(folder)).meta:
            raise FstasrError(f"{place(folder)}: holds Gaussians; use `TrainedModel.load`")
        try:
            units, features, durations = hmm_from_store(stored)
            weights = unprefixed("network", stored.arrays)
            network = Network.from_store(stored.meta["network"], weights)
            shape = network.input_width, network.ivector_width, network.subsampling
            if (*shape, network.widths[-1]) == (features.width, 0, 1, units.num_columns) and all(
                np.isfinite(array).all() for array in weights.values()
            ):
                return cls(units, features, network, durations, stored.meta["notes"])
        except (KeyError, TypeError, ValueError, AttributeError, IndexError):
            pass
        raise damaged(Path(folder, MODEL_FILE), KIND)


def is_hybrid(folder: StrPath) -> bool:
    """Of a folder that holds a trained model."""
    return "network" in read_model(folder).meta


def load_trained(folder: StrPath) -> TrainedModel | HybridModel:
    return HybridModel.load(folder) if is_hybrid(folder) else TrainedModel.load(folder)
