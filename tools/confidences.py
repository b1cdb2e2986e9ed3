"""Fit the confidence weights that ship, and measure them on other speakers and LMs.

`builtin` needs $MINI_LIBRISPEECH; `ctc` needs the `hf` extra, for wav2vec2's scores of AN4;
`chain` needs $CHAIN_MODEL, the `vosk` folder that chain_model.py makes.
With $FSTASR_WORK, a second run finds its graphs and lattices already made.
"""

import os
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import common
import numpy as np
from common import Clock, Corpus, print_table

import fstasr
from fstasr.core.types import Scores
from fstasr.graph.data.settings import CTC_CALIBRATION
from fstasr.lattice.confusion import confusion_network, consensus
from fstasr.lattice.data import LatticeData
from fstasr.lattice.lattice import lattice_data, public_lattice
from fstasr.recognize.tune import calibrate


class Decoded(NamedTuple):
    id: str
    speaker: str
    said: str
    is_tuning: bool
    lattice: LatticeData


_FITTED_ON = [
    ("trigram", "clean", None),
    ("trigram", "other", None),
    ("trigram", "clean", 8),
    ("trigram", "other", 8),
    ("closed trigram", "clean", None),
    ("closed trigram", "other", None),
    ("trigram", "an4-train", None),
    ("closed AN4 flat", "an4-train", None),
]
_MEASURED_ON = [
    *(("4-gram", speech, beam) for beam in (None, 8, 6) for speech in ("clean", "other")),
    ("closed 4-gram", "clean", None),
    ("closed 4-gram", "other", None),
    *((lm, "an4-test", None) for lm in ("4-gram", "AN4 trigram", "closed AN4 trigram", "grammar")),
]
_SETS = "an LM's weights", "a grammar's"
_FIVE_WEIGHTS = (0.1364, 0.3434, -0.3917, -0.4716, -0.4291)
"""The built-in model's first five features, fitted on the tuning half of test-clean alone."""


def builtin(corpus: Corpus) -> None:
    """The built-in model, fitted on Mini LibriSpeech and the tuning half of test-clean."""
    with common.work_folder() as work:
        mini, clean, other = _builtin_lattices(corpus, work)
    fitted, held_out = mini + _half(clean, is_tuning=True), _half(clean, is_tuning=False)
    weights = _fit(fitted)
    print(f"calibration = {list(weights)}\nWER on test-clean: {_wer(clean):.2f}\n")
    tests = {"test-clean, held-out half": held_out, "test-other": other}
    tests |= {f"test-clean, group {n}": group for n, group in enumerate(_groups(held_out, 2), 1)}
    rows = [_row(name, some, (), _FIVE_WEIGHTS, weights) for name, some in tests.items()]
    for n, group in enumerate(_groups(mini, 6), 1):
        left_out = {each.speaker for each in group}
        rest = _fit([each for each in fitted if each.speaker not in left_out])
        rows.append(_row(f"Mini, group {n}, left out of the fit", group, (), _FIVE_WEIGHTS, rest))
    print_table(["speech", "speakers", "WER", "NCE: posteriors", "five weights", "fitted"], rows)


def ctc(corpus: Corpus) -> None:
    """wav2vec2, fitted with some LMs and speakers and measured with others."""
    with common.work_folder() as work:

        def part(case: tuple[str, str, float | None], *, is_tuning: bool) -> list[Decoded]:
            some = _ctc_lattices(corpus, work, *case)
            return some if "an4" in case[1] else _half(some, is_tuning=is_tuning)

        def fitted(cases: Iterable[tuple[str, str, float | None]]) -> tuple[float, ...]:
            return _fit([each for case in cases for each in part(case, is_tuning=True)])

        usual, closed = fitted(_FITTED_ON), fitted(x for x in _FITTED_ON if "closed" in x[0])
        print(f"CTC_CALIBRATION = {usual}\nGRAMMAR_CALIBRATION = {closed}\n")
        rows = []
        for case in _MEASURED_ON:
            name = ", ".join(str(x) for x in case if x)
            rows.append(_row(name, part(case, is_tuning=False), (), usual, closed))
    print_table(["LM, speech, lattice beam", "speakers", "WER", "NCE: posteriors", *_SETS], rows)


