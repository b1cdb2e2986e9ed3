"""Lattices and confusion networks in files and folders, whatever the format."""

import codecs
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from fstasr.audio.names import AUDIO_SUFFIXES, file_id
from fstasr.core.errors import FstasrError, attempt, place, warn
from fstasr.core.files import (
    encoded,
    file_name,
    is_stream,
    read_bytes,
    unreadable,
    write_atomically,
    write_text,
)
from fstasr.core.formats import LatticeFormat
from fstasr.core.guard import peeking, protect
from fstasr.core.text import read_blocks
from fstasr.core.types import StrPath
from fstasr.fst.openfst import FST_MAGIC
from fstasr.fst.symbols import read_symbols
from fstasr.lattice.data import LatticeData
from fstasr.lattice.io import json_format, kaldi, mesh, openfst, slf
from fstasr.lattice.io.stored import Item, Numbering, Stored, as_lattice, as_network, one_field

_KALDI = (LatticeFormat.kaldi, LatticeFormat.kaldi_text)
_COMPRESSED = (".gz", ".bz2", ".xz")
_WORDS = "words.txt"
_HEAD_BYTES = 4096
_BY_ENDING = {
    ".fst.txt": LatticeFormat.fst,
    **{format.suffix: format for format in LatticeFormat},
    ".lat": LatticeFormat.slf,
    ".htk": LatticeFormat.slf,
    ".json": LatticeFormat.json,
    ".cn": LatticeFormat.mesh,
    ".txt": LatticeFormat.kaldi_text,
}
_KALDI_JOB = re.compile(r"lat\.[0-9]+")
_BY_TEXT = {
    LatticeFormat.json: rf'\A\s*\{{(?s:.*)"{json_format.VERSION_KEY}"',
    LatticeFormat.slf: r"^[ \t]*(VERSION|UTTERANCE|N|NODES|I|J)=\S",
    LatticeFormat.mesh: r"^[ \t]*numaligns[ \t]+\d",
    LatticeFormat.fst: r"\A\s*\d+[ \t]+\d+([ \t]+[^\s,]+){1,3}[ \t]*$",
    LatticeFormat.kaldi_text: (
        r"^[ \t]*(\d+[ \t]+){1,4}[-+.\de]+,[-+.\de]+(,[\d_]*)?[ \t]*$"
        r"|\A.+\n\d+([ \t]+\d+){2,3}[ \t]*$"
    ),
}


def read_lattices(
    paths: Iterable[StrPath], *, words: StrPath | None = None, frame_shift: float | None = None
) -> Iterator[Item | FstasrError]:
    """Each lattice or network in these files and folders with its id, or what is wrong with it."""
    if frame_shift is not None and not 0 < frame_shift < float("inf"):
        raise FstasrError(f"the frame shift is {frame_shift}; give seconds above 0, such as 0.01")
    table = None if words is None else read_symbols(words)
    for path in map(Path, paths):
        try:
            files = _lattice_files(path) if path.is_dir() else [path]
        except FstasrError as error:
            yield error
            continue
        for file in files:
            try:
                for item in _read_file(file, table, frame_shift or kaldi.FRAME_SHIFT):
                    yield (item[0] or _stem(file), item[1]) if isinstance(item, tuple) else item
            except FstasrError as error:
                yield error


def read_one(path: StrPath, words: StrPath | None, frame_shift: float | None) -> Stored:
    first, *others = islice(read_lattices([path], words=words, frame_shift=frame_shift), 2)
    if isinstance(first, FstasrError):
        raise first
    if others:
        raise FstasrError(
            f"{place(path)}: holds several lattices; split it with "
            "`fstasr lattice convert --format slf`"
        )
    return first[1]


def write_one(stored: Stored, path: StrPath, format: str | None) -> None:
    if format is not None and format not in list(LatticeFormat):
        raise FstasrError(f"the format is {format!r}; choose from {', '.join(LatticeFormat)}")
    write_lattice(_stem(Path(path)), stored, path, LatticeFormat(format) if format else None)


