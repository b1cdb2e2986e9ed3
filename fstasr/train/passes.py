"""What one job does with one shard: align it, or gather statistics from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.fitting import Statistics, accumulate
from fstasr.acoustic.gmm.mixtures import warm_up_blas
from fstasr.acoustic.gmm.posteriors import Shares, score_states
from fstasr.acoustic.gmm.trained import NUM_STATES, TrainedModel
from fstasr.acoustic.gmm.tree import Tree
from fstasr.acoustic.units import HmmUnits, Position
from fstasr.align.graph import AlignmentGraph, expand, phones_after_rules
from fstasr.align.phone_graph import transcript_fst
from fstasr.align.viterbi import FrameAlignment, force_align, silences_around, spans
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Records
from fstasr.graph.building.lexicon import Entry, word_labels
from fstasr.graph.building.phonology import rule_sites
from fstasr.graph.data import labels
from fstasr.lexicon.probabilities import UNLISTED, Counts, Said
from fstasr.lexicon.rules.read import Rules
from fstasr.train.baum_welch import occupations
from fstasr.train.corpus import FRAME, Shard, Spoken

_ACOUSTIC_SCALE = TRANSITION_SCALE = 0.1
_SPEECH_LEVEL = 0.3
_MLLT_STRIDE, _CHUNK = 3, 4096


@dataclass(frozen=True)
class Aligning:
    """How transcripts become graphs, and frames are shared among states."""

    pauses: tuple[Entry, ...]
    rules: Rules | None
    method: str
    counted_speed: float | None = field(default=None, repr=False)
    """The variants, silences and rules that are chosen at this speed are counted: copies at the
    others are no new evidence."""

    def check(self, units: HmmUnits) -> None:
        """Rules that do not fit the phones are one error, and not one for each utterance."""
        _graph(units, self, ())


class Gathered(NamedTuple):
    """All of these add."""

    mixtures: Statistics
    state_frames: Floats
    """[phones, HMM states]"""
    durations: Floats
    """[phones, 3]: the number of each, and the sums of their lengths and of the squares."""
    scatters: Floats
    """For MLLT, [features] * 3, each frame weighted by its Gaussian's precisions; or empty."""
    scatter_count: float
    faults: list[str]
    chosen: list[Counts]


def align_equally(units: HmmUnits, stage: str, shard: Shard) -> None:
    """The flat start: silence at the quiet ends, and first pronunciations evenly between."""
    frames, pause = _unaligned(shard), labels.encode(units.silence, Position.SINGLE, silent=True)
    energy = shard.features(np.eye(shard.options.width)[None, :, :1])[:, 0]
    for utterance, first, end in zip(
        shard.utterances, shard.bounds, shard.bounds[1:], strict=False
    ):
        phones = (label for ways in utterance.words for label in word_labels(ways[0], units))
        said, own = np.array([pause, *phones, pause]), frames[first:end]
        if len(own) < NUM_STATES * len(said):
            continue
        low, high = np.percentile(energy[first:end], [5, 95])
        loud = np.flatnonzero(energy[first:end] >= low + _SPEECH_LEVEL * (high - low))
        speech = np.clip([loud[0], loud[-1] + 1], NUM_STATES, len(own) - NUM_STATES)
        edges = np.concatenate([[0], np.linspace(speech[0], speech[1], len(said) - 1), [len(own)]])
        if np.diff(edges).min() < NUM_STATES or len(said) == 2:
            edges = np.linspace(0, len(own), len(said) + 1)
        place = np.interp(np.arange(len(own)) + 0.5, edges, NUM_STATES * np.arange(len(edges)))
        segment, own["state"] = np.divmod(place.astype(int), NUM_STATES)
        own["phone"], own["position"], _ = labels.decode(said[segment])
        own["begins"] = np.diff(segment, prepend=-1) > 0
    shard.save_alignment(stage, frames)


