"""A hypothesis of the label search: the tokens so far, and its state in all that scores them."""

from collections.abc import Iterator
from dataclasses import dataclass

from fstasr.core.types import Records


@dataclass(slots=True, eq=False, kw_only=True)
class Prefix:
    """`acoustic` and `boost` are in the model's nats, and the other costs on the graph's scale."""

    parent: "Prefix | None" = None
    token: int = -1
    row: int = 0
    """Its parent's place in the last beam."""
    length: int = 0
    """In tokens, blanks included."""
    novel: int = 0
    """Its length but for the tokens that repeat a run of its own. A loop must earn no reward."""
    run: tuple[int, ...] = ()
    """Its last few tokens."""
    runs: frozenset[tuple[int, ...]] = frozenset()
    """All such that it has had."""
    letters: int = 0
    """As `Writing.letters` counts them."""
    marks: int = 0
    """How many tokens at its end have no letters."""
    text: int = 0
    """A hash of its tokens but for blanks."""

    acoustic: float = 0.0
    graph: float = 0.0
    boost: float = 0.0
    total: float = 0.0

    word: bytes = b""
    """The last one, which may go on."""
    opening: "Prefix | None" = None
    """The prefix whose last token began that word; None if this one's did."""
    words: tuple[bytes, ...] = ()
    """The last few before it."""

    places: Records | None = None
    before: Records | None = None
    """The places before its last word, from which that word's other readings start."""
    hot_state: int = 0
    paid: frozenset[int] = frozenset()
    """A hotword earns its boost once, or the model would repeat it for ever."""

    @property
    def word_start(self) -> "Prefix":
        return self.opening or self

    @property
    def has_word(self) -> bool:
        """Whether its last word has letters yet."""
        before = self.word_start.parent
        return self.letters > (before.letters if before else 0)

    def lineage(self) -> list["Prefix"]:
        """From its first token to its last."""
        return [*self._backwards()][::-1]

    def _backwards(self) -> Iterator["Prefix"]:
        at = self
        while at.parent:
            yield at
            at = at.parent
