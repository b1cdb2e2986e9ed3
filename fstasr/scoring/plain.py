"""Plain sentences, which have no ids: telling them from Kaldi text, and pairing them by line."""

import re
from dataclasses import replace

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.formats import InputFormat
from fstasr.scoring.formats import Entry, Transcripts, as_plain
from fstasr.scoring.markup import first_reading

_ID_MARK = re.compile(r"[0-9_/]")
_NUMERAL = re.compile(r"\W?[1-9][0-9]{0,3}([.,:/][0-9]+)*(st|nd|rd|th|'?s|am|pm|-[a-z-]+)?\W*")
_FEW_LINES = 3  # so many sentences may all start with a numeral by chance


def with_ids_settled(said: Transcripts, heard: Transcripts) -> tuple[Transcripts, Transcripts]:
    """Read again as plain sentences what was only assumed to be Kaldi text, if it has no ids."""
    doubtful = [side for side in (said, heard) if side.is_assumed and not _has_ids(side)]
    if not doubtful or not said.entries:
        return said, heard
    if InputFormat.plain in (said.format, heard.format):
        is_plain = True
    elif len(doubtful) == 2:
        is_plain = _are_plain(said, heard)
    else:
        is_plain = _is_lone_sentence(doubtful[0], heard if doubtful[0] is said else said)
    said, heard = (as_plain(x) if is_plain and x in doubtful else x for x in (said, heard))
    return said, heard


def by_line(said: Transcripts, heard: Transcripts) -> list[tuple[Entry, Entry]]:
    """A blank line is an utterance without words, unless the files agree only without those."""
    ours, theirs = said.entries, heard.entries
    if not any(entry.items for entry in ours[len(theirs) :] + theirs[len(ours) :]):
        return [(a, b) for a, b in zip(ours, theirs, strict=False) if a.items or b.items]
    spoken = [[entry for entry in side if entry.items] for side in (ours, theirs)]
    if len(spoken[0]) == len(spoken[1]):
        return list(zip(*spoken, strict=True))
    if not spoken[1]:
        warn(f"{heard.name}: is empty; all words count as deletions")
        return [(entry, replace(entry, items=())) for entry in spoken[0]]
    raise FstasrError(
        f"{heard.name}: has {len(theirs)} lines for the {len(ours)} of {said.name}, and plain "
        "sentences are paired by line; leave a blank line where nothing was recognised, or if "
        "lines start with ids, give --ref-format text --hyp-format text"
    )


def _has_ids(side: Transcripts) -> bool:
    """Whether most lines start with what is hardly a word."""
    names = [entry.id for entry in side.entries if _ID_MARK.search(entry.id)]
    if not any(entry.items for entry in side.entries):  # perhaps sentences without spaces
        names = [name for name in names if name.isascii()]
    if len(side.entries) <= _FEW_LINES:
        names = [name for name in names if not _NUMERAL.fullmatch(name)]
    return 2 * len(names) > len(side.entries)


def _are_plain(said: Transcripts, heard: Transcripts) -> bool:
    """For two files whose lines start with words, which could still be ids, such as file names."""
    ours, theirs = ([entry.id.lower() for entry in side.entries] for side in (said, heard))
    are_unique = all(len({x.id for x in s.entries}) == len(s.entries) for s in (said, heard))
    shared = set(ours) & set(theirs)
    if not are_unique or not (shared or (len(ours) > 1 and not theirs)):
        return True
    words = {token.text.lower() for entry in said.entries for token in first_reading(entry.items)}
    recur = len(ours) == len(theirs) and 2 * len(shared & words) >= len(ours)
    is_plain = len(ours) == 1 or shared != set(theirs) or recur or not words
    taken, other = (
        ("words, and lines are paired in order", "text") if is_plain else ("ids", InputFormat.plain)
    )
    firsts = examples((entry.id[:60] for entry in said.entries), 3)
    warn(
        f"{said.name}: its first fields ({firsts}) could be ids or words; they are read as "
        f"{taken}; if that is wrong, give --ref-format {other}"
    )
    return is_plain


def _is_lone_sentence(side: Transcripts, other: Transcripts) -> bool:
    """What `decode` writes for one recording, against a file with one id that is not its start."""
    if len(side.entries) != 1 or len(other.entries) != 1 or not other.lines:
        return False
    if other.format is InputFormat.stm or side.entries[0].id.lower() == other.entries[0].id.lower():
        return False
    warn(
        f"{side.name}: starts with {side.entries[0].id[:60]!r}, not the id "
        f"{other.entries[0].id[:60]!r}, so it is read as a plain sentence; "
        "--ref-format or --hyp-format names a format"
    )
    return True
