"""The iterations of discriminative training. Alignments, lattices and speakers' transforms stay."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from fstasr.acoustic.gmm.fitting import Statistics, accumulate
from fstasr.acoustic.gmm.posteriors import log_likelihoods
from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.core.executor import Executor
from fstasr.core.formats import Criterion
from fstasr.core.types import Floats
from fstasr.train import jobs, passes
from fstasr.train.corpus import Shard
from fstasr.train.discriminative import denominator, projection
from fstasr.train.discriminative.ebw import ebw_update, with_new_exponents
from fstasr.train.options import TrainingOptions

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_PROJECTION_STEPS, _FIRST_STEP = 4, 0.1


@dataclass(frozen=True)
class Discriminator:
    shards: list[Shard]
    executor: Executor
    options: TrainingOptions

    def make_lattices(self, model: TrainedModel, aligning: passes.Aligning, stage: str) -> None:
        """Those of an earlier run with the same model are kept."""
        list(jobs.each(self.executor, partial(passes.save_states, model, stage), self.shards))
        if missing := [
            shard for shard in self.shards if not denominator.has_lattices(model, shard)
        ]:
            network = denominator.unigram_network(self.shards, model.units, aligning)
            made = jobs.each(
                self.executor, partial(denominator.save_lattices, model, network), missing
            )
            for number, _ in enumerate(made, 1):
                _log.info(f"mpe: lattices {number}/{len(missing)}")

    def project(self, model: TrainedModel) -> TrainedModel:
        """MPE-HLDA. A step that does not help is left out, and the next is a third as long."""
        objective, length = denominator.Objective(Criterion.mpe, self.options.boost), _FIRST_STEP
        contest, step = self._sum(partial(objective.gather, model)), None
        _report("mpe-hlda", 0, _PROJECTION_STEPS, contest)
        for number in range(1, _PROJECTION_STEPS + 1):
            taps, mixtures = model.front_end.taps, model.mixtures
            if step is None:
                own = self._sum(partial(_own_statistics, model, taps))
                pull = projection.indirect_pull(mixtures, *contest[:2], own)
                gradient, scatter = self._sum(
                    partial(projection.gather_gradient, model, objective, pull)
                )
                step = projection.unit_step(model, gradient, scatter / len(self.shards))
            taps = taps + length * step
            moved = self._sum(partial(_own_statistics, model, taps))
            tried = replace(
                model,
                front_end=replace(model.front_end, taps=taps),
                mixtures=projection.following(mixtures, own, moved),
            )
            outcome = self._sum(partial(objective.gather, tried))
            if outcome.frames[0] > contest.frames[0]:
                model, contest, step = tried, outcome, None
            else:
                length /= 3
            _report("mpe-hlda", number, _PROJECTION_STEPS, contest)
        return model

    def train(self, start: TrainedModel) -> TrainedModel:
        """Its notes hold the share of right frames before each iteration."""
        options, model, accuracies = self.options, start, []
        objective = denominator.Objective(options.criterion, options.boost)
        if options.exponents:
            sums, counts = self._sum(partial(_own_scores, start))
            pivots = (sums + sums.sum() / counts.sum()) / (counts + 1)
            exponents = np.array([np.ones(len(pivots)), pivots], np.float32)
            model = replace(model, mixtures=replace(model.mixtures, exponents=exponents))
        for number in range(options.mpe_iterations):
            contest = self._sum(partial(objective.gather, model))
            accuracies.append(
                _report(options.criterion, number + 1, options.mpe_iterations, contest)
            )
            mixtures = ebw_update(model.mixtures, *contest[:2], start.mixtures, options.i_smoothing)
            model = replace(model, mixtures=with_new_exponents(mixtures, contest.slopes))
        notes = {name: x for name, x in start.notes.items() if name != "log_likelihood"}
        return replace(model, notes=notes | {"frame_accuracies": accuracies})

    def _sum(self, function: Callable[[Shard], _Result]) -> _Result:
        return jobs.total(self.executor, function, self.shards)


def _own_statistics(model: TrainedModel, taps: Floats, shard: Shard) -> Statistics:
    """Of each Gaussian's aligned frames, through these taps."""
    features = shard.features(model.front_end.taps)
    return accumulate(model.mixtures, features, shard.aligned_states(), shard.features(taps))[0]


def _own_scores(model: TrainedModel, shard: Shard) -> Floats:
    """Each tied state's sum of log-likelihoods on its aligned frames, and their number."""
    shares = shard.aligned_states()
    scores = log_likelihoods(model.mixtures, shard.features(model.front_end.taps), shares)
    size = model.units.num_columns
    return np.array([np.bincount(shares.state, x, size) for x in (scores, shares.weight)])


def _report(name: str, number: int, count: int, contest: denominator.Contest) -> float:
    accuracy = float(contest.frames[0] / max(contest.frames[1], 1))
    _log.info(f"{name} {number}/{count}: {accuracy:.2%} of frames have the right phone")
    return accuracy
