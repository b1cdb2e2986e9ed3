"""Opening files: compression is undone on reading, and a write is all or nothing."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import mmap
import os
import re
import secrets
import shutil
import sys
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, BinaryIO, Self, TypeAlias

from fstasr.core.errors import FstasrError, place
from fstasr.core.guard import check_replaceable, protect
from fstasr.core.interrupts import tidying_on_interrupt
from fstasr.core.types import StrPath

Content: TypeAlias = bytes | mmap.mmap

_LONGEST_NAME = 255  # bytes, on most file systems
_MOST_LINKS = 40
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


if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())  # before Python 3.12, Path itself takes no subclasses


class _Spooled(_SystemPath):
    """A name whose content `open_binary` takes from a temporary file. Derived paths have none."""

    spool: tuple[IO[bytes], threading.Lock] | None = None

    def absolute(self) -> Self:
        return self if self.spool else super().absolute()


class _SpoolReader(io.RawIOBase):
    """One of several readers of a file that has no name, and so is gone however the run ends."""

    def __init__(self, file: IO[bytes], lock: threading.Lock) -> None:
        self._file, self._lock, self._at = file, lock, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, os.fstat(self._file.fileno()).st_size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        with self._lock:
            self._file.seek(self._at)
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


def is_pipe(path: Path) -> bool:
    """Whether it may be read only once."""
    return is_stream(path) and (descriptor_of(path) is not None or path.is_fifo())


def rereadable(path: StrPath) -> Path:
    """The same name, for a reader that opens it twice. A pipe is copied to a temporary file."""
    path = path if isinstance(path, Path) else Path(path)
    if is_spooled(path) or not is_pipe(path):
        return path
    if descriptor_of(path) == 0:  # its buffer may have been peeked at
        protect(path)
        return _spooled(path, sys.stdin.buffer)
    with _open_raw(path) as file:
        return _spooled(path, file)


def seekable(path: StrPath) -> Path:
    """As `rereadable`, for a reader that jumps about: a compressed file is unpacked once."""
    path = rereadable(path)
    with open_binary(path) as file:
        return path if isinstance(file, io.BufferedReader) else _spooled(path, file)


@contextmanager
def on_disk(path: Path) -> Iterator[Path]:
    """A name that other libraries and programs can open, also for what came through a pipe."""
    if not is_spooled(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with _open_raw(path) as source, (copy := Path(folder, "piped")).open("wb") as file:
            shutil.copyfileobj(source, file)
        yield copy


def is_spooled(path: StrPath) -> bool:
    return isinstance(path, _Spooled) and path.spool is not None


def _spooled(path: Path, source: IO[bytes]) -> Path:
    spooled, file = _Spooled(path), tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    weakref.finalize(spooled, file.close)
    while block := memoryview(source.read(1 << 20)):
        try:
            while block:
                block = block[file.write(block) :]
        except OSError as error:
            raise FstasrError(
                f"{place(path)}: cannot be copied to {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a folder with room"
            ) from None
    spooled.spool = file, threading.Lock()
    return spooled


def _open_raw(path: StrPath) -> io.BufferedReader:
    if isinstance(path, _Spooled) and path.spool:
        return io.BufferedReader(_SpoolReader(*path.spool))
    try:
        raw = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise unreadable(path, error) from None
    protect(path)
    return raw


@contextmanager
def open_binary(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file for reading; gzip, bzip2 and xz are recognised by content and undone."""
    with _open_raw(path) as raw:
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


def map_bytes(path: StrPath) -> Content:
    """As `read_bytes`, but a plain file is mapped, so that only the parts in use take memory."""
    with open_binary(path) as file:
        if isinstance(file, io.BufferedReader):
            with suppress(OSError, ValueError):  # a pipe, or an empty file
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return file.read()


