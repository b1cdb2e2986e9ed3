"""Simulated telephone speech: copies of a Kaldi data folder, and two-channel calls made from one.

python tools/telephone.py landline|cellular|mixed|calls SOURCE TARGET
"""

import argparse
import io
import shutil
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from fstasr.core.files import file_name
from fstasr.core.types import Samples, Seconds
from fstasr.data.data_folder import Recording, read_data_folder, read_table

RATE = 8000
LINES = ("landline", "cellular")

_BAND = signal.butter(4, (200, 3400), "bandpass", fs=RATE, output="sos")
_ECHO_PATH = signal.butter(1, (300, 2500), "bandpass", fs=RATE, output="sos")
_SPEECH_DB = -26.0
_OVERLAP_SHARE = 0.3


def transmit(samples: Samples, line: str = "landline") -> Samples:
    """8 kHz samples after a band-pass and μ-law; on a cellular line, GSM 06.10 in between."""
    passed = signal.sosfilt(_BAND, samples)
    return _coded(_coded(passed, "GSM610") if line == "cellular" else passed, "ULAW")


def _coded(samples: Samples, subtype: str) -> Samples:
    file = io.BytesIO()
    soundfile.write(file, np.clip(samples, -0.99, 0.99), RATE, subtype, format="WAV")
    file.seek(0)
    return soundfile.read(file, len(samples), dtype="float32")[0]


def write_copy(source: Path, target: Path, line: str = "landline") -> dict[str, str]:
    """A data folder over a landline, a cellular line, or "mixed": one or the other by speaker.

    Returns each utterance's line, which `utt2line` lists too.
    """
    recordings = read_data_folder(source)
    # Two by two, so that each half of `common.Corpus` has both lines.
    mixed = {name: LINES[n // 2 % 2] for n, name in enumerate(_by_speaker(recordings))}
    lines = {r.id: mixed[r.speaker or r.id] if line == "mixed" else line for r in recordings}
    paths = {
        r.id: _write_audio(target, r.id, transmit(r.read(RATE), lines[r.id])) for r in recordings
    }
    write_table(target / "wav.scp", paths.items())
    write_table(target / "utt2line", lines.items())
    for name in "text", "utt2spk", "spk2utt", "spk2gender":
        if (source / name).exists():
            shutil.copyfile(source / name, target / name)
    return lines


def write_subset(source: Path, target: Path, some: Sequence[Recording]) -> None:
    """A data folder that points to some of another's recordings."""
    target.mkdir(parents=True)
    text = {name: words for _, name, words in read_table(source / "text")}
    write_table(target / "wav.scp", ((r.id, r.path.absolute()) for r in some))
    write_table(target / "utt2spk", ((r.id, r.speaker) for r in some))
    write_table(target / "text", ((r.id, text[r.id]) for r in some))
    shutil.copyfile(source / "spk2gender", target / "spk2gender")


@dataclass(frozen=True)
class Turn:
    """A true segment: the whole of a source utterance."""

    id: str
    call: str
    channel: int
    start: Seconds
    end: Seconds

    @property
    def side(self) -> str:
        return f"{self.call}-{'AB'[self.channel - 1]}"


def write_calls(source: Path, target: Path, *, cross_talk: bool = True) -> list[Turn]:
    """Calls between pairs of speakers: side A on a landline, and side B on a cellular line.

    `target` becomes a data folder of the true segments, with the calls in `audio/` and the
    references in `text` and `stm`. Each call stays within one half of `common.Corpus`.
    """
    speakers = list(_by_speaker(read_data_folder(source)).values())
    ordered, turns, paths = speakers[::2] + speakers[1::2], [], {}
    for number, first in enumerate(range(0, len(ordered), 2)):
        name, rng = f"call{number:02}", np.random.default_rng(number)
        voices, own = _converse(name, ordered[first : first + 2], rng)
        paths[name] = _write_audio(target, name, connect(voices, rng, cross_talk=cross_talk).T)
        turns += own
    text = {name: words for _, name, words in read_table(source / "text")}
    tables = {
        "wav.scp": {t.side: paths[t.call] for t in turns},
        "reco2channel": {t.side: t.channel for t in turns},
        "segments": {t.id: f"{t.side} {t.start} {t.end}" for t in turns},
        "utt2spk": {t.id: t.side for t in turns},
        "text": {t.id: text[t.id] for t in turns},
    }
    for name, table in tables.items():
        write_table(target / name, table.items())
    by_side = sorted(turns, key=lambda turn: turn.side)
    rows = ((t.call, t.channel, t.side, t.start, t.end, text[t.id]) for t in by_side)
    write_table(target / "stm", rows)
    return turns


def _converse(
    name: str, speakers: Sequence[Sequence[Recording]], rng: np.random.Generator
) -> tuple[Samples, list[Turn]]:
    """The two voices [2, samples], which take turns with a pause or an overlap."""
    placed, ends = [], [RATE, RATE]
    for pair in zip_longest(*speakers):
        for side, recording in enumerate(pair):
            if recording is not None:
                overlaps = rng.random() < _OVERLAP_SHARE
                gap = -rng.uniform(1, 2.5) if overlaps else rng.uniform(0, 2)
                start = max(max(ends) + round(gap * RATE), ends[side] + RATE // 2)
                placed.append((recording.id, side, start, recording.read(RATE)))
                ends[side] = start + len(placed[-1][-1])
    voices = np.zeros((2, max(ends) + RATE), np.float32)
    for _, side, start, samples in placed:
        voices[side, start : start + len(samples)] = samples * _gain(_SPEECH_DB) / samples.std()
    return voices, [
        Turn(each, name, side + 1, start / RATE, (start + len(samples)) / RATE)
        for each, side, start, samples in placed
    ]


def connect(voices: Samples, rng: np.random.Generator, *, cross_talk: bool = True) -> Samples:
    """Each side gets the other's echo, 12 to 30 dB down and up to 200 ms late; line noise, 30 to
    40 dB down; and a gain within 6 dB.
    """
    sides = []
    for own, other, line in zip(voices, voices[::-1], LINES, strict=True):
        delay, loss = round(rng.uniform(0, 0.2) * RATE), rng.uniform(12, 30)
        echo = signal.sosfilt(_ECHO_PATH, np.pad(other, (delay, 0))[: len(own)]) * _gain(-loss)
        noise = rng.standard_normal(len(own)) * _gain(_SPEECH_DB - rng.uniform(30, 40))
        sides.append(transmit((own + cross_talk * echo + noise) * _gain(rng.uniform(-6, 6)), line))
    return np.stack(sides)


def _gain(decibels: float) -> float:
    return 10 ** (decibels / 20)


def _by_speaker(recordings: Iterable[Recording]) -> dict[str, list[Recording]]:
    groups = defaultdict(list)
    for recording in recordings:
        groups[recording.speaker or recording.id].append(recording)
    return dict(sorted(groups.items()))


def _write_audio(folder: Path, name: str, samples: Samples) -> Path:
    path = Path("audio", file_name(name, ".wav"))
    (folder / "audio").mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / path, samples, RATE, "ULAW")
    return path


def write_table(path: Path, rows: Iterable[Iterable[object]]) -> None:
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=[*LINES, "mixed", "calls"])
    parser.add_argument("source", type=Path)
    parser.add_argument("target", type=Path)
    arguments = parser.parse_args()
    if arguments.kind == "calls":
        write_calls(arguments.source, arguments.target)
    else:
        write_copy(arguments.source, arguments.target, arguments.kind)
