"""Automatic against true segments, on simulated two-channel calls made from LibriSpeech."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import Clock, Corpus, print_table, run_parts
from telephone import RATE, Turn, write_calls

import fstasr
from fstasr.data.data_folder import Recording, read_data_folder
from fstasr.data.inputs import find_utterances
from fstasr.segment.segments import segment

_AUDIBLE_DB = 25
"""A source's frames within this of its loudest are the speech that must not be missed."""

Side = tuple[str, int]


@contextmanager
def _segmentations(corpus: Corpus) -> Iterator[tuple[list[Turn], dict[str, list[Recording]]]]:
    with TemporaryDirectory() as name:
        turns, clock = write_calls(corpus.folder, Path(name)), Clock()
        calls = find_utterances([Path(name, "audio")]).utterances
        found = {"true": read_data_folder(Path(name))}
        with clock.running():
            found["automatic"] = segment(calls)
        found["automatic, no cross-talk handling"] = segment(calls, cross_talk=False)
        minutes = sum(len(call.read(RATE)) for call in calls) / RATE / 60
        print(
            f"{len(calls)} calls, {minutes:.0f} minutes, segmented in {clock.seconds:.1f} CPU s\n"
        )
        yield turns, found


def _halves(corpus: Corpus, turns: Sequence[Turn]) -> list[list[Turn]]:
    return [[t for t in turns if (t.id in corpus.tuning) == tunes] for tunes in (True, False)]


def _frame_errors(corpus: Corpus, turns: Sequence[Turn], parts: Sequence[Recording]) -> list[float]:
    """Percent of the audible frames missed, and of the frames outside the true segments kept."""
    sources, length = {r.id: r for r in corpus.recordings}, round(100 * max(t.end for t in turns))
    kept, inside, audible = (defaultdict(lambda: np.zeros(length, bool)) for _ in range(3))
    for part in parts:
        kept[part.path.stem, part.channel][round(100 * part.start) : round(100 * part.end)] = True
    for turn in turns:
        samples, first = sources[turn.id].read(RATE), int(100 * turn.start)
        power = np.square(samples[: len(samples) // 80 * 80]).reshape(-1, 80).mean(axis=1)
        where, side = slice(first, first + len(power)), (turn.call, turn.channel)
        inside[side][where] = True
        audible[side][where] = power > power.max() / 10 ** (_AUDIBLE_DB / 10)
    ends = {turn.call: round(100 * turn.end) for turn in sorted(turns, key=lambda t: t.end)}
    missed = np.concatenate([~kept[side][audible[side]] for side in inside])
    false = np.concatenate([kept[s][: ends[s[0]]][~inside[s][: ends[s[0]]]] for s in inside])
    return [100 * float(missed.mean()), 100 * float(false.mean())]


def _word_error(corpus: Corpus, turns: Sequence[Turn], heard: Mapping[Side, str]) -> float:
    """Each side of a call is scored whole, so a word outside every true segment is an error."""
    said: dict[Side, str] = defaultdict(str)
    for turn in turns:
        said[turn.call, turn.channel] += f" {corpus.text[turn.id]}"
    texts = ({f"{call}-{n}": each[call, n] for call, n in said} for each in (said, heard))
    return 100 * fstasr.score(*texts).total.error_rate


def frames(corpus: Corpus) -> None:
    """Frames of simulated calls, in percent"""
    with _segmentations(corpus) as (turns, found):
        rows = [
            [
                name,
                *(x for half in _halves(corpus, turns) for x in _frame_errors(corpus, half, parts)),
            ]
            for name, parts in found.items()
            if name != "true"
        ]
    columns = [f"{what}, {half}" for half in ("tuning", "held out") for what in ("missed", "false")]
    print_table(["segments", *columns], rows)


def words(corpus: Corpus) -> None:
    """Word error on simulated calls, with the built-in model"""
    recognizer, rows = fstasr.Recognizer(), []
    with _segmentations(corpus) as (turns, found):
        for name, parts in found.items():
            heard: dict[Side, str] = defaultdict(str)
            results = fstasr.passes.decode(recognizer, parts)
            for part in parts:
                heard[part.path.stem, part.channel] += f" {results[part.id].text}"
            sets = [*_halves(corpus, turns), turns]
            rows.append([name, len(parts), *(_word_error(corpus, each, heard) for each in sets)])
    print_table(["segments", "count", "tuning half", "held-out half", "all"], rows)


if __name__ == "__main__":
    run_parts({"frames": frames, "words": words}, __doc__)
