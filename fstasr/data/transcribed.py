"""Pairing utterances with what is said in them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from fstasr.core.errors import FstasrError, collected_warnings, place
from fstasr.core.text import fields, read_lines, read_text
from fstasr.core.types import StrPath
from fstasr.data.inputs import Utterance, find_utterances
from fstasr.transcript.cues import are_subtitles

_BESIDE = (".lab", ".txt")


@dataclass(frozen=True)
class Transcribed:
    utterance: Utterance
    words: str | None
    """None if no table gave them."""
    table: Path | None = None
    as_prose: str | None = None
    """The table's whole text, if what looks like an id may be a word."""

    def text(self) -> str:
        """The words. A file beside the audio is read only now, so that a bad one fails alone."""
        if self.words is not None:
            return self.words
        if self.table is not None:
            raise FstasrError(f"{place(self.table)} has no line for {self.utterance.id!r}; add one")
        for suffix in _BESIDE:
            if (beside := self.utterance.path.with_suffix(suffix)).is_file():
                return read_text(beside)
        raise FstasrError(
            "has no transcript; give --text or --transcript, or put a .txt or .lab file beside it"
        )


def find_transcribed(
    paths: Iterable[StrPath],
    *,
    text: StrPath | None = None,
    transcript: str | None = None,
    channel: int | None = None,
    allow_commands: bool = False,
) -> list[Transcribed]:
    """Words come from `transcript`, `text`, a folder's `text` file, or a file beside the audio."""
    paths = [Path(path) for path in paths]
    utterances = find_utterances(paths, channel=channel, allow_commands=allow_commands).utterances
    if transcript is not None:
        if len(utterances) != 1:
            raise FstasrError(
                f"--transcript is for one utterance, and there are {len(utterances)}; give --text"
            )
        return [Transcribed(utterances[0], transcript)]
    if text is not None:
        if len(utterances) == 1:
            return [_table_or_prose(utterances[0], Path(text))]
        if are_subtitles(read_text(text)):
            raise FstasrError(
                f"{place(text)}: has subtitles, which are of one recording, and there are "
                f"{len(utterances)}; give one"
            )
        return _from_table(utterances, Path(text))
    # A folder's table has the ids that the folder gives alone; other inputs may have changed them.
    items: list[Transcribed] = []
    for path in paths:
        with collected_warnings():  # they were given above
            own = find_utterances([path], channel=channel, allow_commands=allow_commands).utterances
        table = (path.parent if path.name == "wav.scp" else path) / "text"
        items += _from_table(own, table) if table.is_file() else [Transcribed(u, None) for u in own]
    return [replace(item, utterance=u) for item, u in zip(items, utterances, strict=True)]


def _table_or_prose(utterance: Utterance, path: Path) -> Transcribed:
    whole = read_text(path)
    firsts = [fields(line)[0] for line in whole.splitlines() if fields(line)]
    is_wordless = [not any(map(str.isalpha, x)) or any(map(str.isdigit, x)) for x in firsts]
    is_table = len(firsts) > 2 and all(is_wordless)
    repeats = len(set(firsts)) < len(firsts)
    if utterance.id not in firsts or are_subtitles(whole) or (repeats and not is_table):
        return Transcribed(utterance, whole)
    return replace(_from_table([utterance], path)[0], as_prose=None if is_table else whole)


def _from_table(utterances: list[Utterance], table: Path) -> list[Transcribed]:
    """An id alone on its line is an utterance without words."""
    texts: dict[str, str] = {}
    for number, line in read_lines(table):
        name, *words = fields(line)
        if name in texts:
            raise FstasrError(
                f"{place(table, number)}: the id {name[:60]!r} repeats; "
                "write one line of `ID words` for each utterance"
            )
        texts[name] = " ".join(words)
    return [Transcribed(utterance, texts.get(utterance.id), table) for utterance in utterances]
