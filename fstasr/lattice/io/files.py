"""Lattices and confusion networks in files and folders, whatever the format."""

import codecs
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import chain, islice
from pathlib import Path

from fstasr.audio.names import AUDIO_SUFFIXES, file_id
from fstasr.core.errors import FstasrError, attempt, place, warn
from fstasr.core.files import (
    encoded,
    file_name,
    is_same_file,
    is_stream,
    read_bytes,
    rereadable,
    seekable,
    unreadable,
    write_atomically,
    write_text,
)
from fstasr.core.formats import LatticeFormat
from fstasr.core.guard import check_replaceable, peeking, protect
from fstasr.core.text import read_blocks
from fstasr.core.types import StrPath
from fstasr.data.specifiers import Entry, input_specifier, read_script, split_prefix
from fstasr.fst.openfst import FST_MAGIC
from fstasr.fst.symbols import read_symbols
from fstasr.lattice.data import LatticeData
from fstasr.lattice.io import json_format, kaldi, mesh, openfst, slf
from fstasr.lattice.io.kaldi_strings import PLACEHOLDERS, has_ids
from fstasr.lattice.io.kaldi_times import Timer
from fstasr.lattice.io.stored import Item, Numbering, Stored, as_lattice, as_network, one_field

KALDI_FORMATS = (LatticeFormat.kaldi, LatticeFormat.kaldi_text)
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
_SPACE = re.compile(r"[ \t\r\n]")
_KALDI_JOB = re.compile(r"lat\.[0-9]+")
_SCRIPT_LINE = re.compile(
    rb"(?:\xef\xbb\xbf)?\s*[^\0- ]+[ \t]+[^\0-\x1f=]+:[0-9]+[ \t]*(?:[\r\n]|\Z)"
)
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
    paths: Iterable[StrPath],
    *,
    words: StrPath | None = None,
    frame_shift: float | None = None,
    model: StrPath | None = None,
    acoustic_scale: float | None = None,
    needs_times: bool = True,
) -> Iterator[Item | FstasrError]:
    """Each lattice or network in these files and folders with its id, or what is wrong with it.

    The options are for Kaldi's lattices. `acoustic_scale` chooses among a word string's alignments.
    """
    if frame_shift is not None and not 0 < frame_shift < float("inf"):
        raise FstasrError(f"the frame shift is {frame_shift}; give seconds above 0, such as 0.01")
    timer = Timer(frame_shift, acoustic_scale=acoustic_scale, is_needed=needs_times)
    if model is not None:
        timer.take_model(model)
    reader = _Reader(None if words is None else read_symbols(words), timer)
    for name in paths:
        try:
            path, kind, _ = input_specifier(name)
            files = _lattice_files(path) if path.is_dir() else [path]
        except FstasrError as error:
            yield error
            continue
        for file in files:
            try:
                for item in reader.read(rereadable(file), kind):
                    yield (item[0] or _stem(file), item[1]) if isinstance(item, tuple) else item
            except FstasrError as error:
                yield error


def read_one(
    path: StrPath, words: StrPath | None, frame_shift: float | None, model: StrPath | None = None
) -> Stored:
    found = read_lattices([path], words=words, frame_shift=frame_shift, model=model)
    first, *others = islice(found, 2)
    if isinstance(first, FstasrError):
        raise first
    if others:
        raise FstasrError(
            f"{place(path)}: holds several lattices; split it with "
            "`fstasr lattice convert --format slf`"
        )
    return first[1]


def write_one(
    stored: Stored, path: StrPath, format: str | None, words: StrPath | None = None
) -> None:
    if format is not None and format not in list(LatticeFormat):
        raise FstasrError(f"the format is {format!r}; choose from {', '.join(LatticeFormat)}")
    chosen = _format_for(Path(path), LatticeFormat(format) if format else None)
    _write_file([(_stem(Path(path)), stored)], Path(path), chosen, words)


