"""Training speech in shards. Features and alignments stay on disk, and a job holds one shard."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fstasr.acoustic.gmm.posteriors import Shares
from fstasr.acoustic.gmm.trained import TrainedFrontEnd
from fstasr.adapt.transform import Transform, estimates_of, with_cmvn
from fstasr.core.errors import FstasrError, collected_warnings, warn
from fstasr.core.executor import Executor
from fstasr.core.store import Arrays, Stored, read_store, write_store
from fstasr.core.types import Floats, Ints, Records, Samples
from fstasr.data.data_folder import Recording
from fstasr.features.frames import affine
from fstasr.features.front_end import FRAME_SHIFT, FeatureOptions
from fstasr.fst.arrays import offsets
from fstasr.graph.building.lexicon import Entry
from fstasr.train import jobs

_log = logging.getLogger(__name__)

_FEWEST_SHARDS, _MOST_UTTERANCES = 8, 100
_KIND = "training cache"

FRAME = np.dtype([("phone", "i2"), ("state", "i1"), ("position", "i1"), ("begins", "?")])
"""One frame of an alignment. The phone is -1 throughout an utterance that could not be aligned."""


class Spoken(NamedTuple):
    recording: Recording
    words: tuple[tuple[Entry, ...], ...]
    """Each word's ways to be said."""
    speed: float = 1.0
    """Playing a recording faster or slower makes it sound like another speaker."""
    warp: float = 1.0
    headwords: tuple[str, ...] = ()
    """Each word as the lexicon lists it, or empty."""

    @property
    def speaker(self) -> str:
        return f"{self.recording.speaker or self.recording.id} {self.speed}"

    def samples(self, sample_rate: int) -> Samples:
        return self.recording.read(round(sample_rate / self.speed))


@dataclass(frozen=True)
class Shard:
    path: Path
    options: FeatureOptions
    utterances: tuple[Spoken, ...]
    bounds: Ints
    """Where each utterance's frames begin, and where the last one's end."""
    speaker_cmvn: tuple[Floats | None, ...]
    transforms: tuple[Transform, ...] = ()
    """Each utterance's, once speakers are normalised."""

    def features(self, taps: Floats) -> Floats:
        transforms = self.transforms or [Transform()] * len(self.utterances)
        return np.concatenate(
            [self.features_of(n, taps, each) for n, each in enumerate(transforms)]
        )

    def features_of(self, index: int, taps: Floats, transform: Transform) -> Floats:
        path, cmvn, own = self.path, self.speaker_cmvn[index], estimates_of(transform)
        if own.warp:
            path, cmvn = path.with_suffix(".warped"), own.cmvn
        frames = slice(self.bounds[index], self.bounds[index + 1])
        raw = _mapped_features(path, path.stat().st_mtime_ns)[frames]
        features = TrainedFrontEnd(self.options, taps, cmvn, own.static).finished(raw)
        return affine(own.features.matrices[0], features) if own.features else features

    def samples(self, index: int) -> Samples:
        with collected_warnings():  # they were given when its features were computed
            return self.utterances[index].samples(self.options.sample_rate)

    def load(self, name: str) -> Stored:
        return _read(self.path.with_suffix(f".{name}"))

    def store(self, name: str, meta: dict[str, Any], arrays: Arrays) -> None:
        _write(self.path.with_suffix(f".{name}"), meta, arrays)

    def alignment(self, stage: str) -> Records:
        return self.load(stage).arrays["frames"]

    def save_alignment(self, stage: str, frames: Records) -> None:
        self.store(stage, {}, {"frames": frames})

    def aligned_states(self) -> Shares:
        """Those that `passes.save_states` left."""
        states = self.alignment("states")
        return Shares.whole(states).take(states >= 0)

    def contexts(self, frames: Records, reach: int, silence: int) -> Ints:
        """By aligned frame: the phones within `reach` of its own, its position and its state."""
        first = np.flatnonzero(frames["begins"])
        phone, utterance = frames["phone"][first], np.searchsorted(self.bounds, first, "right")
        near = np.arange(len(first))[:, None] + np.arange(-reach, reach + 1)
        inside = np.clip(near, 0, len(first) - 1)
        is_there = (near == inside) & (utterance[inside] == utterance[:, None])
        aligned = frames[frames["phone"] >= 0]
        windows = np.where(is_there, phone[inside], silence)[np.cumsum(aligned["begins"]) - 1]
        return np.column_stack([windows, aligned["position"], aligned["state"]]).astype(np.int32)


