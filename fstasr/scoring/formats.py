"""Reading transcripts: Kaldi text, plain sentences, NIST's TRN, STM and CTM, and JSON lines."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import uncompressed_name
from fstasr.core.formats import InputFormat
from fstasr.core.text import composed, fields, is_number, parse_number, read_text
from fstasr.core.types import Seconds, StrPath
from fstasr.scoring.markup import Item, Nesting, Token, parse_markup, parse_word, tokens_in
from fstasr.transcript.hypothesis import Hypothesis

_Lines: TypeAlias = list[tuple[str, str]]  # the place and the text of each
_TRN_ID = re.compile(r"\(((?:[^()]|\([^()]*\))+)\)$")  # file names give ids such as call_(2)
_LAST_FIELD_AS_ID = re.compile(r"(?<![^ \t])\(([^ \t]+)\)$")  # whatever brackets it holds
_SPHINX_SCORE = re.compile(r"[ \t]+[-+]?[0-9]+(\.[0-9]+)?$")
_SENTENCE_MARKS = re.compile(r"^<s>(?=\s)|(?<=\s)</s>\s*$")
_STM_LABELS = re.compile(r"<[^<>]*>")
_IGNORED = re.compile("IGNORE_?TIME_?SEGMENT_?IN_?SCORING", re.IGNORECASE)
_ALT_MARKS = ("<ALT_BEGIN>", "<ALT>", "<ALT_END>")
_TIME = re.compile(r"[0-9]*[.,]?[0-9]+|\*")
_LINES_TO_DETECT = 200


@dataclass(frozen=True)
class Entry:
    """An utterance, an STM segment or a CTM channel. For the last two, `id` is the recording."""

    id: str
    items: tuple[Item, ...]
    where: str
    channel: str | None = None
    speaker: str | None = None
    span: tuple[Seconds, Seconds] = (0.0, math.inf)
    ignored: bool = False


@dataclass(frozen=True, eq=False)
class Transcripts:
    name: str
    format: str
    entries: tuple[Entry, ...]
    lines: Sequence[tuple[str, str]] = ()
    """Those of a file, with the blank ones."""
    is_assumed: bool = False
    """Read as Kaldi text for want of another sign, so it may be plain sentences."""


def read_transcripts(path: StrPath, format: str | None, *, is_reference: bool) -> Transcripts:
    """Read a file in the given format, or else in the one that its name or content shows."""
    if format not in (None, *_READERS, InputFormat.plain):
        known = ", ".join([*_READERS, InputFormat.plain])
        raise FstasrError(f"{place(path)}: no format is {format!r}; use {known}")
    trimmed = enumerate((line.strip(" \t") for line in read_text(path).split("\n")[:-1]), 1)
    lines = [(place(path, number), line) for number, line in trimmed if not line.startswith(";;")]
    if format == InputFormat.plain:
        return as_plain(Transcripts(place(path), InputFormat.plain, (), lines))
    filled = [(where, line) for where, line in lines if line]
    sample = [line for _, line in filled[:_LINES_TO_DETECT]]
    found = InputFormat(format or _by_name(path) or _by_content(sample, is_reference))
    is_assumed = format is None and found is InputFormat.text and not _is_in_data_folder(path)
    return Transcripts(place(path), found, tuple(_READERS[found](filled)), lines, is_assumed)


def as_plain(transcripts: Transcripts) -> Transcripts:
    """Each line, blank or not, as an utterance whose id is its number."""
    entries = (
        Entry(where.rpartition(":")[2], tuple(_plain(line)), where)
        for where, line in transcripts.lines
    )
    return replace(transcripts, format=InputFormat.plain, entries=tuple(entries), is_assumed=False)


def from_mapping(utterances: Mapping[str, str | Hypothesis], name: str) -> Transcripts:
    entries = []
    for key, value in utterances.items():
        if isinstance(value, str):
            tokens = _plain(value)
        elif isinstance(value, Hypothesis):
            tokens = [
                token
                for word in value.words
                for token in _plain(word.text, word.confidence, (word.start, word.end))
            ]
        else:
            raise FstasrError(
                f"{name}: {key!r} is a {type(value).__name__}; give a string or a Hypothesis"
            )
        entries.append(Entry(composed(str(key)), tuple(tokens), name))
    return Transcripts(name, InputFormat.text, tuple(entries))


def _is_in_data_folder(path: StrPath) -> bool:
    beside = (Path(path).with_name(name) for name in ("wav.scp", "utt2spk"))
    return Path(path).name == "text" and any(file.exists() for file in beside)


def _by_name(path: StrPath) -> str | None:
    ending = uncompressed_name(path).rpartition(".")[2].replace("jsonl", "json")
    return ending if ending in _READERS else None


def _by_content(lines: list[str], is_reference: bool) -> InputFormat:
    """Most lines decide, so that one damaged line is reported instead of hiding the format."""
    rows = [fields(line) for line in lines]
    if lines and re.match(r'\{\s*"', lines[0]):
        return InputFormat.json
    # An STM with numbered speakers looks like a CTM of numbers, so the file's role decides.
    timed = [(InputFormat.stm, 3), (InputFormat.ctm, 2)]
    for candidate, column in timed if is_reference else reversed(timed):
        if candidate is InputFormat.stm or all(len(row) <= 8 for row in rows):
            times = [row[column : column + 2] for row in rows if len(row) >= 5]
            times = [pair for pair in times if all(map(_TIME.fullmatch, pair))]
            # Whole numbers alone could be spoken digits.
            if 2 * len(times) > len(rows) and not all("".join(p).isdecimal() for p in times):
                return candidate
    ids = [match[1] for line in lines if (match := _trn_id(line))]
    # Kaldi text may end in "(laughs)" too, but not on every line, and its first fields differ.
    like_text = len(ids) < len(rows) == len({row[0] for row in rows})
    if 2 * len(set(ids)) > len(rows) and not like_text:
        return InputFormat.trn
    return InputFormat.text


def _plain(
    text: str, confidence: float | None = None, span: tuple[Seconds, Seconds] | None = None
) -> list[Token]:
    words = fields(re.sub("[\r\n]", " ", composed(text)))
    return [Token(word, confidence, span) for word in words]


def _read_text(lines: _Lines) -> Iterator[Entry]:
    for where, line in lines:
        name, *words = fields(line)
        yield Entry(name, tuple(map(Token, words)), where)


def _read_trn(lines: _Lines) -> Iterator[Entry]:
    entries = []
    for where, line in lines:
        if not (match := _trn_id(line)):
            raise FstasrError(f"{where}: ends in {line[-30:]!r}, not an id; write `WORDS (ID)`")
        words = _SENTENCE_MARKS.sub("", line[: match.start()])
        entries.append(Entry(match[1].strip(), parse_markup(words, where), where))
    # Sphinx writes `(ID SCORE)`. In `(call 1)` and `(call 2)`, the number is part of the id.
    scores = [_SPHINX_SCORE.search(entry.id) for entry in entries]
    names = {score.string[: score.start()] for score in scores if score}
    for entry, score in zip(entries, scores, strict=True):
        is_scored = score and (len(names) == len(entries) or "-" in score[0])
        yield replace(entry, id=_SPHINX_SCORE.sub("", entry.id)) if is_scored else entry


def _trn_id(line: str) -> re.Match[str] | None:
    balanced = _TRN_ID.search(line)
    stands_apart = balanced and not line[: balanced.start()][-1:].strip()
    return balanced if stands_apart else _LAST_FIELD_AS_ID.search(line) or balanced


def _read_stm(lines: _Lines) -> Iterator[Entry]:
    for where, line in lines:
        row = fields(line)
        if len(row) < 5:
            raise FstasrError(
                f"{where}: found {line[:60]!r}; write `RECORDING CHANNEL SPEAKER START END WORDS`"
            )
        start, end = (
            parse_number(row[3], "the start", where),
            parse_number(row[4], "the end", where),
        )
        if end < start:
            raise FstasrError(
                f"{where}: ends at {end}, before its start at {start}; mend the times"
            )
        labelled = len(row) > 5 and _STM_LABELS.fullmatch(row[5])
        text = " ".join(row[6 if labelled else 5 :])
        ignored = _IGNORED.search(text) is not None
        yield Entry(row[0], parse_markup(text, where), where, row[1], row[2], (start, end), ignored)


def _read_ctm(lines: _Lines) -> Iterator[Entry]:
    channels: dict[tuple[str, str], list[tuple[str, list[str]]]] = defaultdict(list)
    for where, line in lines:
        row = fields(line)
        if len(row) < 5:
            raise FstasrError(
                f"{where}: found {line[:60]!r}; "
                "write `RECORDING CHANNEL START DURATION WORD [CONFIDENCE]`"
            )
        channels[row[0], row[1]].append((where, row))
    for (recording, channel), rows in channels.items():
        yield Entry(recording, _in_time_order(_ctm_items(rows)), rows[0][0], channel)


def _ctm_items(rows: list[tuple[str, list[str]]]) -> tuple[Item, ...]:
    nesting, opened = Nesting(), ""
    for where, row in rows:
        mark = row[4].upper()
        if mark not in _ALT_MARKS:
            nesting.add(_ctm_word(row, where))
        elif mark == "<ALT_BEGIN>":
            opened = opened if nesting.depth else where
            nesting.begin(where)
        elif not nesting.depth:
            raise FstasrError(f"{where}: {mark} is in no alternation; put <ALT_BEGIN> before it")
        elif mark == "<ALT>":
            nesting.divide()
        else:
            nesting.end()
    if nesting.depth:
        raise FstasrError(f"{opened}: <ALT_BEGIN> is never closed; add <ALT_END>")
    return nesting.items()


def _ctm_word(row: list[str], where: str) -> Item:
    if row[4] == "@":  # no word, so its times may be `*`
        return parse_word("@")
    start = parse_number(row[2], "the start", where)
    duration = parse_number(row[3], "the duration", where)
    rated = len(row) > 5 and row[5].upper() not in ("NA", "<NA>")
    confidence = parse_number(row[5], "the confidence", where) if rated else None
    return parse_word(row[4], confidence, (start, start + duration))


def _in_time_order(items: tuple[Item, ...]) -> tuple[Item, ...]:
    starts = [0.0]
    for item in items:
        spans = (token.span for token in tokens_in(item) if token.span)
        starts.append(min((start for start, _ in spans), default=starts[-1]))
    return tuple(items[n] for n in sorted(range(len(items)), key=lambda n: starts[n + 1]))


def _read_json(lines: _Lines) -> Iterator[Entry]:
    for where, line in lines:
        try:
            record = json.loads(line)
            if not isinstance(record["id"], str | int):
                raise TypeError
            words = record.get("words") or [{"text": record["text"]}]
            tokens = [token for word in words for token in _json_tokens(word)]
            name = composed(str(record["id"]))
            "".join([name, *(token.text for token in tokens)]).encode()  # no lone surrogates
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            raise FstasrError(
                f'{where}: found {line[:60]!r}; write one {{"id": "...", "text": "..."}} a line, '
                "as `fstasr decode --format json` does"
            ) from None
        yield Entry(name, tuple(tokens), where)


def _json_tokens(word: dict[str, Any]) -> list[Token]:
    start, end, confidence = (
        float(word[key]) if is_number(str(word.get(key))) else None
        for key in ("start", "end", "confidence")
    )
    return _plain(word["text"], confidence, None if start is None or end is None else (start, end))


_READERS: dict[str, Callable[[_Lines], Iterator[Entry]]] = {
    InputFormat.text: _read_text,
    InputFormat.trn: _read_trn,
    InputFormat.stm: _read_stm,
    InputFormat.ctm: _read_ctm,
    InputFormat.json: _read_json,
}
