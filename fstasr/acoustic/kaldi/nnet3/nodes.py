"""The lines that begin an nnet3 file: its nodes, and the descriptors that join them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from fstasr.acoustic.kaldi.nnet3.components import UnsupportedError

_FIELD = re.compile(r"([\w-]+)=(.*?)(?=\s+[\w-]+=|\s*$)")
_WORD = re.compile(r"[(),]|[^\s(),]+")
_MOST_DEPTH = 50


class Descriptor(NamedTuple):
    """Such as `Offset(input, -1)`. Without arguments it is a node's name, or a number."""

    name: str
    arguments: tuple["Descriptor", ...] = ()

    def words(self) -> Iterator[str]:
        if not self.arguments:
            yield self.name
        for argument in self.arguments:
            yield from argument.words()


class Node(NamedTuple):
    kind: str
    fields: dict[str, str]
    input: Descriptor


def parse_nodes(lines: list[str]) -> dict[str, Node]:
    nodes = {}
    for line in lines:
        fields = dict(_FIELD.findall(line))
        words = _WORD.findall(fields.get("input") or fields.get("input-node") or "0")[::-1]
        try:
            nodes[fields["name"]] = Node(line.split()[0], fields, _descriptor(words))
        except (KeyError, IndexError):
            raise ValueError(f"has the malformed line {line[:60]!r}") from None
    return nodes


def in_order(nodes: dict[str, Node], output: str) -> list[str]:
    """The nodes that the output depends on, each after those that it reads."""
    done: dict[str, None] = {}
    path = [output]
    while path:
        inputs = nodes[path[-1]].input.words()
        if (name := next((n for n in inputs if n in nodes and n not in done), None)) is None:
            done[path.pop()] = None
        elif name in path:
            raise UnsupportedError(f"recurrent at {name[:60]!r}, as an LSTM or GRU is")
        else:
            path.append(name)
    return list(done)


def _descriptor(words: list[str], depth: int = 0) -> Descriptor:
    """Takes its words from the end of the list."""
    name, arguments = words.pop(), []
    if depth > _MOST_DEPTH:
        raise IndexError
    if words and words[-1] == "(":
        while words.pop() != ")":
            arguments.append(_descriptor(words, depth + 1))
    return Descriptor(name, tuple(arguments))
