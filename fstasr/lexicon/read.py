"""One reader for CMUdict, Sphinx, Kaldi, HTK and MFA lexicons.

All of them fit `WORD [OUTPUT] [PROBABILITY [SILENCE SILENCE SILENCE]] PHONE...`. What one line
leaves open, such as whether `1` is a probability or a phone, the whole file decides.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from fstasr.core.builtin import BUILTIN, builtin_path
from fstasr.core.errors import FstasrError, place
from fstasr.core.files import read_bytes
from fstasr.core.text import composed, is_number, parse_number, read_lines
from fstasr.core.types import StrPath
from fstasr.lexicon.graphs import holds_graphs, read_graphs
from fstasr.lexicon.lexicon import (
    SILPROB_FILE,
    Lexicon,
    Pronunciation,
    SilenceProbabilities,
    distinct_variants,
    has_silence_columns,
    read_silprob,
    with_silence,
)

_COMMENTS = (";;", "##")
_SILENCE_COLUMNS = 3
_NUMBER_STARTS = frozenset("0123456789+-.")
_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_DECIMAL = re.compile(r"[-+]?([0-9]+[.,][0-9]+|\.[0-9]+|[0-9]+(?=[eE][-+]))([eE][-+]?[0-9]+)?")
_CSV = re.compile(r"[^,;]+[,;].+")
_HTK_SIGN = re.compile(
    r"""(?:"[^"\n]+"[ \t]|\\['"]|[^ \t\n]*\\[23][0-7]{2})"""  # a quoted or escaped word
    r"""|[^ \t\n]+[ \t]+\[(?:\]|[^ \t\n]+\][ \t])""",  # an output symbol
)
_HTK_LINE = re.compile(
    r"""(?:"((?:\\.|[^"\\])+)"|'((?:\\.|[^'\\])+)'|((?:\\.|[^ \t])+))(?![^ \t])"""
    r"""(?:[ \t]+\[([^\]]*)\](?![^ \t]))?(.*)"""
)
_QUOTED = re.compile(r'(?<!\S)"([^"]*[^"\s])"(?!\S)')
_HTK_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")

_Row = tuple[int, str, tuple[str, ...]]
"""A line's number, its word, and the fields that follow."""


def read_lexicon(source: StrPath) -> Lexicon:
    """Read "en-us" or a file, in whichever of the formats it is."""
    path = lexicon_file(source)
    lines = _read_lines(path)
    if holds_graphs(path, lines):
        return read_graphs(path, lines)
    rows, fillers, written = _read_rows(lines, path)
    _refuse_other_formats(rows, path)
    numbers = _Numbers.of(rows)
    entries: dict[str, tuple[Pronunciation, ...]] = {}
    for line, word, phones in rows:
        probability, silence = 1.0, None
        if phones and phones[0][0] in _NUMBER_STARTS:
            probability, silence, phones = numbers.split(phones, place(path, line))
        if not phones:
            raise FstasrError(
                f"{place(path, line)}: {word[:40]!r} has no phones; "
                "write them after the word, or remove the line"
            )
        new = Pronunciation(phones, probability, line)
        new = with_silence(new, silence) if silence else new
        entries[word] = distinct_variants([*entries[word], new]) if word in entries else (new,)
    lexicon = Lexicon(entries, place(source), fillers, written)
    # Kaldi keeps the plain lexicons in the same folder, and the file does not belong to those.
    if (beside := Path(path).with_name(SILPROB_FILE)).is_file() and has_silence_columns(lexicon):
        return replace(lexicon, silence=read_silprob(beside))
    return lexicon


def lexicon_file(source: StrPath) -> StrPath:
    return builtin_path("cmudict-en-us.dict") if source == BUILTIN else source


def _read_lines(path: StrPath) -> list[tuple[int, str]]:
    try:
        return list(read_lines(path))
    except FstasrError:
        if Path(path).is_file() and read_bytes(path, 16).startswith(b";;; # CMUdict"):
            return list(read_lines(path, encoding="latin-1"))
        raise


def _read_rows(
    lines: list[tuple[int, str]], path: StrPath
) -> tuple[list[_Row], frozenset[str], dict[str, str]]:
    """Split the lines, less their comments, and find the words that print nothing or otherwise."""
    lines = [(line, text) for line, text in lines if not text.startswith(_COMMENTS)]
    is_htk = any(
        _HTK_SIGN.match(text)
        for _, text in lines
        if ("[" in text or '"' in text or "\\" in text) and text[0] != "#"
    )
    rows: list[_Row] = []
    outputs: list[tuple[str, str]] = []
    for line, text in lines:
        if is_htk:
            word, output, rest = _split_htk(text, place(path, line))
        else:
            word, _, tail = text.replace("\t", " ").partition(" ")
            output, rest = None, tail.split()  # a word may hold a no-break space, a phone not
        if "#" in rest:
            del rest[rest.index("#") :]
        if word[-1] == ")" and (variant := _VARIANT.fullmatch(word)):
            word = variant[1]
        if output is not None and output != word:
            outputs.append((word, output))
        rows.append((line, word, tuple(rest)))
    fillers = frozenset(word for word, output in outputs if not output)
    written = {word: output for word, output in reversed(outputs) if output}
    return _without_hash_comments(rows), fillers, written


