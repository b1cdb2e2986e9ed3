"""Kaldi's lattice archives: text or binary, compact or not."""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fstasr.core.errors import FstasrError, attempt, place, warn
from fstasr.core.files import encoded, read_bytes
from fstasr.core.text import fields, parse_number, read_lines
from fstasr.fst.openfst import FST_MAGIC, Header, encode_header, read_header
from fstasr.fst.symbols import word_table
from fstasr.lattice.dag import link_costs, links_from_rows, sweep
from fstasr.lattice.data import LatticeData, assemble_lattice
from fstasr.lattice.io.stored import (
    FINAL,
    Item,
    Numbering,
    final_links,
    parse_index,
    with_one_end,
    with_pauses_apart,
)

FRAME_SHIFT = 0.01
BINARY_START = re.compile(
    rb"\s*(?:(\S+) (?:\0B)?)??(?=%s.{4}vector.{4}(?:compactlattice44|lattice4))"
    % re.escape(FST_MAGIC),
    re.DOTALL,
)
"""The key, which a file of one lattice lacks, up to the FST's header."""
_ACOUSTIC_SCALE = 0.1
_COMPACT = "compactlattice44"
_MOST_FRAMES = 100_000_000

_Weight = tuple[float, float, int]
"""The graph cost, the acoustic cost and the number of frames."""
_Row = tuple[int, int, int, int, float, float, int]
"""A link whose `lm_cost` holds its frames until the nodes have times."""


def read_binary(
    path: Path, words: Sequence[str], frame_shift: float
) -> Iterator[Item | FstasrError]:
    data, at, key = read_bytes(path), 0, ""
    while at < len(data):
        try:
            if not (found := BINARY_START.match(data, at)):
                raise ValueError("no header")
            key = (found[1] or b"").decode(errors="replace")
            header = read_header(data, found.end())
            rows, at = _unpack(data, header)
        except (struct.error, ValueError, OverflowError):
            raise FstasrError(
                f"{place(path)}: is cut off or damaged at or after {key!r}; copy it again"
            ) from None
        yield attempt(_lattice, place(path), key, rows, header.start, words, frame_shift)


def read_text(path: Path, words: Sequence[str], frame_shift: float) -> Iterator[Item | FstasrError]:
    """A lattice is a key on a line of its own, then arcs and final states up to a blank line."""
    lines: list[tuple[int, str]] = []
    for number, line in read_lines(path):
        if lines and number > lines[-1][0] + 1:
            yield attempt(_parse, path, lines, words, frame_shift)
            lines = []
        lines.append((number, line))
    yield attempt(_parse, path, lines, words, frame_shift)