def share_words(folder: Path, words: Sequence[str]) -> bool:
    """Write one table for all of a folder's archives, unless another is there that others need."""
    numbering, path = Numbering(words), folder / _WORDS
    # A word with spaces is refused only if it is said.
    labels = [x for x, word in enumerate(numbering.words) if word and not _SPACE.search(word)]
    if not path.exists():
        _write_words(path, numbering, labels)
    elif isinstance(table := attempt(read_symbols, path), FstasrError) or any(
        x >= len(table) or table[x] != numbering.words[x] for x in labels[1:]
    ):
        warn(f"{place(path)}: is not this graph's, so each archive gets a table; or remove it")
        return False
    return True


def write_lattice(
    utterance_id: str, lattice: Stored, path: Path, format: LatticeFormat, num_shared_words: int = 0
) -> None:
    """An archive gets a table of the words that it uses, if the folder's table lacks one."""
    numbering = Numbering()
    with write_atomically(path) as file:
        file.write(_encode((utterance_id, lattice), format, numbering))
        if format not in KALDI_FORMATS:
            return
        used, table = sorted({0, *numbering.used}), _words_of(path)
        if used[-1] >= num_shared_words or any(_SPACE.search(numbering.words[x]) for x in used):
            _write_words(table, numbering, used)
        else:
            check_replaceable(table)
            table.unlink(missing_ok=True)  # an earlier run's would be read first


def write_lattices(
    items: Iterable[Item],
    output: Path | None,
    format: LatticeFormat | None = None,
    words: StrPath | None = None,
) -> None:
    """Write to standard output, to one file where the format allows it, or else into a folder.

    If nothing tells the format, lattices are written as SLF and networks as meshes. `words` is a
    table whose numbers are used.
    """
    if output is not None:
        output, format = _without_prefix(output, format)
    items = iter(items)
    head = list(islice(items, 2))
    if not head:
        return
    items = chain(head, items)
    usual = LatticeFormat.slf if isinstance(head[0][1], LatticeData) else LatticeFormat.mesh
    if output is not None and not output.is_dir():
        format = format or format_by_name(output)
    if format in KALDI_FORMATS:
        items = _noting_placeholders(items)
    if output is None or is_stream(output):
        _check_stream(format or usual, several=len(head) > 1, has_words=words is not None)
        if output is None:
            _print(items, format or usual, words)
        else:
            _write_file(items, output, format or usual, words)
    elif output.is_dir() and format in KALDI_FORMATS:
        _write_file(items, output / f"lattices{format.suffix}", format, words)
    elif output.is_dir():
        _write_folder(items, output, format or usual, words)
    elif format in (*KALDI_FORMATS, LatticeFormat.json) or (
        len(head) == 1 and (format or output.suffix)
    ):
        _write_file(items, output, _format_for(output, format), words)
    else:
        _write_folder(items, output, format or usual, words)


def _format_for(path: Path, format: LatticeFormat | None) -> LatticeFormat:
    if format := format or format_by_name(path):
        return format
    endings = ", ".join(format.suffix for format in LatticeFormat)
    raise FstasrError(f"{place(path)}: the name tells no format; end it in one of {endings}")


def _without_prefix(
    output: Path, format: LatticeFormat | None
) -> tuple[Path | None, LatticeFormat | None]:
    path, kind, options = split_prefix(output)
    if kind is None:
        return output, format
    if "scp" in options or str(path).startswith("|") or format not in (None, *KALDI_FORMATS):
        raise FstasrError(
            f"{place(output)}: only a Kaldi archive is written; give ark:FILE, ark,t:FILE or ark:-"
        )
    format = format or (LatticeFormat.kaldi_text if "t" in options else LatticeFormat.kaldi)
    return None if path == Path("-") else path, format


def _noting_placeholders(items: Iterator[Item]) -> Iterator[Item]:
    for name, stored in items:
        yield name, stored
        if not (isinstance(stored, LatticeData) and has_ids(stored)):
            warn(f"{name}: {PLACEHOLDERS}")
            break
    yield from items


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


