"""Which number a row of English words names. The words themselves come from CLDR's rules."""

from collections.abc import Container, Sequence
from functools import cache
from typing import NamedTuple

MILLION = 10**6
_ZEROS = ("oh", "o", "nought")
_REPEATS = {"double": 2, "triple": 3, "treble": 3}


class Piece(NamedTuple):
    """A written word, which stands for the spoken words from `start` up to `stop`."""

    text: str
    start: int
    stop: int


class Number(NamedTuple):
    value: int
    stop: int
    """The index after its last word."""
    is_ordinal: bool = False


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@cache
def number_words() -> dict[str, tuple[int, bool]]:
    """Each word's value, and whether it is an ordinal."""
    from unicode_rbnf import RbnfEngine

    engine = RbnfEngine.for_language("en")
    values = [*range(20), *range(20, 101, 10), *(1000**power for power in range(1, 5))]
    return {
        engine.format_number(value, ruleset_names=[rules]).text.split()[-1]: (value, is_ordinal)
        for rules, is_ordinal in (("spellout-cardinal", False), ("spellout-ordinal", True))
        for value in values
    }


def ordinal(value: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(0 if 10 < value % 100 < 14 else value % 10, "th")
    return numeral(value) + ending


def numeral(value: int) -> str:
    """Four digits get no comma, as they may be a year."""
    return f"{value:,}" if value >= 10_000 else str(value)


class Phrase:
    """Words in lower case, with no pause or punctuation between them. Beyond its ends is ""."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words, self._values = words, number_words()

    def __getitem__(self, at: int) -> str:
        return self._words[at] if 0 <= at < len(self._words) else ""

    def match(self, at: int, phrases: Container[str]) -> tuple[str, int] | None:
        """The longest of the phrases that begins here, and the index after it."""
        for stop in range(min(at + 4, len(self._words)), at, -1):
            if (text := " ".join(self._words[at:stop])) in phrases:
                return text, stop
        return None

    def word(self, at: int, least: int = 0, most: float = float("inf")) -> Number | None:
        """One number word, if its value is within the bounds."""
        value, is_ordinal = self._values.get(self[at], (-1, False))
        return Number(value, at + 1, is_ordinal) if least <= value <= most else None

    def below_hundred(self, at: int) -> Number | None:
        first = self.word(at, 0, 99)
        if (
            first
            and first.value >= 20
            and not first.is_ordinal
            and (unit := self.word(at + 1, 1, 9))
        ):
            return unit._replace(value=first.value + unit.value)
        return first

    def two_digits(self, at: int) -> Number | None:
        """As in a year or a time: "oh five", or 10 to 99. No "hundred" or "thousand" follows."""
        unit = self.word(at + 1, 1, 9) if self[at] in (*_ZEROS, "zero") else None
        found = unit or self.below_hundred(at)
        if not found or found.is_ordinal or self.word(found.stop, 100):
            return None
        return found if unit or found.value >= 10 else None

    def digits(self, at: int) -> tuple[str, int]:
        """Those said one by one from here, and the index after them."""
        text = ""
        while True:
            times = _REPEATS.get(self[at], 1)
            last = at + (times > 1)
            digit = Number(0, last + 1) if self[last] in _ZEROS else self.word(last, 0, 9)
            if not digit or digit.is_ordinal:
                return text, at
            text, at = text + str(digit.value) * times, digit.stop

    def number(self, at: int) -> Number | None:
        """The longest cardinal or ordinal that begins here."""
        total, limit = None, float("inf")
        while group := self._hundreds(at, is_first=total is None):
            scale = None if group.is_ordinal else self.word(group.stop, 1000)
            value = group.value * (scale.value if scale else 1)
            if total and not 0 < value < limit:  # "one thousand and two thousand" are two
                break
            total = (scale or group)._replace(value=value + (total.value if total else 0))
            if not scale or scale.is_ordinal:
                break
            limit, at = scale.value, scale.stop + (self[scale.stop] == "and")
        return total

    def _hundreds(self, at: int, *, is_first: bool) -> Number | None:
        is_article = is_first and self[at] == "a" and self.word(at + 1, 100)
        head = Number(1, at + 1) if is_article else self.below_hundred(at)
        if not head or head.is_ordinal or not (hundred := self.word(head.stop, 100, 100)):
            return head
        whole = hundred._replace(value=head.value * 100)
        rest = self.below_hundred(whole.stop + (self[whole.stop] == "and"))
        if whole.is_ordinal or not rest or not rest.value or self.word(rest.stop, 100, 100):
            return whole
        return rest._replace(value=whole.value + rest.value)
