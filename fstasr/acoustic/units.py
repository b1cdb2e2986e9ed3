"""Units: what a graph must know of an acoustic model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol, TypeAlias

from fstasr.core.types import Floats, Ints


@dataclass(frozen=True)
class CtcUnits:
    """The tokens of a CTC model, one for each score column.

    At most one of `delimiter`, `word_prefix` and `continuation` is set. With none, nothing shows
    where words end, as in phone and Chinese character models.
    """

    tokens: tuple[str, ...]
    blank: int
    delimiter: int | None = None
    """The column of a token that stands between words: "|" or a space."""
    word_prefix: str = ""
    """What begins a word's first piece: "▁" in SentencePiece, "Ġ" in byte-level BPE."""
    continuation: str = ""
    """What marks inner joins: "##" before a later piece, or "@@" after an earlier one."""
    is_byte_coded: bool = field(default=False, compare=False)
    """Whether each letter of a token stands for a byte, as in icefall's byte-level BPE."""
    tokenizers: tuple[str, ...] = field(default=(), compare=False)
    """The files that may hold the model's own tokenizer."""

    @property
    def num_columns(self) -> int:
        return len(self.tokens)


def _byte_token(byte: int) -> str:
    if byte > 127:
        return f"<0x{byte:02X}>"
    is_plain = chr(byte).islower() or chr(byte) in " '$%&+=#@0123456789"
    return chr(byte) if is_plain else f"<unused{byte}>"


@dataclass(frozen=True)
class LabelUnits(CtcUnits):
    """What a graph for any label model spells its words in: the bytes of plain text, by value.

    The model's own tokens are matched through their text, so the graph has no T.
    """

    tokens: tuple[str, ...] = tuple(map(_byte_token, range(256)))
    blank: int = 0
    delimiter: int | None = ord(" ")


class Position(IntEnum):
    """Where a phone stands in its word."""

    INSIDE = 0
    BEGIN = 1
    END = 2
    SINGLE = 3


class Tying(Protocol):
    """The map from a phone in context to its tied states."""

    def __call__(self, windows: Ints, positions: Ints) -> Ints:
        """Score columns [n, most states of a phone], padded with -1.

        `windows` [n, left + 1 + right] holds indexes into `HmmUnits.phones`, and `positions` [n]
        the `Position` of each centre phone. `HmmUnits.window_positions` and `edge_phone` vary this.
        """


class ContextTransitions(Protocol):
    """Transition probabilities that depend on the tied states, as in Kaldi's transition model."""

    @property
    def self_loop_scale(self) -> float:
        """The usual one."""

    def costs(self, phones: Ints, positions: Ints, columns: Ints, scale: float) -> Floats:
        """[n, depth, depth + 1] for HMMs with the `columns` [n, depth]; the last column exits.

        Only staying in a state against leaving it is scaled, and not the choice of where to go.
        """


@dataclass(frozen=True, eq=False)
class HmmUnits:
    """The phones of an HMM system, their topologies and their tied states."""

    phones: tuple[str, ...]
    silence: int
    transitions: tuple[Floats, ...]
    """For each phone, probabilities [states, states + 1]. State 0 enters; the last column exits."""
    tying: Tying
    num_columns: int
    left_context: int = 1
    right_context: int = 1
    fillers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The phones of the model's noise and breath words, silence aside."""
    window_positions: bool = False
    """Whether the tying takes a position for every phone of a window, not only for the centre."""
    edge_phone: int | None = None
    """What the tying sees beyond an utterance's ends, if not silence. It may lie past `phones`."""
    transition_model: ContextTransitions | None = None
    """If there is one, `transitions` holds only averages over the contexts."""

    @property
    def edge(self) -> int:
        return self.silence if self.edge_phone is None else self.edge_phone


Units: TypeAlias = CtcUnits | HmmUnits
