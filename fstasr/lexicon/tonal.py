"""Mandarin phone sets from tonal pinyin, and dummy phones for one-phone words."""

import re
import unicodedata
from dataclasses import replace

from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.types import StrPath
from fstasr.lexicon.lexicon import Lexicon, Pronunciation, distinct_variants
from fstasr.lexicon.read import read_lexicon

_SYLLABLE = re.compile(r"([zcs]h|[bpmfdtnlgkhjqxrzcsyw]?)([aeiouv][a-z]*?)(r?)([0-5]?)")
_TONE_MARKS = {"\u0304": "1", "\u0301": "2", "\u030c": "3", "\u0300": "4"}
_SHORTENED = {"iu": "iou", "ui": "uei", "un": "uen", "ue": "ve"}
# Each final's glide, main vowel and coda. The vowel with the tone is marked with *.
_FINALS = {
    "a": "a*", "ai": "a* Y", "ao": "a* W", "an": "a* N", "ang": "a* NG",
    "e": "e*", "ei": "E* Y", "en": "e* N", "eng": "e* NG", "er": "er*",
    "o": "o*", "ou": "o* W", "ong": "u* NG", "ii": "ii*", "iii": "iii*",
    "i": "i*", "in": "i* N", "ing": "i* NG", "ie": "y E*", "io": "y o*", "iou": "y o* W",
    "ia": "y a*", "iao": "y a* W", "ian": "y E* N", "iang": "y a* NG", "iong": "y u* NG",
    "u": "u*", "ua": "w a*", "uai": "w a* Y", "uan": "w a* N", "uang": "w a* NG",
    "uo": "w o*", "uei": "w E* Y", "uen": "w e* N", "ueng": "w e* NG",
    "v": "v*", "vn": "v* N", "ve": "yv E*", "van": "yv E* N",
}  # fmt: skip
_ONSETS = {"u": "w", "v": "yv", "vn": "yv", "in": "y", "ing": "y"}
"""The glides of finals that have none after an initial, for when they stand alone."""


def tonal_lexicon(
    source: StrPath, *, phones: str = "vowels", dummies: bool = False, characters: bool = False
) -> Lexicon:
    """Read a Mandarin lexicon in pinyin, and give it tonal phones. `save` writes the result.

    `phones` puts tones on main "vowels" or whole "finals"; "keep" is for phones that have them.
    `dummies` puts a dummy phone before each one-phone word. `characters` makes an entry for each
    character, in place of the words.
    """
    if phones not in ("vowels", "finals", "keep"):
        raise FstasrError(f"phones is {phones!r}; give vowels, finals or keep")
    lexicon = read_lexicon(source)
    if characters:
        lexicon = _by_character(lexicon)
    if phones != "keep":
        lexicon = _with_tonal_phones(lexicon, whole_finals=phones == "finals")
    return _with_dummy_phones(lexicon) if dummies else lexicon


def _with_tonal_phones(lexicon: Lexicon, *, whole_finals: bool) -> Lexicon:
    """Turn pinyin syllables into phones, with the tone on the main vowel or on the whole final.

    Pronunciations without any pinyin, such as those of noises, stay as they are.
    """
    entries, kept = {}, []
    for word, variants in lexicon.entries.items():
        converted = []
        for variant in variants:
            syllables = [_phones(syllable, whole_finals) for syllable in variant.phones]
            if word in lexicon.fillers or not any(syllables):
                kept.append(word)
                converted.append(variant)
            elif all(syllables):
                converted.append(variant._replace(phones=sum(syllables, ())))
            else:
                raise FstasrError(
                    f"{place(lexicon.source, variant.line or None)}: "
                    f"{variant.phones[syllables.index(())][:40]!r} is not a syllable of tonal "
                    "pinyin; write it like zhong1 or zhōng, with 5 for the neutral tone"
                )
        entries[word] = distinct_variants(converted)
    if len(kept) == sum(map(len, lexicon.entries.values())):
        raise FstasrError(
            f"{lexicon.source}: holds no tonal pinyin; write lines like '中国 zhong1 guo2'"
        )
    if others := dict.fromkeys(word for word in kept if word not in lexicon.fillers):
        warn(
            f"{lexicon.source}: kept the phones of words that are not in tonal pinyin "
            f"({len(others)}): {examples(others)}"
        )
    return replace(lexicon, entries=entries)


def _by_character(lexicon: Lexicon) -> Lexicon:
    """Each character's syllables, from the words or sentences that have one for each character."""
    readings: dict[str, list[Pronunciation]] = {}
    uneven = []
    for word, variants in lexicon.entries.items():
        for phones, _, line in variants:
            if len(word) != len(phones):
                uneven.append(word)
                continue
            for character, syllable in zip(word, phones, strict=True):
                readings.setdefault(character, []).append(Pronunciation((syllable,), line=line))
    if uneven:
        warn(
            f"{lexicon.source}: left out entries without one syllable for each character "
            f"({len(uneven)}): {examples(uneven)}"
        )
    return Lexicon(
        {word: distinct_variants(found) for word, found in readings.items()}, lexicon.source
    )


def _with_dummy_phones(lexicon: Lexicon) -> Lexicon:
    """Put "Da" before a lone "a1", so that no cross-word context reaches over a whole word.

    Only phones with a tone get one, which leaves silence and noises alone.
    """

    def padded(variant: Pronunciation) -> Pronunciation:
        first, *others = variant.phones
        if others or not first[-1].isdecimal():
            return variant
        return variant._replace(phones=(f"D{first[:-1]}", first))

    entries = {
        word: variants if word in lexicon.fillers else distinct_variants(map(padded, variants))
        for word, variants in lexicon.entries.items()
    }
    return replace(lexicon, entries=entries)


def _phones(syllable: str, whole_finals: bool) -> tuple[str, ...]:
    """Empty if the syllable is not tonal pinyin."""
    found = _SYLLABLE.fullmatch(_numbered(syllable))
    if not found:
        return ()
    initial, final, rhotic, tone = found.groups()
    if (initial, final, rhotic) == ("", "e", "r"):
        final, rhotic = "er", ""
    initial, final = _unabridged(initial, final)
    if final not in _FINALS:
        return ()
    rest = [f"{final}*"] if whole_finals else _FINALS[final].split()
    if not initial and not whole_finals:
        initial = _ONSETS.get(final, "")
    tone = tone.strip("0") or "5"
    return tuple(phone.replace("*", tone) for phone in (initial, *rest, rhotic * 2) if phone)


def _numbered(syllable: str) -> str:
    """With v for ü, a digit for a tone mark, and the suffix r written out as er."""
    text = unicodedata.normalize("NFD", syllable).replace("u\u0308", "v").replace("u:", "v")
    for mark, digit in _TONE_MARKS.items():
        if mark in text:
            text = text.replace(mark, "") + digit
    # A capital may begin a name, while capitals alone are a phone such as SIL or ER0.
    text = text if text.isupper() else text.lower()
    return f"e{text}" if text.rstrip("012345") == "r" else text


def _unabridged(initial: str, final: str) -> tuple[str, str]:
    """Undo pinyin's spelling rules, so that a final has one name after every initial."""
    if initial in ("j", "q", "x", "y") and final[0] == "u":
        final = f"v{final[1:]}"
    if initial == "y":
        return "", final if final[0] in "iv" else f"i{final}"
    if initial == "w":
        return "", final if final == "u" else f"u{final}"
    if final == "i" and initial in ("z", "c", "s"):
        return initial, "ii"
    if final == "i" and initial in ("zh", "ch", "sh", "r"):
        return initial, "iii"
    return initial, _SHORTENED.get(final, final)
