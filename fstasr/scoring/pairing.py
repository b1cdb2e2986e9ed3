"""Which part of the hypothesis answers each utterance of the reference: by id, line or time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.formats import InputFormat
from fstasr.scoring.formats import Entry, Transcripts
from fstasr.scoring.markup import Item, tokens_in
from fstasr.scoring.plain import by_line
from fstasr.transcript.formats import trn_id

Paired: TypeAlias = tuple[Entry, Sequence[Item]]


def pair_up(reference: Transcripts, hypothesis: Transcripts) -> list[Paired]:
    """Each utterance to score, under an id of its own, with what was recognised in it."""
    if hypothesis.format is InputFormat.stm:
        raise FstasrError(f"{hypothesis.name}: is an STM, which is a reference; give it first")
    if not any(reference.format != InputFormat.plain or entry.items for entry in reference.entries):
        raise FstasrError(f"{reference.name}: holds no utterances; give the reference transcripts")
    if reference.format is InputFormat.stm:
        return _by_time(reference, hypothesis)
    said = entries_by_id(reference)
    if InputFormat.plain in (reference.format, hypothesis.format):
        lines = by_line(replace(reference, entries=tuple(said.values())), hypothesis)
        return [(entry, answer.items) for entry, answer in lines]
    heard = _answers(said, entries_by_id(hypothesis), reference, hypothesis, "utterances")
    return [(entry, heard.get(name, ())) for name, entry in said.items()]


def entries_by_id(transcripts: Transcripts) -> dict[str, Entry]:
    """A CTM's recording is the id, with the channel added where it has several."""
    uses = Counter(entry.id for entry in transcripts.entries)
    return _unique(
        replace(entry, id=f"{entry.id}-{entry.channel}")
        if entry.channel and uses[entry.id] > 1
        else entry
        for entry in transcripts.entries
    )


def _unique(entries: Iterable[Entry]) -> dict[str, Entry]:
    by_id: dict[str, Entry] = {}
    for entry in entries:
        if (first := by_id.setdefault(entry.id, entry)) is not entry:
            raise FstasrError(
                f"{entry.where}: the id {entry.id[:60]!r} was used before, at {first.where}; "
                "give each utterance its own id"
            )
    return by_id


def _answers(
    names: Iterable[str],
    heard: dict[str, Entry],
    reference: Transcripts,
    hypothesis: Transcripts,
    what: str,
) -> dict[str, Sequence[Item]]:
    """The hypothesis under the reference's names. Case and brackets only tell two apart."""
    exact = {name: name for name in names}
    known = {trn_id(name).lower(): name for name in exact} | exact
    found = {name: known.get(name) or known.get(trn_id(name).lower()) for name in heard}
    if unknown := [name for name, match in found.items() if match is None]:
        sides = {"--ref-format": reference, "--hyp-format": hypothesis}
        flags = " or ".join(
            f"{flag} {InputFormat.plain}" for flag, side in sides.items() if side.is_assumed
        )
        raise FstasrError(
            f"{heard[unknown[0]].where}: {len(unknown)} of {len(heard)} {what} "
            f"({examples((name[:60] for name in unknown), 3)}; read as {hypothesis.format}) are "
            f"not in {reference.name} ({examples((name[:60] for name in exact), 2)}; read as "
            f"{reference.format}); use the reference's ids, or remove these"
            + (f"; for lines without ids, give {flags}" if flags else "")
        )
    answers = _unique(replace(heard[name], id=match) for name, match in found.items() if match)
    if missing := [name for name in exact if name not in answers]:
        warn(
            f"{hypothesis.name}: has nothing for {len(missing)} of {len(exact)} {what} "
            f"({examples(missing)}); their words count as deletions"
        )
    return {name: entry.items for name, entry in answers.items()}


def _by_time(reference: Transcripts, hypothesis: Transcripts) -> list[Paired]:
    recordings: dict[str, dict[str, list[Entry]]] = defaultdict(lambda: defaultdict(list))
    for segment in reference.entries:
        recordings[segment.id.lower()][_channel_name(segment)].append(segment)
    channels = {name: said for inner in recordings.values() for name, said in inner.items()}

    uses = Counter(entry.id.lower() for entry in hypothesis.entries)
    renamed = []
    for entry in hypothesis.entries:
        if any(token.span is None for item in entry.items for token in tokens_in(item)):
            raise FstasrError(
                f"{entry.where}: has no word times, which an STM reference needs; give a CTM"
            )
        # With one channel on each side there is no doubt, whether it is called 1 or A.
        candidates = list(recordings.get(entry.id.lower(), ()))
        lone = len(candidates) == 1 and uses[entry.id.lower()] == 1
        renamed.append(replace(entry, id=candidates[0] if lone else _channel_name(entry)))
    heard = _answers(channels, _unique(renamed), reference, hypothesis, "recording channels")

    paired, turns = [], Counter[str]()
    for name, segments in channels.items():
        for segment, items in _share_out(segments, heard.get(name, ())):
            if not segment.ignored:
                speaker = (segment.speaker or "").lower()
                paired.append((replace(segment, id=f"{speaker}-{turns[speaker]:03}"), items))
                turns[speaker] += 1
    return paired


def _channel_name(entry: Entry) -> str:
    return f"{entry.id} {entry.channel or 1}".lower()


def _share_out(segments: list[Entry], items: Sequence[Item]) -> Iterator[Paired]:
    """Give each word to the first segment that ends after its middle, and the rest to the last."""
    *earlier, last = sorted(segments, key=lambda segment: segment.span[0])
    taken = 0
    for segment in earlier:
        first = taken
        # sclite holds the end in single precision, which decides for a word that it halves.
        end = float(np.float32(min(segment.span[1], 1e30)))
        while taken < len(items) and _middle(items[taken]) < end:
            taken += 1
        yield segment, items[first:taken]
    yield last, items[taken:]


def _middle(item: Item) -> float:
    return max((sum(token.span) / 2 for token in tokens_in(item) if token.span), default=0.0)
