"""From written words to the ways in which they may be said (text normalisation).

Nothing here picks the right reading, as a speech synthesiser must: the audio does that. So a rule
offers every reading that is common, and the neighbouring words only add to them or order them.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from fstasr.text import english
from fstasr.text.language import Language, check_language, language_of
from fstasr.text.numbers import (
    MOST_WAYS,
    NUMBER,
    Ways,
    amount,
    digit_by_digit,
    distinct,
    in_turn,
    integer,
    number,
    parse,
    quantity,
    roman,
    whole,
)
from fstasr.text.words import is_punctuation, is_tag, plain, typed

__all__ = ["Reading", "check_language", "is_ordinary", "readings", "readings_at"]

Reading: TypeAlias = tuple[str, ...]

_LONGEST = 100  # characters; more is no word that anybody reads out
_LONGEST_SPELLED = 16  # Whisper writes a name that is spelled out as one word in capitals
_SIGN = r"[A-Z]{0,2}[$¢-¥฿₠-₿]"
_LETTERS = r"[^\W\d_](?:[^\W\d_]|[\u0300-\u036f\u0900-\u0dff]|'(?=[^\W\d_]))*"
_PIECE = re.compile(rf"\d+(?:st|nd|rd|th|(?<=0)s)\b|\d+(?:[.,]\d+)*|{_LETTERS}|.")
_VULGAR = re.compile("(?<=\\d)(?=[¼-¾⅐-⅞])")


class _Word(NamedTuple):
    text: str = ""
    """Without the punctuation around it."""
    ending: str = ""
    """The punctuation after it."""


class _Place(NamedTuple):
    """What is known of a word besides its text."""

    language: Language
    ending: str = ""
    before: _Word = _Word()
    after: _Word = _Word()
    among_capitals: bool = False
    """Where all is in capitals, they are no sign of an acronym."""

    @property
    def alone(self) -> "_Place":
        return _Place(self.language, among_capitals=self.among_capitals)


def readings(words: Sequence[str], language: str = "en") -> list[tuple[Reading, ...]]:
    """For each written word, with its punctuation, the likeliest readings in lower case.

    A word that is only said as it is written has none, and so has one that no rule can read.
    """
    tongue = language_of(check_language(language))
    return [readings_at(words, at, tongue) for at in range(len(words))]


def readings_at(words: Sequence[str], at: int, language: Language) -> tuple[Reading, ...]:
    word = _word(words[at])
    before, after = (_word(words[n]) if 0 <= n < len(words) else _Word() for n in (at - 1, at + 1))
    near = words[max(at - 3, 0) : at + 4]
    among_capitals = "".join(near).isupper() and sum(map(str.isupper, near)) > 1
    place = _Place(language, word.ending, before, after, among_capitals)
    ways = [] if is_tag(words[at]) else distinct(map(plain, _ways(word.text, place)))
    if ways == [plain(word.text)]:
        return ()
    return tuple(tuple(way.split()) for way in ways[:MOST_WAYS] if way)


def is_ordinary(written: str) -> bool:
    """Whether a word is sure to be read as written, unless it follows a number. This is quick."""
    text, ending = _word(written)
    key = text.lower()
    if not text.replace("'", "").replace("-", "").isalpha() or key in english.ABBREVIATIONS:
        return not text
    if ending.startswith(".") and (key in english.WITH_STOP or key in english.BEFORE_NUMBER):
        return False
    return not (text.isupper() and roman(text))


@lru_cache(2**12)
def _word(written: str) -> _Word:
    if written.isalpha() and written.isascii():
        return _Word(written)
    text = typed(_VULGAR.sub("+", written.replace("—", "--"))).replace("⁄", "/")
    text = re.sub(r"\d", lambda digit: str(unicodedata.decimal(digit[0])), text)
    marks = "".join(filter(is_punctuation, text))
    start, end = len(text) - len(text.lstrip(marks)), len(text.rstrip(marks))
    if start and re.match(rf"(?<![-.])(?:-(?:{_SIGN})?|\.)\d", text[start - 1 :]):
        start -= text[max(start - 2, 0)] not in "-." or start == 1  # a sign, or a decimal point
    end += text.lower() == "w/"
    return _Word(text[start:end], text[end:])


def _ways(text: str, place: _Place) -> Ways:
    if not text or len(text) > _LONGEST:
        return []
    if not any(map(str.isdecimal, text)):
        return _measure(text, place) + _lettered(text, place)
    if not place.language.has_numbers:
        return []
    for pattern, rule in _RULES:
        if (found := pattern.fullmatch(text)) and (ways := rule(place, *found.groups(""))):
            return ways
    return _mixed(text, place)


def _measure(text: str, place: _Place) -> Ways:
    """A word that goes with the number before it, as in "5 km" and "$5 million"."""
    before, language = place.before, place.language
    if before.ending or not before.text[-1:].isdecimal() or not language.has_numbers:
        return []
    if text.lower() in english.SCALES and (sign := re.match(_SIGN, before.text)):
        return [*(name.format(text) for name in language.measures(sign[0], 2)), text]
    count = re.findall(NUMBER, before.text)[-1]
    names = [name.format("") for name in _unit_names(text, amount(count, language), language)]
    if language.is_currency(text) and len(cents := (parse(count, language) or ("", ""))[1]) == 2:
        names += in_turn(names[:1], whole(int(cents), language)[:1])  # 21,50 €: "21 euro 50"
    if names and text.isalpha():
        is_word = text.lower() in english.UNIT_OR_WORD and not place.ending
        return [text, *names] if is_word else [*names, text]
    return names


def _unit_names(symbol: str, count: float, language: Language) -> Ways:
    names = language.measures(symbol, count)
    if language.is_english:
        names += [f"{{}} {name}" for name in english.AFTER_NUMBER.get(symbol.lower(), ())]
        names += language.measures(symbol, 1)[:1]  # "a 5 km run"
        if names and symbol.isalpha() and 1 < len(symbol) <= 3:
            names.append("{} " + " ".join(symbol))
    return distinct(names)


def _lettered(text: str, place: _Place) -> Ways:
    """A word without digits."""
    ways = _abbreviated(text, place) if place.language.is_english else []
    if text.isalpha():
        numeral = _numeral(text, place) if text.isupper() else []
        if ways or numeral or (len(text) > 1 and not text.istitle() and not text.islower()):
            return ways + numeral + _letters(text, place)
        return []
    if re.fullmatch(r"[^\W\d_](?:[-.][^\W\d_])+", text):  # initials, or a word spelled out
        return [*ways, " ".join(text[::2])]
    if ways or (re.fullmatch(rf"{_LETTERS}(?:-+{_LETTERS})*", text) and text[1:].islower()):
        return ways
    return _mixed(text, place)


def _abbreviated(text: str, place: _Place) -> Ways:
    key, has_stop = text.lower(), place.ending.startswith(".")
    if key in english.ABBREVIATIONS:
        ways = english.ABBREVIATIONS[key]
        follows_name = place.before.text.istitle() and not place.after.text.istitle()
        return ways[::-1] if key in ("st", "dr") and follows_name else ways
    if has_stop and place.after.text[:1].isdecimal() and key in english.BEFORE_NUMBER:
        return english.BEFORE_NUMBER[key]
    return english.WITH_STOP.get(key, []) if has_stop else []


def _letters(text: str, place: _Place) -> Ways:
    """A run of letters as a word, and letter by letter if it may be an acronym."""
    if found := re.fullmatch(r"([A-Z]{2,6})'?s", text):
        return [text, " ".join(found[1]) + "'s"]
    if text == "www":
        return ["w w w"]
    if not text.isalpha() or text.istitle() or len(text) == 1:
        return [text]
    if not text.isupper():  # "iPhone", "YouTube"
        parts = re.findall("[A-Z]?[a-z]+|[A-Z]", text) if text.isascii() else [text]
        return distinct([text, " ".join(parts)])
    if text.isascii() and not re.search("[AEIOUY]", text):
        return [" ".join(text), text]
    return (
        [text] if place.among_capitals or len(text) > _LONGEST_SPELLED else [text, " ".join(text)]
    )


def _numeral(text: str, place: _Place) -> Ways:
    """A Roman numeral, as in "Henry VIII" and "Chapter IV"."""
    before, language = place.before, place.language
    follows_name = before.text[:1].isupper() and not before.ending
    if place.among_capitals or text == "I":  # a pronoun, unless a heading or a sentence ends
        follows_name &= before.text.lower() in english.NUMBERED or (
            bool(place.ending) and not place.among_capitals
        )
    is_evident = re.fullmatch("[IVX]{2,}|[IVXLCDM]{4,}", text) or (
        follows_name and text not in "CDLM"
    )
    if not is_evident or not (value := roman(text)) or not language.has_numbers:
        return []
    nth = language.ordinals(value)
    nth = in_turn(["the", ""], nth[:1]) if language.is_english else nth[:5]
    count = integer(str(value), language)[:1]
    may_be_pronoun = text == "I" and place.after.text and not place.ending and before.text != "War"
    if before.text.lower() in english.NUMBERED and not may_be_pronoun:
        return count + nth
    return [text] * (len(text) == 1) + (nth + count if follows_name else count + nth)


def _mixed(text: str, place: _Place) -> Ways:
    """Piece by piece, as in "B12", "5-year-old" and "AT&T"."""
    language, parts = place.language, []
    for found in _PIECE.finditer(text):
        piece, following = found[0], text[found.end() : found.end() + 1]
        if piece[0].isdecimal():
            parts.append(_ways(piece, place.alone) if piece != text else [])
        elif piece == "x" and language.is_english and following.isdecimal() and parts:
            parts.append(["by", "times", "x"])
        elif piece[0].isalpha():
            parts.append(_letters(piece, place))
        elif language.is_english and piece in english.SYMBOLS:
            parts.append([""] if ".." in text and piece == "." else english.sign(piece, following))
        elif piece == "&" and language.has_numbers:
            parts.append([language.conjunction] if language.conjunction.isalpha() else [])
        elif not is_punctuation(piece):
            return []
    return in_turn(*parts)


def _bare(place: _Place, text: str) -> Ways:
    language, ways = place.language, number(text, place.language)
    units, cents = parse(text, language) or ("", "")
    if (
        len(cents) == 2
        and not place.after.text.isalnum()
        and language.is_currency(place.after.text)
    ):
        return ways + whole(int(units or 0), language)[:2]  # the sign may take the cents
    if not text.isdecimal() or len(text) > 3:
        return ways
    if len(text) == 3 and re.fullmatch(r"\d{1,3}", place.before.text) and not place.before.ending:
        thousand = min(whole(1000, language), key=len).split()[-1]  # as in "10 500"
        rest = in_turn([thousand], whole(int(text), language)[:2] if int(text) else [""])
        return rest + ways if text == "000" else ways + rest
    days = _days(int(text), place)
    is_verb = any(word.text in ("may", "march") for word in (place.before, place.after))
    is_dated = place.ending == "." and _is_month(place.after.text, language)  # "3. März"
    comes_first = not is_verb if language.is_english else is_dated
    return days + ways if comes_first else ways[:4] + days + ways[4:]


def _days(value: int, place: _Place) -> Ways:
    """The ordinal readings of a bare number."""
    language = place.language
    leads = not place.ending and _is_month(place.after.text, language)
    if not language.is_english:
        return language.ordinals(value)[:6] if leads or place.ending.startswith(".") else []
    if 1 <= value <= 31 and (leads or _is_month(place.before.text, language)):
        return in_turn(["", "the"], language.ordinals(value), ["of", ""] if leads else [""])
    return []


def _is_month(text: str, language: Language) -> bool:
    return len(text) > 2 and any(month.startswith(plain(text)) for month in language.months)


def _signed(place: _Place, sign: str, rest: str) -> Ways:
    signs = [place.language.minus] if sign == "-" else []
    if place.language.is_english:
        signs = [*signs, "negative"] if sign == "-" else ["plus"]
    return in_turn([*signs, ""], _ways(rest, place))  # subtitles mark a new speaker by a dash


def _money(place: _Place, sign: str, text: str, scale: str = "") -> Ways:
    language = place.language
    if not language.is_currency(sign):
        return []
    counts, value = quantity(text, language), amount(text, language)
    if place.after.text.lower() in english.SCALES and not place.ending:
        return counts + ["a"] * (value == 1)  # the next word has the currency
    if scale:
        scales = [english.SHORT_SCALES.get(scale.lower(), scale), scale]
        counts, value = in_turn(counts, scales), 1000
    names = language.measures(sign, value)
    ways = [names[0].format(count) for count in counts[:6]]
    units, cents = parse(text, language) or ("", "")
    if len(cents) == 2 and not scale:
        if language.is_english:
            ways = english.price(int(units or 0), int(cents), sign, language) + ways[:1]
        else:
            named = [names[0].format(count) for count in whole(int(units or 0), language)[:3]]
            ways = in_turn(named, whole(int(cents), language)[:1] if int(cents) else [""]) + ways
    elif language.is_english and value == 1:
        ways.append(names[0].format("a"))
    bare = number(text, language)[:3] if not scale else counts[:2]
    return ways + bare + [name.format(counts[0]) for name in names[1:] if counts]


def _suffixed(place: _Place, text: str, suffix: str) -> Ways:
    """An ordinal, a decade, or an amount with its unit."""
    language = place.language
    if language.is_currency(suffix):
        return _money(place, suffix, text)
    digits, decimals = parse(text, language) or ("", "")
    ways = []
    if digits and not decimals and language.is_english:
        if suffix.lower() in ("st", "nd", "rd", "th"):
            is_day = _is_month(place.before.text, language) or _is_month(place.after.text, language)
            return in_turn(["", "the"][: 1 + is_day], english.ordinals(int(digits), language))
        if suffix.lower() in ("s", "'s"):
            ways = [english.plural(way) for way in integer(digits, language)[:2]]
            if re.fullmatch(r"(1\d|20)\d0", text):
                return ways
    elif digits and not decimals and suffix.strip("-.").isalpha():
        ways = [way for way in language.ordinals(int(digits)) if way.endswith(suffix[-1])][:4]
    names = _unit_names(suffix.strip("-"), amount(text, language), language)
    counts = quantity(text, language)
    measured = [way.split("|") for way in in_turn(counts, [f"|{name}" for name in names])]
    ways += [name.format(count) for count, name in measured][:9]
    return ways + _mixed(text + suffix, place)


def _percent_first(place: _Place, text: str) -> Ways:
    return _suffixed(place, text, "%")


def _time(place: _Place, hour: str, minute: str, half: str) -> Ways:
    language = place.language
    if not (minute or half) or (half and not language.is_english):
        return []
    groups = in_turn(integer(hour, language), integer(minute, language) if minute else [""])
    if not language.is_english:
        hours = whole(int(hour), language)[:2]
        named = [*hours, *(n.format(hours[0]) for n in language.measures("h", int(hour)))]
        named += [f"{hours[0]} uhr"] * (language.base == "de")
        return in_turn(named, whole(int(minute), language)[:2] if int(minute) else [""]) + groups
    ways = english.clock(int(hour), int(minute or 0), language) + groups[:1]
    return in_turn(ways, [f"{half[0]} m" if half else ""])


def _date(place: _Place, first: str, _: str, second: str, third: str) -> Ways:
    language = place.language
    year, days = (first, (second, third)) if len(first) == 4 else (third, (first, second))
    a, b = map(int, days)
    if len(year) not in (2, 4) or max(a, b) > 31 or min(a, b) > 12:
        return []
    groups = in_turn(*(integer(group, language) for group in (first, second, third)))[:4]
    if language.is_english:
        other = english.date(year, b, a, language)[:3] if year is third else []
        return english.date(year, a, b, language)[:5] + groups + other
    day, month = (b, a) if year is first else (a, b)
    if not 1 <= month <= 12:
        return groups
    nth = whole(day, language)[:1] + language.ordinals(day)[:4]
    return in_turn(nth, [language.months[month - 1]], integer(year, language)[:1]) + groups


def _fraction(place: _Place, units: str, above: str, below: str) -> Ways:
    language = place.language
    groups = [integer(above, language)[:1], integer(below, language)[:1]]
    if not language.is_english:
        return []
    ways = english.fraction(int(above), int(below), language) if int(above) < int(below) else []
    if units:
        return in_turn(whole(int(units), language), ["and"], ways)
    if place.before.text.isdecimal() and not place.before.ending:
        ways = in_turn(["and"], ways)[:3] + ways
    return ways + in_turn(groups[0], ["", "over", "out of", "slash"], groups[1])


def _height(place: _Place, feet: str, inches: str) -> Ways:
    if not place.language.is_english:
        return []
    feet, inches = (whole(int(each), place.language)[0] for each in (feet, inches))
    return in_turn([feet], ["foot", "", "feet"], [inches], ["", "inches"])


def _telephone(place: _Place, text: str) -> Ways:
    language, groups = place.language, re.findall(r"\d+", text)
    singly = digit_by_digit("".join(groups), language)
    by_group = [
        distinct(digit_by_digit(g, language)[:1] + integer(g, language)[:5]) for g in groups
    ]
    if groups[:2] == ["1", "800"] or "800" in groups[:1]:
        at = groups.index("800")
        rest = digit_by_digit("".join(groups[at + 1 :]), language)[:2]
        singly += in_turn(*(whole(int(group), language)[:1] for group in groups[: at + 1]), rest)
    return singly + in_turn(*by_group)


def _range(place: _Place, low: str, high: str) -> Ways:
    language = place.language
    if (sign := re.match(_SIGN, low)) and not re.match(_SIGN, high):
        low, high = low[sign.end() :], sign[0] + high
    ends = _ways(low, place.alone), _ways(high, place)
    if not language.is_english:
        return in_turn(*ends)
    ways = in_turn(ends[0], ["to", "", "through"], ends[1])
    if re.fullmatch(r"\d{3}-\d{4}", f"{low}-{high}"):
        return _telephone(place, f"{low}-{high}")[:10] + ways
    return ways[:10] + (digit_by_digit(low + high, language) if (low + high).isdecimal() else [])


_END = rf"(?:{_SIGN})?\d[\d.,:]*[^\d\s-]{{0,4}}"
_RULES: list[tuple[re.Pattern[str], Callable[..., Ways]]] = [
    (re.compile(pattern, re.IGNORECASE), rule)
    for pattern, rule in (
        (r"([-+])(.+)", _signed),
        (r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})", _date),
        (r"(\d{3}[-.)]+\d{3}[-.]\d{4}|\d+(?:-\d+){2,})", _telephone),
        (r"(\d)'(\d\d?)", _height),
        (f"({NUMBER})", _bare),
        (rf"({_SIGN})({NUMBER})(k|[mb]n?|[mb]illion)?", _money),
        (r"([01]?\d|2[0-4])(?:[:.]([0-5]\d))?([ap]\.?m)?", _time),
        (r"(?:(\d{1,3})[-+])?(\d{1,3})/(\d{1,3})", _fraction),
        (rf"({_END})-({_END})", _range),
        (rf"({NUMBER})(\D+[23]?)", _suffixed),
        (rf"%({NUMBER})", _percent_first),
    )
]
