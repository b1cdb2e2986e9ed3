"""Counts, money, measures and digit strings. Each rule gives the pieces that begin at a word."""

from typing import NamedTuple

from fstasr.text.inverse.numerals import (
    MILLION,
    Phrase,
    Piece,
    number_words,
    numeral,
    ordinal,
    word_set,
)

_CURRENCIES = {"dollar": "$", "euro": "€", "pound": "£", "yen": "¥", "rupee": "₹"}
_CHANGE = ("cent", "cents", "pence", "penny", "p", "paise")
_SUFFIXES = {"percent": "%", "per cent": "%"} | {
    f"{degrees} {scale}": f"°{scale[0].upper()}"
    for degrees in ("degree", "degrees")
    for scale in ("celsius", "centigrade", "fahrenheit")
}
_METRIC = {
    "gram": "kg g mg µg",
    "meter": "km m cm mm",
    "liter": "L ml",
    "byte": "kB MB GB TB",
    "hertz": "Hz kHz MHz GHz",
    "watt": "W kW MW",
    "volt": "V kV",
}
_PREFIXES = {"T": "tera", "G": "giga", "M": "mega", "k": "kilo", "c": "centi", "m": "milli"}
_PREFIXES["µ"] = "micro"
_SINGULAR = {
    (_PREFIXES[symbol[0]] if symbol[1:] and symbol != "Hz" else "") + spelling: symbol
    for name, symbols in _METRIC.items()
    for spelling in (name, name.replace("ter", "tre"))
    for symbol in symbols.split()
}
_UNITS = {name + plural: symbol for name, symbol in _SINGULAR.items() for plural in ("", "s")} | {
    f"{length} {each} hour": symbol
    for length, symbol in (("miles", "mph"), ("kilometers", "km/h"), ("kilometres", "km/h"))
    for each in ("per", "an")
}
UNIT_SYMBOLS = frozenset(_UNITS.values())
_MEASURED = ("degrees", "degree", "cents", "pence")
"""These stay words, but even a small number before them is written in digits."""
_COUNTED = word_set(
    "second minute hour day week month year time mile yard foot feet inch inches ounce stone kilo "
    "people men women"
)
_BEFORE_ORDINAL = word_set("the my your his her its our their")
_VAGUE = word_set("few several many some odd couple half")


class _Amount(NamedTuple):
    text: str
    stop: int
    value: int | None
    """None for a decimal."""
    scale: str = ""
    """A last word such as "million", which stays a word."""


def is_counting(words: Phrase, at: int) -> bool:
    """Whether the word is a unit or the like, so that the number before it is a quantity."""
    singular = words[at].removesuffix("s")
    if singular in _COUNTED or singular in _CURRENCIES or words[at] in (*_MEASURED, "inches"):
        return True
    return bool(words.match(at, _SUFFIXES) or words.match(at, _UNITS))


def digit_string(words: Phrase, at: int) -> list[Piece]:
    """Three or more digits said one by one. "Oh oh oh" and "two three four times" are not."""
    text, stop = words.digits(at)
    rest, end = words.digits(stop + 1)
    if text and words[stop] == "hundred" and len(rest) >= 3:  # "one eight hundred five five five"
        text, stop = f"{text}00{rest}", end
    if words.word(stop, 100):  # the last digit begins "five hundred"
        text, stop = text[:-1], stop - 1
    if len(text) < 3 + (words[at] in ("oh", "o")) or (len(text) == 3 and is_counting(words, stop)):
        return []
    if not any(words.word(each) for each in range(at, stop)):
        return []
    after, end = words.digits(stop + 1) if words[stop] == "point" else ("", stop)
    return [Piece(f"{text}.{after}", at, end) if after else Piece(text, at, stop)]