def gather(
    model: TrainedModel,
    read: str,
    shard: Shard,
    *,
    aligning: Aligning | None = None,
    write: str = "",
    for_mllt: bool = False,
    unadapted: bool = False,
) -> Gathered:
    """Statistics under the alignment of the stage `read`, or with `aligning` under a new one.

    With `unadapted`, they are of the same frames without their speakers' transforms.
    """
    warm_up_blas()
    features, shares = shard.features(model.front_end.taps), None
    faults: list[str] = []
    chosen = Counts()
    if aligning is None:
        frames = shard.alignment(read)
    else:
        frames, faults, shares = _align(model, aligning, shard, features, chosen)
        shard.save_alignment(write, frames)
    if shares is None:
        frame = np.flatnonzero(frames["phone"] >= 0)
        states = tied_states(model.tree, model.units.silence, shard, frames)
        shares = Shares(frame, states, np.ones(len(frame)))
    observed = replace(shard, transforms=()).features(model.front_end.taps) if unadapted else None
    statistics, best = accumulate(model.mixtures, features, shares, observed)
    scatters, count = _scatters(model, features, shares, best) if for_mllt else (np.zeros(0), 0.0)

    aligned, num_phones = frames[frames["phone"] >= 0], len(model.units.phones)
    states = aligned["phone"].astype(np.int64) * NUM_STATES + aligned["state"]
    state_frames = np.bincount(states, minlength=num_phones * NUM_STATES).reshape(num_phones, -1)
    first = np.flatnonzero(aligned["begins"])
    lengths = np.diff(first, append=len(aligned))
    durations = [np.bincount(aligned["phone"][first], lengths**n, num_phones) for n in range(3)]
    return Gathered(
        statistics,
        state_frames * 1.0,
        np.column_stack(durations),
        scatters,
        count,
        faults,
        [chosen],
    )


def save_states(model: TrainedModel, stage: str, shard: Shard) -> None:
    """A stage's alignment as the model's tied states, with -1 for none."""
    frames = shard.alignment(stage)
    states = np.full(len(frames), -1, np.int32)
    states[frames["phone"] >= 0] = tied_states(model.tree, model.units.silence, shard, frames)
    shard.save_alignment("states", states)


def tied_states(tree: Tree, silence: int, shard: Shard, frames: Records) -> Ints:
    """Of the aligned frames."""
    contexts = shard.contexts(frames, tree.left, silence)
    begins = frames["begins"][frames["phone"] >= 0]
    columns = tree(contexts[begins, :-2], contexts[begins, -2])
    return np.asarray(columns[np.cumsum(begins) - 1, contexts[:, -1]])


def context_statistics(
    taps: Floats, reach: int, silence: int, stage: str, shard: Shard
) -> tuple[Ints, Floats]:
    """The distinct contexts, and for each its count, sums and sums of squares in one row."""
    frames = shard.alignment(stage)
    features = shard.features(taps)[frames["phone"] >= 0]
    rows = np.column_stack([np.ones(len(features), np.float32), features, features**2])
    return pooled(shard.contexts(frames, reach, silence), rows)


