"""`fstasr lattice combine`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import messages, options
from fstasr.cli.lattice import shared, writing


def combine(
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
    words: shared.Words = None,
    acoustic_scale: shared.AcousticScale = None,
    word_penalty: shared.WordPenalty = None,
    model: shared.Model = None,
    frame_shift: shared.FrameShift = None,
) -> None:
    """Let several systems vote on each word; print the winners, or write the merged networks.

    Example: fstasr lattice combine hmm-lattices/ ctc-lattices/ other.ctm --weights 1,2,1
    """
    from fstasr.lattice.combine import check_weights
    from fstasr.lattice.transcripts import is_ctm, read_hypotheses
    from fstasr.lattice.voting import Ballot

    try:
        given = None if weights is None else [float(weight) for weight in weights.split(",")]
    except ValueError:
        raise BadParameter(f"--weights is {weights!r}; give numbers, such as 1,2,1") from None
    shares = check_weights(given, len(systems))
    write = writing.best_or_whole(format, to, output)
    ballot, failures = Ballot(), [messages.Failures()]
    for path, share in zip(systems, shares, strict=True):
        if is_ctm(path):
            ballot.add(str(path), read_hypotheses(path).items(), share)
        else:
            reader = shared.Reader(words, acoustic_scale, word_penalty, model, frame_shift)
            ballot.add(
                str(path), reader.map([path], lambda _, item: shared.as_network(item)), share
            )
            failures.append(reader.failures)
    merged = (
        shared.attempt(name, lambda name, b: b.count(name), ballot) for name in ballot.utterances()
    )
    write(failures[0].passing(merged))
    for each in failures:
        each.exit_if_any()
