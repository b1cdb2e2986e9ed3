"""What the five systems share: their arguments, their work folder and their table of results."""

import argparse
import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any

import fstasr
from fstasr import passes


class Bench:
    def __init__(
        self, description: str | None, more_texts: Mapping[str, str] = {}, **more_folders: str
    ) -> None:
        parser = argparse.ArgumentParser(description=description)
        folders = {"train": "a data folder to train on", "test": "transcribed speech to decode"}
        for name, meaning in (folders | more_folders).items():
            parser.add_argument(name, type=Path, help=meaning)
        parser.add_argument("--text", type=Path, help="LM text; by default the train transcripts")
        for name, meaning in more_texts.items():
            parser.add_argument(f"--{name}", type=Path, help=meaning)
        parser.add_argument("--lexicon", default="en-us")
        parser.add_argument("--work", type=Path, required=True, help="for the models and the log")
        parser.add_argument("--jobs", type=int, default=1)
        self.given = parser.parse_args()
        sys.excepthook = _explain
        for name in folders | more_folders:
            if not (text := getattr(self.given, name) / "text").is_file():
                parser.error(f"{text} is missing; give a data folder with transcripts")
        self.work: Path = self.given.work
        self.jobs: int = self.given.jobs
        self.work.mkdir(parents=True, exist_ok=True)
        logging.basicConfig(filename=self.work / "log.txt", level=logging.INFO)
        logging.captureWarnings(True)
        print(f"progress and warnings go to {self.work / 'log.txt'}", file=sys.stderr)
        self.recordings = passes.recordings(self.given.test)
        lines = (self.given.train / "text").read_text(encoding="utf-8").splitlines()
        self.transcripts = [" ".join(line.split()[1:]) for line in lines]
        self.text = self.given.text or self.transcripts
        self._rows: list[tuple[passes.Results, fstasr.Report]] = []

    def train(self, name: str, data: Path | None = None, **options: Any) -> Path:
        """The folder of a model. A second run finds its stages finished."""
        usual = {"lexicon": self.given.lexicon, "speeds": [1], "jobs": self.jobs}
        fstasr.train_model(data or self.given.train, output=self.work / name, **usual | options)
        return self.work / name

    def recognizer(self, recipe: str, model: Path, lm: Any, **options: Any) -> fstasr.Recognizer:
        options = {"lexicon": self.given.lexicon} | options
        return fstasr.Recognizer(graph=fstasr.compile_graph(recipe, model=model, lm=lm, **options))

    def report(
        self,
        name: str,
        results: passes.Results,
        heard: Mapping[str, str] | None = None,
        over: passes.Results | None = None,
        **how: Any,
    ) -> passes.Results:
        """Print the error of the results, or of `heard`, and the time of all passes so far.

        The gain is over the row before, or over the row whose results `over` is.
        """
        scored = fstasr.score(self.given.test / "text", heard or results, **how)
        line = f"{scored.total.error_rate:7.2%} {results.real_time_factor:6.3f}×RT  "
        line += f"{len(self._rows) + 1}. {name}"
        if rows := [n for n, (each, _) in enumerate(self._rows) if over is None or each is over]:
            found = scored.compare(self._rows[rows[-1]][1])
            line += f"; gain over {rows[-1] + 1}: {found.gain:.1%}"
            line += f" ({found.low:.1%} to {found.high:.1%})"
            line += "" if found.is_significant else ", which may be chance"
        print(line, flush=True)
        self._rows.append((results, scored))
        return results


def _explain(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Bad input gets its one line, and a fault in the code its traceback."""
    if isinstance(error, fstasr.FstasrError):
        print(f"error: {error}", file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)
