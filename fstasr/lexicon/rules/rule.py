"""Phonological rules as records."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fstasr.core.errors import FstasrError, examples
from fstasr.core.files import write_text
from fstasr.core.types import StrPath


class Name(NamedTuple):
    """A phone, or a regular expression that whole phones match."""

    text: str
    where: str
    is_regex: bool = False


class Item(NamedTuple):
    """One place in a pattern: any of some phones, or any but those."""

    names: tuple[Name, ...]
    negated: bool = False
    repeat: str = ""
    """Nothing, "?" or "*"."""


BOUNDARY = Item(())
Pattern = tuple[Item, ...]


@dataclass(frozen=True)
class Rule:
    name: str
    probability: float
    """Of applying where it can; 1 if the rule is obligatory."""
    text: str
    """`TARGET -> REPLACEMENT / LEFT _ RIGHT`, as written."""
    where: str
    changes: tuple[tuple[Pattern, tuple[Name, ...]], ...] = field(repr=False)
    """A target and its replacement; two pairs if a word boundary lies between them."""
    left: Pattern = field(repr=False)
    right: Pattern = field(repr=False)
    comment: str = field(default="", repr=False, compare=False)
    """To write after it."""

    @property
    def optional(self) -> bool:
        return self.probability < 1

    @property
    def costs(self) -> tuple[float, float]:
        """Of applying and of declining. The likelier is free, so that sites penalise no word."""
        if not self.optional:
            return 0.0, math.inf
        log_odds = math.log(self.probability / (1 - self.probability))
        return max(0.0, -log_odds), max(0.0, log_odds)


@dataclass(frozen=True)
class Rules:
    """Rules in the order in which they apply."""

    rules: tuple[Rule, ...]
    source: str
    classes: tuple[str, ...] = ()
    """The lines that define classes."""

    def with_probabilities(self, probabilities: Mapping[str, float]) -> "Rules":
        """A copy in which the optional rules named have other probabilities."""
        optional = [rule.name for rule in self.rules if rule.optional]
        for name, probability in probabilities.items():
            if name not in optional:
                raise FstasrError(
                    f"{self.source}: has no optional rule {name!r}; use {examples(optional)}"
                )
            if not 0 < probability < 1:
                raise FstasrError(
                    f"{name}: the probability is {probability}; give one above 0 and below 1"
                )
        rules = [
            replace(rule, probability=float(probabilities.get(rule.name, rule.probability)))
            for rule in self.rules
        ]
        return replace(self, rules=tuple(rules))

    def write(self, path: StrPath) -> None:
        lines = [
            f"{rule.name}: {rule.text} ; {rule.probability if rule.optional else 'obligatory'}"
            + (rule.comment and f"  // {rule.comment}")
            for rule in self.rules
        ]
        write_text(path, "".join(f"{line}\n" for line in (*self.classes, *lines)))
