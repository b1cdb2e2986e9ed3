"""Token lists of CTC models, and the conventions that their tokens show."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from fstasr.acoustic.units import CtcUnits
from fstasr.core.errors import FstasrError, place
from fstasr.core.text import composed, fields, read_text
from fstasr.core.types import StrPath

Blank: TypeAlias = int | str | None

_EXTRA = "extra"
_BLANKS = ("<blank>", "<blk>", "<ctc_blank>", "[blank]", "<pad>", "[pad]", "<eps>", "<epsilon>", "")
_DELIMITERS = ("|", " ", "<space>", "[space]", "<spc>", "▁")
_SPECIAL = re.compile(r"<[^<>]+>|\[[^\[\]]+\]")
_DISAMBIGUATION = re.compile(r"#\d+")
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*["\]])')
_SPACING = re.compile(r"^([ \t]{2,}|\t)$", re.MULTILINE)  # but one space alone is a token
_ID = re.compile(r"[0-9]{1,18}")
_SCORE = re.compile(r"-?0|-[0-9.]+(e[-+]?[0-9]+)?")
_MOST_TOKENS = 2_000_000
_FAIRSEQ_SPECIALS = ("<s>", "<pad>", "</s>", "<unk>")
_FAIRSEQ_NAME = re.compile(r"dict\.\w+\.txt")
# icefall writes printable ASCII as it is, and other bytes as letters that NFKC leaves alone.
_STABLE = [point for point in range(256, 423) if point not in (306, 307, 319, 320, 329, 383)]
BYTE_LETTERS = "".join(map(chr, [*_STABLE[:32], *range(32, 127), *_STABLE[32:]]))
"""The letter for each byte in icefall's byte-level BPE."""
_THREE_BYTES = re.compile(f"[{BYTE_LETTERS[0xE0:0xF0]}][{BYTE_LETTERS[0x80:0xC0]}]{{2}}")
_MOST_ACCENTED = 48
"""No alphabet has more of those letters than this, without any of Latin-1."""


def read_tokens(path: StrPath, blank: Blank = None) -> CtcUnits:
    return with_tokenizers(with_blank(list_tokens(path), blank), Path(path).absolute().parent)


def with_tokenizers(units: CtcUnits, folder: Path) -> CtcUnits:
    return replace(units, tokenizers=tuple(map(str, tokenizer_files(folder))))


def tokenizer_files(folder: Path) -> list[Path]:
    """SentencePiece's models go by many names, such as bpe.model and HASH_tokenizer.model."""
    return [*sorted(folder.glob("*.model")), *folder.glob("tokenizer.json")]


def list_tokens(path: StrPath) -> list[str]:
    """Read a JSON vocabulary, one token a line, or lines of tokens with ids, scores or counts."""
    text = read_text(path)
    if _JSON.match(text):
        return by_column(json_vocabulary(parse_json(text, path), path), path)
    return _listed_tokens(text, path)


def given_tokens(tokens: Sequence[str]) -> list[str]:
    """Check a caller's list."""
    return by_column(json_vocabulary(list(tokens), "the token list"), "the token list")


def with_blank(tokens: Sequence[str], blank: Blank) -> CtcUnits:
    """The units for a blank as the user names it: a token, a column, or "extra"."""
    if blank is None:
        return infer_units(tokens)
    if blank == _EXTRA:
        return infer_units(tokens, blank=len(tokens))
    if isinstance(blank, str) and blank in tokens:
        return infer_units(tokens, blank=tokens.index(blank))
    if isinstance(blank, Integral) and not isinstance(blank, bool) and 0 <= blank <= len(tokens):
        return infer_units(tokens, blank=int(blank))
    raise FstasrError(
        f"blank is {blank!r}; give one of the tokens, a column from 0 to {len(tokens) - 1}, "
        f"or {_EXTRA!r} for one more column after them"
    )


