"""Every command's outputs are checked against its inputs, from its parameters, before it starts."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext, redirect_stdout
from functools import wraps
from itertools import combinations
from pathlib import Path
from typing import Any

from typer import BadParameter, Typer

from fstasr.audio.names import AUDIO_SUFFIXES
from fstasr.core import guard
from fstasr.core.builtin import BUILTIN
from fstasr.core.files import check_writable, descriptor_of, is_same_file, is_stream

_OUTPUT = re.compile(r"(\w+_)?output|save(_\w+)?|lattices|class_list")
"""The names of the parameters that are written. Any other path or string may name an input."""
_WORDS = {"words", "phrase", "transcript", "ref_text", "query", "wanted", "rule", "filler"}
_MEDIA = re.compile(
    rb"(RIF[FX]|RF64|BW64)....(WAVE|AVI )|riff\x2e\x91|FORM....(AIF[FC]|8SVX)|fLaC[\0\x80]|OggS\0"
    rb"|NIST_1A\n|ID3[\2-\4]|\.snd\0|caff\0|#!AMR|\0...(ftyp|moov|mdat)|FLV\1|\0\0\1\xba"
    rb"|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|\xff[\xe2-\xfd]",  # Matroska, ASF, an MPEG frame
    re.DOTALL,
)
_HEADERLESS = {".raw", ".pcm", ".sln", ".ul", ".ulaw", ".al", ".alaw", ".gsm", ".vox"}


def guard_commands(app: Typer) -> None:
    for command in app.registered_commands:
        command.callback = command.callback and _guarded(command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            guard_commands(group.typer_instance)


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**given: Any) -> None:
        outputs = {name: path for name, path in given.items() if path and _OUTPUT.fullmatch(name)}
        if not outputs:
            return command(**given)
        with guard.guarding(_is_recording):
            for name, value in _inputs(given):
                is_model = isinstance(value, str) or name == "adapt"
                (guard.protect_model if is_model else guard.protect)(value)
            if command.__name__ == "tune" and given["graph"] and given["graph"].suffix != ".fst":
                guard.exempt(given["graph"])
            _check(outputs)
            # What a command prints about its result must not get into the result.
            is_stdout = "output" in outputs and descriptor_of(outputs["output"]) == 1
            with redirect_stdout(sys.stderr) if is_stdout else nullcontext():
                return command(**given)

    return run


def _inputs(given: Mapping[str, Any]) -> Iterator[tuple[str, str | Path]]:
    for name, values in given.items():
        if _OUTPUT.fullmatch(name):
            continue
        for value in values if isinstance(values, list | tuple) else [values]:
            if isinstance(value, Path):
                yield name, Path("/dev/stdin") if value == Path("-") else value
                if value.name in ("wav.scp", "feats.scp"):  # which stand for their folder
                    yield name, value.parent
            elif type(value) is str and name not in _WORDS and value not in ("", BUILTIN):
                yield name, value.partition("=")[2] if name == "slot" else value


def _check(outputs: Mapping[str, Path]) -> None:
    """In a folder, each file is checked when it is written."""
    files = {name: path for name, path in outputs.items() if not os.path.isdir(path)}  # noqa: PTH112
    for path in files.values():
        check_writable(path)
    files.pop("lattices", None)  # a new folder, which subtitles may share
    for (one, path), (other, second) in combinations(files.items(), 2):
        if is_same_file(path, second) and not (is_stream(path) and is_stream(second)):
            flags = (f"--{name.replace('text_output', 'text')}" for name in (one, other))
            raise BadParameter(
                f"give two different files for {' and '.join(flags).replace('_', '-')}"
            )


def _is_recording(path: Path) -> bool:
    """By its name, or by its content if it has another."""
    if not path.stat().st_size:
        return False
    if {path.suffix.lower(), path.resolve().suffix.lower()} & (AUDIO_SUFFIXES | _HEADERLESS):
        return True
    try:
        with path.resolve().open("rb") as file:
            return _MEDIA.match(file.read(16)) is not None
    except OSError:
        return False
