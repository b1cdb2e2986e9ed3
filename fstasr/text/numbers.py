"""The ways to say a number written in digits. A way is a phrase; the likeliest comes first."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import TypeAlias

from fstasr.text.language import MOST_DIGITS, Language

Ways: TypeAlias = list[str]

MOST_WAYS = 12
NUMBER = r"(?:\d+(?:[.,']\d+)*|\.\d+)"


def in_turn(*parts: Sequence[str]) -> Ways:
    """One way of each part after another: those with the lowest sum of ranks."""
    best = [(0, "")]
    for part in parts:
        longer = [(sum_ + n, f"{a} {b}") for (sum_, a), (n, b) in product(best, enumerate(part))]
        best = sorted(longer, key=lambda way: way[0])[:MOST_WAYS]
    return distinct(phrase for _, phrase in best)


def distinct(ways: Iterable[str]) -> Ways:
    return list(dict.fromkeys(" ".join(way.split()) for way in ways))


def whole(number: int, language: Language) -> Ways:
    """As a quantity: "one hundred and five", "a hundred five", "twelve hundred"."""
    ways = language.cardinals(number)
    if language.is_english:
        if 1000 < number < 10_000 and number // 100 % 10:
            hundreds, rest = divmod(number, 100)
            ending = in_turn(["and", ""], whole(rest, language)) if rest else [""]
            by_hundreds = in_turn(whole(hundreds, language), ["hundred"], ending)
            ways = ways + by_hundreds if rest else by_hundreds + ways
        ways += [re.sub(r"^one (?=hundred|thousand|\w+illion)", "a ", way) for way in ways]
    elif language.base == "de":
        ways += [re.sub("^ein ?(?=hundert|tausend)", "", way) for way in ways]
    return distinct(ways)


def digit_by_digit(digits: str, language: Language) -> Ways:
    said = " ".join(map(language.digit, digits))
    if not language.is_english:
        return [said]
    ways = [said, said.replace("zero", "oh")]
    return distinct(ways + [re.sub(r"\b(\w+) \1\b", r"double \1", way) for way in ways[::-1]])


def in_pairs(digits: str, language: Language) -> Ways:
    """As in "nineteen oh five" and "three twelve"."""
    first = len(digits) % 2
    pairs = [digits[:first]] * first + re.findall("..", digits[first:])
    ways = [
        digit_by_digit(pair, language)[1::-1] if pair[0] == "0" else whole(int(pair), language)[:1]
        for pair in pairs
    ]
    if language.is_english and pairs[-1] == "00":
        ways[-1] = ["hundred"]
    return in_turn(*ways)


def integer(digits: str, language: Language) -> Ways:
    """Bare digits, which may be a quantity, a year or a code."""
    if len(digits) > MOST_DIGITS:
        return digit_by_digit(digits, language)
    number, singly = int(digits), digit_by_digit(digits, language)
    quantity = whole(number, language)
    pairs = in_pairs(digits, language)[:2] if len(digits) > 2 else []
    if digits[0] == "0" or (len(digits) > 6 and number % 1000):
        return distinct(singly + pairs + quantity[:2])
    year = language.years(number) if 1100 <= number < 2100 else []
    return distinct(year + quantity[:4] + pairs + singly + quantity[4:])


def parse(text: str, language: Language) -> tuple[str, str] | None:
    """The digits before and after the decimal mark, unless it is like a version or a date."""
    for mark in sorted(".,", key=lambda mark: mark != language.decimal_mark):
        before, _, after = text.partition(mark)
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}(?:[.,']\d{2,3})*[.,']\d{3}", before)
        if (is_grouped or before.isdecimal() or not before) and (after.isdecimal() or not after):
            digits = re.sub(r"\D", "", before)
            return (digits, after) if len(digits) <= MOST_DIGITS else None
    return None


def quantity(text: str, language: Language) -> Ways:
    """A `NUMBER` that counts or measures something."""
    if (parsed := parse(text, language)) is None:
        groups = [integer(group, language) for group in re.findall(r"\d+", text)]
        point = language.point if "." in text else ""
        parted = [part for group in groups for part in ([point, ""], group)][1:]
        return distinct(in_turn(*parted)[:6] + in_turn(*groups)[:6])
    before, after = parsed
    units = whole(int(before or 0), language)
    if not after:
        return units
    decimals = digit_by_digit(after, language)[:2]
    if after[0] != "0" and len(after) in (2, 3):
        decimals += whole(int(after), language)[:1]
    if language.is_english and not int(before or 0):
        units = ["zero", "", "oh", "nought"] if before else ["", "zero"]
    ways = in_turn(units, [language.point], decimals)[:8]
    if not int(after):
        ways += units[:1]
    elif language.is_english and after == "5":
        ways += in_turn(units[:1], ["and a half"]) if int(before or 0) else ["half", "a half"]
    if len(after) == 2:  # a price or a time
        ways += in_turn(units[:1], in_pairs(after, language))
    return distinct(way for way in ways if way)


def number(text: str, language: Language) -> Ways:
    """A `NUMBER` of which nothing more is known."""
    return integer(text, language) if text.isdecimal() else quantity(text, language)


def amount(text: str, language: Language) -> float:
    """The value of a `NUMBER`, as far as it decides between singular and plural."""
    before, after = parse(text, language) or ("2", "")
    return float(f"{before}.{after}") if after else int(before)


def roman(text: str) -> int:
    """0 unless it is a Roman numeral."""
    if not re.fullmatch("M{0,3}(CM|CD|D?C{0,3})(XC|XL|L?X{0,3})(IX|IV|V?I{0,3})", text):
        return 0
    values = [(1, 5, 10, 50, 100, 500, 1000)["IVXLCDM".index(letter)] for letter in text]
    return sum(-a if a < b else a for a, b in zip(values, [*values[1:], 0], strict=False))
