"""`fstasr lexicon guess`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli.output import emit
from fstasr.core.builtin import BUILTIN
from fstasr.core.files import check_writable


def guess(
    words: Annotated[list[str] | None, Argument(metavar="WORD...", show_default=False)] = None,
    word_file: Annotated[Path | None, Option("--words", help="A file of words.")] = None,
    lexicon: Annotated[
        str | None, Option(metavar="FILE", help="The lexicon to learn from.", show_default=BUILTIN)
    ] = None,
    n: Annotated[
        int,
        Option("-n", min=1, max=100, help="Guesses for each word; above 1, with probabilities."),
    ] = 1,
    guesser: Annotated[Path | None, Option(help="From --save, in place of a lexicon.")] = None,
    save: Annotated[Path | None, Option(help="Write the trained model here.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", show_default="stdout")] = None,
) -> None:
    """Guess pronunciations from spelling, and print them as lexicon lines.

    Example: fstasr lexicon guess kubernetes -n 3
    """
    from fstasr.core.text import fields
    from fstasr.lexicon.g2p.guesser import Guesser, cached_guesser
    from fstasr.lexicon.g2p.listing import lexicon_lines, read_words

    if lexicon is not None and guesser is not None:
        raise BadParameter("give either --lexicon or --guesser")
    listed = [word for line in "\n".join(words or ()).splitlines() for word in fields(line)]
    listed += read_words(word_file) if word_file else []
    if not listed and not save:
        raise BadParameter("give some words, --words FILE or --save FILE")
    for path in filter(None, (save, output)):
        check_writable(path)
    model = Guesser.load(guesser) if guesser else cached_guesser(lexicon or BUILTIN)
    if save:
        model.save(save)
    if listed:
        emit(lexicon_lines(model, listed, n), output)
