"""From a model, a lexicon and a language model or grammar to a graph."""

import logging
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fstasr.acoustic.ctc.tokens import repeated_columns
from fstasr.acoustic.gmm.estimates import rules_for
from fstasr.acoustic.gmm.trained import is_trained_model, own_lexicon
from fstasr.acoustic.identity import model_id
from fstasr.acoustic.kaldi.files import is_kaldi_model
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.kaldi.tying import TreeTying
from fstasr.acoustic.load import load_units, model_reference
from fstasr.acoustic.nnet.hybrid import is_hybrid
from fstasr.acoustic.units import CtcUnits, HmmUnits, LabelUnits, Units
from fstasr.core.builtin import BUILTIN, shipped_files
from fstasr.core.errors import FstasrError, examples
from fstasr.core.memory import needing_memory
from fstasr.core.types import Seconds, StrPath
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.symbols import EPSILON
from fstasr.fst.word_fst import word_loop
from fstasr.graph.building.builder import LoggedProgress
from fstasr.graph.building.config import PHONES, LexiconConfig, open_lexicon
from fstasr.graph.building.conventions import Folding, conventions_for, token_texts
from fstasr.graph.building.grammar import Grammar, ngram_grammar, or_else, with_calls
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.loops import spelling_fst
from fstasr.graph.building.phrases import split_phrases
from fstasr.graph.building.vocabulary import word_entries
from fstasr.graph.data.hclg import kaldi_calibration, kaldi_settings
from fstasr.graph.data.label_table import plain_labels
from fstasr.graph.data.settings import (
    CTC_CALIBRATION,
    GRAMMAR_CALIBRATION,
    LABEL_ACOUSTIC_SCALE,
    LABEL_CALIBRATION,
    POSTERIOR_CALIBRATION,
    SearchSettings,
)
from fstasr.graph.data.slots import lay_out_ports, with_ports
from fstasr.graph.filling import fill, has_any_speech, with_filling, with_garbage
from fstasr.graph.graph import Graph, as_graph
from fstasr.graph.graph_data import DEFAULT_LANGUAGE, GraphData
from fstasr.graph.kaldi.config import over_hcl
from fstasr.graph.kaldi.files import HCL, find_graph
from fstasr.graph.kaldi.lexicon import kaldi_lexicon
from fstasr.graph.kaldi.own import with_own_g
from fstasr.graph.lm_plan import open_lm, plan_lm, with_own_lm
from fstasr.graph.recipe import NO_LM, Recipe, read_recipe, shipped_calibration
from fstasr.graph.spoken_grammar import spoken_grammar
from fstasr.graph.tokens.default_lm import with_default_lm
from fstasr.graph.tokens.token_lm import (
    NEMO_IDS,
    TokenLm,
    as_token_lm,
    flat_lm,
    free_tokens,
    in_words,
    weighted_tokens,
)
from fstasr.lexicon.rules.read import rules_file
from fstasr.lm.grammar.lists import ANY_SPEECH
from fstasr.lm.grammar.read import read_grammar
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import UNK
from fstasr.transcript.slot import ADDED, GARBAGE, SPELLED, Slot

_log = logging.getLogger(__name__)

PHONE_LOOP = object()
"""As a grammar: any string of the lexicon's words."""

_MOST_TOKENS_FOR_RULES = 4
_SLOT_TOKEN = re.compile(r"\$[^\W\d]\w*")
DEFAULT_SETTINGS = {
    CtcUnits: SearchSettings(
        beam=17.0,
        max_active=3000,
        min_active=0,
        acoustic_scale=2.0,
        lattice_beam=12.0,
        consensus=True,
    ),
    LabelUnits: SearchSettings(
        beam=5,  # hypotheses
        min_active=0,
        acoustic_scale=LABEL_ACOUSTIC_SCALE,
        lattice_beam=10 * LABEL_ACOUSTIC_SCALE,
        consensus=True,
    ),
    HmmUnits: SearchSettings(
        beam=11.5,
        max_active=3000,
        min_active=200,
        acoustic_scale=0.13,
        word_penalty=1.25,
        lattice_beam=6.0,
        consensus=True,
    ),
}
_TRAINED: dict[str, Any] = {
    "acoustic_scale": 0.06,
    "word_penalty": 0.75,
    "beam": 12.0,
    "max_active": 5000,
}
_HYBRID: dict[str, Any] = {"acoustic_scale": 0.08, "beam": 13.0}
_TRAINED_MONOPHONES: dict[str, Any] = {"acoustic_scale": 0.1, "word_penalty": -0.5, "beam": 16.0}


