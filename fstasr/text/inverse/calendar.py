"""Dates, years and times of day. Each rule gives the pieces that begin at a word, or none."""

from fstasr.text.inverse.amounts import is_counting
from fstasr.text.inverse.numerals import Number, Phrase, Piece, number_words, ordinal, word_set

MONTHS = word_set(
    "january february march april may june july august september october november december"
)
_ALSO_WORDS = ("march", "may", "august")
_BEFORE_DATE = word_set(
    "on of by in until till since from to before after is was it's born dated due for "
    "monday tuesday wednesday thursday friday saturday sunday"
)
_BEFORE_TIME = word_set("at by until till around before after since from")
_AFTER_TIME = (
    word_set("tonight today tomorrow yesterday o'clock")
    | {
        f"{which} {part}"
        for which in ("in the", "this")
        for part in ("morning", "afternoon", "evening")
    }
    | {"at night"}
)
_HALVES = {
    said: f"{half}.m."
    for half in "ap"
    for said in (f"{half} m", f"{half}m", f"{half}.m.", f"{half}. m.", f"{half} m.")
}


def month_first(words: Phrase, at: int) -> list[Piece]:
    """March 3rd, 1984; March 3rd; March 1984."""
    if words[at] not in MONTHS:
        return []
    month = Piece(words[at].capitalize(), at, at + 1)
    day = _day(words, at + 1 + (words[at + 1] == "the"))
    if day and (year := _year(words, day.stop)):
        return [month, Piece(f"{_day_text(day)},", at + 1, day.stop), year]
    if year := _year(words, at + 1):
        return [month, year]
    if not day:
        return []
    after = words[day.stop]
    is_count = is_counting(words, day.stop) or after == "of" or (after and day.value < 10)
    if not day.is_ordinal and (is_count or words[at + 1] == "the"):  # "in June two of us"
        return []
    # "You may first ask" and "they march ten abreast" are no dates.
    is_doubtful = words[at] in _ALSO_WORDS and (
        not day.is_ordinal or words[at + 1] in ("first", "second", "the")
    )
    is_alone = not words[at - 1] and not words[day.stop]
    if is_doubtful and not is_alone and words[at - 1] not in _BEFORE_DATE - {"to"}:
        return []
    return [month, Piece(_day_text(day), at + 1, day.stop)]


def day_first(words: Phrase, at: int) -> list[Piece]:
    """3rd of March 1984; 3 March 1984."""
    if not (day := _day(words, at)):
        return []
    has_of = words[day.stop] == "of"
    if words[month := day.stop + has_of] not in MONTHS:
        return []
    year = _year(words, month + 1)
    if not year and not (day.is_ordinal and (has_of or words[month] not in _ALSO_WORDS)):
        return []
    return [
        Piece(_day_text(day), at, day.stop),
        *([Piece("of", day.stop, month)] if has_of else []),
        Piece(words[month].capitalize(), month, month + 1),
        *([year] if year else []),
    ]


def year_alone(words: Phrase, at: int) -> list[Piece]:
    """1984; 1980s. Without a month, "eleven thirty" and "fifteen twenty minutes" are no years."""
    if not (century := words.word(at, 10, 20)) or century.is_ordinal:
        return []
    singular = words[at + 1].removesuffix("s").replace("tie", "ty")
    decade, _ = number_words().get(singular, (0, False))
    if words[at + 1].endswith(("ties", "hundreds")) and decade:
        return [Piece(f"{century.value}{decade % 100:02}s", at, at + 2)]
    if not (rest := words.two_digits(at + 1)) or is_counting(words, rest.stop):
        return []
    stands_apart = not words.word(at - 1) and not words.word(rest.stop)
    is_likely = century.value >= 13 or rest.value >= 60 or words[at - 1] in ("in", "year")
    if century.value == 19 or (stands_apart and is_likely):
        return [Piece(f"{century.value}{rest.value:02}", at, rest.stop)]
    return []


def time_of_day(words: Phrase, at: int) -> list[Piece]:
    """3:30 p.m.; 3 o'clock. A bare "three thirty" needs a word beside it that tells of time."""
    if not (hour := words.below_hundred(at)) or hour.is_ordinal or not 0 < hour.value < 24:
        return []
    minutes = words.two_digits(hour.stop)
    if minutes and minutes.value >= 60:
        return []
    text = f"{hour.value}:{minutes.value:02}" if minutes else str(hour.value)
    clock = Piece(text, at, (minutes or hour).stop)
    if hour.value <= 12 and (half := words.match(clock.stop, _HALVES)):
        is_verb = half[0] == "am" and words[half[1]] == "i" and words[at - 1] not in _BEFORE_TIME
        return [] if is_verb else [clock, Piece(_HALVES[half[0]], clock.stop, half[1])]
    if not minutes:
        return [clock] if words[clock.stop] == "o'clock" else []
    is_announced = (
        words[at - 1] in _BEFORE_TIME
        and (hour.value <= 12 or words[at - 1] == "at")  # "by eighteen thirty" is a year
        and not (words.word(clock.stop) or is_counting(words, clock.stop))
    )
    is_placed = hour.value <= 12 and words.match(clock.stop, _AFTER_TIME)
    return [clock] if is_announced or is_placed else []


def _day(words: Phrase, at: int) -> Number | None:
    day = words.number(at)
    return day if day and 1 <= day.value <= 31 else None


def _day_text(day: Number) -> str:
    return ordinal(day.value) if day.is_ordinal else str(day.value)


def _year(words: Phrase, at: int) -> Piece | None:
    year = words.number(at)
    if year and 10 <= year.value <= 20 and not year.is_ordinal:
        rest = words.two_digits(year.stop)
        year = rest and rest._replace(value=100 * year.value + rest.value)
    if not year or year.is_ordinal or not 1000 <= year.value < 2200:
        return None
    return None if is_counting(words, year.stop) else Piece(str(year.value), at, year.stop)
