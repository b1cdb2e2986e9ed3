"""`fstasr lattice rescore`."""

from typing import Annotated

from typer import Option

from fstasr.cli import options
from fstasr.cli.lattice import shared, writing
from fstasr.cli.options import numbers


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
    from fstasr.lm.interpolated import interpolate_lms
    from fstasr.lm.load import load_lm

    write = writing.best_or_whole(format, to, output)
    given = numbers(weights, float, "--weights") or None
    new = interpolate_lms([load_lm(lm) for lm in lms], weights=given, log_linear=log_linear)
    old = None if old_lm is None else load_lm(old_lm)

    def rescored(_: str, item: shared.Item) -> shared.Item:
        lattice = shared.as_lattice(item)
        return (lattice if beam is None else lattice.prune(beam=beam)).rescore(new, old_lm=old)

    write(reader.map(paths, rescored))
