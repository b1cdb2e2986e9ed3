"""Mandarin over simulated telephone lines, from a sample of AISHELL-1 or from espeak-ng.

Both become `train/`, the test's `calls/` and their true `turns/`, `pinyin.txt` and the LM's
`text.txt`. Synthesised speech shows that a pipeline works, and nothing of its accuracy on people.
"""

import gzip
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import telephone

_TRAIN_VOICES = ["m1", "m2", "f1", "f2", "m3", "m4", "f3", "Annie"]
_TRAIN_VOICES += ["Andy", "Denis", "linda", "steph", "john", "quincy", "belinda", "robert"]
_TEST_VOICES = ["m5", "m6", "m7", "edward", "f4", "f5", "anika", "michel"]
_TESTED = 100
"""Sentences of each real speaker."""
_TRAIN_SIDES, _TEST_SIDES = 4, 10
"""For each real speaker; even numbers."""


class _Said(NamedTuple):
    id: str
    audio: Path
    speaker: str
    sentence: str


def read_pinyin(source: Path) -> dict[str, str]:
    """Each distinct sentence's syllables. Neighbours are from one news story."""
    with gzip.open(source / "sentences.tsv.gz", "rt", encoding="utf-8") as lines:
        return dict(line.rstrip("\n").split("\t") for line in lines)


def write_real(pinyin: dict[str, str], sample: Path, target: Path, every: int = 1) -> None:
    """From a folder of files such as BAC009S0150W0001.wav, each beside its .txt.

    Each speaker's last sentences are the test, and are in neither the training speech nor the
    text. Sentences with Latin letters, or a character that has no pinyin here, are left out.
    Of the others, one in `every` is training speech.
    """
    known, by_speaker = set("".join(pinyin)), defaultdict(list)
    for audio in sorted(sample.absolute().glob("*.wav")):
        written = audio.with_suffix(".txt").read_text(encoding="utf-8")
        sentence, speaker = "".join(filter(str.isalnum, written)), audio.stem[6:11]
        if known.issuperset(sentence):
            by_speaker[speaker].append(_Said(audio.stem, audio, speaker, sentence))
    if len(by_speaker) != 2:
        sys.exit(f"{sample}: has {len(by_speaker)} speakers; give the sample of two")
    test = [own[-_TESTED:] for own in by_speaker.values()]
    tested = {said.sentence for own in test for said in own}
    train = [[said for said in own if said.sentence not in tested] for own in by_speaker.values()]
    text = dict.fromkeys([*pinyin, *(said.sentence for own in train for said in own)])
    sentences = [each for each in text if each not in tested]
    trained = _as_sides([own[::every] for own in train], _TRAIN_SIDES)
    _write(target, pinyin, sentences, trained, _as_sides(test, _TEST_SIDES))


def _as_sides(speakers: list[list[_Said]], sides: int) -> list[_Said]:
    """Each speaker's sentences in so many runs, named so that a call joins the two speakers."""
    runs = ((said, n * sides // len(own)) for own in speakers for n, said in enumerate(own))
    return [said._replace(speaker=f"{n // 2}-{said.speaker}-{n % 2}") for said, n in runs]


def write_synthesised(
    pinyin: dict[str, str], target: Path, *, train: int, test: int, every: int = 1
) -> None:
    """So many of the sentences for each voice. Only one voice in `every` speaks."""
    (voices := target / "voices").mkdir(parents=True)
    trained = list(_speak(pinyin, _TRAIN_VOICES[::every], train, voices))
    tested = list(_speak(pinyin, _TEST_VOICES[::every], test, voices))
    _write(target, pinyin, list(pinyin), trained, tested)


def _speak(pinyin: dict[str, str], voices: list[str], each: int, folder: Path) -> Iterator[_Said]:
    sentences, count = list(pinyin), each * len(voices)
    for number, sentence in zip(range(count), cycle(sentences[:: len(sentences) // count or 1])):
        voice = voices[number % len(voices)]
        name, speed = f"{voice}-{number:04}", str(150 + 7 * (number % 7))
        command = ["espeak-ng", "-v", f"cmn-latn-pinyin+{voice}", "-s", speed, "--stdin"]
        audio = folder.absolute() / f"{name}.wav"
        subprocess.run([*command, "-w", audio], input=pinyin[sentence], text=True, check=True)
        yield _Said(name, audio, voice, sentence)


def _write(
    target: Path, pinyin: dict[str, str], text: list[str], train: list[_Said], test: list[_Said]
) -> None:
    _write_calls(train, target / "train")
    turns = _write_calls(test, target / "turns")
    telephone.write_table(target / "pinyin.txt", pinyin.items())
    telephone.write_table(target / "text.txt", ([each] for each in text))
    sentences, sides = {said.id: said.sentence for said in test}, defaultdict(list)
    for turn in turns:
        sides[turn.side] += sentences[turn.id]
    shutil.copytree(target / "turns" / "audio", target / "calls")
    telephone.write_table(target / "calls" / "text", ([side, *x] for side, x in sides.items()))


def _write_calls(speech: list[_Said], target: Path) -> list[telephone.Turn]:
    (clean := target.with_name(f"clean-{target.name}")).mkdir(parents=True)
    rows = sorted(said._replace(sentence=" ".join(said.sentence)) for said in speech)
    for column, table in enumerate(("wav.scp", "utt2spk", "text"), 1):
        telephone.write_table(clean / table, ((row.id, row[column]) for row in rows))
    return telephone.write_calls(clean, target)
