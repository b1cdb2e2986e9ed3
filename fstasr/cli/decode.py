"""`fstasr decode`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from fstasr.cli import messages, options
from fstasr.core.errors import FstasrError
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
        Option(metavar="F", help="Phrases to favour, one a line; a tab and a factor may follow."),
    ] = None,
    hotword_factor: Annotated[
        float | None,
        Option(help="What a hotword's probability is multiplied by.", show_default="up to 1000"),
    ] = None,
    add_words: Annotated[
        Path | None, Option(metavar="F", help="New words, one a line; phones may follow.")
    ] = None,
    slot: options.Slots = None,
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
    from fstasr.acoustic.kaldi.files import is_kaldi_model
    from fstasr.adapt.stored import Transforms
    from fstasr.cli.live import decode_pipe
    from fstasr.cli.output import TranscriptWriter
    from fstasr.core.executor import open_executor
    from fstasr.core.files import check_writable
    from fstasr.data.data_folder import Recording
    from fstasr.data.inputs import find_utterances
    from fstasr.graph.opening import open_graph
    from fstasr.recognize.batch import LatticeFolder, recognize_all
    from fstasr.recognize.earlier import lattice_results, transcript_results
    from fstasr.recognize.extension import Extension
    from fstasr.recognize.journal import contents, journal_beside, weights
    from fstasr.recognize.recognizer import Recognizer
    from fstasr.recognize.speakers.adaptation import Plan, find_transforms
    from fstasr.scoring.score import transcript_file
    from fstasr.segment.segments import only_audio, recognize_segmented

    is_pipe = Path("-") in inputs
    if is_pipe and (len(inputs) > 1 or lattices):
        raise BadParameter("`-` takes no other input, and no --lattices")
    is_adapted = bool(adapt or adapt_steps or adapt_on or adapt_rounds > 1)
    if is_adapted and adapt is False:
        raise BadParameter("--no-adapt does not go with the other --adapt options")
    later_passes = choose, transforms, save_transforms, within, extend_vocabulary
    if is_pipe and any((is_adapted, segment, *later_passes)):
        raise BadParameter("`-` is decoded as it arrives, in one pass; give a file for more")
    found = find_utterances(
        [] if is_pipe else inputs, channel=channel, allow_commands=allow_commands
    )
    writer = TranscriptWriter.prepare(format, output, len(found.utterances))
    folder = None if lattices is None else LatticeFolder(lattices.absolute(), lattice_format)
    if folder:
        check_writable(folder.path / lattice_format.suffix)
    if save_transforms:
        check_writable(save_transforms)
    earlier = None if within is None else lattice_results(within)
    plan = Plan(
        stored=None if transforms is None else Transforms.load(transforms),
        words=earlier if adapt_on is None else transcript_results(adapt_on),
        distance=group_by,
        models=choose or (),
        margin=choose_margin,
        rounds=adapt_rounds,
        by_confidence=by_confidence,
    )
    chosen = open_graph(model, graph)
    if not (is_pipe or segment) and is_kaldi_model(
        chosen.model
    ):  # which takes a data folder's features
        found = find_utterances(
            inputs, channel=channel, allow_commands=allow_commands, model=chosen.model
        )
    for name, filling in options.slot_files(slot).items():
        chosen = chosen.fill(name, filling)
    recognizer = Recognizer(
        graph=chosen.add_words(add_words) if add_words else chosen,
        hotwords=hotwords or (),
        hotword_factor=hotword_factor,
        rescore=rescore,
        consensus=consensus,
        duration_weight=duration_weight,
        adapt=adapt_steps or is_adapted or adapt,
        lattice_beam=lattice_beam,
        beam=beam,
        max_active=max_active,
        min_active=min_active,
        acoustic_scale=acoustic_scale,
        word_penalty=word_penalty,
    )
    if is_pipe:
        decode_pipe(recognizer, writer, sample_rate, channel)
        return
    extension = None if extend_vocabulary is None else Extension(recognizer, extend_vocabulary)
    failures, count = messages.Failures(), len(found.utterances)

    def settings() -> object:
        """All that decides a transcript, by content. The graph holds its slots and new words."""
        has_audio = any(isinstance(each, Recording) for each in found.utterances)
        own = chosen.model if has_audio or not chosen.is_ctc else None
        return (
            (recognizer.graph._digest(), *weights([own, *plan.models])),
            contents(hotwords, transforms, within, extend_vocabulary),
            contents(adapt_on and transcript_file(adapt_on)),
            (recognizer.decoder.settings, hotword_factor, rescore, consensus, duration_weight),
            (adapt, adapt_steps, adapt_rounds, by_confidence, group_by, choose_margin, folder),
        )

    with open_executor(jobs, cluster) as executor, journal_beside(output, settings) as journal:

        def recognize(utterances: list[Any]) -> Iterator[Transcript | FstasrError]:
            adapted = find_transforms(recognizer, utterances, executor, plan)
            if save_transforms:
                adapted.save(save_transforms)
            return recognize_all(
                recognizer,
                utterances,
                executor,
                lattices=folder,
                journal=journal,
                transforms=adapted,
                within=earlier,
                extender=extension,
            )

        results = (
            recognize_segmented(only_audio(found.utterances), executor, recognize)
            if segment
            else recognize(found.utterances)
        )
        transcripts = failures.passing(messages.with_progress(results, count, "decoding"))
        writer.write(_flag_partial(transcripts), words_only=found.is_lone_audio_file)
    failures.exit_if_any()


def _flag_partial(transcripts: Iterable[Transcript]) -> Iterator[Transcript]:
    for transcript in transcripts:
        if not transcript.hypothesis.reached_final:
            messages.warning(
                f"{transcript.id}: no path reached a final state, so this is the best partial "
                "one; the speech may be cut off, or --beam too narrow"
            )
        yield transcript
