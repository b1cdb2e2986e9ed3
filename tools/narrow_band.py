"""Wide-band Gaussian models on narrow-band speech, with and without fitting them to its band.

FSDD names the folder `recordings` of the Free Spoken Digit Dataset.
"""

import io
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import soundfile
import soxr
from common import Corpus, gain, mini_graph, print_table, run_parts, work_folder
from scipy import signal
from telephone import RATE, transmit, write_table

import fstasr
from fstasr.core.types import Samples
from fstasr.data.data_folder import Recording
from fstasr.features.band import WIDE
from fstasr.features.band_edge import detect_band

_WIDE_RATE = 16000
_DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_DIGIT_TUNING = ("george", "lucas", "theo")
_LOW_CUT = signal.butter(4, 300, "highpass", fs=RATE, output="sos")

Channel = Callable[[Samples], Samples]


def _through(rate: int, line: Channel = np.asarray) -> Channel:
    """Down to a rate, over a line, and up again to 16 bits."""
    return lambda x: _coded(
        soxr.resample(line(soxr.resample(x, _WIDE_RATE, rate)), rate, _WIDE_RATE), "PCM_16"
    )


def _coded(samples: Samples, subtype: str, format: str = "WAV", rate: int = _WIDE_RATE) -> Samples:
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=format)
    file.seek(0)
    return soundfile.read(file, dtype="float32")[0]


_CHANNELS = {
    "11 kHz": _through(11025),
    "8 kHz": _through(RATE),
    "300 to 3,400 Hz, μ-law": _through(RATE, lambda x: transmit(signal.sosfilt(_LOW_CUT, x))),
    "8 kHz, GSM": _through(RATE, lambda x: _coded(np.clip(x, -0.99, 0.99), "GSM610", rate=RATE)),
    "300 to 3,400 Hz, GSM and μ-law": _through(
        RATE, lambda x: transmit(signal.sosfilt(_LOW_CUT, x), "cellular")
    ),
}


def _write(folder: Path, recordings: list[Recording], channel: Channel) -> Path:
    folder.mkdir(exist_ok=True)
    for each in recordings:
        soundfile.write(folder / f"{each.id}.wav", channel(each.read(_WIDE_RATE)), _WIDE_RATE)
    write_table(folder / "wav.scp", ((each.id, f"{each.id}.wav") for each in recordings))
    write_table(folder / "utt2spk", ((each.id, each.speaker) for each in recordings))
    return folder


def _heard(inputs: Path, **options: object) -> dict[str, str]:
    results = fstasr.Recognizer(**options).transcribe_all(inputs)
    return {name: hypothesis.text for name, hypothesis in results}


def _compare(
    corpus: Corpus, recordings: list[Recording], channels: Mapping[str, Channel], **options: object
) -> None:
    with work_folder() as work:
        wide = corpus.error(_heard(_write(work / "band", recordings, np.asarray), **options))
        rows = [["16 kHz", wide, wide, "", ""]]
        for name, channel in channels.items():
            folder = _write(work / "band", recordings, channel)
            before, after = (_heard(folder, bandwidth=x, **options) for x in ("full", "auto"))
            errors = corpus.error(before), corpus.error(after)
            rows.append([name, *errors, errors[1] / wide, gain(corpus.text, before, after)])
    print_table(["speech", "WER, unfitted", "WER, fitted", "× 16 kHz", "gain, %"], rows)


def builtin(corpus: Corpus) -> None:
    """The built-in model, on the held-out half"""
    _compare(corpus, corpus.held_out, _CHANNELS)


def trained(corpus: Corpus) -> None:
    """Mini LibriSpeech's SAT model, adapted, on every other utterance of the held-out half"""
    with work_folder() as work:
        graph = mini_graph(corpus, work, until="sat", probabilities=False)
        _compare(corpus, corpus.held_out[::2], {"8 kHz": _CHANNELS["8 kHz"]}, graph=graph)


def digits(_: Corpus) -> None:
    """The built-in model on real isolated digits at 8 kHz, under a grammar of ten words"""
    if not (folder := os.environ.get("FSDD")):
        sys.exit("set FSDD to the Free Spoken Digit Dataset's folder `recordings`")
    with work_folder() as work:
        grammar = f"#JSGF V1.0;\ngrammar digits;\npublic <digit> = {' | '.join(_DIGITS)};\n"
        (work / "digits.gram").write_text(grammar)
        graph = fstasr.compile_graph(grammar=work / "digits.gram")
    heard = [_heard(Path(folder), graph=graph, bandwidth=x) for x in ("full", "auto")]
    said = {name: _DIGITS[int(name[0])] for name in heard[0]}
    tuning = {name for name in said if name.split("_")[1] in _DIGIT_TUNING}
    rows = []
    for title, names in ("tuning", tuning), ("held out", set(said) - tuning), ("all", set(said)):
        before, after = ({name: each[name] for name in sorted(names)} for each in heard)
        errors = [100 * np.mean([x[name] != said[name] for name in x]) for x in (before, after)]
        rows.append([title, len(names), *errors, gain(said, before, after)])
    print_table(["speakers", "digits", "errors, unfitted", "errors, fitted", "gain, %"], rows)


def detection(corpus: Corpus) -> None:
    """How many of the held-out half's recordings are taken for narrow-band"""
    whole = [each.read(_WIDE_RATE) for each in corpus.held_out]
    muffle, narrow = signal.butter(4, 2000, fs=_WIDE_RATE, output="sos"), _CHANNELS["8 kHz"]
    channels: dict[str, Channel] = {
        "16 kHz": np.asarray,
        "16 kHz, 40 dB down": lambda x: _coded(x / 100, "PCM_16"),
        "16 kHz, muffled above 2 kHz": lambda x: _coded(signal.sosfilt(muffle, x), "PCM_16"),
        "16 kHz, μ-law": lambda x: _coded(x, "ULAW"),
        **_CHANNELS,
        "8 kHz, upsampled linearly": lambda x: np.convolve(
            np.repeat(narrow(x)[::2], 2), [0.5, 0.5]
        ),
        "8 kHz, upsampled, then MP3": lambda x: _coded(narrow(x), "MPEG_LAYER_III", "MP3"),
        "8 kHz, upsampled, then μ-law": lambda x: _coded(narrow(x), "ULAW"),
    }
    rows = []
    for name, channel in channels.items():
        sounds = [channel(each) for each in whole]
        pieces = [each[_WIDE_RATE : 3 * _WIDE_RATE // 2] for each in sounds]
        counts = [sum(detect_band(x, _WIDE_RATE) != WIDE for x in of) for of in (sounds, pieces)]
        rows.append([name, *counts])
    print_table(["speech", f"whole, of {len(whole)}", "half a second of each"], rows)


if __name__ == "__main__":
    parts = builtin, trained, digits, detection
    run_parts({part.__name__: part for part in parts}, __doc__)
