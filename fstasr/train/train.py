"""From transcribed speech and a lexicon to a model folder."""

import hashlib
import logging
import math
import os
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import fstasr
from fstasr.acoustic.gmm.estimates import Estimates, as_trained, estimate_files, rules_for
from fstasr.acoustic.gmm.mixtures import adaptive_of
from fstasr.acoustic.gmm.trained import (
    MODEL_FILE,
    TrainedModel,
    is_trained_model,
    own_lexicon,
)
from fstasr.acoustic.nnet.hybrid import HybridModel
from fstasr.acoustic.units import HmmUnits
from fstasr.adapt.stored import Transforms
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.executor import open_executor
from fstasr.core.files import check_writable, is_same_file, read_bytes, write_atomically
from fstasr.core.formats import Sat, Stage, Vtln
from fstasr.core.types import StrPath
from fstasr.features.front_end import FeatureOptions
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.lexicon.lexicon import Lexicon, save_silprob
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules
from fstasr.train.corpus import extract, hours_in, stamp, with_options
from fstasr.train.nnet.stage import check_trainable, train_hybrid
from fstasr.train.options import TrainingOptions
from fstasr.train.passes import Aligning
from fstasr.train.preparation import GARBAGE_PHONE, monophones, sexes_in, transcripts
from fstasr.train.pronunciations import Priors, pauses
from fstasr.train.questions import context_free_phones, tone_numbers
from fstasr.train.speakers import Speakers
from fstasr.train.stages import Trainer
from fstasr.train.tones import with_tones
from fstasr.train.tree import read_questions

_log = logging.getLogger(__name__)

_TRANSFORMS = "speakers.transforms"
_LEXICONS = ("lexicon.txt", "lexicon.pron")
_LITTLE_HOURS, _SPEEDS = 1.5, (0.9, 1.0, 1.1)