def write_lattice(
    utterance_id: str, lattice: Stored, path: StrPath, format: LatticeFormat | None = None
) -> None:
    format = format or format_by_name(Path(path))
    if format is None:
        endings = ", ".join(format.suffix for format in LatticeFormat)
        raise FstasrError(f"{place(path)}: the name tells no format; end it in one of {endings}")
    _write_file([(utterance_id, lattice)], Path(path), format)


def write_lattices(
    items: Iterable[Item], output: Path | None, format: LatticeFormat | None = None
) -> None:
    """Write to standard output, to one file where the format allows it, or else into a folder.

    If nothing tells the format, lattices are written as SLF and networks as meshes.
    """
    items = iter(items)
    head = list(islice(items, 2))
    if not head:
        return
    items = chain(head, items)
    usual = LatticeFormat.slf if isinstance(head[0][1], LatticeData) else LatticeFormat.mesh
    if output is None:
        _print(items, format or usual, several=len(head) > 1)
    elif is_stream(output):
        format = format or format_by_name(output) or usual
        _check_stream(format, several=len(head) > 1)
        _write_file(items, output, format)
    elif output.is_dir() and format in _KALDI:
        _write_file(items, output / f"lattices{format.suffix}", format)
    elif output.is_dir():
        _write_folder(items, output, format or usual)
    else:
        format = format or format_by_name(output)
        if format in (*_KALDI, LatticeFormat.json):
            _write_file(items, output, format)
        elif len(head) == 1 and (format or output.suffix):
            write_lattice(*head[0], output, format)
        else:
            _write_folder(items, output, format or usual)


def _lattice_files(folder: Path) -> list[Path]:
    try:
        files = sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    except OSError as error:
        raise unreadable(folder, error) from None
    with peeking():
        files = [file for file in files if not file.name.endswith(_WORDS) and _is_lattice(file)]
    if not files:
        raise FstasrError(f"{place(folder)}: holds no lattices; check the path")
    for file in [*files, *folder.glob(f"*{_WORDS}")]:
        protect(file)
    return files


def _is_lattice(file: Path) -> bool:
    """A file that is named as a lattice counts whatever it holds, so that damage is reported."""
    if format_by_name(file) and not _plain_name(file).endswith((".txt", ".json", ".jsonl")):
        return True
    try:
        is_ours = b'"calibration"' in read_bytes(file, 65536)  # even if its version is damaged
        return is_ours or _format_by_content(file) is not None
    except FstasrError:
        return False


def _read_file(
    path: Path, words: Sequence[str] | None, frame_shift: float
) -> Iterable[Item | FstasrError]:
    format = _lattice_format(path)
    if format is LatticeFormat.slf:
        return slf.read(path)
    if format is LatticeFormat.mesh:
        return mesh.read(path)
    if format is LatticeFormat.json:
        return json_format.read(path)
    if format is LatticeFormat.fst:
        return [attempt(openfst.read, path, words)]
    if words is None:
        beside = next((p for p in (_words_of(path), path.with_name(_WORDS)) if p.is_file()), None)
        if beside is None:
            raise FstasrError(f"{place(path)}: has numbers for words; give its words.txt (--words)")
        words = read_symbols(beside)
    read = kaldi.read_binary if format is LatticeFormat.kaldi else kaldi.read_text
    return read(path, words, frame_shift)


def _lattice_format(path: Path) -> LatticeFormat:
    """The format of a file that must hold lattices."""
    try:
        if format := _format_by_content(path):
            return format
    except FstasrError:
        head = read_bytes(path, _HEAD_BYTES)
        if b"\0" not in head or head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise  # it is text, and the text reader knows what is wrong with it
    if path.suffix.lower() in AUDIO_SUFFIXES:
        raise FstasrError(
            f"{place(path)}: is audio, not a lattice; "
            "make lattices with `fstasr decode AUDIO --lattices DIR`"
        )
    found = "is no lattice" if read_bytes(path, 1) else "is empty"
    raise FstasrError(
        f"{place(path)}: {found}; give SLF, a Kaldi archive, an FST, a word mesh or our JSON"
    )


