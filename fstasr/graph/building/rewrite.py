"""Rules as one unweighted transducer over plain phones, from underlying to surface strings.

Every change leaves labels from which it could be undone, so the transducer is one-to-one, and no
arc reads a phone without writing something. Rules look through those labels.
"""

import re
from collections.abc import Sequence
from itertools import zip_longest

from fstasr.core.errors import FstasrError, examples
from fstasr.fst.relation import Relation, one_of, pairs, rewrite
from fstasr.lexicon.lexicon import unstressed
from fstasr.lexicon.rules.rule import BOUNDARY, Item, Name, Pattern, Rule, Rules

OPEN, CLOSE, AUXILIARY, PAUSE, FIRST_PHONE = range(1, 6)
"""A word's two edges, a label to look through, a silent phone, and the label of phone 0."""

MOST_STATES = 5_000
_MOST_STATE_PAIRS = 1_000_000
"""Bounds a composition before it is tried."""


class Rewriter:
    """Markers follow the phones: applied rules, declined rules, then traces of changed phones."""

    def __init__(self, rules: Rules, phones: Sequence[str], *, count_sites: bool) -> None:
        self._rules, self._phones, self._count_sites = rules.rules, phones, count_sites
        self.first_marker = FIRST_PHONE + len(phones)
        self._first_trace = self.first_marker + 2 * len(self._rules)
        targets = [item for rule in self._rules for target, _ in rule.changes for item in target]
        traces = max((len(self._labels(item)) for item in targets), default=0)
        self.markers = range(self.first_marker, self._first_trace + traces)
        self._skip = one_of([AUXILIARY, *self.markers]).star().optimized()
        self._anything = one_of(range(1, self.markers.stop)).star().optimized()
        self._between_words = one_of([CLOSE]) + self._skip + one_of([OPEN])

    def after(self, fst: Relation) -> Relation:
        """Apply each rule in turn to the output of `fst`."""
        for index, rule in enumerate(self._rules):
            if (step := self._rewrite(index, rule)) is None:
                continue
            fits = fst.num_states * step.num_states <= _MOST_STATE_PAIRS
            if fits:
                fst = fst @ step
                fits = fst.num_states <= 4 * MOST_STATES
            if not fits or (fst := fst.optimized()).num_states > MOST_STATES:
                raise FstasrError(
                    f"{rule.where}: with {rule.name!r} the rules need more than {MOST_STATES:,} "
                    "states; use fewer rules or shorter contexts"
                )
        return fst

    def _rewrite(self, index: int, rule: Rule) -> Relation | None:
        """None if the model has nothing that the rule could match."""
        target = self._joined([self._pattern(target) for target, _ in rule.changes])
        left, right = self._pattern(rule.left), self._skip + self._pattern(rule.right)
        if (left + target + right).is_empty():
            return None
        if rule.changes[0][0]:
            left = left + self._skip
        else:  # an insertion has one site: in a word, straight after a phone or the word's start
            inside = one_of([OPEN, *range(FIRST_PHONE, self.first_marker)])
            left = (self._anything + left) @ (self._anything + inside).optimized()
        changed = self._joined([self._change(*change) for change in rule.changes])
        outcomes = pairs([(0, self.first_marker + index)]) + changed
        if rule.optional:
            is_marked = self._count_sites or rule.costs[1] > 0
            declined = self.first_marker + len(self._rules) + index if is_marked else 0
            outcomes |= pairs([(0, declined)]) + target
        parts = (part.optimized() for part in (outcomes, target, left, right))
        return rewrite(*parts, alphabet=range(1, self.markers.stop))

    def _change(self, target: Pattern, replacement: Sequence[Name]) -> Relation:
        """Phone by phone. Where the old phone is lost, a trace says which it was."""
        fst = pairs([(0, 0)])
        for place, (item, name) in enumerate(zip_longest(target, replacement)):
            new = self._label(name) if name else 0
            if item is None:
                fst += pairs([(0, new)])
                continue
            old = self._labels(item)
            if place:
                fst += self._skip
            if new and len(old) == 1:
                fst += pairs([(old[0], new)])
            else:
                fst += pairs((label, self._first_trace + i) for i, label in enumerate(old))
                fst += pairs([(0, new)])
        return fst

    def _joined(self, parts: Sequence[Relation]) -> Relation:
        if len(parts) == 1:
            return parts[0]
        return parts[0] + self._skip + self._between_words + self._skip + parts[1]

    def _pattern(self, pattern: Pattern) -> Relation:
        fst = pairs([(0, 0)])
        for place, item in enumerate(pattern):
            if item == BOUNDARY:
                part = one_of([OPEN, CLOSE]) | self._between_words
            else:
                part = one_of(self._labels(item))
            if place or item.repeat:
                part = self._skip + part
            fst += part.optional() if item.repeat == "?" else part.star() if item.repeat else part
        return fst

    def _labels(self, item: Item) -> list[int]:
        named = {i for name in item.names for i in self._find(name)}
        return [FIRST_PHONE + i for i in range(len(self._phones)) if (i in named) != item.negated]

    def _label(self, name: Name) -> int:
        found = self._find(name)
        if len(found) > 1:
            choices = examples(self._phones[i] for i in found)
            raise FstasrError(f"{name.where}: {name.text!r} could be {choices}; write one of them")
        return FIRST_PHONE + found[0]

    def _find(self, name: Name) -> list[int]:
        """As written, or else in any case, or else with stress set aside on one side."""
        if name.is_regex:
            return [i for i, phone in enumerate(self._phones) if re.fullmatch(name.text, phone)]
        folded, wanted = [phone.casefold() for phone in self._phones], name.text.casefold()
        for phones, text in (
            (self._phones, name.text),
            (folded, wanted),
            (folded, unstressed(wanted)),
            (list(map(unstressed, folded)), wanted),
        ):
            if found := [i for i, phone in enumerate(phones) if phone == text]:
                return found
        raise FstasrError(
            f"{name.where}: unknown phone {name.text[:40]!r}; "
            f"use the model's phones ({examples(self._phones, 50)})"
        )
