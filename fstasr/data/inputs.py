"""Finding the utterances in what a user gives: audio, folders, Kaldi data folders and scores."""

import os
from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import chain, count
from pathlib import Path
from typing import TypeAlias

from fstasr.audio.names import AUDIO_SUFFIXES, COMMON_SUFFIXES, file_id
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.files import is_pipe, read_bytes, rereadable
from fstasr.core.text import composed
from fstasr.core.types import StrPath
from fstasr.data.data_folder import Recording, read_data_folder
from fstasr.data.kaldi_features import list_features
from fstasr.data.matrices import StoredMatrix, kind_by_content, kind_by_name, list_matrices
from fstasr.data.specifiers import input_specifier

Utterance: TypeAlias = Recording | StoredMatrix

# What goes with audio, and is skipped without a word.
_TRANSCRIPT_SUFFIXES = {".txt", ".lab", ".trn", ".stm", ".ctm", ".srt", ".vtt", ".textgrid"}
_HEAD_BYTES = 4096
_TABLES = {"text", "utt2spk", "spk2utt", "spk2gender"}


class _Claim(IntEnum):
    """Of utterances with one id, it stays with the only one that has the strongest claim."""

    RARE_FILE = 0
    FILE = 1
    TABLE = 2


_Found: TypeAlias = list[tuple[Utterance, _Claim]]


@dataclass(frozen=True)
class Inputs:
    utterances: list[Utterance]
    is_lone_audio_file: bool


def find_utterances(
    paths: Iterable[StrPath],
    *,
    channel: int | None = None,
    allow_commands: bool = False,
    features: bool = False,
) -> Inputs:
    """List the utterances without reading them. Files of one name get distinct ids.

    With `features`, for a Kaldi model, a data folder's stored features come before its audio.
    """
    paths = [path if isinstance(path, Path) else Path(path) for path in paths]
    if features:
        paths = [path / "feats.scp" if (path / "feats.scp").exists() else path for path in paths]
    utterances = _distinct(
        [each for path in paths for each in _list(path, channel, allow_commands)]
    )
    lone = utterances[0] if len(utterances) == 1 else None
    is_file = isinstance(lone, Recording) and lone.command is None and [lone.path] == paths
    return Inputs(utterances, is_file)


def kept_open(name: Path) -> Path:
    """An input that can be listed twice, even if it is a pipe."""
    path, kind, _ = input_specifier(name)
    if not is_pipe(path) or path.is_file() or path.suffix.lower() in AUDIO_SUFFIXES:
        return name
    path = rereadable(path)
    if not (head := read_bytes(path, _HEAD_BYTES)) or (kind and not kind_by_content(head)):
        found = "is no matrix archive" if head else "is empty"
        raise FstasrError(f"{place(path)}: {found}; check the command that writes it")
    return path


def _list(name: Path, channel: int | None, allow_commands: bool) -> _Found:
    path, kind, _ = input_specifier(kept_open(name))
    if path.is_dir():
        tables = [path / name for name in ("wav.scp", "feats.scp") if (path / name).exists()]
        return _list(tables[0], channel, allow_commands) if tables else _list_folder(path, channel)
    listed: Iterable[Utterance]
    if path.name == "wav.scp":
        listed = read_data_folder(path.parent, channel=channel, allow_commands=allow_commands)
    elif path.name == "feats.scp":
        listed = list_features(path.parent)
    elif kind := kind or kind_by_name(path) or _kind_by_content(path):
        listed = list_matrices(path, kind)
        if kind == "npy":
            return [(matrix, _Claim.FILE) for matrix in listed]
    elif path.exists():
        return [(Recording(_id(path.stem), path, channel), _Claim.FILE)]
    else:
        raise FstasrError(f"{place(path)}: no such file or folder; check the path")
    return [(utterance, _Claim.TABLE) for utterance in listed]


def _kind_by_content(path: Path) -> str | None:
    if path.suffix.lower() in AUDIO_SUFFIXES or not (path.is_file() or is_pipe(path)):
        return None
    with suppress(FstasrError):  # it fails alone, when it is read
        kind = kind_by_content(read_bytes(path, _HEAD_BYTES))
        return None if kind == "npz" and not is_pipe(path) else kind  # any zip file looks so
    return None


