"""Measure Moonshine under the label search, with the defaults of `fstasr decode`.

Set MOONSHINE to the model's folder. Name some of the parts to run only those.
"""

import os
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import common
import numpy as np
import soundfile
from common import Clock, Corpus, print_table

import fstasr
from fstasr.core.types import Samples
from fstasr.data.data_folder import read_table
from fstasr.lm.corpus import read_corpus

_RATE = 16000
_COMMON_WORDS, _DISTRACTORS = 5000, 500
_JOINED_SECONDS = 240


def _held_out(corpus: Corpus) -> dict[str, Samples]:
    return {
        name: soundfile.read(corpus.folder / path, dtype="float32")[0]
        for _, name, path in read_table(corpus.folder / "wav.scp")
        if name not in corpus.tuning
    }


def _recognizer(warm_up: Samples) -> fstasr.Recognizer:
    if not (folder := os.environ.get("MOONSHINE")):
        sys.exit("set MOONSHINE to the folder of an ONNX export of Moonshine")
    recognizer = fstasr.Recognizer(folder)
    recognizer.transcribe(warm_up, hotwords=["kernel"])  # load the kernels
    return recognizer


def _errors(
    corpus: Corpus, heard: Mapping[str, str], lists: Mapping[str, Collection[str]]
) -> list[object]:
    """The word error, and the errors on listed and on other words."""
    found = fstasr.score({name: corpus.text[name] for name in heard}, heard, normalize=True)
    errors = Counter(
        (pair.reference or pair.hypothesis).lower() in lists[name]
        for name, utterance in found.utterances.items()
        for pair in utterance.pairs
        if pair.edit != "correct"
    )
    return [100 * found.total.error_rate, errors[True], errors[False]]


def utterances(corpus: Corpus) -> None:
    """The held-out half, alone and with each utterance's rare words among 500 distractors."""
    audio, books, rng = _held_out(corpus), read_corpus(corpus.books), random.Random(0)
    ranked = [books.words[i].lower() for i in books.counts().argsort(kind="stable")[::-1]]
    usual, rare = set(ranked[:_COMMON_WORDS]), [x for x in ranked[_COMMON_WORDS:] if x[0] != "<"]
    lists = {
        name: {*corpus.text[name].lower().split(), *rng.sample(rare, _DISTRACTORS)} - usual
        for name in audio
    }
    recognizer, rows = _recognizer(next(iter(audio.values()))), []
    seconds = sum(map(len, audio.values())) / _RATE
    for is_biased in (False, True):
        with (clock := Clock()).running():
            heard = {
                name: recognizer.transcribe(x, hotwords=sorted(lists[name]) if is_biased else None)
                for name, x in audio.items()
            }
        errors = _errors(corpus, {name: each.text for name, each in heard.items()}, lists)
        rows.append([is_biased, *errors, f"{clock.seconds / seconds:.3f}"])
    print_table(["hotwords", "WER", "errors on them", "other errors", "real-time factor"], rows)


def joins(corpus: Corpus) -> None:
    """Four minutes of the held-out half, one utterance at a time and as one recording."""
    audio = list(_held_out(corpus).items())[::3]
    ends = np.cumsum([len(samples) for _, samples in audio]) / _RATE
    names, parts = zip(*audio[: np.searchsorted(ends, _JOINED_SECONDS) + 1], strict=True)
    recognizer, rows = _recognizer(parts[0]), []
    heard = {"one at a time": " ".join(recognizer.transcribe(part).text for part in parts)}
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "joined.wav"), np.concatenate(parts), _RATE)
        heard["joined"] = recognizer.transcribe(path).text
    said = {"all": " ".join(corpus.text[name] for name in names)}
    for way, text in heard.items():
        x = fstasr.score(said, {"all": text}, normalize=True).total
        rows.append([way, x.correct, x.substitutions, x.deletions, x.insertions])
    print_table(["audio", "correct", "substituted", "deleted", "inserted"], rows)


if __name__ == "__main__":
    common.run_parts({part.__name__: part for part in (utterances, joins)}, __doc__)
