"""What learned rules and probabilities do for the built-in model on accented speech.

SPEECHOCEAN762 names the corpus: the folder with WAVE, train and test. Four fifths of its training
speakers teach the rules and probabilities, and the rest are for tuning. Every figure is that of a
whole command, with no option but those shown.
"""

import argparse
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from common import FSTASR, Corpus, Run, gain, print_table, run, work_folder

import fstasr
from fstasr.data.data_folder import read_table

SCALES, PENALTIES = (0.063, 0.076, 0.09, 0.108, 0.13), (1.0, 2.0, 3.0, 4.0, 5.0)
WIDE = "--max-active 12000"
"""The default of the graph with rules, so that the dictionary can be given the same search."""


class System(NamedTuple):
    graph: str
    options: str = ""


DEFAULT, LEARNED = System("dictionary"), System("probabilities and rules")
WIDER = System(DEFAULT.graph, WIDE)
TUNED = System(DEFAULT.graph, f"{WIDE} --acoustic-scale 0.09 --word-penalty 2")
BOTH = System(LEARNED.graph, "--acoustic-scale 0.08 --word-penalty 1")
SYSTEMS = DEFAULT, LEARNED, WIDER, TUNED, BOTH, System("probabilities"), System("rules")


def split(corpus: Path, work: Path) -> tuple[Corpus, Corpus, Corpus]:
    """The speech to learn from, to tune on, and to test on."""
    train, test = (_table(corpus / part / "utt2spk") for part in ("train", "test"))
    tuners = sorted(set(train.values()))[2::5]
    teaching = [name for name in train if train[name] not in tuners][::2]
    tuning = [name for name in train if train[name] in tuners][::3]
    return (
        _subset(corpus / "train", teaching, work / "teaching"),
        _subset(corpus / "train", tuning, work / "tuning"),
        _subset(corpus / "test", list(test)[3::6], work / "test"),
    )


def _table(path: Path) -> dict[str, str]:
    return {key: value for _, key, value in read_table(path)}


def _subset(part: Path, names: Sequence[str], folder: Path) -> Corpus:
    """A data folder. The corpus's own wav.scp is relative to the folder above it."""
    audio = {name: str(part.parent / path) for name, path in _table(part / "wav.scp").items()}
    text = {name: words.lower() for name, words in _table(part / "text").items()}
    speaker = _table(part / "utt2spk")
    folder.mkdir(exist_ok=True)
    for file, table in (("wav.scp", audio), ("text", text), ("utt2spk", speaker)):
        (folder / file).write_text("".join(f"{name} {table[name]}\n" for name in names))
    words, speakers = sum(len(text[n].split()) for n in names), len({speaker[n] for n in names})
    print(f"{folder.name}: {len(names):,} utterances, {words:,} words, {speakers} speakers")
    return Corpus.read(folder)


def _cost(done: Run) -> str:
    return f"{done.cpu:.0f} s, {done.peak_gb:.1f} GB"


class Graphs:
    """Learns and compiles as the manual does, unless the work folder has the result."""

    def __init__(self, teaching: Path, work: Path) -> None:
        lexicon, rules = work / "lexiconp.txt", work / "learned.rules"
        if not rules.exists():
            options = "--silence", "--learn-rules", "--rules-output", rules
            done = run(*FSTASR, "lexicon", "estimate", teaching, "-o", lexicon, *options)
            print(f"learning: {_cost(done)}")
        print(rules.read_text(), flush=True)
        self._work = work
        self._options: dict[str, tuple[str | Path, ...]] = {
            DEFAULT.graph: (),
            LEARNED.graph: ("--lexicon", lexicon, "--rules", rules),
            "probabilities": ("--lexicon", lexicon),
            "rules": ("--rules", rules),
        }

    def __getitem__(self, name: str) -> Path:
        if not (path := self._work / f"{name}.graph").exists():
            done = run(*FSTASR, "compile", *self._options[name], "-o", path)
            print(f"compiling {name}: {_cost(done)}; {path.stat().st_size / 1e6:.0f} MB")
        return path


def compare(graphs: Graphs, test: Corpus) -> None:
    heard, rows = {}, []
    for system in SYSTEMS:
        options = "--graph", graphs[system.graph], *system.options.split()
        done = run(*FSTASR, "decode", test.folder, *options)
        texts = heard[system] = done.transcripts
        removed = gain(test.text, heard[DEFAULT], texts)
        rows.append([*system, _cost(done), test.error(texts), removed])
        print(*rows[-1], flush=True)
    print_table(["graph", "options", "decoding", "WER", "errors removed, %"], rows)
    pairs = [(WIDER, LEARNED), (TUNED, LEARNED), (TUNED, BOTH)]
    print_table(
        ["system", "against", "errors removed, %"],
        [[" ".join(b), " ".join(a), gain(test.text, heard[a], heard[b])] for a, b in pairs],
    )


def sweep(graph: Path, tuning: Corpus) -> None:
    """Lattices from the middle of the sweep, at each scale and penalty."""
    recognizer = fstasr.Recognizer(
        graph=graph, acoustic_scale=0.09, word_penalty=2, max_active=12_000
    )
    lattices = {each.id: recognizer.lattice(each.path) for each in tuning.recordings}

    def error(scale: float, penalty: float) -> float:
        scaled = (x.scaled(acoustic_scale=scale, word_penalty=penalty) for x in lattices.values())
        texts = (each.confusion_network().best().text for each in scaled)
        return tuning.error(dict(zip(lattices, texts, strict=True)))

    rows = [[str(scale), *(error(scale, penalty) for penalty in PENALTIES)] for scale in SCALES]
    print_table([graph.stem, *map(str, PENALTIES)], rows)


def main(corpus: Path, work: Path, sweeps: bool) -> None:
    teaching, tuning, test = split(corpus, work)
    graphs = Graphs(teaching.folder, work)
    if not sweeps:
        compare(graphs, test)
        return
    for system in (DEFAULT, LEARNED):
        sweep(graphs[system.graph], tuning)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", action="store_true", help="settings, on the tuning speakers")
    arguments = parser.parse_args()
    if not (folder := os.environ.get("SPEECHOCEAN762")):
        parser.error("set SPEECHOCEAN762 to the corpus's folder")
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    with work_folder() as scratch:
        main(Path(folder).absolute(), scratch, arguments.sweep)