def _list_folder(folder: Path, channel: int | None) -> _Found:
    entries = [
        entry
        for entry in sorted(folder.rglob("*"))
        if not any(part.startswith(".") for part in entry.relative_to(folder).parts)
        and (entry.is_symlink() or not entry.is_dir() or not os.access(entry, os.R_OK))
    ]

    def having(suffixes: Container[str]) -> list[Path]:
        return [file for file in entries if file.suffix.lower() in suffixes and file.is_file()]

    common, scores = having(COMMON_SUFFIXES), having({".npy"})
    found: _Found = []
    if scores and not common:
        found = [(matrix, _Claim.FILE) for file in scores for matrix in list_matrices(file)]
    else:
        # Corpora keep one name in many subfolders; then the subfolder is part of the id.
        is_unique = len({file.stem for file in common}) == len(common)
        for file in having(AUDIO_SUFFIXES):
            name = _id(file.stem) if is_unique else _path_id(file.relative_to(folder))
            claim = _Claim.FILE if file.suffix.lower() in COMMON_SUFFIXES else _Claim.RARE_FILE
            found.append((Recording(name, file, channel), claim))
    used = {utterance.path for utterance, _ in found} | set(having(_TRANSCRIPT_SUFFIXES))
    if skipped := [entry for entry in entries if entry not in used and entry.name not in _TABLES]:
        _warn_of_skipped(folder, skipped)
    if not found:
        raise FstasrError(
            f"{place(folder)}: holds no wav.scp, audio or .npy files; give a folder that does"
        )
    return found


def _warn_of_skipped(folder: Path, skipped: list[Path]) -> None:
    """One of each suffix comes first, so that a few recordings show among many pictures."""
    kinds = {entry.suffix.lower(): entry for entry in reversed(skipped)}
    shown = dict.fromkeys([*sorted(kinds.values()), *skipped])
    names = examples((str(entry.relative_to(folder)) for entry in shown), max(5, len(kinds)))
    warn(
        f"{place(folder)}: skipped {len(skipped):,} of its entries, not known as audio files: "
        f"{names}; to use one, give it by name"
    )


def _distinct(found: _Found) -> list[Utterance]:
    """Rename the files that share an id. A table's ids are the user's own, and must not repeat."""
    utterances = [utterance for utterance, _ in found]
    holders = defaultdict(list)
    for index, utterance in enumerate(utterances):
        holders[utterance.id].append(index)
    taken = set(holders)
    for name in sorted(name for name in holders if len(holders[name]) > 1):
        _refuse_repeats([found[index] for index in holders[name]])
        paths = {index: Path(os.path.abspath(utterances[index].path)) for index in holders[name]}  # noqa: PTH100
        longer = _longer_ids(name, paths)
        strongest = max(found[index][1] for index in paths)
        if len(owners := [index for index in paths if found[index][1] == strongest]) == 1:
            del paths[owners[0]]
        for index in sorted(paths, key=paths.__getitem__):
            choices = chain([longer[index]], (f"{longer[index]}-{n}" for n in count(2)))
            taken.add(chosen := next(choice for choice in choices if choice not in taken))
            utterances[index] = replace(utterances[index], id=chosen)
    return utterances


def _refuse_repeats(namesakes: _Found) -> None:
    seen: dict[Path | None, Utterance] = {}
    for utterance, claim in namesakes:
        path = utterance.path.parent.resolve() / utterance.path.name
        is_listed = claim is _Claim.TABLE
        if (first := seen.setdefault(None if is_listed else path, utterance)) is not utterance:
            remedy = "rename one, or decode them apart" if is_listed else "give the file once"
            raise FstasrError(
                f"{utterance.where}: has the id {utterance.id!r}, as {first.where} has; {remedy}"
            )


def _longer_ids(name: str, paths: dict[int, Path]) -> dict[int, str]:
    """With the folders that tell the files apart, and the suffix where those do not."""
    ids = dict.fromkeys(paths, name)
    if len(folders := {path.parent.parts for path in paths.values()}) > 1:
        shared = len(os.path.commonprefix(list(folders)))  # noqa: RUF071
        ids = {index: _path_id(Path(*path.parts[shared:])) for index, path in paths.items()}
    counts = Counter(ids.values())
    return {
        index: own if counts[own] == 1 else own + _id(paths[index].suffix.replace(".", "-"))
        for index, own in ids.items()
    }


def _path_id(path: Path) -> str:
    return _id("-".join([*path.parent.parts, path.stem]))


def _id(name: str) -> str:
    return file_id(composed(name))
