"""Opening files: compression is undone on reading, and a write is all or nothing."""

import bz2
import gzip
import hashlib
import lzma
import os
import re
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

from fstasr.core.errors import FstasrError, place
from fstasr.core.interrupts import tidying_on_interrupt
from fstasr.core.types import StrPath

_LONGEST_NAME = 255  # bytes, on most file systems
_Opener = Callable[..., Any]
_BY_MAGIC: dict[bytes, _Opener] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{
        b"BZh%d%s" % (level, block): bz2.open
        for level in range(1, 10)
        for block in (b"1AY&SY", b"\x17rE8P\x90")  # the first block, or the end of an empty file
    },
}
_BY_SUFFIX: dict[str, _Opener] = {
    ".gz": lambda file, mode: gzip.GzipFile("", mode, compresslevel=6, fileobj=file, mtime=0),
    ".bz2": bz2.open,
    ".xz": lzma.open,
}


def unreadable(path: StrPath, error: OSError) -> FstasrError:
    """Say why the system would not give us a file."""
    if isinstance(error, FileNotFoundError):
        return FstasrError(f"{place(path)}: no such file; check the path")
    if isinstance(error, IsADirectoryError):
        return FstasrError(f"{place(path)}: is a folder; give a file")
    return FstasrError(f"{place(path)}: cannot be read ({error.strerror}); check the path")


@contextmanager
def open_binary(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file for reading; gzip, bzip2 and xz are recognised by content and undone."""
    try:
        raw = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise unreadable(path, error) from None
    with raw:
        head = raw.peek(10)
        opener = next((o for magic, o in _BY_MAGIC.items() if head.startswith(magic)), None)
        if opener is None:
            yield raw
            return
        try:
            with opener(raw, "rb") as file:
                yield file
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise FstasrError(
                f"{place(path)}: the compressed file is cut off or damaged ({error}); copy it again"
            ) from None


def read_bytes(path: StrPath, most: int = -1) -> bytes:
    """The uncompressed content of a file, or its first `most` bytes."""
    with open_binary(path) as file:
        return file.read(most)


@contextmanager
def write_atomically(path: StrPath, *, compress: bool = True) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only when the block ends without an error.

    A name ending in .gz, .bz2 or .xz is compressed, unless `compress` is off.
    """
    target = Path(path)
    opener = _BY_SUFFIX.get(target.suffix) if compress else None
    try:
        with _replacing(target) as raw:
            if opener is None:
                yield raw
            else:
                with opener(raw, "wb") as file:
                    yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(path, error.strerror) from None


def write_text(path: StrPath, text: str) -> None:
    with write_atomically(path) as file:
        file.write(text.encode())


def uncompressed_name(path: StrPath) -> str:
    """A file's name in lower case, less any .gz, .bz2 or .xz, so that its format shows."""
    name = Path(Path(path).name.lower())
    return name.stem if name.suffix in _BY_SUFFIX else name.name


def file_name(utterance_id: str, suffix: str) -> str:
    """A name that stays inside its folder, and is different for each id."""
    name = re.sub(r'^\.|[%/\\:*?"<>|\x00-\x1f]', lambda c: f"%{ord(c[0]):02X}", utterance_id)
    encoded, room = os.fsencode(name), _LONGEST_NAME - len(suffix.encode())
    if len(encoded) > room:
        digest = hashlib.sha256(encoded).hexdigest()[:16]
        name = f"{encoded[: room - len(digest) - 1].decode(errors='ignore')}~{digest}"
    return name + suffix


def check_writable(path: StrPath) -> None:
    """Refuse an output that cannot be written, before the work that would fill it."""
    target = Path(path)
    if target.is_dir():
        raise unwritable(path, "it is a folder")
    if _is_stream(target):
        return
    folder = next(parent for parent in target.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise unwritable(path, f"{folder} is not a folder open to writing")


def unwritable(path: StrPath, cause: str | None) -> FstasrError:
    return FstasrError(f"{place(path)}: cannot be written ({cause}); choose another place")


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


@contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    if _is_stream(target):  # renaming onto /dev/stdout would replace the device
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    with tidying_on_interrupt():
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
