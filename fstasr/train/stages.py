"""The stages of training. Each begins from the alignment that the one before left on disk."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fstasr.acoustic.gmm.durations import Durations
from fstasr.acoustic.gmm.estimates import Estimates
from fstasr.acoustic.gmm.fitting import estimate, estimate_map, flat_mixtures, split
from fstasr.acoustic.gmm.mixtures import Adaptive, adaptive_of
from fstasr.acoustic.gmm.trained import NUM_STATES, TrainedFrontEnd, TrainedModel, with_tree
from fstasr.acoustic.gmm.tree import Tree
from fstasr.acoustic.units import HmmUnits
from fstasr.adapt.speaker import TOO_LITTLE
from fstasr.adapt.transform import canonical
from fstasr.core.errors import FstasrError, warn
from fstasr.core.formats import Sat
from fstasr.core.types import Floats
from fstasr.features.frames import delta_taps
from fstasr.lexicon.probabilities import Counts
from fstasr.train import jobs, passes
from fstasr.train.compact import compacted
from fstasr.train.corpus import Shard, hours_in
from fstasr.train.discriminative.iterations import Discriminator
from fstasr.train.options import TrainingOptions
from fstasr.train.pronunciations import pauses, reweighted
from fstasr.train.questions import context_free_phones
from fstasr.train.speakers import Speakers
from fstasr.train.transforms import hlda, lda, mllt
from fstasr.train.tree import grow_tree

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_ALIGNING_WORK = 6
"""How many plain iterations take as long as one that aligns."""
_MONO_HOURS = 1.1
"""Monophones are trained on this much, until their last alignment."""


class _Schedule(NamedTuple):
    iterations: int
    aligning: Sequence[int]
    growing: int
    """The iterations over which the Gaussians grow to their full number."""
    rotating: Sequence[int] = ()
    """Those that estimate MLLT."""
    adapting: Sequence[int] = ()
    """Those that begin with new transforms for the speakers."""


_MONO = _Schedule(36, (*range(1, 13), 14, 16, 18, 21, 24, 27, 31, 35), 28)
_TRI = _Schedule(24, (4, 9, 16, 23), 16)
_LDA = _Schedule(26, (8, 16, 25), 18, (1, 3, 5, 11))
_SAT = _Schedule(26, (8, 16, 25), 18, adapting=(2, 5, 9, 13, 19))
_HLDA_SAT = _SAT._replace(rotating=(1, 3, 5), adapting=(7, 10, 13, 19))
_STATIC_ROUNDS, _COMPACT_ROUNDS = 2, 4


@dataclass
class Trainer:
    speakers: Speakers
    options: TrainingOptions
    aligning: passes.Aligning
    questions: Sequence[Sequence[int]] | None = None
    faults: list[str] = field(default_factory=list)
    """The utterances that the latest alignment left out."""
    chosen: Counts | None = None
    """What the latest stage's last alignment chose, if that was counted."""

    @property
    def shards(self) -> list[Shard]:
        return self.speakers.shards

    @property
    def hours(self) -> float:
        """What the speech is worth for sizing a model; copies at other speeds add little."""
        return float(hours_in(self.shards) / len(self.options.speeds or [1]) ** (2 / 3))

    @property
    def _own_speed(self) -> float:
        return min(self.options.speeds or [1.0], key=lambda speed: abs(speed - 1))

    def weigh(self, estimates: Estimates, units: HmmUnits) -> None:
        """From now on, the training graphs have these probabilities."""
        self.aligning = replace(self.aligning, rules=estimates.rules)
        if estimates.heard:
            self.aligning = replace(self.aligning, pauses=pauses(units, estimates.heard))
            self.speakers.shards = reweighted(self.shards, estimates.heard, units)

    def mono(self, units: HmmUnits) -> TrainedModel:
        features = self.shards[0].options
        list(self._map(partial(passes.align_equally, units, "mono")))
        front_end = TrainedFrontEnd(features, delta_taps(features.width))
        _, rows = self._contexts(front_end.taps, 0, units.silence, "mono")
        model = _flat(units, front_end, rows)
        total = self.options.mono_gaussians or int(np.clip(5000 * self.hours**0.5, 300, 4000))
        return self._iterate("mono", "mono", model, _MONO, total)

    def tri(self, mono: TrainedModel) -> TrainedModel:
        if self.options.vtln:
            self.speakers.find_warps(mono, "mono")
        model = self._tied(mono.units, mono.front_end, "mono", 0.8)
        return self._iterate("tri", "mono", model, _TRI, self._gaussians(0.7))

    def lda(self, tri: TrainedModel) -> TrainedModel:
        method = self.options.transform
        front_end = (
            tri.front_end
            if method == "mllt"
            else replace(tri.front_end, taps=self._projection(tri, "tri", method))
        )
        schedule = _LDA if method.endswith("mllt") else _LDA._replace(rotating=())
        model = self._tied(tri.units, front_end, "tri", 1.0)
        return self._iterate("lda", "tri", model, schedule, self._gaussians(1.0))

    def sat(self, lda: TrainedModel) -> TrainedModel:
        speakers, front_end, schedule = self.speakers, lda.front_end, _SAT
        if self.options.sat == Sat.mllr:
            return self._compact(lda)
        if self.options.sat == Sat.hlda:
            for _ in range(_STATIC_ROUNDS):
                speakers.find_static(lda, "lda", speakers.static_model(lda, "lda"))
            front_end = replace(front_end, taps=self._projection(lda, "lda", "hlda"))
            schedule = _HLDA_SAT
        else:
            speakers.find_constrained(lda, "lda")
        model = self._tied(lda.units, front_end, "lda", 1.0)
        model = self._iterate("sat", "lda", model, schedule, self._gaussians(1.0))
        if not any("cmllr" in transform.steps for transform in speakers.transforms.values()):
            warn(f"every speaker {TOO_LITTLE}; name the speakers in utt2spk")
        return model

    def mpe(self, sat: TrainedModel) -> TrainedModel:
        """Only the Gaussians for normalised speakers are trained, not those of the first pass."""
        discriminator = Discriminator(self.shards, self.speakers.executor, self.options)
        discriminator.make_lattices(_normalised(sat), self.aligning, "sat")
        if self.options.mpe_hlda:
            sat = self._with_plain_gaussians(discriminator.project(_normalised(sat)), "sat")
        model = discriminator.train(_normalised(sat))
        if (adaptive := adaptive_of(sat)) is None:
            return model
        adaptive = replace(adaptive, mixtures=model.mixtures)
        return replace(model, mixtures=sat.mixtures, _adaptive=adaptive)

    def adapted(self, model: TrainedModel, prior: float) -> TrainedModel:
        """MAP adaptation: twice aligned, and both times estimated from the given model."""
        adapted, adaptive = model, adaptive_of(model)
        if adaptive and "mllr" in adaptive.steps:
            raise FstasrError("MAP cannot adapt a model from `--sat mllr`; adapt its lda stage")
        for number in range(2):
            gathered = self._sum(
                partial(passes.gather, adapted, "", aligning=self.aligning, write="map")
            )
            self._report("map", number, 2, adapted, gathered, "")
            adapted = replace(
                model, mixtures=estimate_map(model.mixtures, gathered.mixtures, prior)
            )
        self.faults = gathered.faults
        if adaptive is None:
            return adapted
        self.speakers.follow(model, adaptive, "map")
        gathered = self._sum(partial(passes.gather, _normalised(model), "map"))
        mixtures = estimate_map(adaptive.mixtures, gathered.mixtures, prior)
        return replace(adapted, _adaptive=replace(adaptive, mixtures=mixtures))

    def _compact(self, lda: TrainedModel) -> TrainedModel:
        model = _normalised(lda)
        for number in range(_COMPACT_ROUNDS):
            model, fit = compacted(model, self.speakers, "lda")
            _log.info(f"sat {number + 1}/{_COMPACT_ROUNDS}: log-likelihood {fit:.2f} a frame")
        before = adaptive_of(lda) or Adaptive((), lda.mixtures)
        adaptive = replace(before, steps=(*before.steps, "mllr"), mixtures=model.mixtures)
        return replace(lda, _adaptive=adaptive, notes={**lda.notes, "log_likelihood": fit})

    def _with_plain_gaussians(self, model: TrainedModel, stage: str) -> TrainedModel:
        """For a first pass: each Gaussian's own frames, without their speakers' transforms."""
        if (adaptive := self.speakers.adaptive(model, stage)) is None:
            return model
        gathered = self._sum(partial(passes.gather, model, stage, unadapted=True))
        mixtures = estimate_map(model.mixtures, gathered.mixtures, prior=1.0)
        return replace(model, mixtures=mixtures, _adaptive=adaptive)

    def _gaussians(self, share: float) -> int:
        return self.options.gaussians or int(share * 5000 * self.hours**0.8) + 100

    def _tied(
        self, units: HmmUnits, front_end: TrainedFrontEnd, stage: str, share: float
    ) -> TrainedModel:
        options = self.options
        contexts, rows = self._contexts(front_end.taps, options.context, units.silence, stage)
        sums, squares = np.hsplit(rows[:, 1:], 2)
        tree = grow_tree(
            contexts,
            rows[:, 0],
            sums,
            squares,
            phones=units.phones,
            context_free=context_free_phones(units),
            context=options.context,
            leaves=options.states or int(share * 600 * self.hours**0.7),
            codebooks=options.codebooks,
            questions=self.questions,
            variance_floor=options.variance_floor * _mean_and_variance(rows)[1],
        )
        return _flat(with_tree(units, tree), front_end, rows)

    def _projection(self, model: TrainedModel, stage: str, method: str) -> Floats:
        """Spliced frames, projected by LDA on the tied states or HLDA on the phones' states."""
        span, width = 2 * self.options.splice + 1, model.front_end.options.width
        splicing = np.eye(span * width).reshape(span, width, -1)
        by_class, size = (
            method.startswith("hlda"),
            min(self.options.dimensions, span * width),
        )
        tree = Tree.monophone(len(model.units.phones)) if by_class else model.tree
        gather = partial(
            passes.class_statistics, splicing, tree, model.units.silence, stage, by_class=by_class
        )
        counts, sums, scatters = self._sum(gather)
        seen = counts > 0
        if by_class:
            return np.asarray(
                splicing @ hlda(counts[seen], sums[seen], scatters[seen], size)[:size].T
            )
        return np.asarray(splicing @ lda(counts[seen], sums[seen], scatters[0])[:size].T)

    def _iterate(
        self, stage: str, read: str, model: TrainedModel, schedule: _Schedule, total: int
    ) -> TrainedModel:
        rng, start = np.random.default_rng(self.options.seed), time.monotonic()
        floor, fewest = (
            self.options.variance_floor * model.mixtures.variances[0][0, 0],
            model.num_gaussians,
        )
        is_soft = self.aligning.method != "viterbi"
        # Baum-Welch aligns every time, but first needs a model.
        aligning = range(1, schedule.iterations) if is_soft else schedule.aligning
        work = np.cumsum(
            [_ALIGNING_WORK if n in aligning else 1 for n in range(schedule.iterations)]
        )
        some = self.shards[: max(2, round(len(self.shards) * _MONO_HOURS / hours_in(self.shards)))]
        for number in range(schedule.iterations):
            if number in schedule.adapting:
                self.speakers.find_constrained(model, read)
            # Monophones are too coarse to tell variants apart.
            counts_now = self.options.probabilities and stage != "mono" and number == aligning[-1]
            how = replace(self.aligning, counted_speed=self._own_speed if counts_now else None)
            gather = partial(
                passes.gather,
                model,
                read,
                aligning=how if number in aligning else None,
                write=stage,
                for_mllt=number in schedule.rotating,
            )
            is_last = number == schedule.iterations - 1
            gathered = self._sum(gather, some if stage == "mono" and not is_last else None)
            if number in aligning:
                read, self.faults = stage, gathered.faults
            if counts_now:
                self.chosen = Counts.pooled(gathered.chosen)
            left = (time.monotonic() - start) * (work[-1] / work[number] - 1)
            self._report(
                stage, number, schedule.iterations, model, gathered, f", {left:.0f} s left"
            )

            mixtures, counts = estimate(model.mixtures, gathered.mixtures, floor)
            if number < schedule.growing and number not in schedule.rotating:
                grown = int(fewest * (total / fewest) ** ((number + 1) / schedule.growing))
                mixtures = split(mixtures, counts, grown, rng)
            units = replace(model.units, transitions=_transitions(gathered))
            model = replace(model, units=units, mixtures=mixtures)
            if number in schedule.rotating:
                model = _rotated(model, mllt(gathered.scatters, gathered.scatter_count)[0])
        unseen = [model.units.phones[n] for n in np.flatnonzero(gathered.durations[:, 0] == 0)]
        notes = {
            "log_likelihood": _likelihood(gathered),
            "unseen_phones": unseen,
            "unaligned": self.faults,
        }
        model = replace(model, durations=Durations.fit(gathered.durations), notes=notes)
        return self._with_plain_gaussians(model, stage)

    def _report(
        self,
        stage: str,
        number: int,
        count: int,
        model: TrainedModel,
        gathered: passes.Gathered,
        left: str,
    ) -> None:
        if not gathered.state_frames.any():
            cause = next(iter(gathered.faults), "all are too short")
            raise FstasrError(f"no utterance could be aligned ({cause}); check the transcripts")
        size = f"{model.tree.num_leaves:,} states, {model.num_gaussians:,} Gaussians"
        _log.info(
            f"{stage} {number + 1}/{count}: "
            f"log-likelihood {_likelihood(gathered):.2f} a frame, {size}{left}"
        )

    def _contexts(self, taps: Floats, reach: int, silence: int, stage: str) -> tuple[Any, Floats]:
        parts = self._map(partial(passes.context_statistics, taps, reach, silence, stage))
        contexts, rows = reduce(
            lambda a, b: passes.pooled(np.vstack([a[0], b[0]]), np.vstack([a[1], b[1]])), parts
        )
        if not len(rows):
            raise FstasrError(
                "every utterance is too short for its transcript; check that they match"
            )
        return contexts, rows

    def _map(self, function: Callable[[Shard], _Result]) -> Iterator[_Result]:
        return jobs.each(self.speakers.executor, function, self.shards)

    def _sum(
        self, function: Callable[[Shard], _Result], shards: list[Shard] | None = None
    ) -> _Result:
        return jobs.total(self.speakers.executor, function, shards or self.shards)