def compile_graph(
    recipe: StrPath | None = None,
    *,
    model: StrPath | Sequence[str] | None = None,
    blank: int | str | None = None,
    lexicon: StrPath | None = None,
    rules: StrPath | None = None,
    lm: Any = None,
    grammar: Any = None,
    rule: str | None = None,
    slots: Mapping[str, Any] | None = None,
    garbage: float | None = None,
    language: str | None = None,
    phone_loop: bool = False,
    open_vocabulary: bool | None = None,
    unknown_cost: float | None = None,
    static: bool | None = None,
    max_ngrams: int | None = None,
    fillers: Sequence[str] | None = None,
    silence_probability: float | None = None,
    filler_probability: float | None = None,
    transition_scale: float | None = None,
    frame_shift: Seconds | None = None,
) -> Graph:
    """Compile a decoding graph. Each option overrides the recipe's.

    `model` and `lm` default to the built-in "en-us". Without a `lexicon`, a CTC model spells the
    words, and an HMM uses the built-in dictionary. Progress goes to the "fstasr" logger.
    A CTC model that is not English gets no LM by default, as with `lm="none"`.
    `model` may be a list of CTC tokens. `blank` is a token, a column, or "extra" for one more.
    Numbers and abbreviations in grammars, slots and hotwords are read in `language`, or English.
    """
    options = {name: value for name, value in locals().items() if name != "recipe"}
    if options.pop("phone_loop"):
        if lexicon or grammar is not None:
            raise FstasrError("a phone loop takes no lexicon or grammar; leave them out")
        options |= {"lexicon": PHONES} | ({"grammar": PHONE_LOOP} if lm is None else {})
    start = Recipe() if recipe is None else read_recipe(recipe)
    return as_graph(compile_recipe(start.override(**options)))


