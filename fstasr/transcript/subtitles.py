"""Timed words broken into subtitles, as SubRip and WebVTT."""

import html
from collections.abc import Iterator, Sequence
from itertools import pairwise

from fstasr.core.text import display_width
from fstasr.text.words import ends_sentence, joined
from fstasr.transcript.word import Word, by_channel, side_name

_LINE_COLUMNS = 42
_LONGEST_CUE_SECONDS = 7.0
_PAUSE_SECONDS = 0.7
_BREATH_SECONDS = 0.15


def format_srt(words: Sequence[Word]) -> str:
    # SubRip has no escapes. A word joiner, which is invisible, keeps players from seeing a tag,
    # a style override or a line of times.
    def inert(text: str) -> str:
        return text.replace("<", "<\u2060").replace("{", "{\u2060").replace("-->", "--\u2060>")

    return "".join(
        f"{number}\n{times_line(start_ms, end_ms, as_vtt=False)}\n"
        f"{side and f'{side}: '}{inert(text)}\n\n"
        for number, (start_ms, end_ms, side, text) in enumerate(_cues(words), 1)
    )


def format_vtt(words: Sequence[Word]) -> str:
    return "WEBVTT\n\n" + "".join(
        f"{times_line(start_ms, end_ms, as_vtt=True)}\n"
        f"{side and f'<v {side}>'}{html.escape(text, quote=False)}\n\n"
        for start_ms, end_ms, side, text in _cues(words)
    )


def times_line(start_ms: int, end_ms: int, *, as_vtt: bool) -> str:
    return " --> ".join(_clock(each, "." if as_vtt else ",") for each in (start_ms, end_ms))


def _cues(words: Sequence[Word]) -> list[tuple[int, int, str, str]]:
    """Each with the name of its side, if it has one. The two sides of a call may overlap."""
    return sorted(
        (start_ms, end_ms, side_name(channel) if channel else "", text)
        for channel, side in by_channel(words).items()
        for start_ms, end_ms, text in _cues_of_side(side)
    )


def _cues_of_side(words: Sequence[Word]) -> Iterator[tuple[int, int, str]]:
    """Start and end in milliseconds, and text. Cues have a length and never overlap."""
    end_ms = 0
    for group in _groups(words):
        start_ms = max(end_ms, round(group[0].start * 1000))
        end_ms = max(start_ms + 1, round(group[-1].end * 1000))
        yield start_ms, end_ms, "\n".join(_lines(group))


def _groups(words: Sequence[Word]) -> Iterator[list[Word]]:
    group: list[Word] = []
    for word in words:
        if group and word.start - group[-1].end >= _pause_after(group[-1]):
            yield group
            group = []
        group.append(word)
        while len(group) > 1 and not _fits(group):
            cut = _best_cut(group)
            yield group[:cut]
            group = group[cut:]
    if group:
        yield group


def _pause_after(word: Word) -> float:
    """The shortest that ends a cue."""
    return _BREATH_SECONDS if ends_sentence(word.text) else _PAUSE_SECONDS


def _fits(group: Sequence[Word]) -> bool:
    brief = group[-1].end - group[0].start <= _LONGEST_CUE_SECONDS
    return brief and max(map(display_width, _lines(group))) <= _LINE_COLUMNS


def _best_cut(group: Sequence[Word]) -> int:
    """Where to end a cue that its last word overfills: at the longest breath of its later part."""
    gaps = [(after.start - word.end, cut) for cut, (word, after) in enumerate(pairwise(group), 1)]
    gap, cut = max(gaps[len(gaps) // 3 :])
    return cut if gap >= _BREATH_SECONDS else len(group) - 1


def _lines(group: Sequence[Word]) -> list[str]:
    """One line if that fits, or else the two that are most alike in length."""
    texts = [word.text for word in group]
    if len(texts) == 1 or display_width(joined(texts)) <= _LINE_COLUMNS:
        return [joined(texts)]
    splits = ([joined(texts[:cut]), joined(texts[cut:])] for cut in range(1, len(texts)))
    return min(splits, key=lambda lines: max(map(display_width, lines)))


def _clock(milliseconds: int, point: str) -> str:
    seconds, fraction = divmod(milliseconds, 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{fraction:03}"
