"""The letter case, punctuation and tags of single words."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cached_property
from typing import Generic, TypeVar

_T = TypeVar("_T")
_TAG = re.compile(r"<.*>|\[.*\]|\+.*\+")


class Caseless(Generic[_T]):
    """Looks a name up as it is written, and then in any case."""

    def __init__(self, exact: Mapping[str, _T]) -> None:
        self._exact = exact

    @cached_property
    def _folded(self) -> dict[str, _T]:
        return {name.casefold(): value for name, value in reversed(list(self._exact.items()))}

    def find(self, name: str) -> _T | None:
        found = self._exact.get(name)
        return self._folded.get(name.casefold()) if found is None else found


def unpunctuated(word: str) -> str:
    """Without the punctuation around it, and with a typewriter's apostrophe."""
    marks = {c for c in word if unicodedata.category(c).startswith("P") and c not in "%&#@"}
    return word.strip("".join(marks)).replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")


def is_tag(word: str) -> bool:
    """Whether it is like <unk>, [laughter] or +breath+."""
    return bool(_TAG.fullmatch(word))
