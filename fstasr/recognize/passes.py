"""Passes: plain functions from recordings and earlier results to new results."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from uuid import uuid4

from fstasr.adapt.steps import Steps, parse_steps, usual_steps
from fstasr.adapt.stored import Transforms
from fstasr.core.errors import FstasrError, warn
from fstasr.core.executor import Executor, open_executor
from fstasr.core.formats import Distance
from fstasr.core.types import Seconds, StrPath
from fstasr.data.inputs import Utterance, find_utterances
from fstasr.lattice.combine import check_weights
from fstasr.lattice.lattice import ConfusionNetwork
from fstasr.lm.load import load_lm
from fstasr.lm.scorer import LanguageModel
from fstasr.recognize.engine import Engine
from fstasr.recognize.extension import Extension
from fstasr.recognize.recognizer import Recognizer, engine_of
from fstasr.recognize.results import (
    ChunkResult,
    PassData,
    Results,
    pass_data,
    whole_hypothesis,
    whole_lattice,
    with_lattices,
)
from fstasr.recognize.speakers.adaptation import checked, is_all_audio, note_unadapted
from fstasr.recognize.speakers.estimate import (
    map_with,
    transform_of,
    with_cmvn_statistics,
    with_models,
    with_steps,
)
from fstasr.recognize.speakers.grouping import GROUP_SPEECH, grouped


def recordings(
    *inputs: StrPath, channel: int | None = None, allow_commands: bool = False
) -> list[Utterance]:
    """List what `fstasr decode` would decode, with the speakers of any `utt2spk`."""
    return find_utterances(inputs, channel=channel, allow_commands=allow_commands).utterances


def decode(
    recognizer: Recognizer,
    recordings: Iterable[Utterance],
    earlier: Results | None = None,
    *,
    transforms: Transforms | StrPath | None = None,
    jobs: int = 1,
) -> Results:
    """Search the whole graph, with the earlier results' transforms or else with these."""
    engine, utterances, start = _begin(recognizer, recordings, earlier)
    if transforms is not None:
        stored = transforms if isinstance(transforms, Transforms) else Transforms.load(transforms)
        start = replace(start, transforms=checked(engine, utterances, stored))
    return _run(lambda executor: _search(engine, utterances, executor, start, None), jobs)


def rescore(
    recognizer: Recognizer,
    recordings: Iterable[Utterance],
    earlier: Results,
    *,
    within: Results | None = None,
    jobs: int = 1,
) -> Results:
    """Search only the earlier lattices, or those of `within`. They keep their LM's costs."""
    engine, utterances, start = _begin(recognizer, recordings, earlier)
    lattices = start if within is None else _continued(engine, within)
    return _run(lambda executor: _search(engine, utterances, executor, start, lattices), jobs)


def extend_vocabulary(
    recognizer: Recognizer,
    recordings: Iterable[Utterance],
    earlier: Results,
    lm: LanguageModel | StrPath,
    *,
    jobs: int = 1,
) -> Results:
    """Search the earlier lattices, and the words of `lm` that sound like parts of their best paths.

    `lm` is an n-gram model with a larger vocabulary, whose words the graph's lexicon pronounces.
    """
    engine, utterances, start = _begin(recognizer, recordings, earlier)

    def run(executor: Executor) -> Results:
        return _search(engine, utterances, executor, start, start, Extension(engine, lm))

    return _run(run, jobs)


def adapt(
    recognizer: Recognizer,
    recordings: Iterable[Utterance],
    earlier: Results,
    steps: Steps | None = None,
    *,
    by_confidence: bool = True,
    jobs: int = 1,
) -> Results:
    """The same words, and transforms that are estimated on them. They may be another system's."""
    engine, utterances, start = _begin(recognizer, recordings, earlier)
    usual = usual_steps(engine.models.gaussian(), has_audio=is_all_audio(utterances))
    parsed = usual if steps is None else parse_steps(steps)

    def run(executor: Executor) -> Results:
        given = engine, utterances, executor
        normal, words = with_cmvn_statistics(*given, start.transforms), pass_data(start).chunks
        found = with_steps(*given, words, normal, parsed, by_confidence=by_confidence)
        note_unadapted(utterances, found)
        return replace(start, transforms=found)

    return _run(run, jobs)


def choose_model(
    recognizer: Recognizer,
    recordings: Iterable[Utterance],
    earlier: Results | None,
    models: Sequence[StrPath],
    *,
    margin: float = 0.0,
    jobs: int = 1,
) -> Results:
    """The same words, and for each speaker the likeliest of some models with the graph's states.

    The others must beat the first model by `margin`, in log-likelihood a frame.
    """
    engine, utterances, start = _begin(recognizer, recordings, earlier)

    def run(executor: Executor) -> Results:
        given = engine, utterances, executor
        normal, words = with_cmvn_statistics(*given, start.transforms), pass_data(start).chunks
        return replace(start, transforms=with_models(*given, words, normal, models, margin))

    return _run(run, jobs)