def compile_recipe(recipe: Recipe) -> GraphData:
    units, frame_shift = load_units(recipe.model, recipe.blank, recipe.language)
    model = model_reference(recipe.model) if isinstance(recipe.model, str | os.PathLike) else None
    ctc = units if isinstance(units, CtcUnits) else None
    hcl = find_graph(model, HCL) if model else None
    recipe = with_own_g(recipe, hcl) if hcl else recipe
    hcl = None if recipe.changes_hcl else hcl
    lexicon = recipe.lexicon or hcl or default_lexicon(model or "", units)
    identity = model_id(model, units, keeps_frame_shift=recipe.frame_shift is not None)
    identity = identity if recipe.blank is None else identity._replace(blank=None)
    lexicon = model_reference(lexicon) if lexicon else None
    listed = open_lexicon(lexicon, units, model or "") if lexicon and not (ctc or hcl) else None
    rules = rules_for("" if lexicon == PHONES else model or "", recipe.rules)
    config = LexiconConfig(
        model=model or "",
        blank=ctc.blank if ctc and (recipe.blank is not None or not model) else None,
        language=recipe.language,
        tokens=ctc.tokens if ctc and not model else (),
        lexicon=lexicon,
        rules=None if rules is None else _rules_reference(rules),
        fillers=tuple(recipe.fillers),
        filler_probability=recipe.filler_probability,
        units_id=identity.units,
        **recipe.hmm_weights(units, listed)._asdict(),
    )
    config = replace(config, digests=config.file_digests())
    settings = default_settings(config.model, units)
    if isinstance(units, HmmUnits) and is_trained_model(config.model):
        settings = settings.override(
            **_TRAINED | ({} if units.left_context else _TRAINED_MONOPHONES)
        )
        settings = settings.override(**_HYBRID if is_hybrid(config.model) else {})
    is_by_label = isinstance(units, LabelUnits)
    if ctc and not is_by_label and (recipe.grammar is not None or not _is_open(recipe, config)):
        settings = settings.override(beam=24.0, min_active=20)  # the right word may not be there
    if recipe.grammar is not None:  # the consensus need not be a sentence of the grammar
        settings = settings.override(consensus=False, word_penalty=0.0)
    if ctc and not is_by_label:
        recipe = with_own_lm(recipe, settings)
    recipe = with_default_lm(recipe, units)
    if recipe.lm == NO_LM and not is_by_label:  # the best path is then the model's own transcript
        settings = settings.override(consensus=False)
    common = {
        "model": model,
        "frame_shift": recipe.frame_shift or frame_shift,
        "settings": settings,
        "num_columns": units.num_columns,
        "is_ctc": isinstance(units, CtcUnits),
        "is_by_label": is_by_label,
        "calibration": _calibration(recipe, units),
        "config": config,
        "model_id": identity,
        "language": recipe.language,
        "repeats": repeated_columns(ctc) if ctc else (),
    }
    with needing_memory("preparing the LM or grammar", "prune it, or use fewer words"):
        graph = (_from_lm if recipe.grammar is None else _from_grammar)(recipe, config, common)
    graph = replace(graph, settings=graph.settings.override(**recipe.search))
    for name, filling in recipe.slots.items():
        graph = fill(graph, name, filling)
    if empty := [name for name in graph.slot_names if not {name, f"${name}"} & set(recipe.slots)]:
        _log.info(f"these slots are empty until they are filled: {examples(empty)}")
    return graph


def default_settings(model: StrPath, units: Units) -> SearchSettings:
    if isinstance(units, HmmUnits) and isinstance(units.tying, TreeTying):
        return kaldi_settings(load_kaldi_system(Path(model)))
    return DEFAULT_SETTINGS[type(units)]


def default_lexicon(model: StrPath, units: Units) -> StrPath | None:
    """None for a CTC model, whose tokens spell the words."""
    if is_kaldi_model(model) and (own := kaldi_lexicon(model_reference(model))):
        return own
    return own_lexicon(model) or BUILTIN if isinstance(units, HmmUnits) else None


def _calibration(recipe: Recipe, units: Units) -> tuple[float, ...]:
    given = recipe.calibration
    if given is None and isinstance(units, HmmUnits) and isinstance(units.tying, TreeTying):
        return kaldi_calibration(load_kaldi_system(Path(str(recipe.model))))
    if not isinstance(units, CtcUnits):
        return shipped_calibration(recipe.model) if given is None else tuple(given)
    if given is None and isinstance(units, LabelUnits):
        return LABEL_CALIBRATION
    if given is None:
        return CTC_CALIBRATION if recipe.grammar is None else GRAMMAR_CALIBRATION
    # An empty list is spelled out, to tell it from a graph stored before there were defaults.
    return tuple(given) or POSTERIOR_CALIBRATION


def _rules_reference(source: StrPath) -> str:
    path, dialect = rules_file(source)
    if source in shipped_files(".rules"):
        return os.fspath(source)
    return os.fspath(path.absolute()) + (f":{dialect}" if dialect else "")


