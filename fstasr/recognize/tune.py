"""Choosing the acoustic scale and word penalty, and calibrating confidences, on known speech."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.device import CPU
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.load import check_runnable
from fstasr.core.errors import FstasrError, collected_warnings, warn
from fstasr.core.executor import Threads
from fstasr.core.types import Floats, StrPath
from fstasr.data.inputs import Utterance, find_utterances
from fstasr.graph.data.settings import NUM_FEATURES
from fstasr.graph.graph import Graph, as_graph
from fstasr.graph.graph_data import GraphData
from fstasr.graph.opening import open_graph
from fstasr.lattice import confidence
from fstasr.lattice.lattice import Lattice, network_data, public_network
from fstasr.recognize.engine import Engine, EngineOptions
from fstasr.recognize.results import ChunkResult, Chunks, whole_hypothesis, whole_lattice
from fstasr.recognize.speakers.adaptation import Plan, find_transforms
from fstasr.recognize.speakers.estimate import map_with, transform_of
from fstasr.scoring.align import Edit
from fstasr.scoring.report import Report
from fstasr.scoring.score import score
from fstasr.search.beam_search import BeamSearch
from fstasr.transcript.hypothesis import Hypothesis

_log = logging.getLogger(__name__)

_SCALE_FACTORS = (0.64, 0.8, 0.9, 1.0, 1.1, 1.25, 1.55)
_PENALTY_STEPS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_MOST_ROUNDS = 4

Setting = tuple[float, float]
"""An acoustic scale and a word penalty."""
_Reference = StrPath | Mapping[str, str]


@dataclass(frozen=True)
class Tuning:
    """What `tune` found."""

    graph: Graph
    """The graph with the best setting and with calibrated confidences."""
    error_rates: Mapping[Setting, float]
    """The last sweep, by acoustic scale and word penalty."""
    before: Report
    """What `fstasr decode` gives with the graph as it was."""
    after: Report
    """Measured on the data that was tuned on, and so optimistic."""


def tune(
    inputs: StrPath | Iterable[StrPath],
    reference: _Reference | None = None,
    *,
    graph: Graph | StrPath | None = None,
    model: StrPath | None = None,
    jobs: int = 1,
    allow_commands: bool = False,
    device: str = "cpu",
    bandwidth: float | str = "auto",
) -> Tuning:
    """Tune on what `fstasr decode` takes. `reference` defaults to a data folder's text."""
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    said = _reference_in(paths) if reference is None else reference
    find = partial(find_utterances, paths, allow_commands=allow_commands)
    utterances = find().utterances
    with collected_warnings():  # refuse a wrong reference before the slow part
        score(said, {utterance.id: "" for utterance in utterances})
    if model is not None and device != CPU:
        check_runnable(model, device)
    data = open_graph(model, graph)
    utterances = find(features=True).utterances if is_kaldi_model(data.model) else utterances
    engine = Engine(BeamSearch(data), EngineOptions(device=device, bandwidth=bandwidth))
    results = _decode(engine, utterances, jobs)
    heard = {name: whole_hypothesis(chunks) for name, chunks in results.items()}
    before = score(said, heard, **_fairly(data))
    utterances = [utterance for utterance in utterances if utterance.id in results]

    for rounds_left in reversed(range(_MOST_ROUNDS)):
        lattices = {name: whole_lattice(chunks) for name, chunks in results.items()}
        error_rates, setting, is_at_edge = _sweep(engine, lattices, said)
        settings = data.settings.override(acoustic_scale=setting[0], word_penalty=setting[1])
        data = replace(data, settings=settings)
        if not (is_at_edge and rounds_left):
            break
        # A lattice holds too little of what a distant setting would find.
        engine = Engine(BeamSearch(data), engine.options, engine.models)
        results = _decode(engine, utterances, jobs)

    scaled = {name: _at(lattice, setting) for name, lattice in lattices.items()}
    weights, after = calibrate(scaled, said, data.calibration, **_fairly(data))
    return Tuning(as_graph(replace(data, calibration=weights)), error_rates, before, after)


