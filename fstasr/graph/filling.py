"""Changing a finished graph: filling its slots with sub-grammars, and adding words."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.text import composed, fields, read_lines
from fstasr.core.types import Ints, Records, StrPath
from fstasr.fst.arrays import Fst
from fstasr.fst.product import product
from fstasr.fst.word_fst import WordFst, phrase_tree
from fstasr.graph.building.config import LexiconConfig
from fstasr.graph.building.grammar import word_grammar
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.pronouncer import without_entries
from fstasr.graph.data.label_table import LABEL
from fstasr.graph.data.network import lay_out
from fstasr.graph.data.slots import splice
from fstasr.graph.graph_data import GraphData
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon
from fstasr.lm.grammar.read import read_grammar
from fstasr.transcript.slot import ADDED

NewWords = StrPath | Iterable[str] | Mapping[str, str | Sequence[str] | None]


def fill(
    graph: GraphData,
    name: str,
    source: Any,
    rule: str | None = None,
    lexicon: StrPath | None = None,
) -> GraphData:
    if name.removeprefix("$") not in graph.slot_names:
        choices = f"choose from {examples(graph.slot_names)}"
        remedy = choices if graph.slot_names else "put $NAME in its LM or grammar"
        raise FstasrError(f"the graph has no slot {name!r}; {remedy}")
    language = read_grammar(source, rule=rule)
    given = None if lexicon is None else read_lexicon(lexicon)
    entries = _config(graph).pronouncer.all_entries(dict(enumerate(language.words[1:], 1)), given)
    return _with_words(graph, name.removeprefix("$"), language, entries, keep=False)


def add_words(graph: GraphData, words: NewWords, probability: float = 1e-4) -> GraphData:
    """Words that cannot be pronounced are left out, with a warning."""
    if not 0 < probability <= 1:
        raise FstasrError(f"the probability is {probability}; give one above 0, up to 1")
    slot = next((slot for slot in graph.slots if slot.name == ADDED), None)
    if slot is None:
        raise FstasrError(
            "words can be added only to a graph compiled from an n-gram model; "
            "in a grammar, leave a $slot and fill that"
        )
    ways = _read_words(words)
    given = Lexicon(
        {w: tuple(map(Pronunciation, p)) for w, p in ways.items() if p}, "the new words"
    )
    new = dict(enumerate(ways, 1))
    entries = _config(graph).pronouncer.entries(new, given)
    if missing := without_entries(new, entries):
        warn(
            f"{len(missing):,} words cannot be pronounced or spelled: {examples(missing.values())}"
        )
    if not entries:
        return graph
    kept = {label: n for n, label in enumerate(sorted(new.keys() - missing.keys()), 1)}
    language = phrase_tree(([new[label]], -math.log(probability) - slot.cost) for label in kept)
    entries = [entry._replace(word=kept[entry.word]) for entry in entries]
    return _with_words(graph, ADDED, language, entries, keep=True)


def _read_words(words: NewWords) -> dict[str, list[tuple[str, ...]]]:
    """Each word's given pronunciations."""
    if isinstance(words, str | os.PathLike):
        rows = [fields(line) for _, line in read_lines(words)]
    elif isinstance(words, Mapping):
        each = ((w, [p or ""] if isinstance(p, str | None) else p) for w, p in words.items())
        rows = [[word, *fields(phones)] for word, ways in each for phones in ways]
    else:
        rows = [[word] for word in words]
    ways: dict[str, list[tuple[str, ...]]] = {}
    for word, *phones in rows:
        if not isinstance(word, str) or word.split() != [word]:
            raise FstasrError(f"{word!r} is no single word; give each word by itself")
        ways.setdefault(composed(word), []).extend([tuple(map(composed, phones))] if phones else [])
    return ways


def _config(graph: GraphData) -> LexiconConfig:
    if graph.config is None:
        raise FstasrError("an imported graph does not know how words are said; compile one")
    return graph.config


def _with_words(
    graph: GraphData, name: str, language: WordFst, entries: list[Entry], *, keep: bool
) -> GraphData:
    config, size = _config(graph), len(language.words) - 1
    grammar = word_grammar(language)

    # The first word gets a label of its own, as it stands for the slot in the language model.
    def step(tag: Ints, arcs: Records) -> Ints:
        return np.asarray(tag | (arcs["olabel"] != 0))

    tagged = product(grammar.fst, step, start_tag=0, num_tags=2)
    label = tagged.fst.arcs["olabel"]
    label += (size * tagged.tag[tagged.fst.sources()] * (label != 0)).astype(np.int32)
    tagged.fst.final_cost[tagged.tag == 0] = np.inf
    # A single word needs no optional silence of its own: that around the slot serves.
    silence = config.optional_silence if label.max(initial=0) > size else []
    fst, marks = config.builder.from_words(entries + silence, grammar._replace(fst=tagged.fst))
    words = [config.written.get(word, word) for word in language.words[1:]]
    return with_filling(graph, name, fst, marks, words, keep=keep)


def with_filling(
    graph: GraphData, name: str, fst: Fst, marks: Ints, words: Sequence[str], *, keep: bool = False
) -> GraphData:
    """In `fst`, label i + 1 is `words[i]` as the first word, and len(words) more as a later one."""
    number = [slot.name for slot in graph.slots].index(name)
    used, label = np.unique(np.append(0, fst.arcs["olabel"]), return_inverse=True)
    fst.arcs["olabel"] = np.where(label[1:] > 0, label[1:] + len(graph.words) - 1, 0)
    is_later, index = np.divmod(used[1:] - 1, len(words))
    added, known = [words[i] for i in index.tolist()], dict(graph.label_of)
    table = np.empty(len(added), LABEL)
    table["word"] = [known.setdefault(word, n) for n, word in enumerate(added, len(graph.words))]
    table["role"] = np.where(is_later, -1, 1) * (number + 1)
    lm = graph.full_lm or graph.graph_lm
    if lm and graph.slots[number].token not in lm.word_ids:
        raise FstasrError("the graph's language model is damaged; copy or build the graph again")
    table["token"] = np.where(is_later, -1, lm.word_ids[graph.slots[number].token] if lm else -1)
    ports = graph.ports[graph.ports["slot"] == number]
    network = splice(graph.network, ports, lay_out(fst, marks), keep=keep)
    if not keep:  # the old filling is out of reach, and its words no longer count as the graph's
        old = network.arcs["olabel"][: graph.num_arcs]
        old[np.abs(graph.labels["role"][old]) == number + 1] = 0
    labels = np.concatenate([graph.labels, table])
    return replace(graph, words=(*graph.words, *added), labels=labels, network=network)
