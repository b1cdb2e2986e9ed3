"""`fstasr lexicon`."""

from dataclasses import asdict
from enum import StrEnum
from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Exit, Option, Typer

from fstasr.cli import align, messages, options
from fstasr.cli.compile import LexiconFile, RulesFile
from fstasr.cli.output import emit
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import examples, place
from fstasr.core.files import check_writable

_SHOWN = 20
_Output = Annotated[Path | None, Option("--output", "-o", show_default="stdout")]

app = Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help='Inspect and improve lexicons.\n\nExample: fstasr lexicon expand "did you"',
)


@app.command()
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
    output: _Output = None,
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


@app.command()
def estimate(
    data: Annotated[
        list[Path], Argument(metavar="DATA...", help="Transcribed speech, as for `fstasr align`.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="F", help="The lexicon with its probabilities.")
    ],
    text: align.TextFile = None,
    model: align.Model = BUILTIN,
    lexicon: LexiconFile = None,
    rules: RulesFile = None,
    rules_output: Annotated[
        Path | None, Option(metavar="F", help="The rules with their probabilities.")
    ] = None,
    learn_rules: Annotated[
        bool, Option("--learn-rules", help="Learn rules from the speech, for --rules-output.")
    ] = False,
    rule_density: Annotated[
        float, Option(help="The most sites of learned rules for each phone; less, a smaller graph.")
    ] = 0.9,
    silence: Annotated[
        bool,
        Option("--silence", help="Add each word's silence columns, and silprob.txt beside them."),
    ] = False,
    guess: align.Guess = True,
    smoothing: Annotated[float, Option(help="The count that each variant starts with.")] = 1.0,
    allow_commands: options.AllowCommands = False,
    jobs: options.Jobs = 1,
) -> None:
    """Estimate pronunciation, rule and silence probabilities from speech, and learn rules.

    Example: fstasr lexicon estimate data/train -o lexiconp.txt
    """
    from fstasr import Aligner, estimate_pronunciations
    from fstasr.pronunciation.estimate import check_silprob_is_free

    if rules_output and not (rules or learn_rules):
        raise BadParameter("it needs --rules or --learn-rules", param_hint="--rules-output")
    if learn_rules and not rules_output:
        raise BadParameter("it needs --rules-output F", param_hint="--learn-rules")
    for path in filter(None, (output, rules_output)):
        check_writable(path)
    if silence:
        check_silprob_is_free(output)
    aligner = Aligner(model, lexicon=lexicon, rules=rules, guess=guess)
    found = estimate_pronunciations(
        aligner,
        data,
        text=text,
        smoothing=smoothing,
        learn_rules=learn_rules,
        rule_density=rule_density,
        jobs=jobs,
        allow_commands=allow_commands,
    )
    found.write_lexicon(output, silence=silence)
    if rules_output:
        found.write_rules(rules_output)
    messages.note(
        f"wrote {output}, from {found.num_words:,} words in {found.num_utterances:,} utterances"
    )
    if found.silence_probability is not None and not silence:
        print(f"--silence-probability {found.silence_probability:.4g}")


@app.command()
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


@app.command()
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


class PhoneSet(StrEnum):
    VOWELS = "vowels"
    FINALS = "finals"
    KEEP = "keep"


@app.command()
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
    output: _Output = None,
) -> None:
    """Turn a Mandarin lexicon in pinyin into one with tonal phones.

    Example: fstasr lexicon tonal pinyin.txt --dummies -o lexicon.txt
    """
    from fstasr.lexicon.lexicon import save_silprob
    from fstasr.lexicon.tonal import tonal_lexicon

    converted = tonal_lexicon(lexicon, phones=phones, dummies=dummies, characters=characters)
    emit(converted.lines(), output)
    save_silprob(converted, output)
