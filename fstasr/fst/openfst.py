"""OpenFst's binary form, and the bridge to pynini through it.

Whole FSTs cross as bytes, which is some ten times as fast as a call for each arc. Reading and
writing need no pynini.
"""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import Content, map_bytes, release_pages
from fstasr.core.jit import leaf_kernel
from fstasr.core.types import Ints, StrPath
from fstasr.fst.arrays import ARC, Fst, find_fault, offsets
from fstasr.fst.binary_symbols import (
    encode_string,
    encode_symbol_table,
    read_string,
    read_symbol_table,
)

PyniniFst: TypeAlias = Any
"""A `pynini.Fst`. pynini is imported only where one is made."""

FST_MAGIC = struct.pack("<i", 2125659606)
_ADD_ON_MAGIC = struct.pack("<i", 446681434)
_LOOKAHEAD_TYPES = ("olabel_lookahead", "ilabel_lookahead", "arc_lookahead")
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_EXPANDED_AND_MUTABLE = 3
_COUNTS = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_STATE_WORDS, _ARC_WORDS = 3, 4  # in a vector FST, a final weight and a 64-bit count, then arcs
_COPIED_AT_ONCE = 1 << 20
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("count", "<u4"), ("", "<u4", 2)])


@dataclass(frozen=True)
class Header:
    fst_type: str
    arc_type: str
    start: int
    num_states: int
    """-1 when the writer could not know it."""
    num_arcs: int
    aligned: bool
    input_symbols: tuple[str, ...] | None
    output_symbols: tuple[str, ...] | None
    end: int
    """The offset of the first byte after the header."""

    @property
    def has_costs(self) -> bool:
        """Whether a weight is one float32."""
        return self.arc_type in ("standard", "log")


def import_pynini() -> ModuleType:
    try:
        import pynini
    except ImportError:
        raise FstasrError(
            "making a pynini object needs pynini, which is not installed; run "
            "`pip install pynini`, or `conda install -c conda-forge pynini` outside Linux x86-64"
        ) from None
    module: ModuleType = pynini
    return module


def to_pynini(
    fst: Fst, *, arc_type: str = "standard", words: Sequence[str] | None = None
) -> PyniniFst:
    """`words` become the output symbols."""
    data = encode_fst(fst, arc_type, words=words)
    return import_pynini().Fst.read_from_string(data)


def from_pynini(fst: PyniniFst) -> Fst:
    return decode_fst(fst.write_to_string())


def decode_fst(data: bytes) -> Fst:
    """A vector FST that OpenFst has just written, and so needs no checks."""
    return _read_vector(data, read_header(data))


def read_fst(source: StrPath | PyniniFst) -> tuple[Fst, Header]:
    """Read and check a vector, const or look-ahead FST, from a file or a pynini object.

    A look-ahead FST gives the const FST inside it, whose labels OpenFst has renumbered.
    """
    name = fst_name(source)
    data = map_bytes(source) if isinstance(source, str | os.PathLike) else source.write_to_string()
    header = checked_header(data, name)
    reader = _read_vector if header.fst_type == "vector" else _read_const
    if header.fst_type not in ("vector", "const", *_LOOKAHEAD_TYPES) or not header.has_costs:
        raise FstasrError(
            f"{name}: is a {header.fst_type!r} FST with {header.arc_type!r} arcs; "
            "give a vector or const FST with standard or log arcs (see `fstconvert`)"
        )
    with _reporting_damage(name):
        fst = reader(data, header)
    if fault := find_fault(fst):
        raise FstasrError(f"{name}: the FST is damaged, as {fault}; build it again")
    return fst, header


def fst_header(path: StrPath) -> Header:
    """The type, sizes and symbol tables of an FST of any type, without reading its arcs."""
    return checked_header(map_bytes(path), place(path))


def checked_header(data: Content, name: str) -> Header:
    """The header of a whole file. For a look-ahead FST, all but the type is the inner FST's."""
    if data[: len(FST_MAGIC)] != FST_MAGIC:
        raise FstasrError(
            f"{name}: is not a binary OpenFst file; compile a text FST with `fstcompile`"
        )
    with _reporting_damage(name):
        header = read_header(data)
        if header.fst_type not in _LOOKAHEAD_TYPES:
            return header
        at = header.end + len(_ADD_ON_MAGIC)
        inside = read_header(data, at)
        if data[header.end : at] != _ADD_ON_MAGIC or inside.fst_type != "const":
            raise ValueError("no const FST inside")
        return replace(inside, fst_type=header.fst_type)


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (struct.error, ValueError, OverflowError):
        raise FstasrError(f"{name}: the FST is cut off or damaged; copy it again") from None


def fst_name(source: StrPath | PyniniFst) -> str:
    return place(source) if isinstance(source, str | os.PathLike) else "the FST"


