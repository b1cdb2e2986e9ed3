"""`fstasr lattice combine`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fstasr.cli import options
from fstasr.cli.lattice import shared, writing
from fstasr.cli.options import numbers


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
    from fstasr.lattice.combine import check_weights
    from fstasr.lattice.io.transcripts import is_ctm, read_hypotheses
    from fstasr.lattice.collection import Ballot

    given = None if weights is None else numbers(weights, float, "--weights")
    shares = check_weights(given, len(systems))
    write = writing.best_or_whole(format, to, output)
    ballot, unread = Ballot(), []
    for path, share in zip(systems, shares, strict=True):
        if is_ctm(path):
            ballot.add(str(path), read_hypotheses(path).items(), share)
        else:
            own = replace(reader)  # with its own failures: a system that wholly fails ends the vote
            ballot.add(str(path), own.map([path], lambda _, item: shared.as_network(item)), share)
            unread.append(own.failures)
    merged = (
        shared.attempt(name, lambda name, b: b.count(name), ballot) for name in ballot.utterances()
    )
    write(reader.failures.passing(merged))
    for failures in unread:
        failures.exit_if_any()