def cluster(
    recognizer: Recognizer,
    recordings: Iterable[Utterance],
    earlier: Results,
    *,
    distance: str = Distance.mllr,
    seconds: Seconds = GROUP_SPEECH,
    jobs: int = 1,
) -> list[Utterance]:
    """The recordings, where those without a speaker are in groups with `seconds` of speech."""
    engine, utterances, start = _begin(recognizer, recordings, earlier)
    with open_executor(jobs) as executor:
        return grouped(engine, utterances, executor, pass_data(start).chunks, distance, seconds)


def apply_lm(
    earlier: Results, lm: LanguageModel | StrPath, *, consensus: bool = True, jobs: int = 1
) -> Results:
    """Give the lattices another language model. No audio is read."""
    model = load_lm(lm) if isinstance(lm, str | os.PathLike) else lm

    def rescored(name: str) -> list[ChunkResult]:
        chunks = []
        for chunk in with_lattices(pass_data(earlier).chunks, name):
            assert chunk.lattice
            lattice = chunk.lattice.rescore(model)
            best = lattice.confusion_network().best() if consensus else lattice.best()
            chunks.append(ChunkResult(chunk.start, chunk.end, best, lattice))
        return chunks

    return _run(lambda executor: _of(earlier, earlier, executor.map(rescored, earlier)), jobs)


def combine(*systems: Results, weights: Sequence[float] | None = None) -> Results:
    """Let systems vote on each word."""
    check_weights(weights, len(systems))
    names = list(dict.fromkeys(name for system in systems for name in system))

    def voted(name: str) -> list[ChunkResult]:
        shares = zip(systems, weights or [1.0] * len(systems), strict=True)
        voters = [(system, weight) for system, weight in shares if name in system]
        network = ConfusionNetwork.combine(
            [
                whole_lattice(chunks) if chunks[0].lattice else whole_hypothesis(chunks)
                for chunks in (pass_data(system).chunks[name] for system, _ in voters)
            ],
            [weight for _, weight in voters],
        )
        return [
            ChunkResult(
                0.0, min(pass_data(x).chunks[name][-1].end for x, _ in voters), network.best()
            )
        ]

    times = {key: x for system in systems for key, x in pass_data(system).times.items()}
    written_in = next(filter(None, (pass_data(system).written_in for system in systems)), None)
    start = Results(PassData(times=times, written_in=written_in))
    return _run(lambda executor: _of(start, names, executor.map(voted, names)), 1)


def _search(
    engine: Engine,
    utterances: list[Utterance],
    executor: Executor,
    start: Results,
    within: Results | None,
    extension: Extension | None = None,
) -> Results:
    transforms = with_cmvn_statistics(engine, utterances, executor, start.transforms)

    def search(each: Utterance) -> list[ChunkResult]:
        earlier = None if within is None else with_lattices(pass_data(within).chunks, each.id)
        transform = transform_of(each, transforms)
        return engine.decode(each, transform, earlier, keep_lattice=True, extender=extension)

    found = map_with(engine, search, utterances, executor)
    return _of(replace(start, transforms=transforms), (each.id for each in utterances), found)


def _of(
    start: Results, names: Iterable[str], found: Iterable[list[ChunkResult] | FstasrError]
) -> Results:
    chunks, failures = {}, dict(start.failures)
    for name, result in zip(names, found, strict=True):
        if not isinstance(result, FstasrError):
            chunks[name] = result
            failures.pop(name, None)
        elif failures.setdefault(name, result) is result:  # an earlier pass names the cause
            warn(f"{name} is left out: {result}")
    return Results(replace(pass_data(start), chunks=chunks), start.transforms, failures)


def _run(work: Callable[[Executor], Results], jobs: int) -> Results:
    began = time.process_time()
    with open_executor(jobs) as executor:
        results = work(executor)
    times = {**pass_data(results).times, uuid4(): time.process_time() - began}
    return replace(results, _data=replace(pass_data(results), times=times))


def _begin(
    recognizer: Recognizer, given: Iterable[Utterance], earlier: Results | None
) -> tuple[Engine, list[Utterance], Results]:
    is_path = isinstance(given, str | os.PathLike)
    utterances = [] if is_path else list(given)
    if is_path or not all(isinstance(each, Utterance) for each in utterances):
        raise FstasrError("these are not recordings; list them with `passes.recordings(path)`")
    engine = engine_of(recognizer)
    return engine, utterances, _continued(engine, earlier)


def _continued(engine: Engine, earlier: Results | None) -> Results:
    """Of another model's results, words and lattices carry over, but not states or transforms."""
    if not isinstance(earlier, Results | None):
        raise FstasrError("a pass takes a Recognizer, recordings, and the Results of another pass")
    earlier, model = Results() if earlier is None else earlier, engine.models.id
    data = replace(pass_data(earlier), written_in=engine.written_in)
    if data.model == model:
        return replace(earlier, _data=data)
    chunks = {name: [x._replace(states=None) for x in own] for name, own in data.chunks.items()}
    return Results(replace(data, chunks=chunks, model=model), Transforms(), earlier.failures)
