"""What the models of this package share."""

import os
from collections.abc import Iterable, Sequence

import numpy as np

from fstasr.core.errors import FstasrError, place
from fstasr.core.store import Arrays
from fstasr.core.types import Ints, StrPath
from fstasr.lm.corpus import UNK_ID
from fstasr.lm.stored import STORED_SUFFIX, write_lm_store
from fstasr.text.words import SAME_WORD, Caseless


class WordIndex:
    """Finds words as `NgramModel` does: as written, or else in any case, or else as word 0."""

    def __init__(self, words: Sequence[str]) -> None:
        self._ids = Caseless({word: number for number, word in enumerate(words)}, SAME_WORD)

    def find(self, words: Iterable[str]) -> Ints:
        found = (self._ids.find(word) or UNK_ID for word in words)
        return np.fromiter(found, np.int64)


def check_name(path: StrPath) -> None:
    if not os.fspath(path).endswith(STORED_SUFFIX):
        raise FstasrError(
            f"{place(path)}: this kind of model has no ARPA form; end the name in {STORED_SUFFIX}"
        )


def save(path: StrPath, type_: str, arrays: Arrays, **meta: object) -> None:
    check_name(path)
    write_lm_store(path, type_, meta, arrays)
