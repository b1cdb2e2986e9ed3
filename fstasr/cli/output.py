"""Where results go: stdout, one file, or a file for each utterance."""

import shutil
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile

from fstasr.cli import messages
from fstasr.core.errors import FstasrError
from fstasr.core.files import (
    check_writable,
    encoded,
    file_name,
    is_stream,
    write_atomically,
    write_text,
)
from fstasr.core.formats import Format
from fstasr.transcript.formats import format_transcript
from fstasr.transcript.hypothesis import Transcript

_IN_MEMORY_BYTES = 1 << 26


def emit(texts: Iterable[str], output: Path | None) -> None:
    """Print each text as it comes, or write them all to a file that appears when complete."""
    if output is None:
        for text in texts:
            sys.stdout.write(text)
            sys.stdout.flush()
        return
    if is_stream(output):
        with write_atomically(output) as stream:
            for text in texts:
                stream.write(encoded(text))
                stream.flush()
        return
    # The draft is opened last, so that a kill during the work leaves none behind.
    with SpooledTemporaryFile(_IN_MEMORY_BYTES) as held:
        for text in texts:
            held.write(encoded(text))
        held.seek(0)
        with write_atomically(output) as file:
            shutil.copyfileobj(held, file)


def note_assumed_frame_shift(model: str | None, remedy: str) -> None:
    """For output with times."""
    from fstasr.acoustic.load import TOKEN_LIST_FRAME_SHIFT, has_doubtful_frame_shift

    if model and has_doubtful_frame_shift(model):
        messages.note(
            f"times assume a frame every {TOKEN_LIST_FRAME_SHIFT} s, as a token list states none; "
            f"{remedy} --frame-shift, which is often 0.04 or 0.08 for such tokens"
        )


@dataclass(frozen=True)
class TranscriptWriter:
    format: Format
    output: Path | None
    is_folder: bool

    @classmethod
    def prepare(cls, format: Format | None, output: Path | None, count: int) -> "TranscriptWriter":
        """Check the choice of format and place for `count` utterances, before any work is done."""
        ending = output.suffix.lower() if output else ""
        format = format or next((f for f in Format if f.suffix.lower() == ending), Format.text)
        is_folder = format.holds_one_utterance and (count > 1 or bool(output and output.is_dir()))
        if is_folder and (output is None or is_stream(output)):
            raise FstasrError(
                f"a {format} file holds one utterance, and there are {count}; give -o FOLDER"
            )
        if output is not None:
            check_writable(output / format.suffix if is_folder else output)
        return cls(format, output, is_folder)

    def write(self, transcripts: Iterable[Transcript], *, words_only: bool = False) -> None:
        def text(transcript: Transcript) -> str:
            name = None if words_only and self.format is Format.text else transcript.id
            return format_transcript(
                name, transcript.hypothesis, self.format, duration=transcript.duration
            )

        if self.output is None or not self.is_folder:
            emit(map(text, transcripts), self.output)
            return
        for transcript in transcripts:
            write_text(self.output / file_name(transcript.id, self.format.suffix), text(transcript))
