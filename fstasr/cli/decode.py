"""`fstasr decode`."""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from fstasr.cli import messages, options
from fstasr.core.errors import UsageError
from fstasr.core.formats import Distance, LatticeFormat
from fstasr.transcript.hypothesis import Transcript


def _adaptation(help: str, **settings: Any) -> Any:
    return Option(help=help, rich_help_panel="Adaptation and later passes", **settings)


def decode(
    inputs: options.Inputs,
    graph: options.GraphFile = None,
    model: options.Model = None,
    format: options.OutputFormat = None,
    output: options.Output = None,
    hotwords: Annotated[
        Path | None,
        Option(metavar="F", help="Phrases to favour, perhaps with factors: lines, CSV or JSON."),
    ] = None,
    hotword_factor: Annotated[
        float | None,
        Option(help="What a hotword's probability is multiplied by.", show_default="up to 1000"),
    ] = None,
    add_words: Annotated[
        Path | None, Option(metavar="F", help="New words, one a line; phones may follow.")
    ] = None,
    slot: options.Slots = None,
    language: options.Language = None,
    written: Annotated[
        bool, Option("--written", help="Write numbers as people do: $21.50, March 3rd, 1984.")
    ] = False,
    lattices: Annotated[
        Path | None, Option(metavar="DIR", help="Also write each utterance's lattice here.")
    ] = None,
    lattice_format: Annotated[
        LatticeFormat, Option(help="The format of --lattices.")
    ] = LatticeFormat.slf,
    consensus: Annotated[
        bool | None,
        Option(
            help="Take the words, with confidences, from a confusion network.",
            show_default="the graph's choice",
        ),
    ] = None,
    rescore: Annotated[
        bool, Option(help="Apply the whole LM, if it was pruned for the graph.")
    ] = True,
    duration_weight: Annotated[
        float, Option(help="Rescore with the phone durations of a model from `fstasr train`.")
    ] = 0.0,
    segment: Annotated[
        bool, Option("--segment", help="Find the speech first; in a call, on each side.")
    ] = False,
    adapt: Annotated[
        bool | None,
        _adaptation("Fit a Gaussian model to each speaker.", show_default="if trained for it"),
    ] = None,
    adapt_steps: Annotated[
        str | None, _adaptation("How, such as vtln,cmllr,mllr:5.", metavar="STEPS")
    ] = None,
    adapt_rounds: Annotated[int, _adaptation("How often to decode and adapt.", min=1, max=9)] = 1,
    adapt_on: Annotated[
        Path | None, _adaptation("Adapt on this transcript, such as another system's.", metavar="F")
    ] = None,
    by_confidence: Annotated[bool, _adaptation("Weight each word by its confidence.")] = True,
    group_by: Annotated[
        Distance, _adaptation("How recordings of unknown speakers are pooled.")
    ] = Distance.mllr,
    choose: Annotated[
        list[str] | None, _adaptation("A model to choose for each speaker; repeat it.", metavar="M")
    ] = None,
    choose_margin: Annotated[
        float, _adaptation("The first model's head start, in log-likelihood a frame.")
    ] = 0.0,
    transforms: Annotated[Path | None, _adaptation("Use these transforms.", metavar="F")] = None,
    save_transforms: Annotated[Path | None, _adaptation("Write them here.", metavar="F")] = None,
    within: Annotated[
        Path | None, _adaptation("Search only these lattices, from an earlier pass.", metavar="DIR")
    ] = None,
    extend_vocabulary: Annotated[
        str | None, _adaptation("Add a pass that finds this larger LM's words.", metavar="LM")
    ] = None,
    channel: options.Channel = None,
    sample_rate: Annotated[
        int | None,
        Option(help="Of 16-bit samples without a header on stdin.", show_default="the model's"),
    ] = None,
    allow_commands: options.AllowCommands = False,
    device: options.Device = "cpu",
    bandwidth: options.Bandwidth = "auto",
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    beam: options.Beam = None,
    max_active: options.MaxActive = None,
    min_active: options.MinActive = None,
    acoustic_scale: options.AcousticScale = None,
    word_penalty: options.WordPenalty = None,
    lattice_beam: options.LatticeBeam = None,
) -> None:
    """Turn speech, or an acoustic model's scores, into words. The input - is stdin.

    Example: fstasr decode talk.wav --format srt -o talk.srt
    """
    given = {**locals(), "slot": options.slot_files(slot)}
    from fstasr.cli.live import decode_pipe
    from fstasr.cli.output import TranscriptWriter, note_assumed_frame_shift
    from fstasr.recognize.options import DecodeOptions

    if inputs == [Path("-")] and _has_matrices_on_stdin():
        given["inputs"] = [Path("ark:-")]
    try:
        asked = DecodeOptions(**given)
    except UsageError as error:
        raise BadParameter(str(error)) from None
    count, failures = len(asked.found.utterances), messages.Failures()
    writer = TranscriptWriter.prepare(format, output, count)
    if asked.is_pipe:
        decode_pipe(asked.engine, writer, sample_rate, channel)
        return
    with asked.running() as results:
        used = asked.engine.graph
        if writer.format.name not in ("text", "trn") and not used.model_id.keeps_frame_shift:
            note_assumed_frame_shift(used.model, "compile with")
        transcripts = failures.passing(messages.with_progress(results, count, "decoding"))
        writer.write(_flag_partial(transcripts), words_only=asked.found.is_lone_audio_file)
    failures.exit_if_any()


def _has_matrices_on_stdin() -> bool:
    """Else they would be taken for samples without a header."""
    from fstasr.data.matrices import kind_by_content

    peek = getattr(getattr(sys.stdin, "buffer", None), "peek", None)
    return bool(peek and not sys.stdin.isatty() and kind_by_content(peek(4096)))


def _flag_partial(transcripts: Iterable[Transcript]) -> Iterator[Transcript]:
    for transcript in transcripts:
        if not transcript.hypothesis.reached_final:
            messages.warning(
                f"{transcript.id}: no path reached a final state, so this is the best partial "
                "one; the speech may be cut off, or --beam too narrow"
            )
        yield transcript
