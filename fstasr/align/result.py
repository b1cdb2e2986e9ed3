"""From a recording's path to an `Alignment` of the words as written, and what it leaves out."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import CtcUnits, Units
from fstasr.align.confidence import confidences
from fstasr.align.edges import widened
from fstasr.align.passage import Passage
from fstasr.align.viterbi import silences_around
from fstasr.core.text import composed
from fstasr.core.types import Bools, Floats, Seconds
from fstasr.graph.building.phonology import rule_sites
from fstasr.graph.building.pronouncer import Written
from fstasr.graph.data import labels
from fstasr.text.tokens import Speech
from fstasr.text.words import ends_sentence
from fstasr.transcript.alignment import Alignment
from fstasr.transcript.cues import Subtitles, are_subtitles, read_subtitles
from fstasr.transcript.word import Word

_FEWEST_WORDS, _LEAST_SPEECH = 0.4, 0.25
"""A transcript is wrong if a smaller share of its words was said, in less of the speech."""


class Script(NamedTuple):
    """A transcript as it was given."""

    text: str
    subtitles: Subtitles | None = None
    cue_ends: Sequence[int] = ()
    """Places in `text`."""


def read_script(given: str) -> Script:
    if not are_subtitles(given):
        return Script(composed(given))
    subtitles = read_subtitles(given)
    texts = [composed(text) + "\n" for text in subtitles.spoken()]
    return Script("".join(texts), subtitles, list(accumulate(map(len, texts))))


class Aligned(NamedTuple):
    alignment: Alignment
    skipped: str
    """What one side has and the other lacks, for a message; or empty."""
    is_wrong: bool


def aligned(
    script: Script,
    written: Sequence[Written],
    path: Passage,
    units: Units,
    shift: Seconds,
    duration: Seconds,
    num_rules: int,
) -> Aligned:
    """`path` is of those of the `written` words that may be speech."""
    is_ctc, is_placed = isinstance(units, CtcUnits), path.is_placed
    spoken = np.flatnonzero([word.speech is not Speech.no for word in written])
    is_due: Bools = np.array([written[at].speech is Speech.yes for at in spoken.tolist()], bool)
    times, confidence = np.full((len(written), 2), np.nan), np.zeros(len(written))
    spans = path.spans[is_placed]
    times[spoken[is_placed]] = widened(spans * shift, duration) if is_ctc else spans * shift
    counts = is_due | is_placed  # a note that was not said tells nothing of its neighbours
    confidence[spoken[counts]] = confidences(path.fit[counts], is_placed[counts], is_ctc=is_ctc)
    _place_the_unsaid(times, written, script.text)
    words = tuple(
        Word(word.text, start, end, sure)
        for word, (start, end), sure in zip(
            written, times.round(6).tolist(), confidence.round(4).tolist(), strict=True
        )
    )

    names = labels.symbol_names(units)
    said = dict(zip(spoken.tolist(), path.pronunciations, strict=True))
    applied, declined = rule_sites(path.markers, num_rules)
    alignment = Alignment(
        words=words,
        phones=tuple(
            Word(names[symbol], round(start * shift, 6), round(end * shift, 6))
            for start, end, symbol in path.phones.tolist()
        ),
        pronunciations=tuple(said.get(place, ()) for place in range(len(words))),
        cost=path.cost,
        duration=duration,
        _pauses=tuple(silences_around(spans, path.is_silence).tolist()),
        _applied=applied,
        _declined=declined,
        _subtitles=_retimed(script, written, words) or _with_lone_marks(script, written, words),
    )
    return _judged(alignment, [words[place] for place in spoken[is_due]], path, shift)


def _place_the_unsaid(times: Floats, written: Sequence[Written], text: str) -> None:
    """They go to the end of the word before; from a new line or sentence on, to the next word."""
    is_placed = ~np.isnan(times[:, 0])
    edges = [-1, *np.flatnonzero(is_placed).tolist(), len(times)]
    for last, coming in pairwise(edges):
        before = times[last, 1] if last >= 0 else 0.0
        after = times[coming, 0] if coming < len(times) else before
        time = before if last >= 0 else after
        for place in range(last + 1, coming):
            passed = text[written[place - 1].start : written[place].start] if place else ""
            if "\n" in passed or ends_sentence(passed):
                time = after
            times[place] = time


def _retimed(script: Script, written: Sequence[Written], words: Sequence[Word]) -> Subtitles | None:
    if script.subtitles is None:
        return None
    heard: list[tuple[Seconds, Seconds] | None] = [None] * len(script.cue_ends)
    for place, word in zip(written, words, strict=True):
        if word.end > word.start:
            cue = bisect_right(script.cue_ends, place.start)
            heard[cue] = (heard[cue] or (word.start,))[0], word.end
    return script.subtitles.retimed(heard)


def _with_lone_marks(
    script: Script, written: Sequence[Written], words: Sequence[Word]
) -> tuple[Word, ...]:
    """For subtitles, punctuation that stands alone joins the word before it."""
    cuts = pairwise([0, *(word.start for word in written[1:]), len(script.text)])
    texts = (" ".join(script.text[first:end].split()) for first, end in cuts)
    return tuple(
        word if text == word.text else replace(word, text=text)
        for word, text in zip(words, texts, strict=False)
    )


def _judged(alignment: Alignment, due: list[Word], path: Passage, shift: Seconds) -> Aligned:
    unsaid = [word for word in due if (word.confidence or 0) < 0.5]
    parts, garbage = [], shift * int(path.is_garbage.sum())
    if unsaid:
        parts.append(
            f"{len(unsaid):,} of the transcript's {len(due):,} words were not heard "
            f"(the first is {unsaid[0].text[:40]!r}, at {unsaid[0].start:.1f} s)"
        )
    if garbage:
        parts.append(
            f"{garbage:.1f} s of speech are not in the transcript "
            f"(first at {path.is_garbage.argmax() * shift:.1f} s)"
        )
    placed, doubted = (sum(word.end - word.start for word in each) for each in (due, unsaid))
    has_few_words = len(due) - len(unsaid) < _FEWEST_WORDS * len(due)
    is_wrong = has_few_words and placed - doubted <= _LEAST_SPEECH * (placed + garbage)
    return Aligned(alignment, ", and ".join(parts), is_wrong)