def release_pages(data: Content | bytearray | None) -> None:
    """Give back the memory of a mapped file's pages, and lose whatever was written to them."""
    if isinstance(data, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        with suppress(OSError):  # the process has locked its memory
            data.madvise(mmap.MADV_DONTNEED)


@contextmanager
def write_atomically(path: StrPath, *, compress: bool = True) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only when the block ends without an error.

    A name ending in .gz, .bz2 or .xz is compressed, unless `compress` is off. A stream is
    written as it is.
    """
    check_replaceable(path)
    target = Path(path)
    opener = _BY_SUFFIX.get(target.suffix) if compress else None
    try:
        with _open_stream(target) if is_stream(target) else _replacing(target) as raw:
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
        file.write(encoded(text))


def encoded(text: str) -> bytes:
    """UTF-8. The undecodable bytes of a file name or an argument are given back as they came."""
    return text.encode(errors="surrogateescape")


def uncompressed_name(path: StrPath) -> str:
    """A file's name in lower case, less any .gz, .bz2 or .xz, so that its format shows."""
    name = Path(Path(path).name.lower())
    return name.stem if name.suffix in _BY_SUFFIX else name.name


def file_name(utterance_id: str, suffix: str) -> str:
    """A name that stays inside its folder, and is different for each id."""
    name = re.sub(r'^\.|[%/\\:*?"<>|\x00-\x1f]', lambda c: f"%{ord(c[0]):02X}", utterance_id)
    whole, room = os.fsencode(name), _LONGEST_NAME - len(suffix.encode())
    if len(whole) > room:
        digest = hashlib.sha256(whole).hexdigest()[:16]
        name = f"{whole[: room - len(digest) - 1].decode(errors='ignore')}~{digest}"
    return name + suffix


def check_writable(path: StrPath) -> None:
    """Refuse an output that cannot or must not be written, before the work that would fill it."""
    check_replaceable(path)
    try:
        if Path(path).is_dir():
            raise unwritable(path, "it is a folder")
        if (descriptor := descriptor_of(path)) is not None:
            os.write(descriptor, b"")
        elif not is_stream(path):
            folder = next(parent for parent in _real(path).parents if parent.exists())
            if not folder.is_dir() or not os.access(folder, os.W_OK):
                raise unwritable(path, f"{folder} is not a folder open to writing")
    except OSError as error:
        raise unwritable(path, error.strerror) from None


def unwritable(path: StrPath, cause: str | None) -> FstasrError:
    return FstasrError(f"{place(path)}: cannot be written ({cause}); choose another place")


def is_same_file(one: StrPath, other: StrPath) -> bool:
    """Whether two names lead to one file, which need not exist yet."""
    try:
        return Path(one).samefile(other)
    except OSError:
        return _real(one) == _real(other)


def is_stream(path: StrPath) -> bool:
    """Whether this is a pipe, a device or an open descriptor, with no place beside it."""
    return descriptor_of(path) is not None or Path(path).is_char_device() or Path(path).is_fifo()


def descriptor_of(path: StrPath) -> int | None:
    """The number of the open file that /dev/stdout, /dev/fd/N or a link to one names."""
    link = Path(path)
    if link == Path("/dev/stdin"):  # what "-" stands for, also on Windows, which has no such link
        return 0
    for _ in range(_MOST_LINKS):
        if re.fullmatch("[0-9]{1,9}", link.name) and _real(link.parent) == _real("/dev/fd"):
            return int(link.name)
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    return None


def _real(path: StrPath) -> Path:
    """Unlike `Path.resolve`, this does not raise for a loop of links."""
    return Path(os.path.realpath(path))


def _open_stream(path: Path) -> IO[bytes]:
    """A descriptor is not opened again by name, which would empty the file of a shell's `>>`."""
    if (descriptor := descriptor_of(path)) is None:
        return path.open("wb")
    sys.stdout.flush()
    return os.fdopen(descriptor, "wb", closefd=False)


@contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    target = _real(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    mode = 0o600 if target.exists() else 0o666  # private until it has the old file's permissions
    with tidying_on_interrupt():
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            check_replaceable(target)  # the block may have read it
            _copy_permissions(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """The owner, group, mode and access lists, as far as the user and the file system may."""
    if not old.exists():
        return
    status, written = old.stat(), new.stat()
    for owner in (-1, status.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError):
        shutil.copystat(old, new)
        os.utime(new, ns=(written.st_atime_ns, written.st_mtime_ns))
