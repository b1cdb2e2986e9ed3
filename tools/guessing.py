"""Accuracy and speed of `fstasr lexicon guess`, on words held out of CMUdict 0.7b at random.

Settings are chosen on the tuning words (--tuning); the test words are for the report.
"""

import argparse
import os
import random
import tempfile
from collections.abc import Sequence
from pathlib import Path

from common import Clock, print_table

from fstasr.lexicon.g2p.guesser import Guesser
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon

Phones = tuple[str, ...]


def unstressed(phones: Phones) -> Phones:
    return tuple(phone.rstrip("012") for phone in phones)


def edit_distance(a: Phones, b: Phones) -> int:
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(above[j] + (x != y), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def accuracy(guesser: Guesser, lexicon: Lexicon, words: Sequence[str]) -> list[float]:
    """Percent of words right, of words right within five guesses, and of phones right."""
    right = within_five = errors = phones = 0
    for word in words:
        known = [unstressed(p.phones) for p in lexicon.entries[word]]
        best = next((unstressed(p.phones) for p in guesser.guess(word)), ())
        distance, length = min((edit_distance(best, k), len(k)) for k in known)
        right += distance == 0
        within_five += any(unstressed(p.phones) in known for p in guesser.guess(word, 5))
        errors, phones = errors + distance, phones + length
    return [100 * right / len(words), 100 * within_five / len(words), 100 - 100 * errors / phones]


def measure_accuracy(lexicon: Lexicon, tuning: bool) -> None:
    words = sorted(lexicon.entries)
    random.Random(0).shuffle(words)
    tenth = len(words) // 10
    held_out = words[tenth : tenth * 3 // 2] if tuning else words[:tenth]
    stressed = {word: lexicon.entries[word] for word in words[tenth * 3 // 2 :]}
    plain = {w: tuple(Pronunciation(unstressed(p.phones)) for p in e) for w, e in stressed.items()}
    print(f"{len(plain):,} words to train on, {len(held_out):,} held out\n")
    rows = [
        [name, *accuracy(Guesser.train(Lexicon(entries, name)), lexicon, held_out)]
        for name, entries in (("without stress", plain), ("with stress", stressed))
    ]
    print_table(["trained", "words right, %", "within 5 guesses, %", "phones right, %"], rows)


def measure_times(words: Sequence[str]) -> None:
    training, opening, guessing = Clock(), Clock(), Clock()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "en-us.guesser"
        with training.running():
            Guesser.train("en-us").save(path)
        with opening.running():
            guesser = Guesser.load(path)
        with guessing.running():
            for word in words:
                guesser.guess(word)
        row = [training.seconds, opening.seconds, guessing.seconds, path.stat().st_size / 1e6]
    print_table(["train en-us, CPU s", "open", f"guess {len(words):,} words", "file, MB"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("FSTASR_DATA")
    parser.add_argument("--data", type=Path, default=data, required=not data, help="$FSTASR_DATA")
    parser.add_argument("--tuning", action="store_true", help="measure on the tuning words")
    arguments = parser.parse_args()
    lexicon = read_lexicon(arguments.data / "formats/lexicon/cmudict-0.7b/cmudict-0.7b.gz")
    measure_accuracy(lexicon, arguments.tuning)
    measure_times(random.Random(0).sample(sorted(lexicon.entries), 1000))


if __name__ == "__main__":
    main()