def _from_lm(recipe: Recipe, config: LexiconConfig, common: dict[str, Any]) -> GraphData:
    units, config = config.units, over_hcl(config)
    if recipe.lm == NO_LM:
        return _from_tokens(recipe, None, config, common)
    lm = open_lm(recipe, units)
    is_spelled = not (config.lexicon or lm.classes)
    if isinstance(units, CtcUnits) and is_spelled and (over := as_token_lm(lm, units)):
        return _from_tokens(recipe, over, config, common)
    config, common = _with_conventions(config, common, lm.words)
    tokens = _slot_tokens(lm.words, config)
    entries = word_entries(lm, config.pronouncer, tokens)
    unknown = lm.word_ids[UNK] + 1
    entries = [
        e._replace(cost=e.cost + lm.unknown_extra) if e.word == unknown else e for e in entries
    ]
    entries = [entry for entry in entries if entry.cost < math.inf]
    plan = plan_lm(lm, entries, [*tokens, UNK], recipe, units)
    slots = [Slot(token[1:], token, plan.cost_of(token)) for token in tokens]
    is_open = _is_open(recipe, config)
    slots += [Slot(name, UNK, plan.cost_of(UNK)) for name in [ADDED, SPELLED][: 1 + is_open]]
    graph = _build(
        plan.graph_lm.words,
        ngram_grammar(plan.graph_lm),
        entries,
        slots,
        config,
        common,
        plan.graph_lm,
    )
    graph = plan.install(graph)
    if not (is_open and isinstance(units, CtcUnits)):
        return graph
    spellings = list({e.word: e.symbols for e in reversed(entries) if not e.joins}.values())
    fst, marks = config.builder.from_symbols(
        spelling_fst(units, spellings, 1, is_unspaced=config.is_unspaced)
    )
    _log.info(f"unknown words are spelled, through {fst.num_states:,} more states")
    graph = replace(graph, speller=(units, _letter_case(lm.words)))
    return with_filling(graph, SPELLED, fst, marks, [UNK])


def _from_tokens(
    recipe: Recipe, over: TokenLm | None, config: LexiconConfig, common: dict[str, Any]
) -> GraphData:
    """A graph that is all open vocabulary: G only calls it."""
    units = config.units
    if not isinstance(units, CtcUnits) or config.lexicon or recipe.open_vocabulary is False:
        raise FstasrError(
            f"with {f'an LM over {over.kind}' if over else 'no LM'}, a CTC model's tokens spell "
            "any word; for an HMM, a lexicon or a closed vocabulary, give an LM of words"
        )
    case = "kept"
    if over:
        texts = token_texts(units)
        is_by_id = over.kind == NEMO_IDS
        written = [texts[n].strip() if is_by_id else word for word, n in over.columns.items()]
        config, common = _with_conventions(config, common, written)
        assert config.folding
        tokens = weighted_tokens(over, config.folding, recipe.max_ngrams)
        case = "lower" if config.folding.conventions.folds_case else case
    else:
        tokens = free_tokens(units)
    lm = flat_lm()
    unknown = lm.word_ids[UNK] + 1
    once = assemble(0, [np.inf, 0], (0, make_arcs(unknown, unknown, 0, [1])))
    slots = [Slot(SPELLED, UNK, 0.0)]
    graph = _build(lm.words, Grammar(once, len(lm.words) + 1), [], slots, config, common)
    graph = replace(graph, graph_lm=lm, speller=(units, case))
    graph = with_filling(graph, SPELLED, *in_words(tokens, config.builder), [UNK])
    graph.labels["role"] = 0  # they are its ordinary words
    return graph


def _with_conventions(
    config: LexiconConfig, common: dict[str, Any], words: Sequence[str], *, is_grammar: bool = False
) -> tuple[LexiconConfig, dict[str, Any]]:
    """For a CTC model that writes otherwise than these words. A grammar keeps its own writing."""
    units = config.units
    if not isinstance(units, CtcUnits):
        return config, common
    conventions = conventions_for(units, words, is_grammar=is_grammar)
    if not any(conventions):
        return config, common
    config, folding = replace(config, conventions=conventions), Folding(units, conventions)
    common = common | {"config": config, "repeats": tuple(folding.repeats.items())}
    if folding.changes_writing and not is_grammar:
        _log.info("the LM scores plain words, and the result keeps the model's own writing")
        common["writing"] = folding.writing
    return config, common


