"""`fstasr decode -`: audio from standard input."""

import shutil
import sys
from collections.abc import Iterator

from fstasr.audio.pipe import read_pipe
from fstasr.cli.output import TranscriptWriter
from fstasr.recognize.recognizer import Recognizer
from fstasr.transcript.hypothesis import Hypothesis, Transcript

_ID = "stdin"


def decode_pipe(
    recognizer: Recognizer, writer: TranscriptWriter, raw_rate: int | None, channel: int | None
) -> None:
    """Each utterance is written when it ends; a format that holds only one waits for the end."""
    rate, stream = recognizer._acoustics().sample_rate, recognizer.stream()

    def transcripts() -> Iterator[Transcript]:
        length = written = 0
        for samples in read_pipe(
            sys.stdin.buffer, sample_rate=rate, raw_rate=raw_rate, channel=channel
        ):
            length += len(samples)
            ended = stream.accept(samples)
            _show("")
            for utterance in () if writer.format.holds_one_utterance else ended:
                written += len(utterance.words)
                yield Transcript(_ID, utterance)
            if sys.stderr.isatty():
                _show(" ".join(word.text for word in stream.partial().words[written:]))
        _show("")
        whole = stream.finish()
        if len(whole.words) > written or not written:
            cost = (
                whole.cost - sum(u.cost for u in stream._utterances[:-1]) if written else whole.cost
            )
            yield Transcript(
                _ID, Hypothesis(whole.words[written:], cost, whole.reached_final), length / rate
            )

    writer.write(transcripts(), words_only=True)


def _show(text: str) -> None:
    """Rewrite the terminal's last line."""
    if sys.stderr.isatty():
        shown = "".join(filter(str.isprintable, text))[1 - shutil.get_terminal_size().columns :]
        sys.stderr.write(f"\r\x1b[K{shown}")
        sys.stderr.flush()
