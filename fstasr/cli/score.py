"""`fstasr score`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fstasr.core.formats import InputFormat


def score(
    reference: Annotated[
        Path,
        Argument(metavar="REF", help="What was said: sentences, Kaldi text or folder, TRN or STM."),
    ],
    hypothesis: Annotated[
        Path,
        Argument(
            metavar="HYP", help="What was recognised: sentences, Kaldi text, TRN, CTM or JSON."
        ),
    ],
    baseline: Annotated[
        Path | None,
        Option(help="Another system's HYP: give the gain over it, with a bootstrap interval."),
    ] = None,
    json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    alignments: Annotated[
        bool, Option("--alignments", help="Also print each utterance's alignment.")
    ] = False,
    characters: Annotated[
        bool, Option("--characters", help="Score characters, without spaces, instead of words.")
    ] = False,
    keep_ascii_words: Annotated[
        bool,
        Option("--keep-ascii-words", help="Score characters, but leave runs of ASCII whole."),
    ] = False,
    case_sensitive: Annotated[
        bool, Option("--case-sensitive", help="Count a difference of letter case as an error.")
    ] = False,
    optional_words: Annotated[
        bool, Option("--optional-words", help="Forgive leaving out a (word) of TRN, STM or CTM.")
    ] = False,
    fragments: Annotated[
        bool, Option("--fragments", help="Let the fragments fi- and -ish match fish.")
    ] = False,
    normalize: Annotated[
        bool,
        Option("--normalize", help="Compare what would be said: 21 is twenty one, Mr. is mister."),
    ] = False,
    language: Annotated[
        str | None, Option(metavar="L", help="The language for --normalize.", show_default="en")
    ] = None,
    utt2spk: Annotated[
        Path | None,
        Option(help="Each utterance's speaker.", show_default="beside REF, or the id's prefix"),
    ] = None,
    ref_format: Annotated[
        InputFormat | None,
        Option(help="The format of REF; plain has no ids.", show_default="detected"),
    ] = None,
    hyp_format: Annotated[
        InputFormat | None,
        Option(help="The format of HYP; plain has no ids.", show_default="detected"),
    ] = None,
) -> None:
    """Count word or character errors, for each speaker and in total, as sclite does.

    Example: fstasr score data/test/text hyp.txt --alignments
    """
    from fstasr.scoring.report import format_json, format_table
    from fstasr.scoring.score import score

    scored = partial(
        score,
        reference,
        characters=characters,
        keep_ascii_words=keep_ascii_words,
        case_sensitive=case_sensitive,
        optional_words=optional_words,
        fragments=fragments,
        normalize=normalize,
        language=language,
        utt2spk=utt2spk,
        reference_format=ref_format,
        hypothesis_format=hyp_format,
    )
    report, before = scored(hypothesis), scored(baseline) if baseline else None
    write = format_json if json else format_table
    sys.stdout.write(write(report, alignments=alignments, baseline=before))
