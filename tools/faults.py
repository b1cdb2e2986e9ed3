"""What checksums add to a warm start, and what scoring a book on one line takes."""

import random
import sys
from pathlib import Path

from common import FSTASR, Corpus, print_table, run, run_parts, work_folder

SAMPLE = Path(__file__).parents[1] / "examples" / "sample.wav"
_UNVERIFIED = """
import fstasr.core.store as store
from fstasr.cli.main import run
store._checksum = lambda data: store._TRAILER.unpack(data[-store._TRAILER.size :])[1]
run()
"""


def checksums(_: Corpus) -> None:
    """A warm `fstasr decode examples/sample.wav`, the best of 7 runs"""
    commands = {"verified": FSTASR, "not verified": (sys.executable, "-c", _UNVERIFIED)}
    rounds = [[run(*each, "decode", SAMPLE) for each in commands.values()] for _ in range(7)]
    best = [min(runs, key=lambda each: each.cpu) for runs in zip(*rounds, strict=True)]
    rows = [[name, each.cpu, each.peak_gb] for name, each in zip(commands, best, strict=True)]
    print_table(["checksums", "CPU s", "GB"], rows)
    print(f"added: {best[0].cpu / best[1].cpu - 1:.1%}\n")


def characters(corpus: Corpus) -> None:
    """`fstasr score --characters` on one line of 19,000 words, the best of 3 runs"""
    rng, rows = random.Random(0), []
    words = " ".join(corpus.text.values()).split()
    said = rng.choices(words, k=19_000)
    with work_folder() as work:
        for wrong in 0.1, 1.0:
            heard = [rng.choice(words) if rng.random() < wrong else word for word in said]
            for name, text in ("ref", said), ("hyp", heard):
                (work / name).write_text(f"book-1 {' '.join(text)}\n")
            command = (*FSTASR, "score", work / "ref", work / "hyp", "--characters")
            best = min((run(*command) for _ in range(3)), key=lambda each: each.cpu)
            rows.append([f"{wrong:.0%}", best.output.splitlines()[-1], best.cpu, best.peak_gb])
    print_table(["words replaced", "result", "CPU s", "GB"], rows)


if __name__ == "__main__":
    run_parts({"checksums": checksums, "characters": characters}, __doc__)
