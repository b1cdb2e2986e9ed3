"""The Montreal Forced Aligner's YAML rules, put into our language.

Their fields are regular expressions, one for each phone. They are optional and stay inside a word.
"""

from collections.abc import Iterator

import yaml

from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.text import parse_number
from fstasr.lexicon.rules.syntax import check_regex

_SUREST = 0.99
_ANY_PHONES = ".*"


def mfa_lines(text: str, source: str, dialect: str | None) -> Iterator[tuple[str, str]]:
    """The general rules and then the dialect's, each with its place."""
    try:
        # Nodes keep their lines, and leave phones such as `n` and `no` as text.
        top = _mapping(yaml.compose(text, yaml.SafeLoader), source)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}:{mark.line + 1}:{mark.column + 1}" if mark else source
        problem = getattr(error, "problem", "cannot be parsed")
        raise FstasrError(f"{where}: {problem}; write the rules in YAML") from None
    groups = [("rule", top["rules"])] if "rules" in top else []
    if dialect is not None or not groups:
        dialects = _mapping(top["dialects"], source) if "dialects" in top else {}
        if dialect not in dialects:
            found = f"no dialect {dialect!r}" if dialect else "no `rules:`"
            remedy = f"end its name in a colon and one of {examples(dialects, 20)}"
            raise FstasrError(f"{source}: has {found}; {remedy if dialects else 'add them'}")
        groups.append(("dialect", dialects[dialect]))
    for group, nodes in groups:
        if not isinstance(nodes, yaml.SequenceNode):
            raise FstasrError(f"{_place(nodes, source)}: found no list; begin each rule with `- `")
        for number, node in enumerate(nodes.value, 1):
            yield _place(node, source), f"{group}-{number}: {_rule(node, source)}"


def _rule(node: yaml.Node, source: str) -> str:
    where, given = _place(node, source), _mapping(node, source)

    def text(key: str, default: str | None = None) -> str:
        value = given[key].value if key in given else default
        if not isinstance(value, str):
            raise FstasrError(f"{where}: the rule has no text for {key!r}; add it, in quotes")
        return "" if key in given and given[key].tag.endswith(":null") else value

    target = " ".join(f"~{_quoted(phone)}" for phone in text("segment").split())
    replacement = " ".join(map(_quoted, text("replacement").split()))
    left, right = text("preceding_context", ""), text("following_context", "")
    left = "# " * left.startswith("^") + _context(left.removeprefix("^"), where)
    right = _context(right.removesuffix("$"), where) + " #" * right.endswith("$")
    probability = parse_number(text("probability", "") or "0.5", "the probability", where)
    if 0 <= probability <= 1:
        probability = min(max(probability, 1 - _SUREST), _SUREST)
    return f"{target or 0} -> {replacement or 0} / {left} _ {right} ; {probability}"


def _context(text: str, where: str) -> str:
    items = []
    for field in text.split():
        phone = field.removeprefix(_ANY_PHONES).removesuffix(_ANY_PHONES)
        if field.startswith(_ANY_PHONES):
            items.append(_ANY_PHONES)
        if phone and field.endswith(_ANY_PHONES):  # the expression may end inside a phone
            items += [f"~{_quoted(phone + _ANY_PHONES)}", _ANY_PHONES]
        elif phone:
            items.append(f"~{_quoted(phone)}" + "?" * bool(check_regex(phone, where).fullmatch("")))
    return " ".join(items)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _mapping(node: yaml.Node | None, source: str) -> dict[str, yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        where = _place(node, source) if node else source
        raise FstasrError(f"{where}: found no `key: value` pairs; write MFA's `rules:` list")
    return {key.value: value for key, value in node.value if isinstance(key, yaml.ScalarNode)}


def _place(node: yaml.Node, source: str) -> str:
    return place(source, node.start_mark.line + 1)
