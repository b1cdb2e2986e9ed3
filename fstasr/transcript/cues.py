"""Subtitles that already exist, as SubRip or WebVTT: reading their cues, and giving new times."""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from fstasr.core.errors import FstasrError
from fstasr.core.types import Seconds
from fstasr.transcript.subtitles import times_line

_CLOCK = r"(?:(\d+):)?(\d+):(\d+)(?:[.,:](\d+))?"
_TIMES = re.compile(rf"\s*{_CLOCK}\s*-->\s*{_CLOCK}(.*)")
_STYLE = re.compile(r"\{\\[^{}]*\}")
_INNER_TIME = re.compile(r"<[\d:.]+>")
_TAG = re.compile(r"</?(?:[biucv]|font|lang|ruby|rt)(?:[ .][^<>]*)?>", re.IGNORECASE)
_SHARED_TAG = re.compile(r"(</?[biu]>)", re.IGNORECASE)
_NO_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)\b")


class Cue(NamedTuple):
    start: Seconds
    end: Seconds
    text: str
    """With its line breaks and markup."""
    name: str
    """The line before its times, if any."""
    settings: str
    """What follows its times."""


class Subtitles(NamedTuple):
    cues: tuple[Cue, ...]
    header: str
    """WebVTT's, with its styles and regions. Empty for SubRip."""

    def spoken(self) -> list[str]:
        """Each cue's text without markup."""
        texts = (_INNER_TIME.sub("", _TAG.sub("", _STYLE.sub("", cue.text))) for cue in self.cues)
        return [(html.unescape(x) if self.header else x).replace("\u2060", "") for x in texts]

    def retimed(self, heard: Sequence[tuple[Seconds, Seconds] | None]) -> Self:
        """A cue that was not heard moves as its neighbour did, and stays between its neighbours."""
        cues, coming, upcoming = [], None, []
        for span in reversed(heard):
            upcoming.append(coming := span or coming)
        moves = (span[0] - cue.start for cue, span in zip(self.cues, heard, strict=True) if span)
        reached, move = 0.0, next(moves, 0.0)
        for cue, span, ahead in zip(self.cues, heard, reversed(upcoming), strict=True):
            if span:
                (start, end), move = span, span[1] - cue.end
            else:
                latest = ahead[0] if ahead else float("inf")
                start, end = (min(max(x + move, reached), latest) for x in (cue.start, cue.end))
            cues.append(cue._replace(start=start, end=(reached := end)))
        return self._replace(cues=tuple(cues))

    def format(self, *, as_vtt: bool) -> str:
        is_same, end_ms = as_vtt == bool(self.header), 0
        blocks = [self.header or "WEBVTT"] if as_vtt else []
        for number, cue in enumerate(self.cues, 1):
            start_ms = max(end_ms, round(cue.start * 1000))
            end_ms = max(start_ms + 1, round(cue.end * 1000))
            name = (cue.name if is_same else "") if as_vtt else str(number)
            times = times_line(start_ms, end_ms, as_vtt=as_vtt) + (cue.settings if is_same else "")
            text = _INNER_TIME.sub("", cue.text)
            lines = name, times, text if is_same else _converted(text, as_vtt)
            blocks.append("\n".join(filter(None, lines)))
        return "".join(f"{block}\n\n" for block in blocks)


def are_subtitles(text: str) -> bool:
    head = [line for line in text[:2000].removeprefix("\ufeff").splitlines() if line.strip()]
    return any(line.startswith("WEBVTT") for line in head[:1]) or any(map(_TIMES.match, head[:3]))


def read_subtitles(text: str) -> Subtitles:
    lines = [line.rstrip() for line in text.removeprefix("\ufeff").strip().splitlines()]
    is_vtt = lines[0].startswith("WEBVTT")
    timed = [
        number for number, line in enumerate(lines) if "-->" in line and line.strip()[0].isdigit()
    ]

    def has_name(number: int) -> bool:
        """Whether the line before these times belongs to their cue, and not to the last."""
        before = lines[number - 1] if number else ""
        stands_alone = number < 2 or not lines[number - 2]
        return before.strip().isdigit() or (is_vtt and stands_alone and not _NO_CUE.match(before))

    begins = [*(number - has_name(number) for number in timed), len(lines)]
    cues = []
    for number, begin, end in zip(timed, begins, begins[1:], strict=False):
        if not (times := _TIMES.fullmatch(lines[number])):
            raise FstasrError(
                f"line {number + 1} of the subtitles has {lines[number][:60]!r}; "
                "write times as 00:01:02,500 --> 00:01:04,000"
            )
        blocks = re.split(r"\n\n+", "\n".join(lines[number + 1 : end]).strip("\n"))
        shown = "\n".join(block for block in blocks if not (is_vtt and _NO_CUE.match(block)))
        start, finish = _seconds(*times.groups()[:4]), _seconds(*times.groups()[4:8])
        cues.append(Cue(start, finish, shown, "".join(lines[begin:number]), times[9]))
    return Subtitles(tuple(cues), "\n".join(lines[: begins[0]]).strip() if is_vtt else "")


def _seconds(hours: str | None, minutes: str, seconds: str, fraction: str | None) -> Seconds:
    return 3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")


def _converted(text: str, to_vtt: bool) -> str:
    """Bold, italics and underlining are all that both formats have."""
    parts = _SHARED_TAG.split(_STYLE.sub("", text))
    plain = (_TAG.sub("", part) for part in parts[::2])
    parts[::2] = [html.escape(x, quote=False) if to_vtt else html.unescape(x) for x in plain]
    return "".join(parts)
