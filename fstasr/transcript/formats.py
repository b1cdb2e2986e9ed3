"""A hypothesis or an alignment, written out in each of the output formats."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

from fstasr.core.errors import FstasrError
from fstasr.core.formats import Format
from fstasr.core.types import Seconds, StrPath
from fstasr.transcript.subtitles import format_srt, format_vtt
from fstasr.transcript.word import Word, by_channel, side_name

_UNNAMED = "utterance"


class _Timed(Protocol):
    @property
    def words(self) -> Sequence[Word]: ...
    @property
    def cost(self) -> float: ...


class _Hypothesis(_Timed, Protocol):
    @property
    def reached_final(self) -> bool: ...


class _Alignment(_Timed, Protocol):
    @property
    def phones(self) -> Sequence[Word]: ...
    @property
    def pronunciations(self) -> Sequence[Sequence[str]]: ...
    @property
    def duration(self) -> Seconds: ...


def format_of_file(path: StrPath, default: Format) -> Format:
    ending = Path(path).suffix.lower()
    return next((each for each in Format if ending in (f".{each}", each.suffix)), default)


def format_transcript(
    utterance_id: str | None,
    hypothesis: _Hypothesis,
    format: str,
    *,
    duration: Seconds | None = None,
) -> str:
    """One utterance's output, with its last newline; empty for CTM and SRT without words.

    `duration` is that of the recording, which a TextGrid spans.
    """
    if format == Format.json:
        return _json_line(utterance_id, hypothesis)
    if format == Format.textgrid:
        tiers = {
            f"{side_name(channel)} - words" if channel else "words": side
            for channel, side in by_channel(hypothesis.words).items()
        }
        return _textgrid(tiers or {"words": ()}, duration or 0.0)
    return _format_tier(utterance_id, hypothesis.words, format)


def _format_tier(utterance_id: str | None, words: Sequence[Word], format: str) -> str:
    # White space would split an id into two fields.
    name = "_".join((utterance_id or "").split()) or _UNNAMED
    texts = [word.text for word in words]
    match format:
        case Format.text:
            return " ".join(texts if utterance_id is None else [name, *texts]) + "\n"
        case Format.ctm:
            sides = by_channel(words).values()  # the order that sclite needs
            return "".join(_ctm_line(name, word) for side in sides for word in side)
        case Format.trn:
            return " ".join([*texts, f"({trn_id(name)})"]) + "\n"
        case Format.srt:
            return format_srt(words)
        case Format.vtt:
            return format_vtt(words)
    raise FstasrError(f"{format!r} is no format; use one of {', '.join(Format)}")


def trn_id(name: str) -> str:
    """sclite takes the last opening parenthesis of a line for the start of its id."""
    return name.replace("(", "[").replace(")", "]")


def format_alignment(
    utterance_id: str | None, alignment: _Alignment, format: str, *, phones: bool = False
) -> str:
    """TextGrid and JSON hold both words and phones. Other formats hold one or the other."""
    tiers = {"words": alignment.words, "phones": alignment.phones}
    if format == Format.textgrid:
        return _textgrid(tiers, alignment.duration)
    if format != Format.json:
        return _format_tier(utterance_id, tiers["phones" if phones else "words"], format)
    record = {
        "id": utterance_id,
        "text": " ".join(word.text for word in alignment.words),
        "words": [{**_timed(x), "confidence": x.confidence} for x in alignment.words],
        "phones": [_timed(x) for x in alignment.phones],
        "pronunciations": alignment.pronunciations,
        "cost": _json_number(alignment.cost),
    }
    return json.dumps(record, ensure_ascii=False) + "\n"


def _timed(word: Word) -> dict[str, object]:
    return {"text": word.text, "start": word.start, "end": word.end}


def _json_line(utterance_id: str | None, hypothesis: _Hypothesis) -> str:
    record = {
        "id": utterance_id,
        "text": " ".join(word.text for word in hypothesis.words),
        "words": [
            {
                "text": word.text,
                "start": _json_number(word.start),
                "end": _json_number(word.end),
                "confidence": _json_number(word.confidence),
                **({"slot": word.slot} if word.slot else {}),
                **({"channel": word.channel} if word.channel else {}),
            }
            for word in hypothesis.words
        ],
        "cost": _json_number(hypothesis.cost),
        "reached_final": bool(hypothesis.reached_final),
    }
    return json.dumps(record, ensure_ascii=False) + "\n"


def _json_number(value: float | None) -> float | None:
    """JSON has no infinity, so that becomes null."""
    return round(float(value), 6) if value is not None and math.isfinite(value) else None


def _ctm_line(name: str, word: Word) -> str:
    # Rounding both ends, not the duration, keeps neighbours from overlapping.
    start, end = round(word.start, 3), round(word.end, 3)
    confidence = "" if word.confidence is None else f" {word.confidence:.4f}"
    return f"{name} {word.channel or 1} {start:.3f} {end - start:.3f} {word.text}{confidence}\n"


def _textgrid(tiers: Mapping[str, Sequence[Word]], duration: Seconds) -> str:
    end_ms = max(list(_intervals(words, round(duration * 1000)))[-1][1] for words in tiers.values())
    span = ["xmin = 0", f"xmax = {end_ms / 1000}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for item, (name, words) in enumerate(tiers.items(), 1):
        intervals = list(_intervals(words, end_ms))
        tier = ['class = "IntervalTier"', f'name = "{name}"', *span]
        tier.append(f"intervals: size = {len(intervals)}")
        for number, (start, end, text) in enumerate(intervals, 1):
            quoted = text.replace('"', '""')
            tier += [
                f"intervals [{number}]:",
                f"    xmin = {start / 1000}",
                f"    xmax = {end / 1000}",
                f'    text = "{quoted}"',
            ]
        lines += [f"    item [{item}]:", *(f"        {line}" for line in tier)]
    return "\n".join(lines) + "\n"


def _intervals(words: Sequence[Word], duration_ms: int) -> Iterator[tuple[int, int, str]]:
    """Tile the recording in milliseconds. Praat drops an interval of no length, so none is."""
    reached = 0
    for word in words:
        start = max(reached, round(word.start * 1000))
        if start > reached:
            yield reached, start, ""
        reached = max(start + 1, round(word.end * 1000))
        yield start, reached, word.text
    if reached < (end := max(duration_ms, 1)):
        yield reached, end, ""
