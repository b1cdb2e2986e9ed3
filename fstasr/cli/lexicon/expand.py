"""`fstasr lexicon expand`."""

from dataclasses import asdict
from json import dumps
from typing import Annotated

from typer import Argument, Option

from fstasr.core.builtin import BUILTIN


def expand(
    phrase: Annotated[list[str], Argument(metavar="WORD...", help="The phrase.")],
    lexicon: Annotated[str, Option(metavar="L", help="en-us or a file.")] = BUILTIN,
    rules: Annotated[
        str | None, Option(metavar="R", help="english, or a file of rules.", show_default="none")
    ] = None,
    model: Annotated[
        str | None,
        Option(metavar="M", help="Use this model's phones.", show_default="the lexicon's"),
    ] = None,
    max_variants: Annotated[int, Option(min=1, help="Refuse a phrase with more.")] = 1000,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show each way to say a phrase: its cost, its phones and the rules behind it.

    Example: fstasr lexicon expand "did you" --rules english
    """
    from fstasr.pronunciation.expand import expand_phrase

    variants = expand_phrase(
        " ".join(phrase), lexicon=lexicon, rules=rules, model=model, max_variants=max_variants
    )
    if json:
        print(dumps([asdict(variant) for variant in variants], ensure_ascii=False))
        return
    for variant in variants:
        phones = " # ".join(map(" ".join, variant.phones))
        print(f"{variant.cost:.2f}\t{phones}\t{', '.join(variant.rules)}".rstrip("\t"))
