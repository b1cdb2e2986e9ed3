"""What training starts from: the lexicon's phones, pronounced transcripts and speakers' sexes."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fstasr.acoustic.gmm.trained import (
    NUM_STATES,
    with_tree,
)
from fstasr.acoustic.gmm.tree import Tree
from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError, collected_warnings, examples, warn
from fstasr.core.types import StrPath
from fstasr.data.data_folder import Recording, read_table
from fstasr.data.transcribed import find_transcribed
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.lexicon.lexicon import Lexicon
from fstasr.text.words import Caseless
from fstasr.train.corpus import Spoken
from fstasr.train.stages import left_to_right

_SILENCE, GARBAGE_PHONE = "SIL", "<garbage>"


def monophones(lexicon: Lexicon, fillers: Sequence[str]) -> HmmUnits:
    used = sorted(
        {phone for ways in lexicon.entries.values() for way in ways for phone in way.phones}
    )
    silence = next((phone for phone in used if phone.upper() == _SILENCE), _SILENCE)
    phones = tuple(dict.fromkeys([silence, *used, GARBAGE_PHONE]))
    noises: dict[str, tuple[str, ...]] = {}
    known = Caseless(lexicon.entries)
    for word in (*fillers, *sorted(lexicon.fillers)):
        if (ways := known.find(word)) is None:
            raise FstasrError(
                f"the filler {word!r} is not in the lexicon; add it, with a phone of its own"
            )
        noises |= {word: ways[0].phones} if ways[0].phones != (silence,) else {}
    tree, transitions = (
        Tree.monophone(len(phones)),
        left_to_right(np.full((len(phones), NUM_STATES), 0.3)),
    )
    return with_tree(HmmUnits(phones, 0, transitions, tree, 0, fillers=noises), tree)


def transcripts(
    data: Sequence[StrPath],
    pronouncer: Pronouncer,
    units: HmmUnits,
    sex: str | None,
    allow_commands: bool,
) -> tuple[list[Spoken], list[str]]:
    """Each utterance with its words' pronunciations, and a line for each that has no transcript."""
    chosen = None if sex is None else _speakers_of(data, sex)
    garbage = (Entry(1, (units.phones.index(GARBAGE_PHONE),), 0.0),)
    ways: dict[str, tuple[Entry, ...]] = {}
    spoken, left_out, guessed, said = [], [], set(), Counter[str]()
    for item in find_transcribed(data, allow_commands=allow_commands):
        recording = item.utterance
        if not isinstance(recording, Recording):
            raise FstasrError(f"{recording.where}: holds scores or features; training needs audio")
        if chosen is not None and recording.speaker not in chosen:
            continue
        try:
            said.update(words := item.text().split())
        except FstasrError as error:
            left_out.append(f"{recording.id}: {error}")
            continue
        for word in set(words) - ways.keys():
            ways[word] = garbage
            with collected_warnings() as warnings, suppress(FstasrError):
                ways[word] = _entries(pronouncer, word, garbage)
            guessed |= {word} if warnings else set()
        absolute = replace(recording, path=recording.path.absolute())
        words = [word for word in words if ways[word]]
        headwords = tuple(pronouncer.headword(word) or "" for word in words)
        spoken.append(Spoken(absolute, tuple(ways[word] for word in words), headwords=headwords))
    lost = {word for word in said if ways[word] is garbage}
    for missing, fate in (
        (guessed, "their phones are guessed"),
        (lost, "a garbage model takes them"),
    ):
        if ranked := [word for word, _ in said.most_common() if word in missing]:
            times = sum(said[word] for word in ranked)
            warn(
                f"{len(ranked):,} words, said {times:,} times, are not in the lexicon, "
                f"so {fate}: {examples(ranked)}"
            )
    return spoken, left_out


def sexes_in(data: Sequence[StrPath]) -> dict[str | None, str]:
    rows = (row for folder in data for row in read_table(Path(folder, "spk2gender")))
    return {speaker: sex.lower() for _, speaker, sex in rows}


def _entries(pronouncer: Pronouncer, word: str, garbage: tuple[Entry, ...]) -> tuple[Entry, ...]:
    """Of its first reading; none for punctuation. Numbers stay unread, for want of a language."""
    # A word alone cannot show whether its capitals are those of an acronym or of the whole corpus.
    written = pronouncer.read(word if pronouncer.headword(word) else word.lower(), "und")
    if not all(each.ways for each in written):
        return garbage
    way = [spoken for each in written for spoken in each.ways[0]]
    entries = pronouncer.joined(1, [way] if way else [])
    return tuple(entry._replace(word=label) for label, entry in enumerate(entries, 1))


def _speakers_of(data: Sequence[StrPath], sex: str) -> set[str | None]:
    if not (speakers := {speaker for speaker, own in sexes_in(data).items() if own == sex.lower()}):
        raise FstasrError(f"spk2gender has no speaker of the sex {sex!r}; give m or f")
    return speakers
