"""The lattice commands that choose words."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import options
from fstasr.cli.lattice import shared, writing
from fstasr.cli.options import numbers
from fstasr.cli.output import TranscriptWriter, emit
from fstasr.core.formats import Format


@shared.with_reader
def best(
    reader: shared.Reader,
    paths: shared.Paths,
    format: options.OutputFormat = None,
    output: options.Output = None,
) -> None:
    """Print each lattice's best path.

    Example: fstasr lattice best lat.1.gz --words words.txt --acoustic-scale 0.1
    """
    reader.needs_times = writing.shows_times(format, output)
    writing.write_best(reader.read(paths), format, output)


@shared.with_reader
def nbest(
    reader: shared.Reader,
    paths: shared.Paths,
    n: Annotated[int, Option("-n", "--n", min=1, max=1_000_000, help="The most strings.")] = 10,
    costs: Annotated[bool, Option("--costs", help="In text, put the cost after the id.")] = False,
    format: options.OutputFormat = None,
    output: options.Output = None,
) -> None:
    """Print the best distinct word strings, named ID-1, ID-2 and so on.

    Example: fstasr lattice nbest lattices/ -n 5 --costs
    """
    from fstasr.lattice.collection import lattice_of
    from fstasr.transcript.hypothesis import Transcript

    reader.needs_times = writing.shows_times(format, output)
    ranked = (
        Transcript(f"{name}-{rank}", hypothesis)
        for name, found in reader.map(paths, lambda _, item: lattice_of(item).nbest(n))
        for rank, hypothesis in enumerate(found, 1)
    )
    if not costs:
        writing.write_transcripts(ranked, format, output)
    elif TranscriptWriter.prepare(format, output, 1).format is Format.text:
        emit(map(writing.line_with_cost, ranked), output)
    else:
        raise BadParameter("--costs is for text; --format json always holds them")


@shared.with_reader
def rescore(
    reader: shared.Reader,
    paths: shared.Paths,
    lms: Annotated[
        list[str],
        Option("--lm", metavar="LM", help="A file, en-us or a Hugging Face model; repeat to mix."),
    ],
    weights: Annotated[
        str | None, Option(metavar="0.7,0.3", help="One for each --lm; by default equal.")
    ] = None,
    log_linear: Annotated[
        bool, Option("--log-linear", help="Average the models' costs, not their probabilities.")
    ] = False,
    beam: Annotated[float | None, Option(min=0, help="Prune to this beam first.")] = None,
    old_lm: Annotated[
        str | None,
        Option(metavar="LM", help="The first-pass model, for a lattice that lacks its costs."),
    ] = None,
    format: options.OutputFormat = None,
    to: writing.InsteadTo = None,
    output: writing.EitherOutput = None,
) -> None:
    """Put in another language model's costs; print the new best paths, or write the lattices.

    Example: fstasr lattice rescore lattices/ --lm big.arpa.gz -o rescored/
    """
    from fstasr.lattice.collection import shrink
    from fstasr.lattice.rescore import rescore
    from fstasr.lm.interpolated import interpolate_lms
    from fstasr.lm.load import load_lm

    write = writing.best_or_whole(format, to, output, reader.words)
    given = numbers(weights, float, "--weights") or None
    new = interpolate_lms([load_lm(lm) for lm in lms], weights=given, log_linear=log_linear)
    old = None if old_lm is None else load_lm(old_lm)
    write(reader.map(paths, lambda _, item: rescore(shrink(item, beam), new, old)))


@shared.with_reader
def consensus(
    reader: shared.Reader,
    paths: shared.Paths,
    format: options.OutputFormat = None,
    to: writing.InsteadTo = None,
    output: writing.EitherOutput = None,
) -> None:
    """Print each confusion network's likeliest words with confidences, or write the networks.

    Example: fstasr lattice consensus lattices/ --format ctm
    """
    from fstasr.lattice.io.stored import as_network

    write = writing.best_or_whole(format, to, output, reader.words)
    write(reader.map(paths, lambda _, item: as_network(item)))


@shared.with_reader
def combine(
    reader: shared.Reader,
    systems: Annotated[
        list[Path],
        Argument(metavar="SYSTEM...", help="For each system, a lattice file or folder, or a CTM."),
    ],
    weights: Annotated[
        str | None,
        Option(metavar="W,W,...", help="A weight for each system.", show_default="equal"),
    ] = None,
    format: options.OutputFormat = None,
    to: writing.InsteadTo = None,
    output: writing.EitherOutput = None,
) -> None:
    """Let several systems vote on each word; print the winners, or write the merged networks.

    Example: fstasr lattice combine hmm-lattices/ ctc-lattices/ other.ctm --weights 1,2,1
    """
    from fstasr.core.files import rereadable
    from fstasr.data.specifiers import STDIN
    from fstasr.lattice.collection import Ballot
    from fstasr.lattice.combine import check_weights
    from fstasr.lattice.io.stored import as_network
    from fstasr.lattice.io.transcripts import is_ctm, read_hypotheses

    given = None if weights is None else numbers(weights, float, "--weights")
    shares = check_weights(given, len(systems))
    write = writing.best_or_whole(format, to, output, reader.words)
    ballot, unread = Ballot(), []
    for name, share in zip(systems, shares, strict=True):
        path = rereadable(STDIN if name == Path("-") else name)
        if is_ctm(path):
            ballot.add(str(path), read_hypotheses(path).items(), share)
        else:
            own = replace(reader)  # with its own failures: a system that wholly fails ends the vote
            ballot.add(str(path), own.map([path], lambda _, item: as_network(item)), share)
            unread.append(own.failures)
    write(reader.failures.passing(ballot.count()))
    for failures in unread:
        failures.exit_if_any()
