"""`fstasr lexicon tonal`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fstasr.cli.output import emit


class PhoneSet(StrEnum):
    VOWELS = "vowels"
    FINALS = "finals"
    KEEP = "keep"


def tonal(
    lexicon: Annotated[Path, Argument(help="Words and their syllables in tonal pinyin.")],
    phones: Annotated[
        PhoneSet, Option(help="Put tones on main vowels or whole finals, or keep the phones.")
    ] = PhoneSet.VOWELS,
    dummies: Annotated[
        bool, Option("--dummies", help="Put a dummy phone before each one-phone word.")
    ] = False,
    characters: Annotated[
        bool, Option("--characters", help="Write an entry for each character.")
    ] = False,
    output: Annotated[Path | None, Option("--output", "-o", show_default="stdout")] = None,
) -> None:
    """Turn a Mandarin lexicon in pinyin into one with tonal phones.

    Example: fstasr lexicon tonal pinyin.txt --dummies -o lexicon.txt
    """
    from fstasr.lexicon.tonal import tonal_lexicon

    converted = tonal_lexicon(lexicon, phones=phones, dummies=dummies, characters=characters)
    emit(converted.lines(), output)