def house_number(words: Phrase, at: int) -> list[Piece]:
    """As it can be no time, "three sixty four" is 364; "twenty four oh three" ends in 03."""
    if words[at] in ("oh", "o") and words.word(at - 1) and (pair := words.two_digits(at)):
        return [Piece(f"{pair.value:02}", at, pair.stop)]
    first, rest = words.word(at, 1, 9), words.two_digits(at + 1)
    if not first or first.is_ordinal or not rest or rest.value < 60:
        return []
    if words.word(at - 1) or words.word(rest.stop) or is_counting(words, rest.stop):
        return []
    return [Piece(f"{first.value}{rest.value}", at, rest.stop)]


def quantity(words: Phrase, at: int) -> list[Piece]:
    """A number with its sign, currency or unit. One below ten that has none stays a word."""
    if words[at] == "a" and (money := _money(words, _Amount("1", at + 1, 1), at, "")):
        return money if money[0].stop > at + 2 else []  # "a dollar fifty", but not "a dollar"
    is_signed = words[at] in ("minus", "negative") and not words.word(at - 1)
    if not (amount := _amount(words, at + is_signed)):
        return []
    stop, sign = amount.stop, "-" if is_signed else ""
    if _is_vague(words, at, stop):
        return [Piece(words[each], each, each + 1) for each in range(at, stop)]
    if money := _money(words, amount, at, sign):
        return money
    if not amount.scale and (suffix := words.match(stop, _SUFFIXES)):
        return [Piece(sign + amount.text + _SUFFIXES[suffix[0]], at, suffix[1])]
    pieces = [Piece(sign + amount.text, at, stop - bool(amount.scale))]
    pieces += [Piece(amount.scale, stop - 1, stop)] if amount.scale else []
    if unit := words.match(stop, _UNITS):
        return [*pieces, Piece(_UNITS[unit[0]], stop, unit[1])]
    if words[stop] in _MEASURED or _begins_range(words, stop):
        return pieces
    if amount.value is None:
        return [] if words[at - 1] == "at" and words[at] == "one" else pieces  # "at one point two"
    if is_signed:
        return pieces if words[at] == "minus" and not words[stop] else []
    if words[at] == "a" and stop == at + 2:  # "a thousand thanks"
        return []
    return pieces if amount.value >= 10 or _is_in_a_row(words, at, stop) else []


def rank(words: Phrase, at: int) -> list[Piece]:
    """An ordinal from the tenth on. "One twentieth" is a fraction, and "thirty second" a time."""
    if not (number := words.number(at)) or not number.is_ordinal:
        return []
    last = number.stop - 1
    if words[last] == "second" and last > at and words[number.stop] not in ("", "of"):
        length = Phrase([words[each] for each in range(at, last)]).number(0)
        if length and words[at - 1] in ("a", "an"):
            return [Piece(numeral(length.value), at, at + length.stop)]
    is_part = (
        words[at - 1] in ("a", "an")
        or words.word(at - 1, 0, 9)
        or (words.word(last, 100) and words[at - 1] not in _BEFORE_ORDINAL)
    )
    if number.value < 10 or (is_part and words[number.stop] in ("of", "part")):
        return [Piece(words[each], each, each + 1) for each in range(at, number.stop)]
    return [Piece(ordinal(number.value), at, number.stop)]