def train_model(
    *data: StrPath,
    output: StrPath,
    lexicon: StrPath | None = None,
    until: str = "lda",
    rules: StrPath | None = None,
    fillers: Sequence[str] = (),
    questions: StrPath | None = None,
    guess: bool = True,
    adapt: StrPath | None = None,
    prior: float = 10.0,
    sex: str | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    allow_commands: bool = False,
    features: str = "mfcc",
    kind: str | None = None,
    sample_rate: int = 16000,
    low_hz: float = 20.0,
    high_hz: float | None = None,
    num_cepstra: int = 13,
    pitch: str | None = None,
    normalize: str = "utterance",
    unit_variance: bool = False,
    speech_only: bool = False,
    warp: float = 1.0,
    context: int = 1,
    states: int | None = None,
    codebooks: int | None = None,
    gaussians: int | None = None,
    mono_gaussians: int | None = None,
    estimation: str = "viterbi",
    transform: str = "lda+mllt",
    splice: int = 4,
    dimensions: int = 40,
    variance_floor: float = 0.01,
    speeds: Sequence[float] | None = None,
    seed: int = 0,
    vtln: str | None = None,
    sat: str = "cmllr",
    criterion: str = "mpe",
    boost: float = 0.1,
    i_smoothing: float = 50.0,
    mpe_iterations: int = 4,
    mpe_hlda: bool = False,
    exponents: bool = False,
    probabilities: bool = True,
    epochs: int = 24,
    layers: int = 6,
    width: int = 192,
) -> TrainedModel | HybridModel:
    """Train a model in the folder `output`. The options are those of `fstasr train`.

    With `adapt`, that model is adapted to the data by MAP instead. `kind` is another name for
    `features`. Sizes that are None follow the amount of speech. The stage "nnet" gives a
    `HybridModel`, and all others a `TrainedModel`.
    """
    arguments = {**locals(), "kind": kind or features, "pitch_contour": pitch is not None}
    folder = Path(output).absolute()
    base = None if adapt is None else _base_model(adapt, output, prior)
    front_end, training = _split_options(arguments, until)
    if is_neural := until == Stage.nnet:
        if adapt is not None:
            raise FstasrError("MAP adapts only Gaussians; leave out --adapt, or --until nnet")
        check_trainable(front_end)
    source = lexicon or (adapt and own_lexicon(adapt)) or BUILTIN
    _check_folder(folder, source, rules)
    listed = read_lexicon(source)
    units = base.units if base else monophones(listed, fillers)
    weighted = as_trained(listed, source, adapt) if adapt else listed
    rules = rules_for(adapt or BUILTIN, rules)
    priors = Priors(
        Pronouncer(units, source, guess=guess, lexicon=weighted),
        None if rules is None else read_rules(rules),
    )
    spoken, left_out = transcripts(data, priors.pronouncer, units, sex, allow_commands)
    aligning = Aligning(pauses(units, weighted), priors.rules, training.estimation)
    aligning.check(units)
    asked = None if questions is None else read_questions(questions, units.phones)
    front_end = whole = base.front_end.options if base else front_end
    if not (base or is_neural) and tone_numbers(units.phones, context_free_phones(units)).any():
        front_end = replace(whole, pitch=None, pitch_contour=False)  # it is for the tone models
    sexes = sexes_in(data) if training.vtln == Vtln.by_sex else {}

    threads = jobs or min(os.cpu_count() or 1, 8)
    model: TrainedModel | HybridModel
    with open_executor(threads, cluster) as executor, threadpool_limits(1):
        _log.info(f"computing the features of {len(spoken):,} utterances")
        shards, unread = extract(spoken, front_end, folder / "work", executor)
        is_little = not (base or training.vtln) and hours_in(shards) < _LITTLE_HOURS
        speeds = tuple(training.speeds or (_SPEEDS if is_little else (1.0,)))
        training = replace(training, speeds=speeds)
        if speeds != (1.0,):
            copies = [utterance._replace(speed=speed) for utterance in spoken for speed in speeds]
            shards, unread = extract(copies, front_end, folder / "work" / "copies", executor)
        if not shards:
            raise FstasrError(
                f"no utterance can be used ({next(iter(left_out + unread), 'there is none')})"
            )
        own = (u for shard in shards for u in shard.utterances)
        by_speaker = {u.speaker: sexes[name] for u in own if (name := u.recording.speaker) in sexes}
        trainer = Trainer(Speakers(shards, executor, by_speaker), training, aligning, asked)
        if base and adapt:
            estimates = priors.passed_on(adapt)
            model = replace(
                trainer.adapted(base, prior), notes={"stage": "map", "unaligned": trainer.faults}
            )
        else:
            inputs = [(stamp(u.recording), u.words) for u in spoken]
            given = front_end, training, aligning, asked, inputs
            last = Stage.sat if is_neural else Stage(until)
            model, estimates = _run_stages(trainer, priors, units, last, folder, given)
            if is_neural:
                model = train_hybrid(trainer, model, folder / "work" / Stage.nnet, threads)
            elif front_end != whole:
                _log.info("tones: computing the pitch")
                pitched = with_options(shards, whole, folder / "work" / "tones", executor)
                latest = min(last, Stage.lda, key=list(Stage).index)  # SAT may align nothing
                model = with_tones(model, latest, shards, pitched, executor)

    lines = [*left_out, *unread, *model.notes["unaligned"]]
    problems = list({line.partition(": ")[0]: line for line in lines}.values())  # once an utterance
    counted = {
        "utterances": len(spoken) + len(left_out) - len(problems),
        "hours": round(hours_in(shards) / len(speeds), 2),
    }
    model = replace(model, notes={**model.notes, **counted, "options": asdict(training)})
    _report_problems(problems, model, folder)
    _keep_lexicon(source, listed, folder)
    estimates.save(folder)
    model.save(folder)
    return model


def _check_folder(folder: Path, lexicon: StrPath, rules: StrPath | None) -> None:
    """Training replaces or deletes the lexicon in its folder, so that must be a model's copy."""
    check_writable(folder / "work" / "probe")
    for path in (estimates := list(estimate_files(folder))):
        if any(is_same_file(path, given) for given in (lexicon, rules) if given):
            raise FstasrError(f"{place(path)}: would be lost to new estimates; give a copy of it")
    for path in [folder / name for name in (*_LEXICONS, MODEL_FILE, "left-out.txt")] + estimates:
        if not path.exists() or is_same_file(path, lexicon):
            continue
        check_writable(path)
        if (path.name in _LEXICONS or path in estimates) and not is_trained_model(folder):
            raise FstasrError(f"{place(path)}: would be lost to the model's own; name a new folder")