def encode(name: str, lattice: LatticeData, numbering: Numbering, *, binary: bool) -> bytes:
    """A compact lattice whose paths cost what ours do at Kaldi's usual acoustic scale.

    Each frame gets transition id 1, which keeps the times.
    """
    key = re.sub(r"\s", "_", name, flags=re.ASCII) or "_"
    if key != name:
        warn(f"a Kaldi key is one word, so {name!r} is written as {key!r}")
    dag = with_pauses_apart(lattice.dag)
    links, frame = dag.links, np.rint(dag.times / FRAME_SHIFT)
    frames = np.maximum(frame[links["target"]] - frame[links["source"]], 0)
    if frames.sum() > _MOST_FRAMES:
        raise FstasrError(f"{name}: is too long for Kaldi's alignments; prune it, or write SLF")
    weights = zip(
        link_costs(links, 0, lattice.word_penalty).tolist(),
        (links["acoustic_cost"] * (lattice.acoustic_scale / _ACOUSTIC_SCALE)).tolist(),
        frames.astype(int).tolist(),
        strict=True,
    )
    is_final, num_states = final_links(dag)
    labels = numbering.relabel(lattice.words, links["word"])
    finals: dict[int, _Weight] = {len(dag.times) - 1: (0, 0, 0)}
    arcs: list[list[tuple[int, int, _Weight]]] = [[] for _ in range(num_states)]
    columns = (x.tolist() for x in (links["source"], links["target"], labels, is_final))
    for source, target, label, final, weight in zip(*columns, weights, strict=True):
        if final:
            finals[source] = weight
        else:
            arcs[source].append((target, label, weight))
    if binary:
        parts = [encoded(f"{key} "), encode_header(_COMPACT, 0, num_states, sum(map(len, arcs)))]
        for state, leaving in enumerate(arcs):
            parts += (
                _packed(finals.get(state, (np.inf, np.inf, 0))),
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
    return costs + struct.pack("<i", weight[2]) + struct.pack("<i", 1) * weight[2]


def _printed(weight: _Weight) -> str:
    return f"{weight[0]:.9g},{weight[1]:.9g},{'_'.join('1' * weight[2])}"


def _unpack(data: bytes, header: Header) -> tuple[list[_Row], int]:
    at = header.end

    def take(layout: str) -> tuple[int, ...]:
        nonlocal at
        values = struct.unpack_from(layout, data, at)
        at += struct.calcsize(layout)
        return values

    def weight(ilabel: int) -> _Weight:
        nonlocal at
        graph, acoustic = take("<ff")
        if header.arc_type != _COMPACT:
            return graph, acoustic, int(ilabel != 0)
        (frames,) = take("<I")
        at += 4 * frames
        return graph, acoustic, frames

    rows: list[_Row] = []
    for state in range(header.num_states):
        if (final := weight(0))[0] != np.inf:
            rows.append((state, FINAL, 0, 0, *final))
        for _ in range(take("<Q")[0]):
            ilabel, word = take("<ii")
            costs, (target,) = weight(ilabel), take("<I")
            if target >= header.num_states:
                raise ValueError("no such state")
            rows.append((state, target, word, 0, *costs))
    return rows, at


def _parse(
    path: Path, lines: list[tuple[int, str]], words: Sequence[str], frame_shift: float
) -> Item:
    rows = [_row(line, place(path, number)) for number, line in lines[1:]]
    start = rows[0][0] if rows else 0
    return _lattice(place(path, lines[0][0]), lines[0][1], rows, start, words, frame_shift)


def _row(line: str, where: str) -> _Row:
    parts = fields(line)
    weight = parts.pop().split(",") if "," in parts[-1] else ["0", "0"]
    if len(parts) not in (1, 3, 4) or len(weight) > 3:
        raise FstasrError(f"{where}: found {line[:60]!r}; write `FROM TO WORD GRAPH,ACOUSTIC,IDS`")
    numbers = [parse_index(part, "a state or label", where) for part in parts]
    graph, acoustic = (
        np.inf if x in ("Infinity", "inf") else parse_number(x, "a cost", where) for x in weight[:2]
    )
    frames = weight[2].count("_") + 1 if len(weight) == 3 and weight[2] else 0
    if len(numbers) == 1:
        return numbers[0], FINAL, 0, 0, graph, acoustic, frames
    frames += len(numbers) == 4 and numbers[2] != 0
    return numbers[0], numbers[1], numbers[-1], 0, graph, acoustic, frames


def _lattice(
    file: str, key: str, rows: list[_Row], start: int, words: Sequence[str], frame_shift: float
) -> Item:
    where = f"{file}: {key[:200]}" if key else file
    links = links_from_rows(rows)
    table = word_table(words, None, links["word"], where)
    dag = with_one_end(where, links, start, words=table).dag
    links = dag.links
    times = np.abs(sweep(dag, -links["lm_cost"], False)[0]) * frame_shift
    links["duration"] = links["lm_cost"] * frame_shift
    links["lm_cost"] = 0
    return key, assemble_lattice(
        where, times, links, 0, len(times) - 1, words=table, acoustic_scale=_ACOUSTIC_SCALE
    )