def _format_by_content(path: Path) -> LatticeFormat | None:
    head = read_bytes(path, _HEAD_BYTES)
    if kaldi.BINARY_START.match(head):
        return LatticeFormat.kaldi
    if head.startswith(FST_MAGIC):
        return LatticeFormat.fst
    text = next(read_blocks(path), (0, ""))[1][:65536].strip()
    return next((f for f, sign in _BY_TEXT.items() if re.search(sign, text, re.MULTILINE)), None)


def _plain_name(path: Path) -> str:
    return path.stem if path.suffix in _COMPRESSED else path.name


def ending_of(path: Path) -> str:
    return next((e for e in _BY_ENDING if _plain_name(path).lower().endswith(e)), "")


def format_by_name(path: Path) -> LatticeFormat | None:
    is_job = _KALDI_JOB.fullmatch(_plain_name(path))
    return LatticeFormat.kaldi if is_job else _BY_ENDING.get(ending_of(path))


def _stem(path: Path) -> str:
    name = _plain_name(path)
    name = name[: len(name) - len(ending_of(path))] or name
    return re.sub(r"\S+", lambda part: file_id(part[0]), name)  # spaces stay


def _words_of(archive: Path) -> Path:
    """Named after its archive, so that it never replaces a table that other files need."""
    return archive.with_name(f"{_plain_name(archive)}.{_WORDS}")


def _encode(item: Item, format: LatticeFormat, numbering: Numbering) -> bytes:
    name, stored = item
    if format is LatticeFormat.json:
        return encoded(json_format.encode(name, stored))
    if format is LatticeFormat.fst:
        return openfst.encode(stored, numbering)
    if format is LatticeFormat.mesh:
        return encoded(mesh.encode(name, as_network(stored)))
    if format is LatticeFormat.slf:
        return encoded(slf.encode(name, as_lattice(stored)))
    return kaldi.encode(name, as_lattice(stored), numbering, binary=format is LatticeFormat.kaldi)


def _write_file(
    items: Iterable[Item], path: Path, format: LatticeFormat, numbering: Numbering | None = None
) -> None:
    numbering = numbering or Numbering()
    with write_atomically(path) as file:
        for item in items:
            file.write(_encode(item, format, numbering))
        if format in _KALDI and not is_stream(path):
            table = ((one_field(w, "words.txt"), x) for x, w in enumerate(numbering.words) if w)
            write_text(_words_of(path), "".join(f"{word} {label}\n" for word, label in table))


def _write_folder(items: Iterable[Item], folder: Path, format: LatticeFormat) -> None:
    suffix = format.suffix + (folder.suffix if folder.suffix in _COMPRESSED else "")
    numbering, written = Numbering(), set()
    for item in items:
        if item[0] in written:
            raise FstasrError(f"two lattices have the id {item[0]!r}; write them to two folders")
        written.add(item[0])
        _write_file([item], folder / file_name(item[0], suffix), format, numbering)


def _check_stream(format: LatticeFormat, *, several: bool) -> None:
    if several and format is LatticeFormat.fst:
        raise FstasrError("an FST file holds one lattice; name a folder for them (--output)")
    if format in _KALDI:
        warn("no word table is written beside standard output; name a file to get one (--output)")


def _print(items: Iterable[Item], format: LatticeFormat, *, several: bool) -> None:
    _check_stream(format, several=several)
    numbering = Numbering()
    sys.stdout.flush()
    for item in items:
        sys.stdout.buffer.write(_encode(item, format, numbering))
    sys.stdout.buffer.flush()
