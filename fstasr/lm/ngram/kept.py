"""A large binary of another toolkit is converted once, and kept in the cache folder."""

from collections.abc import Callable
from pathlib import Path

import fstasr
from fstasr.core.builtin import cache_folder, made_once
from fstasr.core.digest import digest
from fstasr.core.errors import place
from fstasr.core.types import StrPath
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.stored import STORED_SUFFIX, read_lm_store

_SMALLEST_KEPT_BYTES = 10_000_000


def converted_once(path: StrPath, convert: Callable[[], NgramModel], *others: str) -> NgramModel:
    """`others` are what the result depends on besides the file."""
    file = Path(path).resolve()
    status = file.stat()
    if status.st_size < _SMALLEST_KEPT_BYTES:
        return convert()
    key = digest(fstasr.__version__, str(file), status.st_size, status.st_mtime_ns, *others)
    kept = cache_folder() / "lms" / f"{Path(path).stem[:64]}-{key}{STORED_SUFFIX}"
    return made_once(kept, f"converting {place(path)}", convert, NgramModel.save, _load)


def _load(path: Path) -> NgramModel:
    return NgramModel.from_arrays(read_lm_store(path).arrays)
