"""The files that the running command must not write over.

Readers say what they use, and `core.files` asks before every write. So an input is safe however it
was reached: by a link, a recipe, a `wav.scp` or a folder. Outside a command nothing is refused.
"""

import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from fstasr.core.errors import FstasrError, place
from fstasr.core.types import StrPath

_Identity = tuple[int, int]

_DATA_PARTS = ("text", "segments", "stm", "glm", "*.scp", "*.ark", "utt2*", "spk2*", "reco2*")
_MODEL_PARTS = ("*", "*/*.onnx*", "*/HCLG.fst", "*/words.txt", "*/phones.txt", "*/*.conf")
_MODEL_TABLES = {"lexicon", "lexiconp", "words", "phones", "tokens", "vocab", "merges"}
_RESULTS = {"txt", "ctm", "trn", "jsonl", "srt", "vtt", "textgrid", "graph", "transforms", "slf"}


@dataclass
class _Guard:
    is_recording: Callable[[Path], bool]
    inputs: dict[_Identity, Path] = field(default_factory=dict)
    exempt: set[_Identity | None] = field(default_factory=set)


_guards: list[_Guard] = []  # not a ContextVar, which worker threads would not see


@contextmanager
def guarding(is_recording: Callable[[Path], bool]) -> Iterator[None]:
    _guards.append(_Guard(is_recording))
    try:
        yield
    finally:
        _guards.pop()


def protect(path: StrPath) -> None:
    """Count a file as an input, or the tables of a Kaldi data folder, used or not."""
    if not _guards:
        return
    path = Path(path)
    is_data_folder = any(_identity(path / name) for name in ("wav.scp", "feats.scp", "text"))
    for file in [path, *(_files_in(path, _DATA_PARTS) if is_data_folder else ())]:
        _add(file)


def protect_model(path: StrPath) -> None:
    """Count a model's file as an input, or all in its folder but what may be earlier results."""
    if not _guards:
        return
    for file in _files_in(Path(path), _MODEL_PARTS):
        if file.name.rpartition(".")[2].lower() not in _RESULTS or file.stem in _MODEL_TABLES:
            _add(file)
    _add(Path(path))


def exempt(path: StrPath) -> None:
    """Let the command replace a file, although it reads it."""
    for guard in _guards:
        guard.exempt.add(_identity(Path(path)))


@contextmanager
def peeking() -> Iterator[None]:
    """What is read only to tell its kind does not become an input."""
    before = [(guard, dict(guard.inputs)) for guard in _guards]
    try:
        yield
    finally:
        for guard, inputs in before:
            guard.inputs = inputs


def check_replaceable(path: StrPath) -> None:
    if not _guards or not (identity := _identity(Path(path))):
        return
    guard = _guards[-1]
    source = guard.inputs.get(identity)
    # A deleted temporary file's number may have gone to a new file.
    if source and _identity(source) == identity and identity not in guard.exempt:
        found = "an input" if source == Path(path) else f"the input {place(source)}"
    elif guard.is_recording(Path(path)):
        found = "a recording"
    else:
        return
    raise FstasrError(f"{place(path)}: is {found}, which would be lost; name another output")


def _add(path: Path) -> None:
    if identity := _identity(path):
        _guards[-1].inputs.setdefault(identity, path)


def _identity(path: Path) -> _Identity | None:
    """What all the names of a regular file share."""
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return status.st_dev, status.st_ino
    return None


def _files_in(folder: Path, patterns: tuple[str, ...]) -> list[Path]:
    """Not the empty ones, such as a shell's `>` has just made."""
    try:
        files = (file for pattern in patterns for file in folder.glob(pattern))
        return [file for file in files if _identity(file) and file.stat().st_size]
    except (OSError, ValueError):
        return []
