"""Rules in the making: their counts, their merging into classes, and their written form."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.types import Floats
from fstasr.lexicon.rules.rule import Rules
from fstasr.lexicon.rules.syntax import parse_rules, quoted
from fstasr.pronunciation.learning.differences import NOTHING

Phones = frozenset[str]
ANYWHERE, EDGE = Phones(), Phones([NOTHING])
_SOURCE = "the learned rules"
_ALIKE = 3.0
"""Two rules merge if one probability for both loses less log-likelihood than this."""
_PARTS = ("target", "left", "right")


@dataclass(frozen=True)
class Candidate:
    """`target -> new / left _ right`, where a part is any of some phones."""

    target: Phones
    """Empty for an insertion."""
    new: str
    """`NOTHING` for a deletion."""
    left: Phones
    right: Phones
    applied: int
    sites: int
    words: Counter[str]
    """Those in which the free decoding heard the change."""

    @property
    def probability(self) -> float:
        return (self.applied + 0.5) / (self.sites + 1)


def log_likelihood(applied: ArrayLike, sites: ArrayLike) -> Floats:
    """Of so many changes at so many sites, under their own rate."""
    changed, every = np.asarray(applied, float), np.asarray(sites, float)

    def x_log_x(x: Floats) -> Floats:
        return np.asarray(x * np.log(np.maximum(x, 1)))

    return x_log_x(changed) + x_log_x(every - changed) - x_log_x(every)


def merged(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Join those that differ in the phones of one part only, and apply about as often."""
    left = list(candidates)
    while True:
        joins = [
            (_loss(left[i], left[j]), i, j, both)
            for i, j in combinations(range(len(left)), 2)
            if (both := _joined(left[i], left[j]))
        ]
        if not joins or (best := min(joins, key=lambda join: join[:3]))[0] > _ALIKE:
            return left
        _, kept, gone, left[kept] = best
        del left[gone]


def _loss(a: Candidate, b: Candidate) -> float:
    apart = log_likelihood([a.applied, b.applied], [a.sites, b.sites]).sum()
    return float(apart - log_likelihood(a.applied + b.applied, a.sites + b.sites))


def _joined(a: Candidate, b: Candidate) -> Candidate | None:
    if a.new != b.new:
        return None
    differing = [part for part in _PARTS if getattr(a, part) != getattr(b, part)]
    if len(differing) != 1:
        return None
    ours, theirs = getattr(a, differing[0]), getattr(b, differing[0])
    if {ours, theirs} & {ANYWHERE, EDGE} or ours & theirs:
        return None
    counts = a.applied + b.applied, a.sites + b.sites, a.words + b.words
    return Candidate(a.target | b.target, a.new, a.left | b.left, a.right | b.right, *counts)


def in_order(candidates: Iterable[Candidate]) -> list[Candidate]:
    """So that few rules change what another has written, which would multiply the variants.

    Deletions come first and insertions last. Between them, B -> C goes before A -> B.
    """
    ranked = sorted(candidates, key=lambda each: -each.applied)
    ordered = [each for each in ranked if each.new == NOTHING]
    waiting = [each for each in ranked if each.new != NOTHING and each.target]
    while waiting:
        first = min(waiting, key=lambda a: sum(a.new in b.target for b in waiting))
        waiting.remove(first)
        ordered.append(first)
    return ordered + [each for each in ranked if not each.target]


def as_rules(
    candidates: Sequence[Candidate], classes: Mapping[str, Phones], given: Rules | None
) -> Rules:
    """After the `given` rules. Each has its count and an example as a comment."""
    earlier = given or Rules((), _SOURCE)
    taken = {rule.name for rule in earlier.rules}
    taken |= {line.partition("=")[0].strip() for line in earlier.classes}
    used = {getattr(each, part) for each in candidates for part in ("left", "right")}
    names = {
        phones: _fresh(f"${name}", taken) for name, phones in classes.items() if phones in used
    }

    def written(phones: Phones) -> str:
        if phones in names or phones in (ANYWHERE, EDGE):
            return names.get(phones) or "#" * len(phones)
        return _listed(phones) if len(phones) == 1 else f"[{_listed(phones)}]"

    lines = [f"{name} = {_listed(phones)}" for phones, name in names.items()]
    for each in candidates:
        text = f"{written(each.target) or 0} -> {quoted(each.new) if each.new else 0}"
        if each.left or each.right:
            text += " / " + f"{written(each.left)} _ {written(each.right)}".strip()
        probability = min(float(f"{each.probability:.2g}"), 0.99)
        lines.append(f"{_fresh(_name(each), taken)}: {text} ; {probability}")
    parsed = parse_rules(((_SOURCE, line) for line in lines), _SOURCE, columns=False)
    learned = [
        replace(rule, comment=f"{each.applied:,} of {each.sites:,}, as in {_example(each)}")
        for rule, each in zip(parsed.rules, candidates, strict=True)
    ]
    return Rules((*earlier.rules, *learned), _SOURCE, earlier.classes + parsed.classes)


def _listed(phones: Phones) -> str:
    return " ".join(map(quoted, sorted(phones)))


def _example(candidate: Candidate) -> str:
    return f'"{candidate.words.most_common(1)[0][0]}"'


def _name(candidate: Candidate) -> str:
    old = "-".join(sorted(candidate.target))
    name = f"{old}-as-{candidate.new}" if candidate.new else f"drop-{old}"
    return re.sub(r"[^\w-]", "_", name if old else f"add-{candidate.new}")


def _fresh(name: str, taken: set[str]) -> str:
    found, number = name, 1
    while found in taken:
        found = f"{name}.{(number := number + 1)}" if name[0] != "$" else f"{found}_"
    taken.add(found)
    return found
