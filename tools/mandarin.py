"""Synthesised Mandarin telephone speech: espeak-ng's voices read AISHELL-1's sentences.

It shows that a pipeline works, and says nothing of its accuracy on people.
"""

import gzip
import subprocess
from collections import defaultdict
from itertools import cycle
from pathlib import Path

import telephone

from fstasr.data.data_folder import read_table

_TRAIN_VOICES = ["m1", "m2", "f1", "f2", "m3", "m4", "f3", "Annie"]
_TRAIN_VOICES += ["Andy", "Denis", "linda", "steph", "john", "quincy", "belinda", "robert"]
_TEST_VOICES = ["m5", "m6", "m7", "edward", "f4", "f5", "anika", "michel"]


def read_pinyin(source: Path) -> dict[str, str]:
    """Each distinct sentence's syllables. Neighbours are from one news story."""
    with gzip.open(source / "sentences.tsv.gz", "rt", encoding="utf-8") as lines:
        return dict(line.rstrip("\n").split("\t") for line in lines)


def write_all(
    pinyin: dict[str, str], held_out: int, target: Path, *, train: int, test: int, every: int = 1
) -> None:
    """`train/`, `calls/`, `pinyin.txt` and `text.txt`, with so many sentences for each voice.

    The calls are of the last `held_out` sentences, which the text and the training speech then
    lack; with 0, they are of all. Only one voice in `every` speaks.
    """
    sentences, tested = list(pinyin)[: -held_out or None], list(pinyin)[-held_out:]
    target.mkdir(parents=True, exist_ok=True)
    telephone.write_table(target / "pinyin.txt", pinyin.items())
    telephone.write_table(target / "text.txt", ([each] for each in sentences))
    _speak(sentences, pinyin, _TRAIN_VOICES[::every], train, target / "clean-train")
    _speak(tested, pinyin, _TEST_VOICES[::every], test, target / "clean-test")
    telephone.write_calls(target / "clean-train", target / "train")

    turns = telephone.write_calls(target / "clean-test", target / "turns")
    text = {name: words for _, name, words in read_table(target / "turns" / "text")}
    sides = defaultdict(list)
    for turn in turns:
        sides[turn.side].append(text[turn.id])
    (target / "turns" / "audio").rename(target / "calls")
    telephone.write_table(target / "calls" / "text", ([side, *x] for side, x in sides.items()))


def _speak(
    sentences: list[str], pinyin: dict[str, str], voices: list[str], each: int, folder: Path
) -> None:
    folder.mkdir(exist_ok=True)
    rows, count = [], each * len(voices)
    for number, sentence in zip(range(count), cycle(sentences[:: len(sentences) // count or 1])):
        voice = voices[number % len(voices)]
        name, speed = f"{voice}-{number:04}", str(150 + 7 * (number % 7))
        command = ["espeak-ng", "-v", f"cmn-latn-pinyin+{voice}", "-s", speed, "--stdin"]
        subprocess.run(
            [*command, "-w", folder / f"{name}.wav"], input=pinyin[sentence], text=True, check=True
        )
        rows.append((name, f"{name}.wav", voice, " ".join(sentence)))
    for column, table in enumerate(("wav.scp", "utt2spk", "text"), 1):
        telephone.write_table(folder / table, ((row[0], row[column]) for row in sorted(rows)))
