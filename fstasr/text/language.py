"""A language's words for numbers, units, money and months, from Unicode's CLDR.

unicode-rbnf has its rules for numbers and Babel the rest. Both are imported at their first use.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, cached_property
from typing import TYPE_CHECKING, Literal

from fstasr.core.errors import FstasrError
from fstasr.text.words import plain, typed

if TYPE_CHECKING:
    from babel import Locale
    from unicode_rbnf import RbnfEngine

MOST_DIGITS = 15
"""The rules compare numbers as floats, and nobody says a longer one as a whole."""

_CODE = re.compile(r"([a-z]{2,3})((?:[-_][a-z0-9]{2,8})*)", re.IGNORECASE)
_MMS_VARIETY = re.compile(r"-(script|dialect)_.*", re.IGNORECASE)
_RULES_OF = {"nb": "no", "tl": "fil", "zh_TW": "zh_Hant", "zh_HK": "zh_Hant"}
_UNSPOKEN_RULES = re.compile("financial|days|latn|digits|smaller|larger")
_UNITS = {
    "length": "kilometer meter centimeter millimeter nanometer mile yard foot inch",
    "area": "square-kilometer square-meter square-foot hectare",
    "volume": "liter milliliter cubic-meter gallon tablespoon teaspoon",
    "mass": "kilogram gram milligram microgram pound ounce",
    "duration": "year hour minute second millisecond",
    "speed": "kilometer-per-hour mile-per-hour meter-per-second",
    "temperature": "celsius fahrenheit",
    "angle": "degree",
    "concentr": "percent permille",
    "digital": "terabyte gigabyte megabyte kilobyte megabit",
    "frequency": "gigahertz megahertz kilohertz hertz",
    "power": "megawatt kilowatt watt horsepower",
    "energy": "kilowatt-hour kilocalorie",
    "electric": "volt",
}
_NARROW_CURRENCIES = {"$": "USD", "¥": "JPY", "₽": "RUB", "₺": "TRY", "₴": "UAH", "฿": "THB"}
_PERCENT = {"zh": "百分之{}", "ja": "{}パーセント", "ko": "{} 퍼센트"}  # CLDR keeps the sign


def check_language(language: str) -> str:
    """The code in its usual form, such as "en" or "de_CH"."""
    code = _MMS_VARIETY.sub("", language.strip()) if isinstance(language, str) else ""
    if found := _CODE.fullmatch(code):
        base, *rest = re.split("[-_]", found[0].lower())
        base = _shortest(base) if len(base) == 3 else base
        if base == "en" or _is_language(base):
            return "_".join([base, *(p.title() if len(p) == 4 else p.upper() for p in rest)])
    raise FstasrError(
        f"the language {language!r} is not known; give its ISO 639 code, such as en, de or pt-BR"
    )


def _shortest(code: str) -> str:
    """CLDR knows a language by two letters if it has them: "fra" is "fr", and "cmn" is "zh"."""
    from babel.core import get_global

    return str(get_global("language_aliases").get(code, code)).partition("_")[0]


def _is_language(code: str) -> bool:
    from babel import Locale, localedata
    from babel.core import get_global

    known = Locale("en").languages, get_global("likely_subtags")
    return any(code in codes for codes in known) or localedata.exists(code)


@cache
def language_of(code: str) -> "Language":
    return Language(check_language(code))


class Language:
    """Every phrase is in lower case. Lists have the likeliest first, and may be empty."""

    def __init__(self, code: str) -> None:
        self.code, self.base = code, code.partition("_")[0]
        self.is_english = self.base == "en"
        self._digits: dict[str, str] = {}

    @property
    def has_numbers(self) -> bool:
        return self._rules is not None

    def cardinals(self, number: int) -> list[str]:
        """In each gender and case."""
        return self._spelled(number, "spellout-(numbering(?!-year)|cardinal)")

    def ordinals(self, number: int) -> list[str]:
        return self._spelled(number, "spellout-ordinal")

    def years(self, number: int) -> list[str]:
        return self._spelled(number, "spellout-numbering-year")

    def digit(self, digit: str) -> str:
        if digit not in self._digits:
            self._digits[digit] = self.cardinals(int(digit))[0]
        return self._digits[digit]

    @cached_property
    def point(self) -> str:
        """The word for the decimal mark."""
        return self._besides_two("2.2").replace("・", "点")  # Japanese rules give a sign

    @cached_property
    def minus(self) -> str:
        return self._besides_two("-2")

    @cached_property
    def conjunction(self) -> str:
        from babel.lists import format_list

        return format_list(["", ""], locale=self._locale).strip()

    @cached_property
    def decimal_mark(self) -> str:
        from babel.numbers import get_decimal_symbol

        return get_decimal_symbol(self._locale)

    @cached_property
    def months(self) -> list[str]:
        names = self._locale.months["format"]["wide"]
        return [plain(names[month]) for month in range(1, 13)]

    def measures(self, symbol: str, amount: float) -> list[str]:
        """A unit or currency as it is said with an amount, whose place is marked by {}."""
        if symbol == "%" and self.base in _PERCENT:
            return [_PERCENT[self.base]]
        if code := self._currencies.get(symbol):
            return [f"{{}} {name}" for name in self._currency_names(code, amount)]
        unit = self._units.get(symbol) or self._units.get(symbol.lower())
        name = _unit_pattern(unit, amount, "long", self._locale) if unit else ""
        is_said = any(map(str.isalpha, name))
        return [plain(name)] if re.fullmatch(r"\D*\{\}\D*", typed(name)) and is_said else []

    def is_currency(self, symbol: str) -> bool:
        return symbol in self._currencies

    def _currency_names(self, code: str, amount: float) -> list[str]:
        from babel.numbers import get_currency_name

        name = get_currency_name(code, amount, self._locale)
        words = re.split(r"[\s-]", name)
        # "US dollars", "dollars des États-Unis" and "US-Dollar" are mostly said in one word.
        noun = next((word for word in words if word.islower()), words[-1])
        return _distinct([noun, name])

    @cached_property
    def _currencies(self) -> dict[str, str]:
        from babel import Locale

        codes = {code: code for code in ("USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR")}
        for locale in (Locale("en"), self._locale):
            symbols = locale.currency_symbols.items()
            codes |= {typed(s): code for code, s in symbols if not s.isalpha() or s.islower()}
        return _NARROW_CURRENCIES | {"US$": "USD"} | codes

    @cached_property
    def _units(self) -> dict[str, str]:
        """CLDR's names by the symbols of this language, and then by the international ones."""
        from babel import Locale

        units: dict[str, str] = {}
        names = [f"{kind}-{unit}" for kind, each in _UNITS.items() for unit in each.split()]
        lengths: tuple[Literal["short", "narrow"], ...] = ("short", "narrow")
        for locale in (self._locale, Locale("en")):
            for length in lengths:
                for name in names:
                    pattern = _unit_pattern(name, 1, length, locale)
                    units.setdefault(typed(pattern.replace("{}", "")).strip(" ."), name)
        return {symbol.lower(): name for symbol, name in units.items()} | units

    @cached_property
    def _locale(self) -> "Locale":
        from babel import Locale, UnknownLocaleError

        for code in (self.code, self.base):
            with suppress(UnknownLocaleError, ValueError):
                return Locale.parse(code)
        return Locale("root")

    @cached_property
    def _rules(self) -> "RbnfEngine | None":
        from unicode_rbnf import RbnfEngine

        known = RbnfEngine.get_supported_languages()
        codes = [_RULES_OF.get(code, code) for code in (self.code, self.base)]
        return next((RbnfEngine.for_language(code) for code in codes if code in known), None)

    def _spelled(self, number: int | str, kind: str) -> list[str]:
        from unicode_rbnf.engine import RbnfError

        if (rules := self._rules) is None or len(str(number)) > MOST_DIGITS:
            return []
        found = []
        for name, ruleset in rules.rulesets.items():
            if re.match(kind, name) and not ruleset.is_private and not _UNSPOKEN_RULES.search(name):
                with suppress(RbnfError, RecursionError):  # some languages' rules have gaps
                    found.append("".join(rules.iter_format_number(number, name)))
        # Soft hyphens part a compound, which a lexicon may have only in its parts.
        parted = [re.sub("[\u00ad\u200b]", " ", each) for each in found[:1]]
        return _distinct(each for each in found + parted if not any(map(str.isdigit, each)))

    def _besides_two(self, number: str) -> str:
        said = self._spelled(number, "spellout-(numbering$|cardinal)")
        return said[0].replace(self.digit("2"), " ").strip() if said else ""


def _unit_pattern(
    unit: str, amount: float, length: Literal["short", "long", "narrow"], locale: "Locale"
) -> str:
    from babel.units import UnknownUnitError, format_unit

    try:
        said = format_unit(amount, unit, length, format="0", locale=locale)
    except UnknownUnitError:
        return ""
    return "" if unit in said else re.sub("[0-9]+", "{}", said, count=1)


def _distinct(phrases: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(re.sub("[-,]", " ", plain(phrase)) for phrase in phrases))
