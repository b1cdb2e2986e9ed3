"""Single words: their case, accents, punctuation and script, and finding them in a table."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Generic, TypeAlias, TypeVar

Key: TypeAlias = Callable[[str], str]
_T = TypeVar("_T")

_SYLLABIC = (
    "\u3005-\u3007\u3041-\u309f\u30a1-\u30fa\u30fc-\u30ff\u31f0-\u31ff\uff66-\uff9f"  # kana
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # Han
)
UNSPACED = (
    "\u0e01-\u0e3a\u0e40-\u0e4e\u0e81-\u0ece\u0edc-\u0edf\u1780-\u17d3"  # Thai, Lao, Khmer
    "\u1000-\u103f"  # Burmese
) + _SYLLABIC
"""The letters of the scripts that put no space between words, for a regular expression's class."""
SPOKEN_MARKS = "%‰&#@§"
"""Unicode calls these punctuation, but they stand for words."""
CLAUSE_MARKS = ".,?!;:،؟।"
"""Those that commonly follow a word in a script with spaces."""

_TAG = re.compile(r"<.*>|\[.*\]|\+.*\+")
_SENTENCE_END = re.compile(r"[.!?。！？]\W*$")
_TIGHT = re.compile(f"[{UNSPACED}]")
_SYLLABLES = re.compile(f"[{_SYLLABIC}]+")
_FULL_WIDTH_MARK = re.compile("[\u3001-\u301f\u30fb\uff01-\uff0f\uff1a-\uff1f]")
_TYPED = str.maketrans(
    dict.fromkeys("’‘‛ʼʻ´`′׳", "'")
    | dict.fromkeys("“”„‟״", '"')
    | dict.fromkeys("‐‑‒–—―−־", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff\u202a\u202b\u202c\u202d\u202e", "")
    | dict.fromkeys("\u2066\u2067\u2068\u2069\u061c™℠", "")
)
# NFKC takes these letters of Thai and Lao apart, though nobody types them so. And İ lowers to i
# with a second dot.
_MENDED = {"\u0e4d\u0e32": "ำ", "\u0ecd\u0eb2": "ຳ", "ຫນ": "ໜ", "ຫມ": "ໝ", "i\u0307": "i"}
_BROKEN = re.compile("|".join(_MENDED))
# What a writer may leave out: Hebrew's and Arabic's vowel marks, tatweel, joiners, glyph variants.
_OPTIONAL = re.compile(
    "[\u0591-\u05c7\u0610-\u061a\u0640\u064b-\u0652\u0670\u06d6-\u06ed\u200c\u200d\ufe00-\ufe0f]"
)
# Accents, hamza and nukta. The breve of й makes another letter, as do the marks of Indic scripts.
_ACCENT = re.compile("(?!(?<=и)\u0306)[\u0300-\u036f\u0653-\u0655\u093c]")
_UNDECOMPOSED = str.maketrans(
    dict(zip("ıøłđħðىیکة", "ioldhdييكه", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th"}
)
_SPELLED_OUT = {"ي": "ی", "ك": "ک"}  # Persian, typed on an Arabic keyboard


def typed(text: str) -> str:
    """With a typewriter's apostrophes, quotes and dashes, and one Unicode form of each letter."""
    if text.isascii():
        return text.replace("`", "'")
    return _mended(unicodedata.normalize("NFKC", text.translate(_TYPED)))


def plain(word: str) -> str:
    """The mild fold, for comparing texts: `typed`, in lower case. Accents and ß stay."""
    lower = typed(word).lower()
    return lower if lower.isascii() else _mended(lower)


def fold(word: str) -> str:
    """The loosest key for matching words: `plain`, without ß, accents and optional marks."""
    if (word := _unpointed(word)).isascii():
        return word
    bare = _ACCENT.sub("", unicodedata.normalize("NFD", word))
    return unicodedata.normalize("NFC", bare).translate(_UNDECOMPOSED)


def _unpointed(word: str) -> str:
    return plain(word) if word.isascii() else _OPTIONAL.sub("", plain(word).casefold())


def _mended(text: str) -> str:
    return _BROKEN.sub(lambda found: _MENDED[found[0]], text)


CASE: tuple[Key, ...] = (str.casefold,)
"""For the names of phones, where an accent makes another sound."""
SAME_WORD: tuple[Key, ...] = (*CASE, plain)
"""For a vocabulary, where "sí" and "si" are two words."""
SAME_SOUND: tuple[Key, ...] = (*SAME_WORD, _unpointed, fold)
"""For a lexicon, where "cafe" will do for "café"."""


class Caseless(Generic[_T]):
    """Looks a name up as it is written, and then by each of the ever looser `keys`."""

    def __init__(self, exact: Mapping[str, _T], keys: Sequence[Key] = SAME_SOUND) -> None:
        self._exact, self._keys = exact, keys
        self._tables: dict[Key, dict[str, str]] = {}

    def find(self, name: str) -> _T | None:
        found = self._exact.get(name)
        for key in self._keys:
            if found is not None:
                break
            loose = key(name)
            found = self._exact.get(self._table(key).get(loose, loose))
        return found

    def _table(self, key: Key) -> dict[str, str]:
        """The first name with each key, unless that is the key itself, as most are."""
        if key not in self._tables:
            table: dict[str, str] = {}
            for name in reversed(list(self._exact)):
                if (loose := key(name)) == name:
                    table.pop(name, None)
                else:
                    table[loose] = name
            self._tables[key] = table
        return self._tables[key]


def fitted(word: str, alphabet: Container[str]) -> str:
    """Each letter that the alphabet lacks becomes the nearest that it has, where there is one.

    Marks and apostrophes that it lacks are dropped.
    """
    return "".join(c if c in alphabet else _nearest(c, alphabet) for c in word)


def _nearest(letter: str, alphabet: Container[str]) -> str:
    apart = unicodedata.normalize("NFD", typed(letter))
    if apart == "'":
        return next((mark for mark in "'’ʼ" if mark in alphabet), "")
    marks = apart[1:] if _are_marks(apart[1:]) else ""
    base, counts = apart.removesuffix(marks), range(len(marks), -1, -1)
    fewer_marks = [base + "".join(kept) for n in counts for kept in combinations(marks, n)]
    forms = [form for each in fewer_marks for form in (unicodedata.normalize("NFC", each), each)]
    forms = [typed(letter), *forms, fold(letter), _SPELLED_OUT.get(letter, letter)]
    for form in (recased for each in forms for recased in (each, plain(each), each.upper())):
        if all(c in alphabet for c in form):
            return form
    return "" if _are_marks(letter) else letter


def _are_marks(text: str) -> bool:
    return all(unicodedata.category(c).startswith("M") for c in text)


def is_punctuation(character: str) -> bool:
    return unicodedata.category(character).startswith("P") and character not in SPOKEN_MARKS


def is_mark(character: str) -> bool:
    """Whether it is punctuation that belongs to the sentence, and not to a word's spelling."""
    return character not in "'’-‐_·" and is_punctuation(character)


def unmarked(text: str) -> str:
    return text if text.isalnum() else "".join(c for c in text if not is_mark(c))


def unpunctuated(word: str) -> str:
    """Without the punctuation around it, and with a typewriter's apostrophe."""
    return word.strip("".join(filter(is_punctuation, word))).replace("’", "'")


def parts(word: str) -> list[str]:
    """The words in one such as "well-known", "wait—come" or "p.m."; apostrophes part nothing."""
    if word.isalnum():
        return [word]
    spaced = "".join(" " if is_punctuation(c) and c != "'" else c for c in typed(word))
    return [part for each in spaced.split() if (part := each.strip("'"))]


def compounds(word: str) -> list[list[str]]:
    """How a word with punctuation may be found: in its parts, or closed up, as "to-day" is."""
    apart = [word] if is_tag(word) else parts(word)
    if not apart or apart == [word]:
        return []
    is_hyphenated = len(apart) == 2 and "-".join(apart) in typed(word.replace("—", " "))
    return [apart, ["".join(apart)]] if is_hyphenated else [apart]


def dotless(text: str, language: str) -> str:
    """Turkish and Azerbaijani lower I to ı, which no fold can know."""
    return text.replace("I", "ı") if language[:3].lower().rstrip("-_") in ("tr", "az") else text


def ends_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text))


def is_tag(word: str) -> bool:
    """Whether it is like <unk>, [laughter] or +breath+."""
    return bool(_TAG.fullmatch(word))


def is_unspaced(text: str) -> bool:
    """Whether it has a letter of a script without spaces."""
    return not text.isascii() and bool(_TIGHT.search(text))


def is_syllabic(text: str) -> bool:
    """Whether it is all Chinese characters or kana, each of which can stand alone."""
    return bool(_SYLLABLES.fullmatch(text))


def joined(words: Iterable[str]) -> str:
    """Words as running text, with no spaces in a script that has none."""
    text, last = [], ""
    for word in filter(None, words):
        text.append(word if not last or _are_tight(last, word) else f" {word}")
        last = word
    return "".join(text)


def _are_tight(left: str, right: str) -> bool:
    if left.isascii() and right.isascii():
        return False
    if _FULL_WIDTH_MARK.match(left[-1]) or _FULL_WIDTH_MARK.match(right[0]):
        return True
    edges = unpunctuated(left)[-1:], unpunctuated(right)[:1]
    return any(map(is_unspaced, edges)) and all(is_unspaced(c) or c.isdigit() for c in edges)
