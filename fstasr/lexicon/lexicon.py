"""Words and how they are pronounced."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fstasr.core.files import write_text
from fstasr.core.types import StrPath


class Pronunciation(NamedTuple):
    """One variant of a word."""

    phones: tuple[str, ...]
    """As the lexicon writes them."""
    probability: float = 1.0
    """At most 1. A word's variants need not sum to 1."""
    line: int = 0
    """The line in the lexicon's source, for messages; 0 if there is none."""


@dataclass(frozen=True)
class Lexicon:
    """Each word's distinct pronunciations, with words and phones as their source writes them."""

    entries: Mapping[str, tuple[Pronunciation, ...]]
    """By word."""
    source: str
    """The file or name that it came from, for messages."""
    fillers: frozenset[str] = frozenset()
    """The words of `entries` that are spoken but never printed."""
    written: Mapping[str, str] = field(default_factory=dict)
    """What to print for the words that are not printed as themselves."""

    def lines(self) -> Iterator[str]:
        """The lines of a lexicon file, with probabilities unless all are 1."""
        weighted = any(v.probability < 1 for variants in self.entries.values() for v in variants)
        return lexicon_lines(self, lambda probability: f" {probability!r}" if weighted else "")

    def save(self, path: StrPath) -> None:
        """Write `lines()` to a file."""
        write_text(path, "".join(self.lines()))


def lexicon_lines(lexicon: Lexicon, weight: Callable[[float], str]) -> Iterator[str]:
    """`weight` writes a probability, with the space before it."""
    for word, variants in lexicon.entries.items():
        printed = "" if word in lexicon.fillers else lexicon.written.get(word)
        head = word if printed is None else f"{word} [{printed}]"
        for phones, probability, _ in variants:
            yield f"{head}{weight(probability)} {' '.join(phones)}\n"


def distinct_variants(variants: Iterable[Pronunciation]) -> tuple[Pronunciation, ...]:
    """A repeated pronunciation keeps its first line and its highest probability."""
    best: dict[tuple[str, ...], Pronunciation] = {}
    for variant in variants:
        if variant.probability > (known := best.setdefault(variant.phones, variant)).probability:
            best[variant.phones] = known._replace(probability=variant.probability)
    return tuple(best.values())


def unstressed(phone: str) -> str:
    return phone[:-1] if len(phone) > 1 and phone[-1] in "012" else phone
