"""Kaldi's lattice archives: text or binary, compact or not."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from fstasr.core.errors import FstasrError, attempt, place, warn
from fstasr.core.files import encoded, open_binary, read_bytes
from fstasr.core.text import fields, parse_number, read_lines
from fstasr.fst.arrays import offsets
from fstasr.fst.openfst import FST_MAGIC, Header, encode_header, read_header
from fstasr.fst.symbols import word_table
from fstasr.lattice.dag import link_costs, links_from_rows
from fstasr.lattice.data import LatticeData
from fstasr.lattice.io.kaldi_strings import Ids, compact_states
from fstasr.lattice.io.kaldi_times import Timer
from fstasr.lattice.io.stored import FINAL, Item, Numbering, parse_index, with_one_end

BINARY_START = re.compile(
    rb"\s*(?:(\S+) (?:\0B)?)??(?=%s.{4}vector.{4}(?:compactlattice44|lattice4))"
    % re.escape(FST_MAGIC),
    re.DOTALL,
)
"""The key, which a file of one lattice lacks, up to the FST's header."""
_ACOUSTIC_SCALE = 0.1
_COMPACT = "compactlattice44"
_IDS = re.compile(r"(?:[0-9]{1,9}(?:_[0-9]{1,9})*)?")
_DAMAGE = (struct.error, ValueError, OverflowError)
_FIRST_BYTES = 1 << 16

_Weight = tuple[float, float, Ids]
"""The graph cost, the acoustic cost and the transition ids."""
_Row = tuple[int, int, int, float, float, Ids]
"""The source, the target, the word and the weight."""


@dataclass(frozen=True)
class Meaning:
    """What gives an archive's numbers their meaning."""

    words: Sequence[str]
    timer: Timer
    is_ours: bool


def read_binary(path: Path, meaning: Meaning) -> Iterator[Item | FstasrError]:
    data, at, key = read_bytes(path), 0, ""
    while at < len(data):
        try:
            if not (found := BINARY_START.match(data, at)):
                raise ValueError("no header")
            key = (found[1] or b"").decode(errors="replace")
            header = read_header(data, found.end())
            rows, at = _unpack(data, header)
        except _DAMAGE:
            raise FstasrError(
                f"{place(path)}: is cut off or damaged at or after {key!r}; copy it again"
            ) from None
        yield attempt(_lattice, place(path), key, rows, header.start, meaning)


def read_at(where: str, key: str, path: Path, offset: int, meaning: Meaning) -> Item:
    """The lattice that a script file's line `where` points to, just after its key."""
    with open_binary(path) as file:
        file.seek(max(offset - 1, 0))
        is_after_key = not offset or file.read(1).isspace()
        data = file.read(_FIRST_BYTES)
        found = BINARY_START.match(data)
        if is_after_key and not found and re.match(rb"[ \t]*\r?\n", data):
            while not re.search(rb"\n[ \t\r]*\n", data) and (more := file.read(len(data))):
                data += more
            text = re.split(rb"\n[ \t\r]*\n", data, maxsplit=1)[0].decode(errors="replace")
            rows = [_row(line, where) for line in text.splitlines() if line.strip()]
            return _lattice(where, key, rows, rows[0][0] if rows else 0, meaning)
        while is_after_key and found and not (offset and found[1]):
            try:  # only parsing tells where it ends
                header = read_header(data, found.end())
                rows = _unpack(data, header)[0]
            except _DAMAGE:
                if not (more := file.read(3 * len(data))):
                    break
                data += more
            else:
                return _lattice(where, key, rows, header.start, meaning)
    raise FstasrError(
        f"{where}: {place(path)} has no whole lattice at byte {offset}; "
        "write the archive and its script file again"
    )


def read_text(path: Path, meaning: Meaning) -> Iterator[Item | FstasrError]:
    """A lattice is a key on a line of its own, then arcs and final states up to a blank line."""
    lines: list[tuple[int, str]] = []
    for number, line in read_lines(path):
        if lines and number > lines[-1][0] + 1:
            yield attempt(_parse, path, lines, meaning)
            lines = []
        lines.append((number, line))
    yield attempt(_parse, path, lines, meaning)