def extract(
    utterances: Sequence[Spoken], options: FeatureOptions, folder: Path, executor: Executor
) -> tuple[list[Shard], list[str]]:
    """Compute the features, or find them in `folder`. Also returns what could not be read."""
    count = min(len(utterances), max(_FEWEST_SHARDS, -(-len(utterances) // _MOST_UTTERANCES)))
    groups = [(folder / f"{n}.features", tuple(utterances[n::count])) for n in range(count)]
    results, by_speaker = _extract_all(options, groups, executor)
    for message in (message for result in results for message in result["warnings"]):
        warn(message)
    faults = [fault for result in results for fault in result["faults"]]
    return _as_shards(options, groups, results, by_speaker), faults


def hours_in(shards: Sequence[Shard]) -> float:
    return sum(int(shard.bounds[-1]) for shard in shards) * FRAME_SHIFT / 3600


def stamp(recording: Recording) -> tuple[object, ...]:
    """What changes when a recording does."""
    stat = recording.path.stat() if recording.path.is_file() else None
    return repr(recording), stat and (stat.st_size, stat.st_mtime_ns)


def with_warps(
    shards: Sequence[Shard], transforms: Mapping[str, Transform], executor: Executor
) -> tuple[list[Shard], Mapping[str, Transform]]:
    """The shards under their speakers' transforms, which get CMVN statistics of warped speech."""
    options = shards[0].options
    if any(estimates_of(transform).warp for transform in transforms.values()):
        groups = [
            (
                shard.path.with_suffix(".warped"),
                tuple(u._replace(warp=transforms[u.speaker].warp) for u in shard.utterances),
            )
            for shard in shards
        ]
        _, cmvn = _extract_again(options, groups, executor)
        if options.normalize == "speaker":
            transforms = {n: with_cmvn(each, cmvn[n]) for n, each in transforms.items()}
    return [
        replace(
            shard,
            transforms=tuple(transforms.get(u.speaker, Transform()) for u in shard.utterances),
        )
        for shard in shards
    ], transforms


def with_options(
    shards: Sequence[Shard], options: FeatureOptions, folder: Path, executor: Executor
) -> list[Shard]:
    """The same utterances under another front end."""
    groups = [(folder / shard.path.name, shard.utterances) for shard in shards]
    return _as_shards(options, groups, *_extract_again(options, groups, executor))


def _as_shards(
    options: FeatureOptions,
    groups: list[tuple[Path, tuple[Spoken, ...]]],
    results: list[dict[str, Any]],
    by_speaker: Mapping[str, Floats],
) -> list[Shard]:
    shards = []
    for (path, group), result in zip(groups, results, strict=True):
        kept = tuple(group[index] for index in result["kept"])
        cmvn = (by_speaker[u.speaker] if options.normalize == "speaker" else None for u in kept)
        if kept:
            shards.append(Shard(path, options, kept, offsets(result["lengths"]), tuple(cmvn)))
    return shards


def _extract_again(
    options: FeatureOptions, groups: list[tuple[Path, tuple[Spoken, ...]]], executor: Executor
) -> tuple[list[dict[str, Any]], dict[str, Floats]]:
    results, cmvn = _extract_all(options, groups, executor)
    if faults := [fault for result in results for fault in result["faults"]]:
        raise FstasrError(f"{faults[0]}; it could be read before, so train again")
    return results, cmvn


def _extract_all(
    options: FeatureOptions, groups: list[tuple[Path, tuple[Spoken, ...]]], executor: Executor
) -> tuple[list[dict[str, Any]], dict[str, Floats]]:
    """What each group holds, and each speaker's CMVN statistics."""
    results = list(jobs.each(executor, partial(_extract, options), groups))
    by_speaker: defaultdict[str, Any] = defaultdict(float)
    for (_, group), result in zip(groups, results, strict=True):
        for index, sums in zip(result["kept"], result["moments"], strict=True):
            by_speaker[group[index].speaker] += np.array(sums)
    return results, by_speaker


def _extract(options: FeatureOptions, job: tuple[Path, tuple[Spoken, ...]]) -> dict[str, Any]:
    path, utterances = job
    source = repr((options, [(stamp(u.recording), u.speed) for u in utterances]))
    source += "".join(f" {n}:{u.warp}" for n, u in enumerate(utterances) if u.warp != 1)
    with suppress(FstasrError):
        if (cached := _read(path).meta).get("source") == source:
            return cached
    kept, blocks, faults = [], [np.empty((0, options.width), np.float32)], []
    with collected_warnings() as warnings:
        for index, utterance in enumerate(utterances):
            recording = utterance.recording
            try:
                static = options.warped(utterance.warp).static(
                    utterance.samples(options.sample_rate)
                )
                if not len(static):
                    raise FstasrError(f"{recording.where}: is too short for one frame")
                kept.append(index)
                blocks.append(static)
            except FstasrError as error:
                faults.append(f"{recording.id}: {error}")
    meta = {
        "source": source,
        "kept": kept,
        "lengths": [len(block) for block in blocks[1:]],
        "moments": [options.moments(block).tolist() for block in blocks[1:]],
        "faults": faults,
        "warnings": warnings,
    }
    _write(path, meta, {"static": np.concatenate(blocks)})
    return meta


@lru_cache(maxsize=4)
def _mapped_features(path: Path, _changed: int) -> Floats:
    return _read(path).arrays["static"]


def _read(path: Path) -> Stored:
    return read_store(path, _KIND, 1)


def _write(path: Path, meta: dict[str, Any], arrays: Arrays) -> None:
    write_store(path, _KIND, Stored(1, meta, arrays))
