"""`fstasr compile`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from fstasr.cli import messages, options

LexiconFile = Annotated[
    str | None,
    Option(
        "--lexicon",
        metavar="F",
        help="CMUdict, Sphinx, Kaldi, HTK or MFA pronunciations.",
        show_default="en-us for HMMs; CTC tokens spell the words",
    ),
]
RulesFile = Annotated[
    str | None, Option("--rules", metavar="F", help="Phonological rules: a file, english or none.")
]
Blank = Annotated[
    str | None,
    Option(
        metavar="TOKEN",
        help="The CTC blank: a token, a column from 0, or `extra` for one after the tokens.",
        show_default="found by its name",
    ),
]
FrameShift = Annotated[float | None, Option(help="Seconds a frame.", show_default="the model's")]


def token_or_column(blank: str | None) -> int | str | None:
    return int(blank) if blank and blank.isdecimal() and len(blank) < 10 else blank


def compile_(
    output: Annotated[Path, Option("--output", "-o", metavar="GRAPH", help="The file to write.")],
    recipe: Annotated[
        str | None,
        Argument(metavar="[RECIPE]", help="A TOML file, or a shipped recipe. Options override it."),
    ] = None,
    model: options.Model = None,
    blank: Blank = None,
    lexicon: LexiconFile = None,
    lm: Annotated[
        str | None,
        Option(
            "--lm",
            metavar="LM",
            help="An ARPA, KenLM, Kaldi or Sphinx model, or none.",
            show_default="the model's own, or en-us for English",
        ),
    ] = None,
    grammar: Annotated[
        Path | None,
        Option(metavar="F", help="Instead of an LM: JSGF, FSG, an FST or a list of phrases."),
    ] = None,
    rule: Annotated[
        str | None,
        Option(metavar="NAME", help="The JSGF rule to use.", show_default="all public ones"),
    ] = None,
    garbage: Annotated[
        float | None,
        Option(
            metavar="COST",
            help="Hear speech outside the grammar as <unk>, at this cost a phone or token.",
        ),
    ] = None,
    phone_loop: Annotated[
        bool, Option("--phone-loop", help="Recognise an HMM's phones; --lm may be over phones.")
    ] = False,
    rules: RulesFile = None,
    slot: options.Slots = None,
    language: options.Language = None,
    open_vocabulary: Annotated[
        bool | None,
        Option(
            help="Spell the words that the LM lacks.", show_default="on for CTC without a lexicon"
        ),
    ] = None,
    unknown_cost: Annotated[
        float | None, Option(help="The LM's cost of an unknown word, before its spelling.")
    ] = None,
    static: Annotated[
        bool | None,
        Option(
            help="Compose all of the LM that the search uses, as for export.",
            show_default="if it is small",
        ),
    ] = None,
    max_ngrams: Annotated[
        int | None, Option(min=1, help="The most n-grams to compose into the graph.")
    ] = None,
    filler: Annotated[
        list[str] | None,
        Option(metavar="WORD", help="A lexicon word that the LM does not see; repeatable."),
    ] = None,
    silence_probability: Annotated[
        float | None, Option(help="Of silence between words; 0 forbids it.")
    ] = None,
    filler_probability: Annotated[float | None, Option(help="Of each filler.")] = None,
    transition_scale: Annotated[
        float | None, Option(help="The weight of HMM transition costs; Kaldi's self-loop scale.")
    ] = None,
    fst: Annotated[
        Path | None, Option(help="Import this finished OpenFst graph instead of compiling.")
    ] = None,
    words: Annotated[Path | None, Option(help="The words.txt of --fst.")] = None,
    frame_shift: FrameShift = None,
) -> None:
    """Compile a model's units, a lexicon and a language model into a decoding graph.

    Example: fstasr compile --model vocab.json --lm domain.arpa -o domain.graph
    """
    from fstasr import Graph, compile_graph
    from fstasr.core.files import check_writable
    from fstasr.graph.graph import as_graph, graph_data

    if fst and (recipe or lexicon or lm or grammar or rules or slot):
        raise BadParameter("an imported graph takes no recipe, lexicon or LM", param_hint="--fst")
    if fst and blank is not None:
        raise BadParameter("an imported graph has its blank built in", param_hint="--blank")
    if words and not fst:
        raise BadParameter("it names the words of --fst, which is not given", param_hint="--words")
    check_writable(output)
    if fst:
        graph = Graph.from_fst(fst, words, model=model, frame_shift=frame_shift)
        graph = as_graph(graph_data(graph).in_language(language))
    else:
        graph = compile_graph(
            recipe,
            model=model,
            blank=token_or_column(blank),
            lexicon=lexicon,
            rules=rules,
            lm=lm,
            grammar=grammar,
            rule=rule,
            slots=options.slot_files(slot),
            garbage=garbage,
            language=language,
            phone_loop=phone_loop,
            open_vocabulary=open_vocabulary,
            unknown_cost=unknown_cost,
            static=static,
            max_ngrams=max_ngrams,
            fillers=filler or None,
            silence_probability=silence_probability,
            filler_probability=filler_probability,
            transition_scale=transition_scale,
            frame_shift=frame_shift,
        )
    graph.save(output)
    messages.note(f"wrote {output}: {graph.num_states:,} states, {graph.num_arcs:,} arcs")