def chain(corpus: Corpus) -> None:
    """The Vosk folder of chain_model.py, at its own lattice beam and at Kaldi's."""
    model, parts = (
        os.environ["CHAIN_MODEL"],
        (corpus, Corpus.read(corpus.folder.with_name("other"))),
    )
    cases = {}
    for beam in 2, 6:
        recognizer = fstasr.Recognizer(model, lattice_beam=beam)
        for part in parts:
            lattices = {each.id: recognizer.lattice(each.path) for each in part.recordings}
            cases[f"{part.folder.name}, {beam}"] = _decoded(part, lattices)
    weights = _fit([each for some in cases.values() for each in _half(some, is_tuning=True)])
    print(f"CHAIN_CALIBRATION = {weights}\n")
    rows = [_row(name, _half(some, is_tuning=False), (), weights) for name, some in cases.items()]
    print_table(["speech, lattice beam", "speakers", "WER", "NCE: posteriors", "fitted"], rows)


def speed(corpus: Corpus) -> None:
    """From a lattice to its consensus with confidences; the quickest of many runs."""
    with common.work_folder() as work:
        usual = [each.lattice for each in _ctc_lattices(corpus, work, "4-gram", "clean")]
        wide = [each.lattice for each in _ctc_lattices(corpus, work, "4-gram", "clean", 26)]
    rich = [each for each in wide if 200 <= len(each.dag.links) <= 400]
    rows = []
    for name, some in {"default beam": usual, "beam 26, those of 200 to 400 links": rich}.items():
        clocks = [Clock() for _ in range(50)]
        for clock in clocks:
            fresh = [replace(each, calibration=CTC_CALIBRATION) for each in some]
            with clock.running():
                words = [len(consensus(confusion_network(each)).words) for each in fresh]
        links = [len(each.dag.links) for each in some]
        seconds = min(clock.seconds for clock in clocks) / len(some)
        rows.append([name, np.mean(words), np.mean(links), 1000 * seconds])
    print_table(["lattices", "words", "links", "CPU ms"], rows)


def _half(some: list[Decoded], *, is_tuning: bool) -> list[Decoded]:
    return [each for each in some if each.is_tuning == is_tuning]


def _groups(some: list[Decoded], count: int) -> list[list[Decoded]]:
    speakers = sorted({each.speaker for each in some})
    return [[each for each in some if each.speaker in speakers[n::count]] for n in range(count)]


def _fit(some: list[Decoded]) -> tuple[float, ...]:
    lattices = {f"u{n}": public_lattice(each.lattice) for n, each in enumerate(some)}
    return calibrate(lattices, {f"u{n}": each.said for n, each in enumerate(some)})[0]


def _score(some: list[Decoded], weights: tuple[float, ...]) -> fstasr.Report:
    lattices = {each.id: replace(each.lattice, calibration=weights) for each in some}
    heard = {name: consensus(confusion_network(lattice)) for name, lattice in lattices.items()}
    return fstasr.score({each.id: each.said for each in some}, heard)


def _wer(some: list[Decoded]) -> float:
    return 100 * _score(some, ()).total.error_rate


def _row(name: str, some: list[Decoded], *choices: tuple[float, ...]) -> Sequence[object]:
    nces = (f"{_score(some, weights).total.nce:.3f}" for weights in choices)
    return [name, len({each.speaker for each in some}), _wer(some), *nces]