def _base_model(source: StrPath, output: StrPath, prior: float) -> TrainedModel:
    if not is_trained_model(source) or Path(source).resolve() == Path(output).resolve():
        raise FstasrError(
            f"{place(source)}: give a folder from `fstasr train`, other than the output"
        )
    if not 0 < prior < math.inf:
        raise FstasrError(f"the prior is {prior}; give a number of frames above 0")
    return TrainedModel.load(source)


def _split_options(options: dict[str, Any], until: str) -> tuple[FeatureOptions, TrainingOptions]:
    if until not in list(Stage):
        raise FstasrError(f"{until!r} is no stage; use {examples(map(str, Stage))}")
    # The command gives enums.
    plain: dict[str, Any] = {
        name: str(x) if isinstance(x, str) else x for name, x in options.items()
    }
    front, rest = (
        {f.name: plain[f.name] for f in fields(kind) if plain[f.name] is not None}
        for kind in (FeatureOptions, TrainingOptions)
    )
    if until == Stage.mpe and rest.get("sat") == Sat.mllr:
        raise FstasrError("the stage mpe needs transforms of the features; use --sat cmllr or hlda")
    return FeatureOptions(**front), TrainingOptions(**rest)


def _run_stages(
    trainer: Trainer, priors: Priors, units: HmmUnits, until: Stage, folder: Path, inputs: object
) -> tuple[TrainedModel, Estimates]:
    """A stage that was saved from the same inputs is not run again."""
    identity = hashlib.sha256(repr((fstasr.__version__, units.phones, inputs)).encode()).hexdigest()
    result: Any = units
    estimates = priors.unchanged
    is_fresh, stages, work = False, list(Stage), folder / "work"
    for number, stage in enumerate(stages[: stages.index(until) + 1]):
        identity += trainer.options.of_stage(stage)
        if (  # copied, as Windows cannot delete a file while it is mapped
            not is_fresh
            and is_trained_model(work / stage)
            and (found := deepcopy(TrainedModel.load(work / stage))).notes["inputs"] == identity
        ):
            _log.info(f"{stage}: was finished before")
            result, kept = found, Estimates.load(work / stage)
            estimates = kept if kept.heard or kept.rules else estimates
            continue
        if not is_fresh and number and adaptive_of(result):
            trainer.speakers.use(Transforms.load(work / stages[number - 1] / _TRANSFORMS))
        for later in stages[number:]:  # their alignments are about to go
            (work / later / MODEL_FILE).unlink(missing_ok=True)
        trainer.weigh(estimates, units)
        result, is_fresh = getattr(trainer, stage)(result), True
        result = replace(result, notes={**result.notes, "stage": str(stage), "inputs": identity})
        if adaptive_of(result):
            Transforms(trainer.speakers.transforms).save(work / stage / _TRANSFORMS)
        estimates = priors.estimates(trainer.chosen) if trainer.chosen else estimates
        estimates.save(work / stage)
        result.save(work / stage)
        estimates = Estimates.load(work / stage)  # rounded, as a resumed run would find them
    model: TrainedModel = result
    return model, estimates


def _report_problems(problems: list[str], model: TrainedModel | HybridModel, folder: Path) -> None:
    listing = folder / "left-out.txt"
    listing.unlink(missing_ok=True)
    if problems:
        with write_atomically(listing) as file:
            file.write("".join(f"{line}\n" for line in problems).encode(errors="replace"))
        names = (line.partition(": ")[0] for line in problems)
        warn(f"{len(problems):,} utterances are left out ({examples(names)}); {listing} says why")
    if unseen := [
        phone for phone in model.notes.get("unseen_phones", ()) if phone != GARBAGE_PHONE
    ]:
        warn(f"{len(unseen):,} phones have no data, and keep a flat model: {examples(unseen, 50)}")


def _keep_lexicon(source: StrPath, listed: Lexicon, folder: Path) -> None:
    """A copy becomes the model's default lexicon."""
    content = None if source == BUILTIN else read_bytes(source)
    name = "lexicon.pron" if ".pron" in Path(source).suffixes else "lexicon.txt"
    for stale in {*_LEXICONS} - ({name} if content else set()):
        (folder / stale).unlink(missing_ok=True)
    if content and not is_same_file(source, folder / name):
        with write_atomically(folder / name) as file:
            file.write(content)
        save_silprob(listed, folder / name)