def _normalised(model: TrainedModel) -> TrainedModel:
    """The model as training sees it: with the Gaussians for normalised speakers alone."""
    return replace(model, mixtures=canonical(model), _adaptive=None)


def _likelihood(gathered: passes.Gathered) -> float:
    return float(gathered.mixtures.log_likelihood[0] / gathered.state_frames.sum())


def _mean_and_variance(rows: Floats) -> tuple[Floats, Floats]:
    total = rows.sum(axis=0)
    mean, square = np.split(total[1:] / total[0], 2)
    return mean, np.maximum(square - mean**2, 1e-6)


def _flat(units: HmmUnits, front_end: TrainedFrontEnd, rows: Floats) -> TrainedModel:
    assert isinstance(units.tying, Tree)
    return TrainedModel(
        units, front_end, flat_mixtures(units.tying.codebooks, *_mean_and_variance(rows))
    )


def left_to_right(leaving: Floats) -> tuple[Floats, ...]:
    """Each phone's transitions, from each state's probability of being left."""
    matrices, state = np.zeros((len(leaving), NUM_STATES, NUM_STATES + 1)), np.arange(NUM_STATES)
    matrices[:, state, state], matrices[:, state, state + 1] = 1 - leaving, leaving
    return tuple(matrices)


def _transitions(gathered: passes.Gathered) -> tuple[Floats, ...]:
    """A phone leaves each of its states once."""
    return left_to_right(
        np.clip((gathered.durations[:, :1] + 1) / (gathered.state_frames + 3), 0.01, 0.95)
    )


def _rotated(model: TrainedModel, matrix: Floats) -> TrainedModel:
    means = (model.mixtures.means[0] @ matrix.T).astype(np.float32)
    front_end = replace(model.front_end, taps=model.front_end.taps @ matrix.T)
    return replace(model, front_end=front_end, mixtures=replace(model.mixtures, means=(means,)))
