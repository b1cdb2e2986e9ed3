"""`fstasr decode -`: audio from standard input."""

import shutil
import sys
from collections.abc import Iterator

from fstasr.audio.pipe import read_pipe
from fstasr.cli.output import TranscriptWriter
from fstasr.recognize.engine import Engine
from fstasr.recognize.live import PAUSE, AudioStream
from fstasr.transcript.hypothesis import Hypothesis, Transcript

_ID = "stdin"


def decode_pipe(
    engine: Engine, writer: TranscriptWriter, raw_rate: int | None, channel: int | None
) -> None:
    """Each utterance is written when it ends; a format that holds only one waits for the end."""
    rate, stream = engine.scorer.model.sample_rate, AudioStream(engine, None, PAUSE)

    def transcripts() -> Iterator[Transcript]:
        length, written, spent = 0, 0, 0.0
        for samples in read_pipe(
            sys.stdin.buffer, sample_rate=rate, raw_rate=raw_rate, channel=channel
        ):
            length += len(samples)
            ended = stream.accept(samples)
            _show("")
            for utterance in () if writer.format.holds_one_utterance else ended:
                written, spent = written + len(utterance.words), spent + utterance.cost
                yield Transcript(_ID, utterance)
            if sys.stderr.isatty():
                _show(" ".join(word.text for word in stream.partial().words[written:]))
        _show("")
        whole = stream.finish()
        if len(whole.words) > written or not written:
            rest = Hypothesis(whole.words[written:], whole.cost - spent, whole.reached_final)
            yield Transcript(_ID, rest, length / rate)

    writer.write(transcripts(), words_only=True)


def _show(text: str) -> None:
    """Rewrite the terminal's last line."""
    if sys.stderr.isatty():
        shown = "".join(filter(str.isprintable, text))[1 - shutil.get_terminal_size().columns :]
        sys.stderr.write(f"\r\x1b[K{shown}")
        sys.stderr.flush()