class _Reader:
    """Reads any file, and each word table and archive that files point to only once."""

    def __init__(self, words: Sequence[str] | None, timer: Timer) -> None:
        self._words, self._timer = words, timer
        self._table = lru_cache(maxsize=4)(read_symbols)

    def read(self, path: Path, kind: str | None) -> Iterable[Item | FstasrError]:
        if kind == "scp" or (kind is None and _is_script(path)):
            return self._script(path)
        format = _lattice_format(path)
        if format is LatticeFormat.slf:
            return slf.read(path)
        if format is LatticeFormat.mesh:
            return mesh.read(path)
        if format is LatticeFormat.json:
            return json_format.read(path)
        if format is LatticeFormat.fst:
            return [attempt(openfst.read, path, self._words)]
        read = kaldi.read_binary if format is LatticeFormat.kaldi else kaldi.read_text
        return read(path, self._meaning(path))

    def _script(self, path: Path) -> Iterator[Item | FstasrError]:
        archive = cache(seekable)

        def read(entry: Entry) -> Item:
            if entry.range is not None:
                raise FstasrError(f"{entry.where}: a lattice has no rows; remove the range")
            file = archive(entry.path) if entry.offset else entry.path
            meaning = self._meaning(entry.path, path)
            return kaldi.read_at(entry.where, entry.id, file, entry.offset or 0, meaning)

        if not (entries := list(read_script(path))):
            raise FstasrError(f"{place(path)}: is empty; write `ID FILE.ark:OFFSET` on each line")
        return (attempt(read, entry) for entry in entries)

    def _meaning(self, archive: Path, *others: Path) -> kaldi.Meaning:
        own, words = _words_of(archive), self._words
        if words is None:
            tables = [own, *(file.with_name(_WORDS) for file in (archive, *others))]
            if (beside := next(filter(os.path.isfile, tables), None)) is None:
                raise FstasrError(
                    f"{place(archive)}: has numbers for words; give its words.txt (--words)"
                )
            words = self._table(beside)
        return kaldi.Meaning(words, self._timer, is_ours=os.path.isfile(own))  # noqa: PTH113


def _is_script(path: Path) -> bool:
    is_named = _plain_name(path).lower().endswith(".scp")
    return is_named or _SCRIPT_LINE.match(read_bytes(path, _HEAD_BYTES)) is not None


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


def _numbering(format: LatticeFormat, words: StrPath | None) -> Numbering:
    is_numbered = format in (*KALDI_FORMATS, LatticeFormat.fst)
    return Numbering(read_symbols(words) if words is not None and is_numbered else ())


def _write_file(
    items: Iterable[Item], path: Path, format: LatticeFormat, words: StrPath | None
) -> None:
    numbering, table = _numbering(format, words), _words_of(path)
    with write_atomically(path) as file:
        for item in items:
            file.write(_encode(item, format, numbering))
        is_given = words is not None and is_same_file(words, table)
        if format in KALDI_FORMATS and not (is_stream(path) or is_given):
            _write_words(table, numbering, (x for x, word in enumerate(numbering.words) if word))


def _write_words(path: Path, numbering: Numbering, labels: Iterable[int]) -> None:
    write_text(path, "".join(f"{one_field(numbering.words[x], _WORDS)} {x}\n" for x in labels))


def _write_folder(
    items: Iterable[Item], folder: Path, format: LatticeFormat, words: StrPath | None
) -> None:
    suffix = format.suffix + (folder.suffix if folder.suffix in _COMPRESSED else "")
    numbering, written = _numbering(format, words), set()
    for item in items:
        if item[0] in written:
            raise FstasrError(f"two lattices have the id {item[0]!r}; write them to two folders")
        written.add(item[0])
        with write_atomically(folder / file_name(item[0], suffix)) as file:
            file.write(_encode(item, format, numbering))


def _check_stream(format: LatticeFormat, *, several: bool, has_words: bool) -> None:
    if several and format is LatticeFormat.fst:
        raise FstasrError("an FST file holds one lattice; name a folder for them (--output)")
    if format in KALDI_FORMATS and not has_words:
        warn(
            "no word table is written beside standard output; "
            "give one (--words), or name a file to get one (--output)"
        )


def _print(items: Iterable[Item], format: LatticeFormat, words: StrPath | None) -> None:
    numbering = _numbering(format, words)
    sys.stdout.flush()
    for item in items:
        sys.stdout.buffer.write(_encode(item, format, numbering))
    sys.stdout.buffer.flush()