def _amount(words: Phrase, at: int) -> _Amount | None:
    number = words.number(at)
    if number and number.is_ordinal:
        return None
    stop = number.stop if number else at + (words[at] in ("oh", "nought"))
    text = numeral(number.value) if number else "0"
    places, end = _decimals(words, stop)
    is_bare = not words.word(at - 1) and is_counting(words, end)  # not "the point two of us made"
    if places and (stop > at or is_bare):
        scale = words.word(end, 1000)
        name = words[end] if scale and not scale.is_ordinal else ""
        return _Amount(text + places, end + bool(name), None, name)
    if not number:
        return None
    scale = words.word(stop - 1, MILLION)
    if scale and number.value < 1000 * scale.value:
        return _Amount(str(number.value // scale.value), stop, number.value, words[stop - 1])
    return _Amount(text, stop, number.value)


def _decimals(words: Phrase, at: int) -> tuple[str, int]:
    """Each "point" and its digits; a version has several."""
    text = ""
    while words[at] == "point":
        digits, stop = words.digits(at + 1)
        if not digits and (pair := words.below_hundred(at + 1)) and not pair.is_ordinal:
            digits, stop = str(pair.value), pair.stop
        if not digits or words.word(stop, 100, 100):
            break
        text, at = f"{text}.{digits}", stop
    return text, at


def _money(words: Phrase, amount: _Amount, at: int, sign: str) -> list[Piece]:
    if not (symbol := _CURRENCIES.get(words[amount.stop].removesuffix("s"))):
        return []
    stop, is_whole = amount.stop + 1, amount.value is not None and not amount.scale
    text = f"{amount.value:,}" if is_whole else amount.text
    if is_whole and (change := words.below_hundred(stop + (words[stop] == "and"))):
        is_named = words[change.stop] in _CHANGE
        is_bare = change.value >= 10 and words[stop] != "and" and not words[change.stop]
        if not change.is_ordinal and (is_named or is_bare):
            return [Piece(f"{sign}{symbol}{text}.{change.value:02}", at, change.stop + is_named)]
    if symbol == "£":  # it may be a weight
        return []
    if amount.scale:
        return [Piece(sign + symbol + text, at, stop - 2), Piece(amount.scale, stop - 2, stop)]
    return [Piece(sign + symbol + text, at, stop)]


def _is_vague(words: Phrase, at: int, stop: int) -> bool:
    """Whether digits would mislead, as the number goes on in words that have none."""
    before = words[at - 1]
    if words[at] == "a" and (before in _VAGUE or (before == "of" and words[at - 2] == "quarter")):
        return True  # half a million
    if words.word(at - 1 - (before == "and"), 100) and not words.number(_start(words, at)):
        return True  # several hundred and fifty
    if before == "and" and words.word(at - 2, 1, 9) and words.word(at, 20, 90) and stop == at + 1:
        return not words.word(at - 3)  # five and twenty
    if _is_inflected(words[stop]) or (words.word(stop, 100) and words[at] != "a"):
        return True  # twenty fifths, two hundreds
    if _shares_scale(words, at, stop):
        return True
    joint = at - 1 if before in ("or", "to", "and") else at
    first = joint - 2 if words.word(joint - 2, 20, 90) else joint - 1
    return joint < at and _shares_scale(words, first, joint)


def _start(words: Phrase, at: int) -> int:
    """Where the row of scale words before `at` has its multiplier, if it has one."""
    while words.word(at - 1, 100) or words[at - 1] == "and":
        at -= 1
    return at - 1


def _shares_scale(words: Phrase, at: int, stop: int) -> bool:
    """As "twenty" does in "twenty or thirty thousand"."""
    low, high = words.number(at), words.below_hundred(stop + 1)
    if words[stop] not in ("or", "to", "and") or not low or not high or low.stop != stop:
        return False
    return low.value < high.value and bool(words.word(high.stop, 100))


def _begins_range(words: Phrase, stop: int) -> bool:
    """As "five" does in "five to ten percent"."""
    high = _amount(words, stop + 1) if words[stop] in ("to", "or") else None
    return bool(high and (words.match(high.stop, _SUFFIXES) or words.match(high.stop, _UNITS)))


def _is_inflected(word: str) -> bool:
    stem = word.removesuffix("s").removesuffix("'")
    return stem != word and stem != "second" and stem in number_words()


def _is_in_a_row(words: Phrase, at: int, stop: int) -> bool:
    """A digit beside a larger number, as in "five twenty six forty five"."""
    after = words.two_digits(stop)
    if after and after.value >= 10 and not is_counting(words, after.stop):
        return True
    before = words.word(at - 1, 10, 99) or (words.word(at - 1) and words.word(at - 2, 20, 90))
    return bool(before and not before.is_ordinal and not is_counting(words, stop))