def pooled(keys: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """The distinct keys, each with the sum of its rows."""
    order = np.lexsort(keys.T)
    first = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
    return keys[order[first]], np.add.reduceat(rows[order], first, dtype=np.float64)


def class_statistics(
    taps: Floats, tree: Tree, silence: int, stage: str, shard: Shard, *, by_class: bool
) -> tuple[Floats, Floats, Floats]:
    """For LDA: each tied state's count and sums, and the scatter of all or of each."""
    frames = shard.alignment(stage)
    features = shard.features(taps)[frames["phone"] >= 0].astype(np.float64)
    states = tied_states(tree, silence, shard, frames)
    sums = np.zeros((tree.num_leaves, features.shape[1]))
    np.add.at(sums, states, features)
    groups = (features[states == n] for n in range(tree.num_leaves)) if by_class else [features]
    return np.bincount(states, minlength=len(sums)) * 1.0, sums, np.array([x.T @ x for x in groups])


def _unaligned(shard: Shard) -> Records:
    frames = np.zeros(shard.bounds[-1], FRAME)
    frames["phone"] = -1
    return frames


def _align(
    model: TrainedModel, aligning: Aligning, shard: Shard, features: Floats, chosen: Counts
) -> tuple[Records, list[str], Shares | None]:
    """The Viterbi alignment, what failed, and for Baum-Welch the frames' shares of states."""
    frames, faults, is_soft = _unaligned(shard), [], aligning.method != "viterbi"
    shares: list[tuple[Ints, Ints, Floats]] = [
        (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    ]
    for utterance, first, end in zip(
        shard.utterances, shard.bounds, shard.bounds[1:], strict=False
    ):
        try:
            graph, states = _graph(model.units, aligning, utterance.words)
            scores = score_states(model.mixtures, features[first:end], states, exact=is_soft)
            best = force_align(graph, [scores], acoustic_scale=_ACOUSTIC_SCALE)
            if is_soft:
                graph.network.arcs["cost"] /= TRANSITION_SCALE
                found = occupations(
                    graph, scores, within=best if aligning.method == "within-words" else None
                )
                shares.append((first + found.frame, states[found.column], found.weight))
        except FstasrError as error:
            faults.append(f"{utterance.recording.id}: {error}")
            continue
        own = frames[first:end]
        own["phone"], own["state"], own["position"] = best.phone, best.state, best.position
        own["begins"] = np.diff(best.segment, prepend=-1) > 0
        if utterance.speed == aligning.counted_speed:
            _count(utterance, best, model.units, aligning.rules, chosen)
    return (
        frames,
        faults,
        Shares(*map(np.concatenate, zip(*shares, strict=True))) if is_soft else None,
    )


def _count(
    utterance: Spoken, best: FrameAlignment, units: HmmUnits, rules: Rules | None, counts: Counts
) -> None:
    words = [
        Said(headword, ways[label - 1].symbols) if headword else UNLISTED
        for headword, ways, label in zip(
            utterance.headwords, utterance.words, best.variants.tolist(), strict=True
        )
    ]
    silences = silences_around(spans(best.word), best.phone == units.silence)
    markers = best.spoken["ilabel"] - labels.first_disambiguator(units)
    counts.add(words, silences.tolist(), *rule_sites(markers, len(rules.rules) if rules else 0))


def _graph(
    units: HmmUnits, aligning: Aligning, words: Sequence[Sequence[Entry]]
) -> tuple[AlignmentGraph, Ints]:
    """The transcript's graph over just the tied states that it uses, and those states."""
    fst = transcript_fst(words, aligning.pauses, units)
    is_counted = aligning.counted_speed is not None
    phones = phones_after_rules(fst, units, aligning.rules, count_sites=is_counted)
    graph = expand(phones, units, transition_scale=TRANSITION_SCALE)
    label = graph.network.arcs["ilabel"]
    used, index = np.unique(np.append(0, label), return_inverse=True)
    label[:] = index[1:]
    return replace(graph, num_columns=len(used) - 1), used[1:] - 1


def _scatters(
    model: TrainedModel, features: Floats, shares: Shares, best: Ints
) -> tuple[Floats, float]:
    """From every few frames, each given wholly to its best Gaussian."""
    some = slice(None, None, _MLLT_STRIDE)
    (frame, state, weight), best = shares.take(some), best[some]
    mixtures, width = model.mixtures, features.shape[1]
    total = np.zeros((width, width * width))
    for start in range(0, len(frame), _CHUNK):
        part = slice(start, start + _CHUNK)
        gaussian = mixtures.codebooks[state[part]], best[part]
        x = features[frame[part]] - mixtures.means[0][gaussian]
        precisions = (weight[part, None] / mixtures.variances[0][gaussian]).astype(np.float32)
        total += precisions.T @ (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    return total.reshape(width, width, width), float(weight.sum())