def encode(name: str, lattice: LatticeData, numbering: Numbering, *, binary: bool) -> bytes:
    """A compact lattice whose paths cost what ours do at Kaldi's usual acoustic scale."""
    key = re.sub(r"\s", "_", name, flags=re.ASCII) or "_"
    if key != name:
        warn(f"a Kaldi key is one word, so {name!r} is written as {key!r}")
    dag, states = compact_states(name, lattice)
    labels = numbering.relabel(lattice.words, dag.links["word"]).tolist()
    if numbering.num_given and max(labels) >= numbering.num_given:
        raise FstasrError(
            f"{name}: the word {numbering.words[max(labels)]!r} is not in the table of --words; "
            "add it there, or leave --words out to get a new table"
        )
    graph = link_costs(dag.links, 0, lattice.word_penalty).tolist()
    acoustic = (dag.links["acoustic_cost"] * (lattice.acoustic_scale / _ACOUSTIC_SCALE)).tolist()
    num_states = len(states)
    finals: dict[int, _Weight] = {}
    arcs: list[list[tuple[int, int, _Weight]]] = [[] for _ in states]
    for state, own in enumerate(states):
        for target, links, ids in own:
            weight = sum(graph[x] for x in links), sum(acoustic[x] for x in links), ids
            if target == FINAL:
                finals[state] = weight
            else:
                arcs[state].append((target, labels[links[-1]], weight))
    if binary:
        parts = [encoded(f"{key} "), encode_header(_COMPACT, 0, num_states, sum(map(len, arcs)))]
        for state, leaving in enumerate(arcs):
            parts += (
                _packed(finals.get(state, (np.inf, np.inf, ()))),
                struct.pack("<q", len(leaving)),
            )
            for target, label, weight in leaving:
                parts += (
                    struct.pack("<ii", label, label),
                    _packed(weight),
                    struct.pack("<i", target),
                )
        return b"".join(parts)
    lines = [f"{key} "]
    for state, leaving in enumerate(arcs):
        lines += [f"{state}\t{target}\t{label}\t{_printed(w)}" for target, label, w in leaving]
        if state in finals:
            lines.append(f"{state}\t{_printed(finals[state])}")
    return encoded("\n".join(lines) + "\n\n")


def _packed(weight: _Weight) -> bytes:
    costs = np.array(weight[:2], "<f4").tobytes()
    return costs + struct.pack(f"<{len(weight[2]) + 1}i", len(weight[2]), *weight[2])


def _printed(weight: _Weight) -> str:
    return f"{weight[0]:.9g},{weight[1]:.9g},{'_'.join(map(str, weight[2]))}"


def _unpack(data: bytes, header: Header) -> tuple[list[_Row], int]:
    at = header.end

    def take(layout: str) -> tuple[int, ...]:
        nonlocal at
        values = struct.unpack_from(layout, data, at)
        at += struct.calcsize(layout)
        return values

    def weight(ilabel: int) -> _Weight:
        graph, acoustic = take("<ff")
        if header.arc_type != _COMPACT:
            return graph, acoustic, (ilabel,) if ilabel else ()
        return graph, acoustic, take(f"<{take('<I')[0]}i")

    rows: list[_Row] = []
    for state in range(header.num_states):
        if (final := weight(0))[0] != np.inf:
            rows.append((state, FINAL, 0, *final))
        for _ in range(take("<Q")[0]):
            ilabel, word = take("<ii")
            costs, (target,) = weight(ilabel), take("<I")
            if target >= header.num_states:
                raise ValueError("no such state")
            rows.append((state, target, word, *costs))
    return rows, at


def _parse(path: Path, lines: list[tuple[int, str]], meaning: Meaning) -> Item:
    rows = [_row(line, place(path, number)) for number, line in lines[1:]]
    start = rows[0][0] if rows else 0
    return _lattice(place(path, lines[0][0]), lines[0][1], rows, start, meaning)


def _row(line: str, where: str) -> _Row:
    parts = fields(line)
    weight = parts.pop().split(",") if "," in parts[-1] else ["0", "0"]
    if len(parts) not in (1, 3, 4) or not _IDS.fullmatch(",".join(weight[2:])):
        raise FstasrError(f"{where}: found {line[:60]!r}; write `FROM TO WORD GRAPH,ACOUSTIC,IDS`")
    numbers = [parse_index(part, "a state or label", where) for part in parts]
    graph, acoustic = (
        np.inf if x in ("Infinity", "inf") else parse_number(x, "a cost", where) for x in weight[:2]
    )
    ids = tuple(map(int, weight[2].split("_"))) if len(weight) == 3 and weight[2] else ()
    if len(numbers) == 1:
        return numbers[0], FINAL, 0, graph, acoustic, ids
    if len(numbers) == 4 and numbers[2]:
        ids = (numbers[2], *ids)
    return numbers[0], numbers[1], numbers[-1], graph, acoustic, ids


def _lattice(file: str, key: str, rows: list[_Row], start: int, meaning: Meaning) -> Item:
    where = f"{file}: {key[:200]}" if key else file
    links = links_from_rows([(*row[:3], 0, row[3], row[4], 0) for row in rows])
    counts = np.array([len(row[5]) for row in rows], np.int64)
    links["timing"] = np.arange(len(rows)) + 1
    links["lm_cost"] = counts  # so that a final weight of nothing but frames is kept
    table = word_table(meaning.words, None, links["word"], where)
    lattice = with_one_end(where, links, start, words=table, acoustic_scale=_ACOUSTIC_SCALE)
    lattice.dag.links["lm_cost"] = 0
    ids = np.fromiter(chain.from_iterable(row[5] for row in rows), np.int32)
    return key, meaning.timer.timed(where, lattice, offsets(counts), ids, is_ours=meaning.is_ours)
