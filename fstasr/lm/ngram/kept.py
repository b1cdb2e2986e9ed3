"""A large binary of another toolkit is converted once, and kept in the cache folder."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import fstasr
from fstasr.core.builtin import cache_folder
from fstasr.core.digest import digest
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import StrPath
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.stored import STORED_SUFFIX, read_lm_store

_log = logging.getLogger(__name__)

_SMALLEST_KEPT_BYTES = 10_000_000


def converted_once(path: StrPath, convert: Callable[[], NgramModel], *others: str) -> NgramModel:
    """`others` are what the result depends on besides the file."""
    file = Path(path).resolve()
    status = file.stat()
    if status.st_size < _SMALLEST_KEPT_BYTES:
        return convert()
    key = digest(fstasr.__version__, str(file), status.st_size, status.st_mtime_ns, *others)
    kept = cache_folder() / "lms" / f"{Path(path).stem[:64]}-{key}{STORED_SUFFIX}"
    with suppress(FstasrError):  # missing or damaged
        return NgramModel.from_arrays(read_lm_store(kept).arrays)
    _log.info("converting %s; this is done once, and kept in %s", path, kept.parent)
    model = convert()
    try:
        model.save(kept)
    except FstasrError as error:
        warn(f"the LM will be converted again next time: {error} with FSTASR_CACHE")
    return model