def repeated_columns(units: CtcUnits) -> tuple[tuple[int, int], ...]:
    """Each column that repeats a token, with the column that stands for that token in graphs."""
    blank = units.tokens[units.blank]
    # A blank that looks like text, such as "_", may also be listed as that text.
    first = {blank: units.blank} if not blank or is_special(blank) else {}
    return tuple(
        (column, first[token])
        for column, token in enumerate(units.tokens)
        if column != units.blank and first.setdefault(token, column) != column
    )


def infer_units(
    tokens: Sequence[str], *, blank: int | None = None, delimiter: str | None = None
) -> CtcUnits:
    """Work out what the caller does not know. A list with no blank gets one as its last column."""
    tokens = tuple(tokens)
    if blank is None:
        blank = _find_blank(tokens)
    if blank == len(tokens):
        tokens += ("<blank>",)
    others = [token for column, token in enumerate(tokens) if column != blank]
    for prefix in "▁Ġ":
        if any(token.startswith(prefix) and token != prefix for token in others):
            is_byte_coded = prefix == "▁" and _are_byte_coded(others)
            return CtcUnits(tokens, blank, word_prefix=prefix, is_byte_coded=is_byte_coded)
    if any(token.startswith("##") and token.strip("#") for token in others):
        return CtcUnits(tokens, blank, continuation="##")
    if any(token.endswith("@@") and token.strip("@") for token in others):
        return CtcUnits(tokens, blank, continuation="@@")
    for name in (delimiter, *_DELIMITERS):
        for column, token in enumerate(tokens):
            if name in (token, token.lower()) and column != blank:
                return CtcUnits(tokens, blank, delimiter=column)
    return CtcUnits(tokens, blank)


def _are_byte_coded(tokens: Sequence[str]) -> bool:
    text = " ".join(token for token in tokens if not is_special(token))
    letters = {letter for letter in set(text) if not letter.isascii()} - {"▁"}
    return letters.issubset(BYTE_LETTERS) and bool(
        len(letters) > _MOST_ACCENTED or _THREE_BYTES.search(text)
    )


def is_special(token: str) -> bool:
    """Whether a token, like `<unk>` or `[CLS]`, stands for no text of its own."""
    return _SPECIAL.fullmatch(token) is not None


def parse_json(text: str, path: StrPath) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line = error.lineno if isinstance(error, json.JSONDecodeError) else None
        raise FstasrError(
            f"{place(path, line)}: the JSON is cut off or malformed here; mend it or copy it again"
        ) from None


def json_vocabulary(content: Any, path: StrPath) -> list[tuple[str, int]]:
    """The tokens and columns in a list, a token-to-id object or a `tokenizer.json`."""
    added = []
    try:
        if isinstance(content, dict) and isinstance(content.get("model"), dict):
            added = [(token["content"], token["id"]) for token in content.get("added_tokens", [])]
            content = content["model"]["vocab"]
        if isinstance(content, list):  # a unigram model lists [piece, score]
            pairs = [(t[0] if isinstance(t, list) else t, i) for i, t in enumerate(content)]
        else:
            pairs = list(content.items())
    except (LookupError, TypeError, AttributeError):
        raise FstasrError(f"{place(path)}: holds no vocabulary; give vocab.json") from None
    for token, column in pairs + added:
        if not isinstance(token, str) or type(column) is not int:
            raise FstasrError(
                f"{place(path)}: maps {str(token)[:40]!r} to {str(column)[:40]!r}; "
                'give one vocabulary, as {"TOKEN": COLUMN, ...} or ["TOKEN", ...]'
            )
    return pairs + added


