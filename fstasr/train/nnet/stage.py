"""From a Gaussian model and its alignment to a hybrid with the same tied states."""

import importlib.util
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.acoustic.identity import units_id
from fstasr.acoustic.nnet.hybrid import HybridModel
from fstasr.core.errors import FstasrError
from fstasr.core.formats import FeatureKind, Normalization, Sat
from fstasr.features.cepstra import HiresCepstra
from fstasr.features.front_end import FeatureOptions
from fstasr.train import jobs, passes
from fstasr.train.corpus import Shard, with_options
from fstasr.train.stages import Trainer

_log = logging.getLogger(__name__)


def check_trainable(front_end: FeatureOptions) -> None:
    """So that nothing fails only after the Gaussians' stages."""
    if not importlib.util.find_spec("torch"):
        raise FstasrError(
            "the stage nnet needs torch; run `pip install torch`, or add the extra [nnet]"
        )
    _hires(front_end)


def train_hybrid(trainer: Trainer, sat: TrainedModel, folder: Path, threads: int) -> HybridModel:
    """`folder` takes the features and the checkpoint."""
    from fstasr.train.nnet.fitting import fit_network

    options, executor = trainer.options, trainer.speakers.executor
    front_end = _hires(sat.front_end.options)
    _log.info("nnet: computing high-resolution features")
    shards = with_options(trainer.shards, front_end, folder, executor)
    label = partial(_save_states, sat, "lda" if options.sat == Sat.mllr else "sat")
    list(jobs.each(executor, label, zip(trainer.shards, shards, strict=True)))
    sizes = options.epochs, options.layers, options.width
    identity = repr((sat.notes["inputs"], units_id(sat.units), sizes))
    network, loss = fit_network(
        shards,
        sat.units.num_columns,
        options,
        threads=threads,
        checkpoint=folder / "checkpoint",
        identity=identity,
    )
    notes = {name: x for name, x in sat.notes.items() if name != "log_likelihood"}
    notes |= {"stage": "nnet", "inputs": identity, "cross_entropy": loss}
    return HybridModel(sat.units, front_end, network, sat.durations, notes)


def _hires(options: FeatureOptions) -> FeatureOptions:
    """A network is never adapted, so it normalises each utterance alone."""
    is_raw = options.normalize == Normalization.none
    return replace(
        options,
        kind=str(FeatureKind.hires),
        num_cepstra=HiresCepstra.num_filters,
        normalize=options.normalize if is_raw else str(Normalization.utterance),
        unit_variance=False,
    )


def _save_states(model: TrainedModel, stage: str, pair: tuple[Shard, Shard]) -> None:
    """A front end with a longer window may have one frame fewer in each utterance."""
    aligned, hires = pair
    passes.save_states(model, stage, aligned)
    utterances = np.split(aligned.alignment("states"), aligned.bounds[1:-1])
    fitted = (
        np.pad(states, (0, length - len(states)), mode="edge")
        for states, length in zip(utterances, np.diff(hires.bounds), strict=True)
    )
    hires.save_alignment("states", np.concatenate(list(fitted)))
