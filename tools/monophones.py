"""Our AN4 monophones beside Kaldi's, which its own programs train on the same features.

It needs those programs on PATH. With $FSTASR_WORK, a second run finds its models there.
"""

import argparse
import itertools
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import an4_kaldi
import kaldi_native_io as kio
from an4_kaldi import Setting
from chain_kaldi import read
from common import add_data_option, gain, print_table, work_folder
from telephone import write_subset

import fstasr
from fstasr.acoustic.load import load_model
from fstasr.core.types import Scores
from fstasr.data.data_folder import read_data_folder

Heard = dict[str, str]

_PUBLISHED: Setting = (10, 0.5)
_SETTINGS = list(itertools.product((7, 10, 13, 17), (0.0, 0.5, 1.0)))
"""They span those that Kaldi's scoring tries."""


@dataclass(frozen=True)
class An4:
    """Its `train` and `test`, and the training speakers divided into `part` and `held-out`."""

    source: Path
    work: Path

    def prepare(self) -> None:
        if (self.work / "features/held-out/utterance").exists():
            return
        recordings = read_data_folder(self.source / "train")
        held_out = sorted({each.speaker for each in recordings})[1::3]
        for name, is_held_out in ("part", False), ("held-out", True):
            if not self.data(name).exists():
                some = [each for each in recordings if (each.speaker in held_out) == is_held_out]
                write_subset(self.source / "train", self.data(name), some)
        an4_kaldi.write_language(self.work / "lang", self.source)
        for name in "train", "test", "part", "held-out":
            an4_kaldi.write_features(
                self.work / "features" / name, self.data(name), self.work / "lang"
            )

    def data(self, name: str) -> Path:
        return (self.source if name in ("train", "test") else self.work) / name

    @cached_property
    def text(self) -> Heard:
        rows = read(self.source / "train/text") + read(self.source / "test/text")
        return {name: " ".join(words) for name, *words in rows}

    def error(self, heard: Heard, *, merged: bool = False) -> float:
        """With `merged`, the homophones O and OH are one word."""
        pair = {name: self.text[name] for name in heard}, heard
        if merged:
            pair = tuple({n: re.sub(r"\bOH\b", "O", t) for n, t in x.items()} for x in pair)
        return 100 * fstasr.score(*pair).total.error_rate

    def kaldi(self, data: str, cmvn: str) -> Path:
        if not ((model := self.work / f"kaldi-{data}-{cmvn}") / "HCLG.fst").exists():
            an4_kaldi.train(model, self.work / "lang", self.work / "features" / data / cmvn)
        return model

    def kaldi_scores(self, model: Path, data: str, cmvn: str) -> dict[str, Scores]:
        mixtures = load_model(model).mixtures
        with kio.SequentialFloatMatrixReader(f"ark:{self.work}/features/{data}/{cmvn}") as reader:
            return {name: mixtures.score(matrix.copy()) for name, matrix in reader}

    def ours(self, data: str, cmvn: str | None = None) -> fstasr.Graph:
        """With `cmvn`, trained on the same speech as Kaldi's and to its size; else by default."""
        model = self.work / f"ours-{data}-{cmvn or 'default'}"
        if not (model / "model.fstasr").exists():
            options = {"normalize": cmvn, "mono_gaussians": 1000, "speeds": [1]} if cmvn else {}
            lexicon = self.source / "an4.dic"
            fstasr.train_model(
                self.data(data), output=model, lexicon=lexicon, until="mono", **options
            )
        return self.graph(model)

    def graph(self, model: Path) -> fstasr.Graph:
        lexicon, lm = self.source / "an4.dic", self.source / "an4.lm"
        return fstasr.compile_graph(model=model, lexicon=lexicon, lm=lm)

    def transcribe(self, graph: fstasr.Graph, data: str, **settings: Any) -> Heard:
        results = fstasr.Recognizer(graph=graph, **settings).transcribe_all(self.data(data))
        return {name: result.text for name, result in results}


def _search(graph: fstasr.Graph, scores: Mapping[str, Scores], setting: Setting) -> Heard:
    weight, penalty = setting
    decoder = fstasr.Decoder(graph, acoustic_scale=1 / weight, word_penalty=penalty, beam=20)
    return {name: decoder.decode(matrix).text for name, matrix in scores.items()}


def training(an4: An4) -> None:
    """Trained on two thirds of the training speakers; tested on the rest and on the test set."""
    systems: dict[str, Heard] = {}
    for cmvn in "speaker", "utterance":
        model = an4.kaldi("part", cmvn)
        scores = an4.kaldi_scores(model, "held-out", cmvn) | an4.kaldi_scores(model, "test", cmvn)
        systems[f"Kaldi's, CMVN by {cmvn}"] = _search(an4.graph(model), scores, (10, 0.0))
    graph = an4.ours("part", "speaker")
    settings = {"consensus": False, "acoustic_scale": 0.1, "word_penalty": 0.0, "beam": 20}
    held_out, test = (an4.transcribe(graph, data, **settings) for data in ("held-out", "test"))
    systems["ours, CMVN by speaker"] = held_out | test
    recordings = read_data_folder(an4.data("held-out")) + read_data_folder(an4.data("test"))
    for cmvn, name in (
        ("utterance", "CMVN by utterance"),
        ("speaker", "by speaker in training only"),
    ):
        recognizer = fstasr.Recognizer(graph=an4.ours("part", cmvn))
        scores = {each.id: recognizer.scores(each.path) for each in recordings}
        systems[f"ours, {name}"] = _search(recognizer.graph, scores, (10, 0.0))
    _print(an4, systems)
    ours = (systems[f"ours, CMVN by {cmvn}"] for cmvn in ("utterance", "speaker"))
    print(f"CMVN by speaker removes this share of our errors: {gain(an4.text, *ours)}")
    both = (systems[f"{whose}, CMVN by utterance"] for whose in ("Kaldi's", "ours"))
    print(f"By utterance, ours removes this share of Kaldi's: {gain(an4.text, *both)}\n")


def decoding(an4: An4) -> None:
    """Trained on all training speakers; tested on the test set."""
    model = an4.kaldi("train", "speaker")
    tried = an4_kaldi.decode(model, an4.work / "features/test/speaker", _SETTINGS)
    best = min(tried, key=lambda setting: an4.error(tried[setting]))
    scores = an4.kaldi_scores(model, "test", "speaker")
    systems = {
        f"Kaldi at {_PUBLISHED}, as published": tried[_PUBLISHED],
        f"Kaldi at {best}, chosen on the test set": tried[best],
        "the first row's model, with our graph and search": _search(
            an4.graph(model), scores, _PUBLISHED
        ),
        "ours, the defaults": an4.transcribe(an4.ours("train"), "test"),
    }
    _print(an4, systems)


def _print(an4: An4, systems: Mapping[str, Heard]) -> None:
    first = next(iter(systems.values()))
    rows = [
        [name, an4.error(heard), an4.error(heard, merged=True), gain(an4.text, first, heard)]
        for name, heard in systems.items()
    ]
    print_table(["system", "WER", "with O for OH", "errors removed, %"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (training, decoding)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="run only this")
    add_data_option(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    with work_folder() as work:
        an4 = An4(arguments.data.resolve() / "an4", work.resolve())
        an4.prepare()
        for name in [arguments.part] if arguments.part else parts:
            print(f"## {parts[name].__doc__}\n", flush=True)
            parts[name](an4)


if __name__ == "__main__":
    main()