def by_column(pairs: Iterable[tuple[str, int]], path: StrPath) -> list[str]:
    """The tokens in order. A column that has none gets a name that spells nothing."""
    tokens: dict[int, str] = {}
    for written, column in pairs:
        token = composed(written)  # JSON escapes pass the text reader as is
        if not 0 <= column < _MOST_TOKENS:
            raise FstasrError(f"{place(path)}: {token!r} has id {column}; number the tokens from 0")
        if tokens.setdefault(column, token) != token:
            raise FstasrError(
                f"{place(path)}: id {column} names both {tokens[column]!r} and {token!r}; "
                "give each token its own id"
            )
    if len(tokens) < 2:
        raise FstasrError(f"{place(path)}: holds fewer than two tokens; list one for each column")
    if max(tokens) >= 2 * len(tokens):
        raise FstasrError(
            f"{place(path)}: has {len(tokens)} tokens, but ids up to {max(tokens)}; "
            "number the tokens from 0 by their score columns"
        )
    return [tokens.get(column, unused_token(column)) for column in range(max(tokens) + 1)]


def unused_token(column: int) -> str:
    return f"<unused{column}>"


def _listed_tokens(text: str, path: StrPath) -> list[str]:
    lines = _SPACING.sub("", text).rstrip("\n").split("\n")
    rows = [(number, parts) for number, line in enumerate(lines, 1) if (parts := fields(line))]
    if all(len(parts) == 1 for _, parts in rows):
        bare = [line.strip(" \t") or line for line in lines]
        if bare.count("") > 1:  # one empty line is a blank; more are only spacing
            bare = [token for token in bare if token]
        return by_column(zip(bare, range(len(bare)), strict=True), path)
    if all(len(parts) == 2 and _SCORE.fullmatch(parts[1]) for _, parts in rows):  # SentencePiece
        return by_column(((parts[0], column) for column, (_, parts) in enumerate(rows)), path)
    pairs = []
    for number, parts in rows:
        line = lines[number - 1]
        if len(parts) == 1 and line[0] in " \t":
            parts = [" " if line[0] == " " else "", *parts]
        if len(parts) != 2 or not _ID.fullmatch(parts[1]):
            raise FstasrError(
                f"{place(path, number)}: found {line[:60]!r}; "
                "write `TOKEN ID` on every line, or only a token on every line"
            )
        pairs.append((parts[0], int(parts[1])))
    if _are_counts(pairs, path):
        listed = [*_FAIRSEQ_SPECIALS, *(token for token, _ in pairs)]
        return by_column(zip(listed, range(len(listed)), strict=True), path)
    tokens = by_column(pairs, path)
    # The tables of k2 and Kaldi recipes also hold symbols that only their graphs use.
    while len(tokens) > 2 and _DISAMBIGUATION.fullmatch(tokens[-1]):
        tokens.pop()
    return tokens[1:] if tokens[0] == "<eps>" and tokens[1] in ("<blk>", "<blank>") else tokens


def _are_counts(pairs: Sequence[tuple[str, int]], path: StrPath) -> bool:
    """Whether this is a fairseq dictionary, which leaves out the four tokens that come first."""
    if any(token.lower() in (*_BLANKS, *_FAIRSEQ_SPECIALS) for token, _ in pairs):
        return False
    numbers = [number for _, number in pairs]
    fall = numbers == sorted(numbers, reverse=True) and numbers[-1] > 0
    return bool(_FAIRSEQ_NAME.fullmatch(Path(path).name)) or (
        fall and len(numbers) > 2 and numbers[0] >= 2 * len(numbers)
    )


def _find_blank(tokens: Sequence[str]) -> int:
    lowered = [token.lower() for token in tokens]
    for name in _BLANKS:
        if name == "<pad>" and tuple(tokens[:4]) == _FAIRSEQ_SPECIALS:
            return 0  # fairseq trains <s> as the blank, and never emits <pad>
        if name in lowered:
            return lowered.index(name)
    # Anywhere else in the list, these are ordinary characters.
    if tokens[0] in ("_", "-", "ε"):
        return 0
    return len(tokens) - 1 if tokens[-1] == "_" else len(tokens)