def encode_fst(
    fst: Fst,
    arc_type: str = "standard",
    *,
    words: Sequence[str] | None = None,
    is_acceptor: bool = False,
) -> bytes:
    """`words` become the output symbols, and an acceptor's input symbols too."""
    flags, tables = 0, b""
    if words is not None:
        flags = _HAS_OUTPUT_SYMBOLS | _HAS_INPUT_SYMBOLS * is_acceptor
        tables = encode_symbol_table(words) * (1 + is_acceptor)
    header = encode_header(arc_type, fst.start, fst.num_states, len(fst.arcs), flags) + tables
    body = np.empty(_STATE_WORDS * fst.num_states + _ARC_WORDS * len(fst.arcs), np.int32)
    _interleave(fst.first_arc, _words(fst.arcs), _words(fst.final_cost), body)
    return header + body.data


def encode_header(
    arc_type: str, start: int, num_states: int, num_arcs: int, flags: int = 0
) -> bytes:
    counts = _COUNTS.pack(2, flags, _EXPANDED_AND_MUTABLE, start, num_states, num_arcs)
    return FST_MAGIC + encode_string("vector") + encode_string(arc_type) + counts


def read_header(data: Content, offset: int = 0) -> Header:
    """Raises `struct.error` or `ValueError` when the bytes are cut off or damaged."""
    fst_type, at = read_string(data, offset + len(FST_MAGIC))
    arc_type, at = read_string(data, at)
    version, flags, _, start, num_states, num_arcs = _COUNTS.unpack_from(data, at)
    at += _COUNTS.size
    inputs = outputs = None
    first_table = at
    if flags & _HAS_INPUT_SYMBOLS:
        inputs, at = read_symbol_table(data, at)
    if flags & _HAS_OUTPUT_SYMBOLS:
        if inputs and data[first_table:at] == data[at : 2 * at - first_table]:
            outputs, at = inputs, 2 * at - first_table
        else:
            outputs, at = read_symbol_table(data, at)
    aligned = bool(flags & _IS_ALIGNED) or (fst_type == "const" and version == 1)
    return Header(fst_type, arc_type, start, num_states, num_arcs, aligned, inputs, outputs, at)


def _read_vector(data: Content, header: Header) -> Fst:
    body = _copied(np.frombuffer(data, np.int32, (len(data) - header.end) // 4, header.end), data)
    most = len(body) // _STATE_WORDS
    first_arc = np.zeros(
        min(header.num_states, most) + 1 if header.num_states >= 0 else most + 1, int
    )
    num_states = _count_arcs(body, first_arc)
    if num_states < 0 or header.num_states not in (-1, num_states):
        raise ValueError("cut off")
    final_cost = np.empty(num_states, np.float32)
    _separate(first_arc, _words(final_cost), body)
    arcs = body[: _ARC_WORDS * first_arc[num_states]].view(ARC)
    return Fst(header.start, first_arc[: num_states + 1], arcs, final_cost)


def _read_const(data: Content, header: Header) -> Fst:
    padding = 16 if header.aligned else 1
    at = header.end + -header.end % padding
    states = np.frombuffer(data, _CONST_STATE, header.num_states, at)
    at += states.nbytes
    arcs = np.frombuffer(data, ARC, header.num_arcs, at + -at % padding)
    first_arc = offsets(_copied(states["count"], data))
    return Fst(header.start, first_arc, _copied(arcs, data), _copied(states["final"], data))


def _copied(view: NDArray[Any], data: Content) -> NDArray[Any]:
    """A large file is never in memory beside its copy."""
    copy = np.empty(len(view), view.dtype)
    for at in range(0, len(view), _COPIED_AT_ONCE):
        copy[at : at + _COPIED_AT_ONCE] = view[at : at + _COPIED_AT_ONCE]
        release_pages(data)
    return copy


def _words(array: Any) -> Ints:
    return np.ascontiguousarray(array).view(np.int32)


@leaf_kernel
def _count_arcs(body: Ints, first_arc: Ints) -> int:
    """Fill `first_arc`; return the number of states, or -1 if one runs past the end."""
    at = state = 0
    while at < len(body) and state + 1 < len(first_arc):
        if at + _STATE_WORDS > len(body) or body[at + 1] < 0 or body[at + 2] != 0:
            return -1
        first_arc[state + 1] = first_arc[state] + body[at + 1]
        at += _STATE_WORDS + _ARC_WORDS * body[at + 1]
        state += 1
    return state if at <= len(body) else -1


@leaf_kernel
def _separate(first_arc: Ints, final_cost: Ints, body: Ints) -> None:
    """The arcs move to the front of `body`."""
    for state in range(len(final_cost)):
        shift = _STATE_WORDS * state
        final_cost[state] = body[_ARC_WORDS * first_arc[state] + shift]
        for i in range(_ARC_WORDS * first_arc[state], _ARC_WORDS * first_arc[state + 1]):
            body[i] = body[i + shift + _STATE_WORDS]


@leaf_kernel
def _interleave(first_arc: Ints, arcs: Ints, final_cost: Ints, body: Ints) -> None:
    for state in range(len(final_cost)):
        shift = _STATE_WORDS * state
        at = _ARC_WORDS * first_arc[state] + shift
        body[at] = final_cost[state]
        body[at + 1] = first_arc[state + 1] - first_arc[state]
        body[at + 2] = 0
        for i in range(_ARC_WORDS * first_arc[state], _ARC_WORDS * first_arc[state + 1]):
            body[i + shift + _STATE_WORDS] = arcs[i]
