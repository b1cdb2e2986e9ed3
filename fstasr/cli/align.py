"""`fstasr align`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli import messages, options
from fstasr.cli.compile import Blank, FrameShift, LexiconFile, RulesFile, token_or_column
from fstasr.core.builtin import BUILTIN
from fstasr.core.formats import Format

TextFile = Annotated[
    Path | None,
    Option(
        "--text",
        metavar="FILE",
        help="Lines of `ID words`; for one utterance, its text or its subtitles.",
        show_default="a data folder's text, or .txt or .lab beside the audio",
    ),
]
Model = Annotated[str, Option(metavar="M", help=options.MODELS)]
Guess = Annotated[bool, Option(help="Guess the phones of words that the lexicon lacks.")]


class AlignmentFormat(StrEnum):
    ctm = "ctm"
    textgrid = "textgrid"
    json = "json"
    srt = "srt"
    vtt = "vtt"


def align(
    inputs: options.Inputs,
    text: TextFile = None,
    transcript: Annotated[
        str | None, Option(metavar="WORDS", help="What the one utterance says.")
    ] = None,
    model: Model = BUILTIN,
    lexicon: LexiconFile = None,
    rules: RulesFile = None,
    guess: Guess = True,
    language: Annotated[
        str | None,
        Option(
            metavar="L",
            help="In which the text's numbers are read out; it chooses an MMS model's adapter.",
            show_default="en",
        ),
    ] = None,
    blank: Blank = None,
    frame_shift: FrameShift = None,
    beam: Annotated[
        float | None, Option(help="Of the first try; it widens if no path fits.", show_default="40")
    ] = None,
    format: Annotated[
        AlignmentFormat | None, Option("--format", show_default="by the ending of --output, or ctm")
    ] = None,
    phones: Annotated[
        bool, Option("--phones", help="Write phones to the CTM. The other formats hold both.")
    ] = False,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            help="A file; for textgrid, srt or vtt of several utterances, a folder.",
            show_default="stdout",
        ),
    ] = None,
    channel: options.Channel = None,
    allow_commands: options.AllowCommands = False,
    device: options.Device = "cpu",
    bandwidth: options.Bandwidth = "auto",
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
) -> None:
    """Find the times of the words and phones of a known transcript.

    Examples: fstasr align talk.wav --text talk.txt -o talk.TextGrid

    fstasr align film.mp4 --text late.srt -o retimed.srt
    """
    from fstasr.align.aligner import Aligner, forced_aligner
    from fstasr.cli.output import TranscriptWriter, emit, note_assumed_frame_shift
    from fstasr.core.executor import open_executor
    from fstasr.core.files import file_name, write_text
    from fstasr.data.transcribed import find_transcribed

    if text is not None and transcript is not None:
        raise BadParameter("give either it or --text", param_hint="--transcript")
    items = find_transcribed(
        inputs, text=text, transcript=transcript, channel=channel, allow_commands=allow_commands
    )
    ending = output.suffix.lower() if output else ""
    by_ending = (f for f in AlignmentFormat if ending in (f".{f}", Format(f).suffix))
    chosen = Format(format or next(by_ending, AlignmentFormat.ctm))
    is_folder = TranscriptWriter.prepare(chosen, output, len(items)).is_folder
    aligner = Aligner(
        model,
        lexicon=lexicon,
        rules=rules,
        guess=guess,
        blank=token_or_column(blank),
        frame_shift=frame_shift,
        beam=beam,
        language=language,
        device=device,
        bandwidth=bandwidth,
    )
    if frame_shift is None:
        note_assumed_frame_shift(model, "give")
    failures = messages.Failures()
    with open_executor(jobs, cluster) as executor:
        results = messages.with_progress(
            forced_aligner(aligner).align_all(items, executor), len(items), "aligning"
        )
        texts = (
            (name, alignment.format(chosen, id=name, phones=phones))
            for name, alignment in failures.passing(results)
        )
        if output is not None and is_folder:
            for name, content in texts:
                write_text(output / file_name(name, chosen.suffix), content)
        else:
            emit((content for _, content in texts), output)
    failures.exit_if_any()