def _from_grammar(recipe: Recipe, config: LexiconConfig, common: dict[str, Any]) -> GraphData:
    is_loop = recipe.grammar is PHONE_LOOP
    if is_loop and config.listed:
        written = word_loop(list(config.listed.entries))
    else:
        written = read_grammar(recipe.grammar, rule=recipe.rule)
    config, common = _with_conventions(config, common, written.words[1:], is_grammar=True)
    slots = [Slot(token[1:], token, 0.0) for token in _slot_tokens(written.words, config)]
    if has_any_speech(written, config):
        written = written._replace(
            words=tuple(GARBAGE if word == ANY_SPEECH else word for word in written.words)
        )
    elif recipe.garbage is not None:
        written = or_else(written, GARBAGE)
    if GARBAGE in written.words:
        slots.append(Slot(GARBAGE, GARBAGE, 0.0))
    grammar, entries, _, config = spoken_grammar(
        written,
        config,
        recipe.language or DEFAULT_LANGUAGE,
        unspoken={slot.token for slot in slots},
        given=config.listed if is_loop else None,
    ).complete()
    if not entries and not slots:
        raise FstasrError("the grammar has only punctuation, which nobody says; give it words")
    graph = _build(written.words[1:], grammar, entries, slots, config, common)
    return with_garbage(graph, GARBAGE, recipe.garbage) if GARBAGE in written.words else graph


def _build(
    words: Sequence[str],
    grammar: Grammar,
    entries: list[Entry],
    slots: list[Slot],
    config: LexiconConfig,
    common: dict[str, Any],
    lm: NgramModel | None = None,
) -> GraphData:
    # Every LM has a slot for added words, whose junctions would slow the search while unused.
    named = sum(slot.token.startswith("$") for slot in slots)
    grammar = with_calls(grammar, [words.index(slot.token) + 1 for slot in slots], named)
    builder = replace(config.builder, done=(progress := LoggedProgress()))
    fst, marks = builder.from_words(entries + config.optional_silence, grammar)
    fst, marks = with_ports(*(split_phrases(fst, marks, lm) if lm else (fst, marks)))
    network, ports, junctions = lay_out_ports(fst, marks)
    written, settings = config.written, common["settings"]
    # A word's variants compete for tokens, and each is a new context for its neighbours.
    more = int(np.clip(progress.growth_by_rules**2, 1, _MOST_TOKENS_FOR_RULES))
    common = common | {"settings": settings.override(max_active=settings.max_active * more)}
    graph = GraphData(
        words=(EPSILON, *(written.get(word, word) for word in words)),
        network=network,
        labels=plain_labels(len(words) + 1),
        slots=tuple(slots),
        ports=ports,
        junctions=junctions,
        **common,
    )
    graph.labels["word"] = np.fromiter(map(graph.label_of.get, graph.words), np.int32)
    return graph


def _slot_tokens(words: Sequence[str], config: LexiconConfig) -> list[str]:
    """The words like `$name`, unless the lexicon pronounces them."""
    tokens = [word for word in words if word[:1] == "$" and _SLOT_TOKEN.fullmatch(word)]
    listed = over_hcl(config).listed if tokens else None
    return [token for token in tokens if not (listed and token in listed.entries)]


def _is_open(recipe: Recipe, config: LexiconConfig) -> bool:
    units = config.units
    if not isinstance(units, CtcUnits):
        if recipe.open_vocabulary:
            raise FstasrError(
                f"{recipe.model}: has phones, which spell no word; "
                "an open vocabulary needs a CTC model"
            )
        return False
    shows_words = units.delimiter is not None or bool(units.word_prefix or units.continuation)
    return (
        (shows_words or config.is_unspaced) and config.lexicon is None
        if recipe.open_vocabulary is None
        else recipe.open_vocabulary
    )


def _letter_case(words: Sequence[str]) -> str:
    text = "".join(word for word in words if word[:1] not in "<$")
    return "lower" if text.islower() else "upper" if text.isupper() else "kept"
