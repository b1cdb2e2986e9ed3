"""The files of a model, in a folder or a zip file. Nothing is ever unpacked to disk."""

import codecs
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from fstasr.acoustic.kaldi.reader import Reader
from fstasr.core.builtin import BUILTIN
from fstasr.core.digest import digest
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.files import read_bytes
from fstasr.core.text import read_text
from fstasr.core.types import StrPath

_MOST_BYTES = 1 << 30
_MOST_TEXT_BYTES = 1 << 22
_HEAD_BYTES = 1 << 21
_VOSK_MODEL = "am/final.mdl"
_VOSK_SIGNS = (_VOSK_MODEL, "conf/model.conf")
_MOST_MEMBERS = 1000
_MOST_COMPRESSION = 200
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def is_kaldi_model(source: StrPath | None) -> bool:
    if source is None or source == BUILTIN or not os.path.exists(source):  # noqa: PTH110
        return False
    path = Path(source)
    if path.is_dir():
        return any(os.path.lexists(path / name) for name in ("final.mdl", *_VOSK_SIGNS))
    return path.suffix.lower() in (".mdl", ".zip")


@dataclass(frozen=True)
class ModelFiles:
    root: Path
    """The model's top folder, or its zip file. Names are relative to it."""
    model_name: str = "final.mdl"
    members: dict[str, zipfile.ZipInfo] | None = None
    """If `root` is a zip file, the members beside the model."""

    @property
    def is_vosk(self) -> bool:
        """In Vosk's layout, or in its old one, which has the graph beside the model."""
        if self.model_name == _VOSK_MODEL:
            return True
        has_graph = self.first("HCLG.fst", "HCLr.fst") and self.has("mfcc.conf")
        return bool(has_graph and self.first("ivector/final.ie", "word_boundary.int"))

    @property
    def tree_name(self) -> str:
        """Where the tree is, or else belongs."""
        beside = PurePosixPath(self.model_name).with_name("tree").as_posix()
        return self.first(beside, "tree") or beside

    def in_graph(self, name: str) -> str | None:
        """A file of Kaldi's lang folder, such as phones/word_boundary.int, wherever it is kept."""
        graphs = sorted(folder.name for folder in self.root.glob("graph*"))
        flat = PurePosixPath(name).name
        return self.first(flat, *(f"{graph}/{name}" for graph in graphs), name)

    def has(self, name: str) -> bool:
        return (self.root / name).is_file() if self.members is None else name in self.members

    def first(self, *names: str) -> str | None:
        return next(filter(self.has, names), None)

    def where(self, name: str, line: int | None = None) -> str:
        return place(self.root / name, line)

    def reader(self, name: str) -> Reader:
        data = self._bytes(name, _MOST_BYTES)
        if self.members is None and data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = read_text(self.root / name).encode()
        return Reader(data, self.where(name))

    def head(self, name: str, last_token: str) -> Reader:
        """A reader that reaches a little past this token, and spares reading a large file."""
        if self.members is None:
            data = read_bytes(self.root / name, _HEAD_BYTES)
            if last_token.encode() in data[:-100]:
                return Reader(data, self.where(name))
        return self.reader(name)

    def lines(self, name: str | None) -> list[tuple[str, str]]:
        """The place and text of each line that is not blank; none if the file is missing."""
        if name is None or not self.has(name):
            return []
        if self.members is None:
            text = read_text(self.root / name)
        else:
            text = self._bytes(name, _MOST_TEXT_BYTES).decode("utf-8-sig", "replace")
        lines = enumerate(text.split("\n"), 1)
        return [(self.where(name, n), line.rstrip(" \t\r")) for n, line in lines if line.strip()]

    def digests(self, *names: str) -> list[str]:
        """Of those that are there; the same for a zip file and its folder."""
        return [
            digest(np.frombuffer(self._bytes(n, _MOST_BYTES), "u1")) for n in names if self.has(n)
        ]

    def _bytes(self, name: str, most: int) -> bytes:
        too_large = FstasrError(f"{self.where(name)}: is over {most:,} bytes; give a smaller file")
        if self.members is None:
            if len(data := read_bytes(self.root / name, most + 1)) > most:
                raise too_large
            return data
        member = self.members[name]
        if member.file_size > most:
            raise too_large
        try:
            with zipfile.ZipFile(self.root) as archive, archive.open(member) as file:
                return file.read(member.file_size)
        except _ZIP_ERRORS:
            raise _bad_zip(self.root) from None


def open_files(path: Path) -> ModelFiles:
    if path.is_dir():
        return _in_folder(path, "final.mdl")
    if path.suffix.lower() == ".mdl":
        return _in_folder(path.parent, path.name)
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(m.filename.replace("\\", "/")): m for m in archive.infolist()}
    except _ZIP_ERRORS:
        raise _bad_zip(path) from None
    if any(name.match(_VOSK_MODEL) or name.match("ivector/final.ie") for name in members):
        raise FstasrError(f"{place(path)}: is a zipped Vosk model; unpack it, and give its folder")
    if len(members) > _MOST_MEMBERS:
        raise FstasrError(f"{place(path)}: holds {len(members):,} files; zip the model alone")
    for name, member in members.items():
        if name.is_absolute() or ".." in name.parts:
            raise FstasrError(
                f"{place(path)}: the member {str(name)[:80]!r} lies outside it; zip the model again"
            )
        if member.file_size > max(_MOST_TEXT_BYTES, _MOST_COMPRESSION * member.compress_size):
            raise FstasrError(
                f"{place(path)}: the member {str(name)[:80]!r} claims {member.file_size:,} bytes "
                f"from {member.compress_size:,}; zip the model again"
            )
        # The standard library inflates only these in bounded steps.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FstasrError(f"{place(path)}: is not compressed by deflate; unpack it first")
    folders = [name.parent for name in members if name.name == "final.mdl"]
    if len(folders) != 1:
        raise FstasrError(
            f"{place(path)}: holds {len(folders)} files named final.mdl among "
            f"{examples(map(str, members))}; give one zipped acoustic model"
        )
    beside = {name.name: member for name, member in members.items() if name.parent == folders[0]}
    return ModelFiles(path, members=beside)


def _in_folder(folder: Path, name: str) -> ModelFiles:
    if name != "final.mdl":
        return ModelFiles(folder, name)
    if folder.name == "am" and (folder.parent / "conf/model.conf").is_file():
        return ModelFiles(folder.parent, _VOSK_MODEL)
    is_flat = os.path.lexists(folder / name)
    if not is_flat and any(os.path.lexists(folder / sign) for sign in _VOSK_SIGNS):
        return ModelFiles(folder, _VOSK_MODEL)
    return ModelFiles(folder)


def _bad_zip(path: Path) -> FstasrError:
    return FstasrError(f"{place(path)}: is cut off, encrypted or no zip file; copy it again")
