"""What a model's written word may stand for in a graph of spoken words: "21" for "twenty one"."""

from collections.abc import Sequence
from functools import lru_cache

from fstasr.search.label.writing import graph_symbols, is_short_form
from fstasr.text.spoken import readings


class Readings:
    """Under an open vocabulary only numbers have any, as other words may be spelled."""

    def __init__(self, language: str, *, is_closed: bool) -> None:
        self._language, self._is_closed = language, is_closed
        self._read = lru_cache(1 << 12)(self._read_aloud)

    def others(self, before: tuple[bytes, ...], word: bytes) -> Sequence[bytes]:
        """As the graph's symbols. The word before tells that "3" may be "third"."""
        if is_short_form(word) or any(map(is_short_form, before)):
            return self._read((*before, word))
        return self._read((word,)) if self._is_closed else ()

    def _read_aloud(self, words: tuple[bytes, ...]) -> list[bytes]:
        texts = [word.decode(errors="ignore").strip() for word in words]
        ways = readings([text for text in texts if text], self._language)[-1] if texts[-1] else ()
        return [graph_symbols(f" {' '.join(way)}".encode()) for way in ways]
