"""Words and how they are pronounced."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fstasr.core.files import write_text
from fstasr.core.types import StrPath


class Pronunciation(NamedTuple):
    phones: tuple[str, ...]
    probability: float = 1.0
    line: int = 0
    """The line in the lexicon's source, for messages; 0 if there is none."""


@dataclass(frozen=True)
class Lexicon:
    """Each word's distinct pronunciations, with words and phones as their source writes them."""

    entries: Mapping[str, tuple[Pronunciation, ...]]
    source: str
    fillers: frozenset[str] = frozenset()
    """The words of `entries` that are spoken but never printed."""
    written: Mapping[str, str] = field(default_factory=dict)
    """What to print for the words that are not printed as themselves."""

    def lines(self) -> Iterator[str]:
        """The lines of a lexicon file, with probabilities unless all are 1."""
        weighted = any(v.probability < 1 for variants in self.entries.values() for v in variants)
        return self._lines(lambda probability: f" {probability!r}" if weighted else "")

    def _lines(self, weight: Callable[[float], str]) -> Iterator[str]:
        for word, variants in self.entries.items():
            printed = "" if word in self.fillers else self.written.get(word)
            head = word if printed is None else f"{word} [{printed}]"
            for phones, probability, _ in variants:
                yield f"{head}{weight(probability)} {' '.join(phones)}\n"

    def save(self, path: StrPath) -> None:
        write_text(path, "".join(self.lines()))
