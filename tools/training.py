"""Measure acoustic training on AN4, and on the data folder in $MINI_LIBRISPEECH.

Name some of the parts to run only those.
"""

import lzma
import re
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import common
from common import FSTASR, Corpus, print_table, run

import fstasr
from fstasr.lm.ngram.model import NgramModel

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


def _an4_heard(an4: Path, model: Path) -> dict[str, str]:
    graph = fstasr.compile_graph(model=model, lexicon=an4 / "an4.dic", lm=an4 / "an4.lm")
    heard = fstasr.Recognizer(graph=graph).transcribe_all(an4 / "test")
    return {name: each.text for name, each in heard}


def _error(said: Path | Mapping[str, str], heard: Mapping[str, str]) -> float:
    return 100 * fstasr.score(said, heard).total.error_rate


def _with_o_for_oh(texts: Mapping[str, str]) -> dict[str, str]:
    return {name: re.sub(r"(?i)\bOH\b", "O", text) for name, text in texts.items()}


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
    """AN4's test set with its flat LM, after each stage: by default, and without probabilities."""
    data, rows = corpus.folder.parents[1] / "an4", []
    command = *FSTASR, "train", data / "train", "--lexicon", data / "an4.dic", "-j", "1", "-o"
    with common.work_folder() as work:
        usual, plain = work / "an4", work / "an4-plain"
        trained = run(*command, usual)
        print(f"trained in {trained.cpu:.0f} CPU s and {trained.peak_gb:.1f} GB\n")
        if not plain.exists():
            shutil.copytree(usual, plain)  # for the monophones
        run(*command, plain, "--no-probabilities")
        for stage in ("mono", "tri", "lda"):
            heard = [_an4_heard(data, model / "work" / stage) for model in (plain, usual)]
            written = [Corpus.read(data / "test").text, *heard]
            row: list[object] = [stage]
            for said, before, after in (written, map(_with_o_for_oh, written)):
                row += [_error(said, after), _error(said, before), common.gain(said, before, after)]
            rows.append(row)
    columns = "without probabilities", "errors that they remove, %"
    print_table(["stage", "WER", *columns, "WER with O for OH", *columns], rows)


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
            error = _error(data / "test", _an4_heard(data, Path(folder)))
            print(f"| {name} | {error:.2f} |", flush=True)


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


def halves(corpus: Corpus) -> None:
    """The same on more speech: half of Mini LibriSpeech's speakers train, and the rest test."""
    whole = Corpus.read(common.mini_librispeech())
    speakers = sorted({each.speaker or each.id for each in whole.recordings})
    with common.work_folder() as work:
        train, test = (_of_speakers(whole, speakers[n::2], work / f"half-{n}") for n in (0, 1))
        lm, heard = _lm_without(test, corpus.books), []
        for is_on in (False, True):  # in one folder, so that they share their monophones
            fstasr.train_model(train.folder, output=work / "half", probabilities=is_on, jobs=1)
            graph = fstasr.compile_graph(model=work / "half", lm=lm)
            heard.append(dict(fstasr.Recognizer(graph=graph).transcribe_all(test.folder)))
    words = sum(len(text.split()) for text in test.text.values())
    row = [len(test.text), words, *map(test.error, heard), common.gain(test.text, *heard)]
    print_table(["utterances", "words", "WER without", "WER with", "errors removed, %"], [row])


def _of_speakers(whole: Corpus, speakers: Sequence[str], folder: Path) -> Corpus:
    own = [each for each in whole.recordings if each.speaker in speakers]
    folder.mkdir(exist_ok=True)
    (folder / "wav.scp").write_text("".join(f"{each.id} {each.path}\n" for each in own))
    (folder / "utt2spk").write_text("".join(f"{each.id} {each.speaker}\n" for each in own))
    (folder / "text").write_text("".join(f"{each.id} {whole.text[each.id]}\n" for each in own))
    return Corpus.read(folder)


def _lm_without(test: Corpus, books: Path) -> NgramModel:
    """The books hold these transcripts, so a line goes if it is one or shares 8 words in a row."""

    def runs(line: str) -> set[tuple[str, ...]]:
        words = line.split()
        return {tuple(words[start : start + 8]) for start in range(max(len(words) - 7, 1))}

    said = set().union(*map(runs, test.text.values()))
    with lzma.open(books, "rt") as lines:
        return fstasr.train_lm([line for line in lines if said.isdisjoint(runs(line))], order=4)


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
            for part in (an4, variants, librispeech, probabilities, halves, discriminative, nnet)
        },
        __doc__,
    )
