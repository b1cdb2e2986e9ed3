"""`fstasr lexicon check`."""

from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from fstasr.core.errors import examples, place

_SHOWN = 20


def check(
    lexicon: Annotated[str, Argument(metavar="LEXICON", help="en-us or a file.")],
    lm: Annotated[
        str | None, Option("--lm", metavar="LM", help="Find this n-gram model's words.")
    ] = None,
    text: Annotated[Path | None, Option(help="Find this text's words.")] = None,
    model: Annotated[
        str | None, Option(metavar="M", help="Fail if this model lacks any of the phones.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print JSON, with the lists in full.")] = False,
) -> None:
    """Report a lexicon's coverage, the phones that a model lacks, and suspect entries.

    Example: fstasr lexicon check words.dict --lm books.arpa --model en-us
    """
    from fstasr.pronunciation.check import check_lexicon

    report = check_lexicon(lexicon, lm=lm, text=text, model=model)
    if json:
        print(dumps(asdict(report), ensure_ascii=False))
        raise Exit(int(bool(report.unknown_phones)))
    print(
        f"words {report.words:,}, pronunciations {report.pronunciations:,}, "
        f"phones {report.phones:,}, suspect entries {len(report.suspects):,}"
    )
    for name, coverage, whole in (
        (lm, report.lm, "unigram probability"),
        (text, report.text, "running words"),
    ):
        if coverage:
            print(
                f"{name}: {len(coverage.missing):,} of {coverage.words:,} words are missing "
                f"({coverage.missing_share:.2%} of the {whole}) "
                f"{examples(coverage.missing, _SHOWN)}".rstrip()
            )
    for phone, line in report.unknown_phones.items():
        print(f"{place(lexicon, line)}: the model lacks the phone {phone!r}")
    for suspect in report.suspects[:_SHOWN]:
        print(f"{place(lexicon, suspect.line)}: {suspect.word!r} {suspect.reason}")
    if len(report.suspects) > _SHOWN:
        print(f"and {len(report.suspects) - _SHOWN:,} more, which --json lists")
    raise Exit(int(bool(report.unknown_phones)))
