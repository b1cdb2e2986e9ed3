"""Kaldi's names for tables: `ark:FILE`, `scp:FILE` and the entries of a script file."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fstasr.core.errors import FstasrError, place
from fstasr.core.types import StrPath
from fstasr.data.data_folder import locate, read_table

STDIN = Path("/dev/stdin")

_OPTION = r"(?:[bt]|n?[ospf]|n?cs|bg)"
_PREFIX = re.compile(rf"((?:{_OPTION},)*(ark|scp)(?:,(?:{_OPTION}|ark|scp))*):(.*)", re.DOTALL)
_UNPACKING = re.compile(r"(?:gunzip -c|gzip -(?:cd|dc)|zcat|cat) +([^\s|*?;$]+) *\|")
_ENTRY = re.compile(r"(.*?)(?::([0-9]{1,18}))?(?:\[([^][]*)\])?")


class Specifier(NamedTuple):
    path: Path
    kind: str | None = None
    """"ark" or "scp", if a prefix says which."""
    options: tuple[str, ...] = ()


class Entry(NamedTuple):
    """A line of a script file: `ID FILE[:OFFSET][[RANGE]]`."""

    where: str
    id: str
    path: Path
    offset: int | None
    range: str | None


def split_prefix(name: StrPath) -> Specifier:
    """A file that really has such a name is taken as it is."""
    found = _PREFIX.fullmatch(os.fspath(name))
    if not found or os.path.lexists(name):
        return Specifier(name if isinstance(name, Path) else Path(name))
    return Specifier(Path(found[3].strip()), found[2], tuple(found[1].split(",")))


def input_specifier(name: StrPath) -> Specifier:
    """What to read; `-` is standard input."""
    given = split_prefix(name)
    if given.path == Path("-"):
        return given._replace(path=STDIN)
    if given.kind is None:
        return given
    remedy = f"pipe its output in, and give {given.kind}:-"
    return given._replace(path=Path(_file_of(os.fspath(given.path), place(name), remedy)))


def read_script(path: Path) -> Iterator[Entry]:
    for where, name, source in read_table(path):
        found = _ENTRY.fullmatch(source)
        assert found
        file = _file_of(found[1], where, "write `ID FILE.ark:OFFSET`")
        offset = None if found[2] is None else int(found[2])
        yield Entry(where, name, locate(file, path.parent), offset, found[3])


def _file_of(source: str, where: str, remedy: str) -> str:
    """A command that only unpacks a file stands for that file."""
    if found := _UNPACKING.fullmatch(source):
        return found[1]
    if source.endswith("|"):
        raise FstasrError(f"{where}: is a command, which is not run; {remedy}")
    return source
