"""`fstasr segment`."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli import messages, options


class SegmentFormat(StrEnum):
    segments = "segments"
    rttm = "rttm"
    folder = "folder"


def segment(
    inputs: options.Inputs,
    format: Annotated[
        SegmentFormat | None,
        Option(
            help="Kaldi's segments, RTTM, or a whole Kaldi data folder.",
            show_default="rttm for an --output that ends so, or segments",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A file, or the folder.", show_default="stdout")
    ] = None,
    pause: Annotated[float, Option(min=0, help="Seconds of pause that end a segment.")] = 0.8,
    padding: Annotated[float, Option(min=0, help="Seconds kept around the speech.")] = 0.25,
    longest: Annotated[float, Option(min=1, help="The most seconds in a segment.")] = 30.0,
    cross_talk: Annotated[
        bool, Option(help="Leave out what leaks from one side of a call into the other.")
    ] = True,
    noise: Annotated[bool, Option("--noise", help="In RTTM, list the noises too.")] = False,
    channel: Annotated[
        int | None,
        Option(min=1, help="The audio channel, from 1.", show_default="both sides of a call"),
    ] = None,
    allow_commands: options.AllowCommands = False,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Find the speech in recordings, and on each side of two-channel calls.

    Example: fstasr segment call.wav -o call.rttm
    """
    from fstasr.cli.output import emit
    from fstasr.core.errors import FstasrError
    from fstasr.core.executor import open_executor
    from fstasr.core.files import check_writable
    from fstasr.data.data_folder import Recording
    from fstasr.data.inputs import find_utterances
    from fstasr.segment import files as segment_files
    from fstasr.segment.chop import SegmentOptions
    from fstasr.segment.segments import Segment, find_segments, only_audio

    is_rttm = output is not None and output.suffix.lower() == ".rttm"
    format = format or (SegmentFormat.rttm if is_rttm else SegmentFormat.segments)
    folder = output if format is SegmentFormat.folder else None
    if format is SegmentFormat.folder and folder is None:
        raise BadParameter("--format folder needs -o FOLDER")
    if noise and format is not SegmentFormat.rttm:
        raise BadParameter("--noise needs --format rttm")
    settings = SegmentOptions(pause=pause, padding=padding, longest=longest, cross_talk=cross_talk)
    found = find_utterances(inputs, channel=channel, allow_commands=allow_commands)
    recordings, failures = only_audio(found.utterances), messages.Failures()
    if output is not None:
        (segment_files.check_new_folder if folder else check_writable)(output)

    def results() -> Iterator[tuple[Recording, list[Segment]] | FstasrError]:
        with open_executor(jobs, cluster) as executor:
            each = find_segments(recordings, executor, settings)
            for recording, segments in zip(recordings, each, strict=True):
                if isinstance(segments, FstasrError):
                    yield segments
                    continue
                if not any(part.kind == "speech" for part in segments):
                    messages.warning(f"{recording.where}: no speech was found")
                yield recording, segments

    done = failures.passing(messages.with_progress(results(), len(recordings), "segmenting"))
    if folder:
        segment_files.write_data_folder(folder, done)
    elif format is SegmentFormat.rttm:
        emit((segment_files.format_rttm(*pair, noise=noise) for pair in done), output)
    else:
        emit((segment_files.format_kaldi(segments) for _, segments in done), output)
    failures.exit_if_any()
