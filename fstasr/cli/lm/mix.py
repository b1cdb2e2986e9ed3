"""`fstasr lm mix`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli.lm import shared
from fstasr.cli.options import numbers
from fstasr.core.files import check_writable


def mix(
    lms: Annotated[list[str], Argument(metavar="LM...", help="Back-off models.")],
    output: shared.Output,
    held_out: Annotated[
        Path | None,
        Option("--held-out", "--dev", metavar="TEXT", help="Choose the weights on this text."),
    ] = None,
    weights: Annotated[str | None, Option(metavar="0.7,0.3", help="Or give them.")] = None,
) -> None:
    """Interpolate models into one back-off model, and print the weights.

    Example: fstasr lm mix clinic.arpa books.arpa --held-out dev.txt -o mixed.arpa
    """
    from fstasr.lm.load import load_ngram_model
    from fstasr.lm.train.mix import mix_lms

    if (held_out is None) == (weights is None):
        raise BadParameter("give either --held-out or --weights")
    check_writable(output)
    given = numbers(weights, float, "--weights") or None
    model, chosen = mix_lms([load_ngram_model(lm) for lm in lms], held_out=held_out, weights=given)
    for lm, weight in zip(lms, chosen, strict=True):
        print(f"{weight:.4f} {lm}")
    shared.save(model, output)
