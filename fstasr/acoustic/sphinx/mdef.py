"""The model definition, `mdef`: phones, triphones and their tied states (senones)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fstasr.acoustic.sphinx.arrays import Cursor
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import read_bytes
from fstasr.core.text import fields, read_lines
from fstasr.core.types import Bools, Ints, StrPath

_LITTLE_ENDIAN, _BIG_ENDIAN = b"BMDF", b"FDMB"
_POSITIONS = {"i": Position.INSIDE, "b": Position.BEGIN, "e": Position.END, "s": Position.SINGLE}
_ENTRY = np.dtype([("sequence", np.int32), ("matrix", np.int32), ("context", np.uint8, 4)])
_TREE_NODE_BYTES = 8
_SILENCE_NAMES = ("SIL", "sil")


@dataclass(frozen=True, eq=False)
class ModelDefinition:
    """The rows of `states` are the phones without context, then the triphones. It is a `Tying`."""

    phones: tuple[str, ...]
    is_filler: Bools
    matrices: Ints = field(compare=False)
    """The transition matrix of each phone."""
    triphones: Ints
    """[triphones, 4]: position, phone, left and right neighbour."""
    states: Ints
    """[phones + triphones, states of a phone]"""
    num_states: int

    @property
    def silence(self) -> int:
        return next(self.phones.index(name) for name in _SILENCE_NAMES if name in self.phones)

    def phone_of_states(self) -> Ints:
        phones = np.zeros(self.num_states, np.int64)
        phones[self.states] = np.r_[np.arange(len(self.phones)), self.triphones[:, 1]][:, None]
        return phones

    def __call__(self, windows: Ints, positions: Ints) -> Ints:
        """Tied states, with PocketSphinx's substitutes for a triphone that the model lacks.

        They are, in order: the same at another place in the word; both again with silence across
        the word's edges; the phone without context.
        """
        phones = windows[:, windows.shape[1] // 2]
        if not len(self.triphones):
            return self.states[phones]
        left, right = np.where(self.is_filler[windows], self.silence, windows)[:, ::2].T
        alone = positions == Position.SINGLE
        quiet_left = np.where(alone | (positions == Position.BEGIN), self.silence, left)
        quiet_right = np.where(alone | (positions == Position.END), self.silence, right)
        keys, key_rows = self._index
        rows = phones.astype(np.int64)
        missing = np.arange(len(phones))
        for before, after in ((left, right), (quiet_left, quiet_right)):
            for position in (positions, *(np.full(len(phones), other) for other in Position)):
                wanted = self._keys(*(part[missing] for part in (position, phones, before, after)))
                nearest = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
                found = keys[nearest] == wanted
                rows[missing[found]] = key_rows[nearest[found]]
                missing = missing[~found]
        return self.states[rows]

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        keys = self._keys(*self.triphones.T)
        order = np.argsort(keys, kind="stable")
        return keys[order], order + len(self.phones)

    def _keys(self, position: Ints, phone: Ints, left: Ints, right: Ints) -> Ints:
        shape = (len(Position), *[len(self.phones)] * 3)
        return np.ravel_multi_index((position, phone, left, right), shape)


def read_mdef(path: StrPath) -> ModelDefinition:
    binary = read_bytes(path, 4) in (_LITTLE_ENDIAN, _BIG_ENDIAN)
    mdef = _read_binary(path) if binary else _read_text(path)
    if not set(_SILENCE_NAMES) & set(mdef.phones):
        raise FstasrError(f"{place(path)}: has no phone SIL; give the silence phone that name")
    if not mdef.states.max() < mdef.num_states <= 2 * mdef.states.size:
        raise FstasrError(
            f"{place(path)}: counts {mdef.num_states} tied states, but numbers them up to "
            f"{mdef.states.max()}; copy it again"
        )
    return mdef


def _read_binary(path: StrPath) -> ModelDefinition:
    cursor = Cursor(path)
    cursor.big_endian = cursor.data.startswith(_BIG_ENDIAN)
    _, version, description_bytes = cursor.integers(3)
    cursor.require(version <= 1)
    cursor.take(np.uint8, description_bytes)
    num_phones, num_rows, width, _, num_states, _, num_sequences, _, nodes, _ = cursor.integers(10)
    if width == 0:
        raise FstasrError(f"{place(path)}: its phones differ in length; give all as many states")
    cursor.require(0 < num_phones <= num_rows)
    start = cursor.offset
    phones = tuple(cursor.until(b"\0").decode(errors="replace") for _ in range(num_phones))
    cursor.take(np.uint8, (start - cursor.offset) % 4)
    cursor.take(np.uint8, nodes, _TREE_NODE_BYTES)  # an index of the entries, which we do without
    entries = cursor.take(_ENTRY, num_rows)
    cursor.require(cursor.integers(1)[0] == num_sequences * width)
    sequences = cursor.take(np.uint16, num_sequences, width).astype(np.int32)
    plain, triphones = entries[:num_phones], entries["context"][num_phones:]
    cursor.require(0 <= entries["sequence"].min() <= entries["sequence"].max() < num_sequences)
    cursor.require((triphones < [len(Position), *[num_phones] * 3]).all())
    is_filler = plain["context"][:, 0] != 0
    states = sequences[entries["sequence"]]
    return ModelDefinition(phones, is_filler, plain["matrix"], triphones, states, num_states)


def _read_text(path: StrPath) -> ModelDefinition:
    counts: dict[str, int] = {}
    phones: dict[str, int] = {}
    is_filler: list[bool] = []
    triphones: list[tuple[int, int, int, int]] = []
    rows: list[list[int]] = []
    for number, line in read_lines(path):
        parts = fields(line)
        if line.startswith("#") or (line == "0.3" and not counts):
            continue
        try:
            if len(parts) == 2:
                counts[parts[1]] = int(parts[0])
                continue
            phone, left, right, position, kind, *numbers, end = parts
            rows.append(row := list(map(int, numbers)))
            if end != "N" or not 1 < len(row) == len(rows[0]) or min(row) < 0 or max(row) >> 31:
                raise ValueError
            if left == "-" and not triphones and phone not in phones:
                phones[phone] = len(phones)
                is_filler.append(kind == "filler")
            else:
                triphones.append((_POSITIONS[position], phones[phone], phones[left], phones[right]))
        except (ValueError, KeyError):
            raise FstasrError(
                f"{place(path, number)}: found {line[:60]!r}; write `PHONE LEFT RIGHT POSITION "
                "KIND MATRIX STATE... N`, with the phones before their triphones"
            ) from None
    if not rows or (len(phones), len(triphones)) != (counts.get("n_base"), counts.get("n_tri")):
        raise FstasrError(
            f"{place(path)}: lists {len(phones)} phones and {len(triphones)} triphones, which is "
            "not what n_base and n_tri say; copy it again"
        )
    table = np.array(rows, np.int32)
    return ModelDefinition(
        phones=tuple(phones),
        is_filler=np.array(is_filler),
        matrices=table[: len(phones), 0],
        triphones=np.array(triphones, np.int32).reshape(-1, 4),
        states=table[:, 1:],
        num_states=counts.get("n_tied_state", 0),
    )
