"""The rule language: `$class = PHONE...` and `name: A -> B / LEFT _ RIGHT ; PROBABILITY`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from fstasr.core.errors import FstasrError
from fstasr.core.text import parse_number
from fstasr.lexicon.rules.rule import BOUNDARY, Item, Name, Pattern, Rule, Rules

MOST_RULES = 500
LONGEST_PATTERN = 8
_LONGEST_REGEX = 400
_HEAD = re.compile(r"\s*(?:(\$[\w-]+)\s*=|([\w.-]+)\s*:)")
_TOKEN = re.compile(r'//.*|~?"(?:[^"]|"")+"|->|\[\^?|[]#?*;/"]|(?:(?!->)[^][\s#?*;/"])+')
_SIGNS = frozenset(["", "->", "[", "[^", "]", "#", "?", "*", ";", "/", '"', "_", ".", "0"])


class _Token(NamedTuple):
    text: str
    start: int


def parse_rules(lines: Iterable[tuple[str, str]], source: str, *, columns: bool = True) -> Rules:
    """Parse lines, each given with its place. Lines put into this language have no `columns`."""
    classes: dict[str, tuple[Name, ...]] = {}
    definitions: list[str] = []
    rules: dict[str, Rule] = {}
    for where, text in lines:
        if not text.strip() or text.lstrip().startswith(("#", "//")):
            continue
        head = _HEAD.match(text)
        if head is None:
            raise FstasrError(
                f"{where}:1: found {text.strip()[:40]!r}; "
                "write `name: A -> B / LEFT _ RIGHT` or `$class = PHONE...`"
            )
        name, line = head[1] or head[2], _Line(text, head.end(), where, classes, columns)
        if name in classes or name in rules:
            raise FstasrError(f"{where}:1: {name!r} is defined twice; rename one")
        if head[1]:
            classes[name] = line.members(until="")
            definitions.append(text.strip())
        else:
            rules[name] = line.rule(name)
        if len(rules) > MOST_RULES:
            raise FstasrError(f"{where}: more than {MOST_RULES} rules; merge some with classes")
    if not rules:
        raise FstasrError(f"{source}: holds no rules; write `name: A -> B / LEFT _ RIGHT`")
    return Rules(tuple(rules.values()), source, tuple(definitions))


def quoted(phone: str) -> str:
    """A phone as a rule must write it."""
    is_plain = phone not in _SIGNS and not re.search(r'^[$~]|->|[][\s#?*;/"]', phone)
    return phone if is_plain else '"{}"'.format(phone.replace('"', '""'))


class _Line:
    """The tokens of a line after its name, read from left to right."""

    def __init__(
        self, text: str, start: int, where: str, classes: dict[str, tuple[Name, ...]], columns: bool
    ) -> None:
        self._text, self._where, self._classes, self._columns = text, where, classes, columns
        found = [m for m in _TOKEN.finditer(text, start) if not m[0].startswith("//")]
        tokens = [_Token(m[0], m.start()) for m in found]
        self._left = [_Token("", found[-1].end() if found else start), *reversed(tokens)]

    def rule(self, name: str) -> Rule:
        start, where = self._left[-1].start, self._place()
        targets = [self._target()]
        if self._take("#"):
            targets.append(self._target())
        self._expect("->", "`->`")
        replacements = [self._replacement()]
        if len(targets) > 1:
            replacements.append(self._replacement() if self._take("#") else ())
        left: Pattern = ()
        right: Pattern = ()
        if self._take("/"):
            left = self._context()
            self._expect("_", "`_` between the left and right contexts")
            right = self._context()
        text = self._text[start : self._left[-1].start].strip()
        probability = self._probability() if self._take(";") else 0.5
        self._expect("", "`/ LEFT _ RIGHT`, `; PROBABILITY` or nothing more")
        changes = tuple(zip(targets, replacements, strict=True))
        rule = Rule(name, probability, text, where, changes, left, right)
        if fault := _fault(rule):
            raise FstasrError(f"{where}: the rule {name!r} {fault}")
        return rule

    def members(self, until: str) -> tuple[Name, ...]:
        names = list(self._names())
        while not self._take(until):
            names += self._names()
        return tuple(dict.fromkeys(names))

    def _target(self) -> Pattern:
        if self._take("0"):
            return ()
        items = [self._item()]
        while self._at_item():
            items.append(self._item())
        return tuple(items)

    def _replacement(self) -> tuple[Name, ...]:
        if self._take("0"):
            return ()
        names: list[Name] = []
        while not names or self._peek() not in _SIGNS:
            if self._peek().startswith(("$", '~"')):
                raise self._unexpected("plain phones as the replacement, or 0")
            names += self._names()
        return tuple(names)

    def _context(self) -> Pattern:
        items = []
        while self._at_item() or self._peek() == "#":
            if self._take("#"):
                items.append(BOUNDARY)
            else:
                item = self._item()
                items.append(item._replace(repeat=self._take("?") or self._take("*")))
        return tuple(items)

    def _at_item(self) -> bool:
        return self._peek() in ("[", "[^", ".") or self._peek() not in _SIGNS

    def _item(self) -> Item:
        if self._take("."):
            return Item((), negated=True)
        if bracket := self._take("[") or self._take("[^"):
            return Item(self.members(until="]"), negated=bracket == "[^")
        return Item(self._names())

    def _names(self) -> tuple[Name, ...]:
        text, where = self._peek(), self._place()
        if text in _SIGNS:
            raise self._unexpected("a phone, in double quotes if it is also a sign")
        self._left.pop()
        if text[0] == "$":
            if text not in self._classes:
                raise FstasrError(
                    f"{where}: unknown class {text[:40]!r}; define it above, as `$name = PHONE...`"
                )
            return self._classes[text]
        if text[-1] != '"':
            return (Name(text, where),)
        inner = text.removeprefix("~")[1:-1].replace('""', '"')
        if text[0] == "~":
            check_regex(inner, where)
        return (Name(inner, where, is_regex=text[0] == "~"),)

    def _probability(self) -> float:
        if self._take("obligatory"):
            return 1.0
        if self._take("optional") and not self._peek():
            return 0.5
        probability = parse_number(self._peek(), "the probability", self._place())
        if not 0 < probability < 1:
            raise self._unexpected("a probability above 0 and below 1, or `obligatory`")
        self._left.pop()
        return probability

    def _peek(self) -> str:
        return self._left[-1].text

    def _place(self) -> str:
        return f"{self._where}:{self._left[-1].start + 1}" if self._columns else self._where

    def _take(self, sign: str) -> str:
        """The sign, if it comes next; the end of the line counts as a newline."""
        if self._peek() != sign:
            return ""
        return self._left.pop().text if sign else "\n"

    def _expect(self, sign: str, what: str) -> None:
        if not self._take(sign):
            raise self._unexpected(what)

    def _unexpected(self, what: str) -> FstasrError:
        found = repr(self._peek()[:40]) if self._peek() else "the end of the line"
        return FstasrError(f"{self._place()}: found {found}; write {what}")


def check_regex(text: str, where: str) -> re.Pattern[str]:
    try:
        if len(text) <= _LONGEST_REGEX:
            return re.compile(text)
        fault = f"over {_LONGEST_REGEX} characters"
    except (re.error, OverflowError) as error:
        fault = str(error)
    raise FstasrError(f"{where}: {text[:40]!r} is no usable regular expression ({fault}); mend it")


def _fault(rule: Rule) -> str | None:
    parts = [rule.left, rule.right, *(side for change in rule.changes for side in change)]
    if max(map(len, parts)) > LONGEST_PATTERN:
        return f"has a part of more than {LONGEST_PATTERN} phones; shorten it"
    if not all(target for target, _ in rule.changes):
        if len(rule.changes) > 1:
            return "has 0 beside `#` in its target; move the boundary into the context"
        if not rule.changes[0][1]:
            return "changes nothing; give it a target or a replacement"
    before, after = (
        any(item != BOUNDARY and not item.repeat for item in beside)
        for beside in (rule.left[-1:], rule.right[:1])
    )
    guarded = [before, after] if len(rule.changes) > 1 else [before or after]
    if not rule.optional and not all(
        new or safe for (_, new), safe in zip(rule.changes, guarded, strict=True)
    ):
        return "could leave a word no phones; put one beside `_`, such as `.`, or make it optional"
    return None