def _builtin_lattices(corpus: Corpus, work: Path) -> Iterable[list[Decoded]]:
    """Of Mini LibriSpeech, five utterances a speaker; then of test-clean and test-other."""
    recognizer = cache(fstasr.Recognizer)

    def decode(part: Corpus, most: int | None) -> list[Decoded]:
        speakers = groupby(part.recordings, lambda each: each.speaker)
        some = [each for _, own in speakers for each in list(own)[:most]]
        return _decoded(part, {each.id: recognizer().lattice(each.path) for each in some})

    for name, folder, most in [
        ("mini", common.mini_librispeech(), 5),
        ("clean", corpus.folder, None),
        ("other", corpus.folder.with_name("other"), None),
    ]:
        yield _kept(work / f"builtin-{name}.pickle", partial(decode, Corpus.read(folder), most))


def _ctc_lattices(
    corpus: Corpus, work: Path, language: str, speech: str, beam: float | None = None
) -> list[Decoded]:
    def decode() -> list[Decoded]:
        graph = _ctc_graph(corpus, work, language)
        widest = max(graph.settings.beam, beam or 0)
        recognizer = fstasr.Recognizer(graph=graph, beam=widest, lattice_beam=beam)
        part, scores = _ctc_scores(corpus, work, speech)
        return _decoded(part, {n: recognizer.lattice_from_scores(x) for n, x in scores.items()})

    return _kept(work / f"ctc-{language}-{speech}-{beam}.pickle", decode)


def _ctc_graph(corpus: Corpus, work: Path, language: str) -> fstasr.Graph:
    if not (path := work / f"{language}.graph").exists():
        an4 = Corpus.read(corpus.folder.parents[1] / "an4" / "train")
        options: dict[str, Any] = {"open_vocabulary": False} if "closed" in language else {}
        if "4-gram" in language:
            options["lm"] = fstasr.train_lm(corpus.books, order=4)
        elif "AN4 trigram" in language:
            (text := work / "an4.txt").write_text("\n".join(an4.text.values()))
            options["lm"] = fstasr.train_lm(text, order=3)
        elif "AN4 flat" in language:
            options["lm"] = an4.folder.with_name("an4.lm")
        elif "grammar" in language:
            words = " | ".join(sorted({w for said in an4.text.values() for w in said.split()}))
            options["grammar"] = work / "an4.jsgf"
            options["grammar"].write_text(f"#JSGF V1.0; grammar an4; public <any> = ({words})+;")
        fstasr.compile_graph(model=corpus.tokens, **options).save(path)
    return fstasr.Graph.load(path)


def _ctc_scores(corpus: Corpus, work: Path, speech: str) -> tuple[Corpus, Mapping[str, Scores]]:
    if speech in ("clean", "other"):
        part = Corpus.read(corpus.folder.with_name(speech))
        return part, part.wav2vec2()
    part = Corpus.read(corpus.folder.parents[1].joinpath(*speech.split("-")))
    if not (path := work / f"{speech}.npz").exists():
        lm = part.folder.with_name("an4.lm")
        graph = fstasr.compile_graph(model="facebook/wav2vec2-base-960h", lm=lm)
        recognizer = fstasr.Recognizer(graph=graph)
        some = part.recordings[:: 8 if speech == "an4-train" else 1]
        np.savez(path, **{each.id: recognizer.scores(each.path) for each in some})
    return part, np.load(path)


def _decoded(corpus: Corpus, lattices: Mapping[str, fstasr.Lattice]) -> list[Decoded]:
    data = {n: replace(lattice_data(x), first_pass=None, spoken=()) for n, x in lattices.items()}
    return [
        Decoded(r.id, r.speaker or r.id, corpus.text[r.id], r.id in corpus.tuning, data[r.id])
        for r in corpus.recordings
        if r.id in data
    ]


def _kept(path: Path, make: Callable[[], list[Decoded]]) -> list[Decoded]:
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return list(pickle.loads(path.read_bytes()))


if __name__ == "__main__":
    common.run_parts({part.__name__: part for part in (builtin, ctc, chain, speed)}, __doc__)