def _split_htk(text: str, where: str) -> tuple[str, str | None, list[str]]:
    found = _HTK_LINE.match(text)
    assert found, "any first field is a word"
    word = _unescaped(found[1] or found[2] or found[3], where)
    rest = _QUOTED.sub(r"\1", found[5]).split()
    return word, found[4] and _unescaped(found[4], where), rest


def _unescaped(word: str, where: str) -> str:
    if "\\" not in word:
        return word
    raw = _HTK_ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if m[1][1:] else m[1], word.encode())
    try:
        if (text := raw.decode()) and min(text) >= " ":
            return composed(text)
    except UnicodeDecodeError:
        pass
    raise FstasrError(
        f"{where}: the octal escapes in {word[:40]!r} are not UTF-8 text; write the word in UTF-8"
    )


def _without_hash_comments(rows: list[_Row]) -> list[_Row]:
    """A lone `#` begins a comment, unless what follows is a pronunciation of the sign itself."""
    if all(word != "#" for _, word, _ in rows):
        return rows
    phones = {phone for _, word, rest in rows if word != "#" for phone in rest}
    return [
        (line, word, rest)
        for line, word, rest in rows
        if word != "#" or (rest and all(f in phones or _DECIMAL.fullmatch(f) for f in rest))
    ]


def _refuse_other_formats(rows: list[_Row], path: StrPath) -> None:
    if not rows:
        found = "holds no words"
    elif rows[0][1].endswith(":") and not rows[0][2]:
        found = "is YAML, not a lexicon"
    elif any(word == "\\data\\" for _, word, _ in rows[:100]):
        found = "is a language model, not a lexicon"
    elif all(_CSV.fullmatch(word) for _, word, _ in rows):
        found = "has commas or semicolons between its columns"
    elif len(rows) > 1 and not any(rest for _, _, rest in rows):
        found = "is a list with one item on each line, and no phones"
    else:
        return
    raise FstasrError(
        f"{place(path)}: {found}; write a word and its phones on each line, with spaces between"
    )


@dataclass(frozen=True)
class _Numbers:
    """What a whole number after the word means in one file. A decimal is never a phone."""

    always_weighted: bool
    one_is_probability: bool
    numeric_phones: bool

    @staticmethod
    def of(rows: list[_Row]) -> "_Numbers":
        firsts = {rest[0] for _, _, rest in rows if rest}
        weighted = firsts == {"1"} or any(map(_DECIMAL.fullmatch, firsts))
        if not weighted:
            return _Numbers(False, False, True)
        phones: set[str] = set()
        for _, _, rest in rows:
            start = next((i for i, field in enumerate(rest) if not _is_value(field)), len(rest) - 1)
            phones.update(rest[start:] if len(rest) > 1 else ())
        if firsts == {"1"} and "1" in phones:
            return _Numbers(False, False, True)
        numeric_phones = any(phone.isdecimal() for phone in phones)
        return _Numbers(all(map(_is_value, firsts)), "1" not in phones, numeric_phones)

    def split(
        self, rest: tuple[str, ...], where: str
    ) -> tuple[float, SilenceProbabilities | None, tuple[str, ...]]:
        """The probability, any silence columns, and the phones."""
        first, phones = rest[0], rest[1:]
        is_whole = self.always_weighted or (first == "1" and self.one_is_probability)
        if not is_whole and not _DECIMAL.fullmatch(first):
            return 1.0, None, rest
        probability = parse_number(first, "the probability", where)
        if not 0 < probability <= 1:
            raise FstasrError(
                f"{where}: the probability is {first[:40]}; write one above 0 and at most 1"
            )
        columns, silence = phones[:_SILENCE_COLUMNS], None
        if (
            len(columns) == _SILENCE_COLUMNS
            and all(map(_is_value, columns))
            and (not self.numeric_phones or any(map(_DECIMAL.fullmatch, columns)))
        ):
            silence, phones = _silence_columns(columns, where), phones[_SILENCE_COLUMNS:]
        if stray := next(filter(_DECIMAL.fullmatch, phones), None):
            raise FstasrError(
                f"{where}: found {stray[:40]} among the phones; "
                "write one probability before them, alone or with three silence columns"
            )
        return probability, silence, phones


def _silence_columns(columns: tuple[str, ...], where: str) -> SilenceProbabilities:
    silence = SilenceProbabilities(*(parse_number(x, "a silence column", where) for x in columns))
    if min(silence) < 0 or silence.after > 1:
        raise FstasrError(
            f"{where}: the silence columns are {' '.join(columns)[:60]}; "
            "write a probability of at most 1 and two factors, none of them negative"
        )
    return silence


def _is_value(field: str) -> bool:
    return field[0] in _NUMBER_STARTS and (is_number(field) or bool(_DECIMAL.fullmatch(field)))
