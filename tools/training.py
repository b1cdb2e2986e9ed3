"""Measure acoustic training on AN4, and on the data folder in $MINI_LIBRISPEECH.

Name some of the parts to run only those.
"""

import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import common
from common import FSTASR, Corpus, print_table, run

import fstasr

_VARIANTS = {
    "the defaults: MFCC, triphones, LDA+MLLT": {},
    "PLP": {"features": "plp"},
    "Bark cepstra": {"features": "bark"},
    "8 kHz": {"sample_rate": 8000},
    "with pitch (NCCF)": {"pitch": "nccf"},
    "normalised by speaker": {"normalize": "speaker"},
    "speech frames' mean and variance": {"speech_only": True, "unit_variance": True},
    "quinphones": {"context": 2},
    "200 shared codebooks": {"codebooks": 200},
    "LDA alone": {"transform": "lda"},
    "MLLT alone": {"transform": "mllt"},
    "HLDA+MLLT": {"transform": "hlda+mllt"},
}
_DISCRIMINATIVE = {
    "SAT": {"until": "sat"},
    "MPE": {"until": "mpe"},
    "MMI": {"until": "mpe", "criterion": "mmi"},
}


def _an4_error(an4: Path, model: Path, **settings: float) -> float:
    graph = fstasr.compile_graph(model=model, lexicon=an4 / "an4.dic", lm=an4 / "an4.lm")
    heard = dict(fstasr.Recognizer(graph=graph, **settings).transcribe_all(an4 / "test"))
    return 100 * fstasr.score(an4 / "test", heard).total.error_rate


def _compared(
    corpus: Corpus, other: Corpus, before: Mapping[str, Any], after: Mapping[str, Any]
) -> list[list[object]]:
    """For each test: both systems' errors, and the gain."""
    parts = {
        "tuning half": (corpus, corpus.tuning),
        "held-out half": (corpus, corpus.text.keys() - corpus.tuning),
        "all speakers": (corpus, corpus.text),
        "`other`": (other, other.text),
    }
    rows = []
    for name, (whole, ids) in parts.items():
        old, new = ({key: heard[key] for key in sorted(ids)} for heard in (before, after))
        rows.append([name, whole.error(old), whole.error(new), common.gain(whole.text, old, new)])
    return rows


def an4(corpus: Corpus) -> None:
    """AN4's test set with its flat LM, after each stage."""
    data = corpus.folder.parents[1] / "an4"
    with tempfile.TemporaryDirectory() as folder:
        trained = run(
            *FSTASR, "train", data / "train", "--lexicon", data / "an4.dic", "-o", folder, "-j", "2"
        )
        rows = [
            [stage, _an4_error(data, Path(folder, "work", stage))]
            for stage in ("mono", "tri", "lda")
        ]
    print(
        f"trained in {trained.wall:.0f} s ({trained.cpu:.0f} CPU s) and {trained.peak_gb:.1f} GB\n"
    )
    print_table(["stage", "WER"], rows)


def variants(corpus: Corpus) -> None:
    """The last stage without copies at other speeds, and one option changed."""
    data = corpus.folder.parents[1] / "an4"
    print("| system | WER |\n| --- | --- |")
    for name, options in _VARIANTS.items():
        with tempfile.TemporaryDirectory() as folder:
            fstasr.train_model(
                data / "train",
                lexicon=data / "an4.dic",
                output=folder,
                speeds=[1],
                jobs=1,
                **options,
            )
            print(f"| {name} | {_an4_error(data, Path(folder)):.2f} |", flush=True)


def librispeech(_: Corpus) -> None:
    """The time and memory that Mini LibriSpeech takes."""
    with tempfile.TemporaryDirectory() as folder:
        trained = run(*FSTASR, "train", common.mini_librispeech(), "-o", folder, "-j", "2")
    print(trained.output)
    row = [trained.wall / 60, trained.cpu / 60, trained.peak_gb]
    print_table(["minutes", "CPU minutes", "peak GB"], [row])


def probabilities(corpus: Corpus) -> None:
    """Mini LibriSpeech with the 4-gram, and the errors that estimated probabilities remove."""
    other = Corpus.read(corpus.folder.with_name("other"))
    with common.work_folder() as work:
        graphs = (common.mini_graph(corpus, work, probabilities=on) for on in (False, True))
        before, after = (
            dict(fstasr.Recognizer(graph=graph).transcribe_all(corpus.folder, other.folder))
            for graph in graphs
        )
    rows = _compared(corpus, other, before, after)
    print_table(["test", "WER without", "WER with", "errors removed, %"], rows)


def discriminative(corpus: Corpus) -> None:
    """Mini LibriSpeech with the 4-gram, in two passes, before and after discriminative training."""
    table = common.Gains(corpus)
    with common.work_folder() as work:
        for name, options in _DISCRIMINATIVE.items():
            graph = common.mini_graph(corpus, work, **options, probabilities=False)
            table.add(name, dict(fstasr.Recognizer(graph=graph).transcribe_all(corpus.folder)))


def nnet(corpus: Corpus) -> None:
    """Mini LibriSpeech with the 4-gram: SAT in two passes, and the hybrid in one."""
    other, heard = Corpus.read(corpus.folder.with_name("other")), []
    with common.work_folder() as work:
        for stage in ("sat", "nnet"):
            if stage == "nnet" and not (model := work / "mini-nnet-False").exists():
                shutil.copytree(work / "mini-sat-False", model)
                command = "train", common.mini_librispeech(), "--until", stage, "--no-probabilities"
                trained = run(*FSTASR, *command, "-o", model, "-j", "1")
                print(f"{trained.output}{trained.cpu / 60:.1f} CPU min, {trained.peak_gb:.1f} GB")
            graph = common.mini_graph(corpus, work, until=stage, probabilities=False)
            with (clock := common.Clock()).running():
                recognizer = fstasr.Recognizer(graph=graph)
                heard.append(dict(recognizer.transcribe_all(corpus.folder, other.folder)))
            print(f"{stage}: decoded in {clock.seconds:.0f} CPU s\n", flush=True)
    print_table(["test", "SAT", "hybrid", "errors removed, %"], _compared(corpus, other, *heard))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts(
        {
            part.__name__: part
            for part in (an4, variants, librispeech, probabilities, discriminative, nnet)
        },
        __doc__,
    )
