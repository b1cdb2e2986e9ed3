"""`fstasr lm letters`."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from fstasr.cli import messages
from fstasr.cli.lm import shared
from fstasr.core.files import check_writable


def letters(
    texts: shared.Texts,
    output: shared.Output,
    letters_output: Annotated[Path, Option(metavar="FST", help="What fills the slot $letters.")],
    letters: Annotated[
        str | None, Option(metavar="'a b c'", help="The letters; a to z by default.")
    ] = None,
    order: Annotated[int, Option(min=1, help="The longest n-gram of words.")] = 3,
    letter_order: Annotated[
        int, Option(min=0, help="The longest n-gram of letters; with 0 all are equally likely.")
    ] = 3,
    shortest_run: Annotated[int, Option(min=1, help="Fewer letters stay ordinary words.")] = 2,
    lengths: Annotated[
        str | None,
        Option(
            "--lengths",
            "--length",
            metavar="4:3,6:1",
            help="Allow only these lengths, each with an optional weight.",
        ),
    ] = None,
    normalize: shared.Normalize = False,
) -> None:
    """Train a word model, and a model of the letters that are spelled in it.

    Example: fstasr lm letters text.txt -o words.arpa --letters-output letters.fst
    """
    from fstasr.lm.train.letters import train_spelling_lm

    check_writable(output)
    check_writable(letters_output)
    model = train_spelling_lm(
        *texts,
        letters=letters,
        order=order,
        letter_order=letter_order,
        shortest_run=shortest_run,
        lengths=None if lengths is None else _weights(lengths),
        normalize=normalize,
    )
    model.save(output, letters_output)
    messages.note(f"wrote {output}, and {letters_output} to fill its slot $letters")


def _weights(text: str) -> dict[int, float]:
    pairs = (field.partition(":") for field in text.replace(",", " ").split())
    try:
        return {int(length): float(weight or 1) for length, _, weight in pairs}
    except ValueError:
        raise BadParameter("write 5, or 4,6, or 4:3,6:1", param_hint="--lengths") from None
