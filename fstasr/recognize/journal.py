"""The transcripts that a batch has finished, kept so that a killed batch can go on from there."""

import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path

import fstasr
from fstasr.acoustic.load import weights_id
from fstasr.adapt.transform import Transform
from fstasr.core.digest import digest, file_digest
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import unwritable
from fstasr.core.types import StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.graph.stored import graph_digest
from fstasr.recognize.engine import Engine
from fstasr.transcript.hypothesis import Hypothesis, Transcript
from fstasr.transcript.word import Word

_log = logging.getLogger(__name__)
SUFFIX = ".partial"
_OPENING = b'\n{"key": '


class Journal:
    """A JSON line for each transcript, under a key that changes with its input and the settings."""

    def __init__(self, path: Path, settings: object) -> None:
        self._path, self._settings = path, digest(fstasr.__version__, settings)
        self._finished: dict[str, Transcript] = {}
        content = path.read_bytes() if path.is_file() else b""
        if not _OPENING.startswith(content[: len(_OPENING)]):
            raise FstasrError(f"{place(path)}: is not a journal, and would be lost; move it away")
        for line in content.splitlines():
            with suppress(ValueError, TypeError, KeyError):  # the kill may have cut a line
                record = json.loads(line)
                heard = record["hypothesis"]
                words = tuple(Word(**word) for word in heard["words"])
                hypothesis = Hypothesis(words, heard["cost"], heard["reached_final"])
                self._finished[record["key"]] = Transcript(
                    record["id"], hypothesis, record["duration"]
                )

    def key(self, utterance: Utterance, transform: Transform | None) -> str:
        """The transform stands for the speaker's other utterances, which it was fitted to."""
        return digest(self._settings, _stamped(utterance), transform)

    def finished(self, keys: list[str]) -> dict[str, Transcript]:
        found = {each.id: each for each in map(self._finished.get, keys) if each}
        if found:
            _log.info(f"resuming: {len(found):,} of {len(keys):,} are done, in {self._path}")
        return found

    def add(self, key: str, transcript: Transcript) -> None:
        line = json.dumps({"key": key, **asdict(transcript)})
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write(f"\n{line}")
        except OSError as error:
            raise unwritable(self._path, error.strerror) from None


def engine_key(engine: Engine, utterances: list[Utterance]) -> object:
    """All that decides an engine's results, by content. Its graph holds slots and new words."""
    graph, search = engine.graph, engine.search
    is_scored = not graph.is_ctc or any(isinstance(each, Recording) for each in utterances)
    model = list(weights([graph.model if is_scored else None]))
    return graph_digest(graph), model, search.settings, search.hotwords, engine.options


def contents(*sources: StrPath | None) -> list[object]:
    """For a journal's settings: what each file or folder holds. Other names stay as they are."""
    return [_content(Path(each)) if each and os.path.exists(each) else each for each in sources]  # noqa: PTH110


def weights(models: Iterable[StrPath | None]) -> Iterator[StrPath | None]:
    """For a journal's settings. Stored scores need no model, so it may be gone."""
    for model in models:
        try:
            yield model and weights_id(model)
        except FstasrError:
            yield model


def _content(path: Path) -> object:
    if not path.is_dir():
        return file_digest(path) or os.urandom(8)  # what came through a pipe is unknown
    files = (file for file in sorted(path.rglob("*")) if file.suffix != SUFFIX)
    return [(file.relative_to(path), file_digest(file)) for file in files]


def _stamped(value: object) -> object:
    """With each file's size and time, as reading all the audio again would take too long."""
    if is_dataclass(value):
        return [_stamped(part) for part in vars(value).values()]
    if isinstance(value, Path) and value.is_file():
        return value.absolute(), value.stat().st_size, value.stat().st_mtime_ns
    return value
