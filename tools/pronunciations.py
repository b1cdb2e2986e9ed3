"""What pronunciation probabilities and rules do for the built-in model on accented speech.

SPEECHOCEAN762 names the corpus: the folder with WAVE, train and test. Four fifths of its training
speakers teach the rules and probabilities. The rest are for choosing each system's acoustic scale
and word penalty, whose sweep `--sweep` prints. The scores take 4 GB of memory.
"""

import argparse
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from common import Clock, gain, print_table, work_folder

import fstasr
from fstasr.core.types import Scores
from fstasr.data.data_folder import read_table

MAX_NGRAMS = 100_000
"""In the graph. The search applies the whole built-in trigram."""
SCALES, PENALTIES = (0.063, 0.076, 0.09, 0.108, 0.13), (1.0, 2.0, 3.0, 4.0, 5.0)
BASELINE, LEARNED = "dictionary", "probabilities and learned rules"
_MAIN = BASELINE, LEARNED, "dictionary, default settings"
MAX_ACTIVE = 12_000
"""For each tuned system alike, so that none gains by a wider search."""


class Part:
    """`train` or `test`, whose wav.scp is relative to the corpus."""

    def __init__(self, folder: Path) -> None:
        def table(name: str) -> dict[str, str]:
            return {key: value for _, key, value in read_table(folder / name)}

        self.audio = {name: folder.parent / path for name, path in table("wav.scp").items()}
        self.text = {name: words.lower() for name, words in table("text").items()}
        self.speaker = table("utt2spk")

    def describe(self, names: Sequence[str]) -> str:
        words = sum(len(self.text[name].split()) for name in names)
        speakers = len({self.speaker[name] for name in names})
        return f"{len(names):,} utterances, {words:,} words, {speakers} speakers"

    def error(self, heard: Mapping[str, str]) -> float:
        return 100 * fstasr.score({name: self.text[name] for name in heard}, heard).total.error_rate


def main(corpus: Path, work: Path, sweeps: bool, every: bool) -> None:
    train, test = Part(corpus / "train"), Part(corpus / "test")
    tuners = set(sorted(set(train.speaker.values()))[2::5])
    teaching = [name for name in train.text if train.speaker[name] not in tuners][::2]
    tuning = [name for name in train.text if train.speaker[name] in tuners][::3]
    part, names = (train, tuning) if sweeps else (test, list(test.text)[::6])
    print(f"Learned on {train.describe(teaching)}. Decoded {part.describe(names)}.\n", flush=True)
    lexicon, rules = learned(train, teaching, work)
    systems: dict[str, tuple[dict[str, Any], float, float]] = {
        BASELINE: ({}, 0.09, 2.0),
        LEARNED: ({"lexicon": lexicon, "rules": rules}, 0.08, 1.0),
        "learned rules": ({"rules": rules}, 0.09, 2.0),
        "probabilities": ({"lexicon": lexicon}, 0.09, 2.0),
        "English rules": ({"rules": "english"}, 0.09, 2.0),
        "dictionary, default settings": ({}, 0.13, 1.25),
    }
    systems = {name: each for name, each in systems.items() if every or name in _MAIN}

    scores: dict[str, Scores] = {}
    heard: dict[str, dict[str, str]] = {}
    print("| system | scale, penalty | arcs | compiling, s | WER | errors removed, % |")
    print("| --- " * 6 + "|")
    for system, (options, scale, penalty) in systems.items():
        with (clock := Clock()).running():
            graph = fstasr.compile_graph(max_ngrams=MAX_NGRAMS, **options)
        tokens = None if "default" in system else MAX_ACTIVE
        settings = {"acoustic_scale": scale, "word_penalty": penalty, "max_active": tokens}
        recognizer = fstasr.Recognizer(graph=graph, **settings)
        print(f"<!-- the graph's own max_active is {graph.settings.max_active} -->")
        scores = scores or {name: recognizer.scores(part.audio[name]) for name in names}
        if sweeps:
            sweep(system, recognizer, scores, part)
            continue
        texts = heard[system] = {n: recognizer.transcribe_scores(s).text for n, s in scores.items()}
        print(
            f"| {system} | {scale}, {penalty} | {graph.num_arcs:,} | {clock.seconds:.0f} | "
            f"{part.error(texts):.2f} | {gain(part.text, heard[BASELINE], texts)} |",
            flush=True,
        )
        if LEARNED in heard and system != LEARNED:
            removed = gain(part.text, texts, heard[LEARNED])
            print(f"| ({LEARNED}, against that row) | | | | | {removed} |", flush=True)


def learned(train: Part, names: Sequence[str], work: Path) -> tuple[Path, Path]:
    """As `fstasr lexicon estimate --silence --learn-rules` does."""
    lexicon, rules, data = work / "lexiconp.txt", work / "learned.rules", work / "teaching"
    if not rules.exists():
        data.mkdir(exist_ok=True)
        for file, table in (("wav.scp", train.audio), ("text", train.text)):
            (data / file).write_text("".join(f"{name} {table[name]}\n" for name in names))
        with (clock := Clock()).running():
            found = fstasr.estimate_pronunciations(fstasr.Aligner(), data, learn_rules=True)
        found.write_lexicon(lexicon, silence=True)
        found.write_rules(rules)
        print(f"Learning took {clock.seconds:.0f} CPU seconds.\n")
    print(rules.read_text(), flush=True)
    return lexicon, rules


def sweep(
    system: str, recognizer: fstasr.Recognizer, scores: Mapping[str, Scores], part: Part
) -> None:
    lattices = {name: recognizer.lattice_from_scores(each) for name, each in scores.items()}

    def error(scale: float, penalty: float) -> float:
        scaled = (x.scaled(acoustic_scale=scale, word_penalty=penalty) for x in lattices.values())
        texts = (each.confusion_network().best().text for each in scaled)
        return part.error(dict(zip(lattices, texts, strict=True)))

    rows = [[str(scale), *(error(scale, penalty) for penalty in PENALTIES)] for scale in SCALES]
    print_table([system, *map(str, PENALTIES)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", action="store_true")
    parser.add_argument("--all", action="store_true", help="each part alone, and the English rules")
    arguments = parser.parse_args()
    if not (folder := os.environ.get("SPEECHOCEAN762")):
        parser.error("set SPEECHOCEAN762 to the corpus's folder")
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    with work_folder() as scratch:
        main(Path(folder).absolute(), scratch, arguments.sweep, arguments.all)