def calibrate(
    lattices: Mapping[str, Lattice], said: _Reference, prior: tuple[float, ...] = (), **scoring: Any
) -> tuple[tuple[float, ...], Report]:
    """Confidence weights, near `prior` if data is short, and the consensus's score with them."""
    networks = {name: lattice.confusion_network() for name, lattice in lattices.items()}
    plain = {name: replace(network_data(each), heard=()) for name, each in networks.items()}
    report = _score(said, {name: public_network(each).best() for name, each in plain.items()})
    rows: list[Floats] = [np.empty((0, NUM_FEATURES))]
    correct: list[bool] = []
    for name, network in networks.items():
        features = confidence.features(network_data(network).entries)
        pairs = report.utterances[name].pairs if name in report.utterances else ()
        if len(heard := [pair for pair in pairs if pair.hypothesis is not None]) == len(features):
            rows.append(features)
            correct += [pair.edit is Edit.correct for pair in heard]
    weights = confidence.fit(np.concatenate(rows), np.array(correct, bool), prior)
    calibrated = {
        name: public_network(replace(network_data(n), calibration=weights)).best()
        for name, n in networks.items()
    }
    return weights, _score(said, calibrated, **scoring)


def _reference_in(paths: list[StrPath]) -> Path:
    if len(paths) != 1 or not Path(paths[0], "text").is_file():
        raise FstasrError("tuning needs transcripts; give --ref, or one data folder with `text`")
    return Path(paths[0], "text")


def _decode(engine: Engine, utterances: list[Utterance], jobs: int) -> Chunks:
    settings = engine.graph.settings
    _log.info(
        f"decoding {len(utterances):,} utterances with acoustic scale {settings.acoustic_scale:g} "
        f"and word penalty {settings.word_penalty:g}"
    )
    transforms = find_transforms(engine, utterances, Threads(jobs), Plan())

    def decode(each: Utterance) -> tuple[str, list[ChunkResult]]:
        return each.id, engine.decode(each, transform_of(each, transforms), keep_lattice=True)

    results = list(map_with(engine, decode, utterances, Threads(jobs)))
    errors = [result for result in results if isinstance(result, FstasrError)]
    if len(errors) == len(results):
        raise errors[0]
    for error in errors:
        warn(f"left out of tuning: {error}")
    return dict(result for result in results if not isinstance(result, FstasrError))


def _sweep(
    engine: Engine, lattices: Mapping[str, Lattice], said: _Reference
) -> tuple[dict[Setting, float], Setting, bool]:
    """Each setting's error rate, the best setting, and whether it lies at the sweep's edge."""
    now = engine.graph.settings
    scales = [float(f"{now.acoustic_scale * factor:.3g}") for factor in _SCALE_FACTORS]
    penalties = [round(now.word_penalty + step, 3) for step in _PENALTY_STEPS]
    rates = {}
    for setting in ((scale, penalty) for scale in scales for penalty in penalties):
        heard = {name: engine.choose(_at(each, setting)) for name, each in lattices.items()}
        rates[setting] = _score(said, heard, **_fairly(engine.graph)).total.error_rate
    best = min(
        rates,
        key=lambda s: (rates[s], abs(scales.index(s[0]) - 3) + abs(penalties.index(s[1]) - 3)),
    )
    return (
        rates,
        best,
        best[0] in (scales[0], scales[-1]) or best[1] in (penalties[0], penalties[-1]),
    )


def _at(lattice: Lattice, setting: Setting) -> Lattice:
    return lattice.scaled(acoustic_scale=setting[0], word_penalty=setting[1])


def _fairly(graph: GraphData) -> dict[str, Any]:
    """The options of `score` under which a model's own punctuation and digits are no errors."""
    keeps_writing = graph.writing or (graph.is_by_label and graph.speller)
    return {"normalize": True, "language": graph.text_language} if keeps_writing else {}


def _score(said: _Reference, heard: Mapping[str, Hypothesis], **scoring: Any) -> Report:
    with collected_warnings():  # the first scoring has said it all
        return score(said, heard, **scoring)
