"""What the benchmarks share: the data, CPU timing and tables. Importing it sets one thread."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

import argparse  # noqa: E402
import shutil  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from collections.abc import Callable, Iterator, Mapping, Sequence  # noqa: E402
from contextlib import contextmanager  # noqa: E402
from dataclasses import dataclass  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

import numpy as np  # noqa: E402

import fstasr  # noqa: E402
from fstasr.core.types import Scores  # noqa: E402
from fstasr.data.data_folder import Recording, read_data_folder, read_table  # noqa: E402

FSTASR = (sys.executable, "-m", "fstasr")


@dataclass(frozen=True)
class Corpus:
    """A Kaldi data folder. Settings are chosen on the `tuning` half of its speakers."""

    folder: Path
    recordings: list[Recording]
    text: dict[str, str]
    tuning: frozenset[str]

    @classmethod
    def read(cls, folder: Path) -> "Corpus":
        recordings = read_data_folder(folder)
        speakers = sorted({r.speaker or r.id for r in recordings})[::2]
        tuning = frozenset(r.id for r in recordings if r.speaker in speakers)
        text = {name: words for _, name, words in read_table(folder / "text")}
        return cls(folder, recordings, text, tuning)

    @property
    def held_out(self) -> list[Recording]:
        return [each for each in self.recordings if each.id not in self.tuning]

    def wav2vec2(self) -> dict[str, Scores]:
        stored = np.load(self.folder / "wav2vec2-scores.npz")
        return {name: stored[name].astype(np.float32) for name in self.text}

    @property
    def tokens(self) -> Path:
        return self.folder.parent / "wav2vec2-vocab.json"

    @property
    def books(self) -> Path:
        return self.folder.parents[1] / "text" / "librispeech-train.txt.xz"

    def error(self, heard: Mapping[str, str]) -> float:
        """Word error in percent over the utterances given."""
        return 100 * fstasr.score({name: self.text[name] for name in heard}, heard).total.error_rate

    def held_out_error(self, heard: Mapping[str, str]) -> float:
        return self.error({name: text for name, text in heard.items() if name not in self.tuning})


def add_data_option(parser: argparse.ArgumentParser) -> None:
    data = os.environ.get("FSTASR_DATA")
    parser.add_argument("--data", type=Path, default=data, required=not data, help="$FSTASR_DATA")


def run_parts(parts: Mapping[str, Callable[[Corpus], None]], description: str | None) -> None:
    """A tool's command line: run the parts that are named, or all, on librispeech/clean."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    add_data_option(parser)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    corpus = Corpus.read(arguments.data / "librispeech" / "clean")
    for name in arguments.parts or parts:
        print(f"## {parts[name].__doc__}\n", flush=True)
        parts[name](corpus)


def static_recognizer() -> fstasr.Recognizer:
    """The built-in model on a static graph of the pruned trigram, for the figures on rescoring."""
    return fstasr.Recognizer(graph=fstasr.compile_graph(static=True), beam=12, max_active=4000)


@contextmanager
def work_folder() -> Iterator[Path]:
    """A temporary one; or $FSTASR_WORK, where a second run finds its models already trained."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("FSTASR_WORK") or temporary)
        folder.mkdir(parents=True, exist_ok=True)
        yield folder


def mini_librispeech() -> Path:
    if not (folder := os.environ.get("MINI_LIBRISPEECH")):
        sys.exit("set MINI_LIBRISPEECH to a data folder of train-clean-5, with spk2gender")
    return Path(folder)


def books_lm(corpus: Corpus, work: Path) -> Path:
    if not (path := work / "4-gram.fstlm").exists():
        fstasr.train_lm(corpus.books, order=4).save(path)
    return path


def mini_graph(corpus: Corpus, work: Path, **options: Any) -> fstasr.Graph:
    """The 4-gram's graph for a model of Mini LibriSpeech. Models share the stages that they can."""
    name = "-".join(["mini", *map(str, options.values())])
    model, graph = work / name, work / f"{name}.graph"
    if not graph.exists():
        if not model.exists() and (trained := sorted(work.glob("mini*/"), key=os.path.getmtime)):
            shutil.copytree(trained[-1], model)
        fstasr.train_model(mini_librispeech(), output=model, **options)
        fstasr.compile_graph(model=model, lm=books_lm(corpus, work)).save(graph)
    return fstasr.Graph.load(graph)


class Clock:
    """CPU seconds, summed over the blocks that it times."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds += time.process_time() - start


def race(
    decoders: Mapping[str, Callable[[Scores], str]], scores: Mapping[str, Scores]
) -> dict[str, tuple[float, dict[str, str]]]:
    """Each decoder's best time of three, taken in turns, and its transcripts."""
    times: dict[str, list[float]] = {name: [] for name in decoders}
    heard = {}
    for name, decode in [*decoders.items()] * 3:
        with (clock := Clock()).running():
            heard[name] = {key: decode(matrix) for key, matrix in scores.items()}
        times[name].append(clock.seconds)
    return {name: (min(times[name]), heard[name]) for name in decoders}


@dataclass(frozen=True)
class Run:
    output: str
    cpu: float
    wall: float
    peak_gb: float

    @property
    def transcripts(self) -> dict[str, str]:
        return {
            name: text for name, _, text in (x.partition(" ") for x in self.output.splitlines())
        }


# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_MEASURE = """
import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(f"\\n{usage.ru_utime + usage.ru_stime} {usage.ru_maxrss / 1e6}", end="")
sys.exit(status != 0)
"""


def run(*command: str | Path, **environment: str) -> Run:
    """Run a command to its end, and measure it."""
    start, measured = time.monotonic(), [sys.executable, "-S", "-c", _MEASURE, *command]
    printed = subprocess.check_output(measured, env=os.environ | environment, text=True)
    output, _, usage = printed.rpartition("\n")
    cpu, peak_gb = map(float, usage.split())
    return Run(output, cpu, time.monotonic() - start, peak_gb)


def gain(
    reference: Path | Mapping[str, str],
    before: Mapping[str, Any],
    after: Mapping[str, Any],
    **how: Any,
) -> str:
    """The errors removed in percent, and their 95% interval. A mapping may hold more utterances."""
    if isinstance(reference, Mapping):
        reference = {name: reference[name] for name in after}
        before = {name: before[name] for name in after}
    found = fstasr.score(reference, after, **how).compare(fstasr.score(reference, before, **how))
    return f"{100 * found.gain:.1f} ({100 * found.low:.1f} to {100 * found.high:.1f})"


class Gains:
    """A table of word errors that prints each row at once, with its gain over the first."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus = corpus
        self.first: Mapping[str, str] = {}
        print(
            "| system | WER, held-out half | errors removed, % | WER, all |\n" + "| --- " * 4 + "|"
        )

    def add(self, name: str, heard: Mapping[str, str]) -> None:
        error = self.corpus.held_out_error(heard)
        held_out = {each.id: heard[each.id] for each in self.corpus.held_out}
        self.first = self.first or held_out
        removed = gain(self.corpus.text, self.first, held_out)
        whole = f"{self.corpus.error(heard):.2f}" if len(heard) == len(self.corpus.text) else ""
        print(f"| {name} | {error:.2f} | {removed} | {whole} |", flush=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
