"""Segments written out: as Kaldi's `segments`, as NIST's RTTM, or as a whole data folder."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import check_writable, encoded, write_atomically
from fstasr.data.data_folder import Recording
from fstasr.segment.segments import Segment, side_id, speaker_of, speech_recordings


def format_kaldi(segments: Iterable[Segment]) -> str:
    return "".join(
        f"{each.id} {side_id(each.recording, each.channel)} {each.start:.2f} {each.end:.2f}\n"
        for each in segments
        if each.kind == "speech"
    )


def format_rttm(recording: Recording, segments: Iterable[Segment], *, noise: bool = False) -> str:
    lines = []
    for each in segments:
        span = f"{each.recording} {each.channel or 1} {each.start:.2f} {each.end - each.start:.2f}"
        if each.kind == "speech":
            speaker = "_".join(speaker_of(recording, each.channel).split())
            lines.append(f"SPEAKER {span} <NA> <NA> {speaker} <NA> <NA>\n")
        elif noise and each.kind == "noise":
            lines.append(f"NON-SPEECH {span} <NA> noise <NA> <NA> <NA>\n")
    return "".join(lines)


def check_new_folder(folder: Path) -> None:
    """Another data folder's `text` and features would not fit the new segments."""
    check_writable(folder / "wav.scp")
    if (folder / "wav.scp").exists():
        raise FstasrError(f"{place(folder)}: is a data folder already; delete it, or name another")


def write_data_folder(folder: Path, found: Iterable[tuple[Recording, Sequence[Segment]]]) -> None:
    """Each side of a call is an entry of `wav.scp`, and `reco2channel` gives its channel."""
    tables: dict[str, dict[str, str]] = defaultdict(dict)
    owners: dict[str, Recording] = {}
    spoken = defaultdict(list)
    for recording, segments in found:
        speech = [each for each in segments if each.kind == "speech"]
        for each, part in zip(speech, speech_recordings(recording, speech), strict=True):
            side = side_id(recording.id, each.channel)
            if owners.setdefault(side, recording) is not recording:
                raise FstasrError(
                    f"{recording.where}: needs the id {side!r}, as {owners[side].where} does; "
                    "rename one"
                )
            speaker = speaker_of(recording, each.channel)
            tables["wav.scp"][side] = _source(recording)
            tables["segments"][part.id] = f"{side} {part.start} {part.end}"
            tables["utt2spk"][part.id] = speaker
            spoken[speaker].append(part.id)
            if part.channel:
                tables["reco2channel"][side] = str(part.channel)
    if not owners:
        raise FstasrError(
            f"{place(folder)}: is not written, as there is no speech; check the audio"
        )
    tables["spk2utt"] = {speaker: " ".join(sorted(ids)) for speaker, ids in spoken.items()}
    for name in sorted(tables):  # wav.scp, which makes it a data folder, comes last
        text = "".join(f"{key} {value}\n" for key, value in sorted(tables[name].items()))
        with write_atomically(folder / name) as file:
            file.write(encoded(text))


def _source(recording: Recording) -> str:
    if recording.command is not None:
        return f"{recording.command}|"
    path = str(recording.path.absolute())
    if not path.isprintable():
        raise FstasrError(f"{path!r}: this name cannot be a line of wav.scp; rename the file")
    return f'"{path}"' if path.endswith(("|", " ")) else path
