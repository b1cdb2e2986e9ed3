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
from fstasr.graph.building.lexicon import between_words
from fstasr.graph.data.label_table import LABEL
from fstasr.graph.data.slots import Ported, add_ports, join, splice
from fstasr.graph.graph_data import GraphData
from fstasr.graph.kaldi.config import over_hcl
from fstasr.graph.spoken_grammar import SpokenGrammar, spoken_grammar
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon
from fstasr.lm.grammar.lists import ANY_SPEECH
from fstasr.lm.grammar.read import read_grammar
from fstasr.lm.ngram.trie import UNK
from fstasr.transcript.slot import ADDED

NewWords = StrPath | Iterable[str] | Mapping[str, str | Sequence[str] | None]

_GARBAGE_COST = 4.0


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
    name, written = name.removeprefix("$"), read_grammar(source, rule=rule)
    config = _config(graph, name)
    given = None if lexicon is None else read_lexicon(lexicon)
    unspoken = [ANY_SPEECH] if has_any_speech(written, config) else []
    if unspoken and not _stands_alone(written, ANY_SPEECH):
        raise FstasrError(f"the slot {name!r} has {ANY_SPEECH} within a phrase; list it by itself")
    if unspoken and len(written.words) == 2:
        return with_garbage(graph, name)
    spoken = spoken_grammar(written, config, graph.text_language, unspoken=unspoken, given=given)
    graph = _with_words(graph, name, written, spoken.complete(), keep=False)
    return with_garbage(graph, name, keep=True) if unspoken else graph


def has_any_speech(written: WordFst, config: LexiconConfig) -> bool:
    """Whether it has Vosk's `[unk]`, and the lexicon does not make that an ordinary word."""
    if ANY_SPEECH not in written.words:
        return False
    listed = over_hcl(config).listed
    return not (listed and ANY_SPEECH in listed.entries)


def with_garbage(
    graph: GraphData, name: str, cost: float | None = None, *, keep: bool = False
) -> GraphData:
    """The slot takes any phones or tokens, as the one word <unk>."""
    loop = over_hcl(_config(graph, name)).garbage(_GARBAGE_COST if cost is None else cost)
    return with_filling(graph, name, *loop, [UNK], keep=keep)


def _stands_alone(written: WordFst, word: str) -> bool:
    fst = written.fst
    own = fst.arcs["olabel"] == written.words.index(word)
    goes_on = fst.fan_out[fst.arcs["target"][own]].any()
    return bool((fst.sources()[own] == fst.start).all() and not goes_on)


def add_words(graph: GraphData, words: NewWords, probability: float = 1e-4) -> GraphData:
    """Words that cannot be pronounced are left out, with a warning."""
    if not 0 < probability <= 1:
        raise FstasrError(f"the probability is {probability}; give one above 0, up to 1")
    slot = next((slot for slot in graph.slots if slot.name == ADDED), None)
    if slot is None:
        raise FstasrError(
            "words can be added only to a graph compiled from an n-gram model of words; "
            "in a grammar, leave a $slot and fill that"
        )
    ways = _read_words(words)
    given = Lexicon(
        {w: tuple(map(Pronunciation, p)) for w, p in ways.items() if p}, "the new words"
    )
    if not ways:
        return graph
    written = phrase_tree(([word], -math.log(probability) - slot.cost) for word in ways)
    spoken = spoken_grammar(written, _config(graph, ADDED), graph.text_language, given=given)
    outputs = set(spoken.grammar.fst.arcs["olabel"].tolist())
    missing = spoken.missing + [w for n, w in enumerate(ways, 1) if n not in outputs]
    if missing:
        warn(spoken.config.unpronounced(missing))
    if len(missing) == len(ways):
        return graph
    return _with_words(graph, ADDED, written, spoken, keep=True)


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


def _config(graph: GraphData, name: str) -> LexiconConfig:
    if graph.config is None:
        raise FstasrError("an imported graph does not know how words are said; compile one")
    return graph.config.for_junctions() if _joined_ports(graph, name).size else graph.config


def _joined_ports(graph: GraphData, name: str) -> Ints:
    """Those of the slot's ports that have junctions."""
    ports = np.flatnonzero(graph.ports["slot"] == [slot.name for slot in graph.slots].index(name))
    return ports[np.isin(ports, graph.junctions["port"])]


def _with_words(
    graph: GraphData, name: str, written: WordFst, spoken: SpokenGrammar, *, keep: bool
) -> GraphData:
    (grammar, entries, _, config), size = spoken, len(written.words) - 1

    # The first word gets a label of its own, as it stands for the slot in the language model.
    def step(tag: Ints, arcs: Records) -> Ints:
        return np.asarray(tag | (arcs["olabel"] != 0))

    tagged = product(grammar.fst, step, start_tag=0, num_tags=2)
    label = tagged.fst.arcs["olabel"]
    label += (size * tagged.tag[tagged.fst.sources()] * (label != 0)).astype(np.int32)
    tagged.fst.final_cost[tagged.tag == 0] = np.inf
    # A single word needs no optional silence of its own: that around the slot serves.
    has_gaps = label.max(initial=0) > size or any(entry.continues for entry in entries)
    silence = between_words(config.optional_silence) if has_gaps else []
    fst, marks = config.builder.from_words(entries + silence, grammar._replace(fst=tagged.fst))
    words = [config.written.get(word, word) for word in written.words[1:]]
    return with_filling(graph, name, fst, marks, words, keep=keep)


def with_filling(
    graph: GraphData, name: str, fst: Fst, marks: Ints, words: Sequence[str], *, keep: bool = False
) -> GraphData:
    """In `fst`, label i + 1 is `words[i]` as the first word, and len(words) more as a later one."""
    number = [slot.name for slot in graph.slots].index(name)
    filling = add_ports(fst, marks)
    arcs = filling.network.arcs
    used, label = np.unique(np.append(0, arcs["olabel"]), return_inverse=True)
    arcs["olabel"] = np.where(label[1:] > 0, label[1:] + len(graph.words) - 1, 0)
    is_later, index = np.divmod(used[1:] - 1, len(words))
    added, known = [words[i] for i in index.tolist()], dict(graph.label_of)
    table = np.empty(len(added), LABEL)
    table["word"] = [known.setdefault(word, n) for n, word in enumerate(added, len(graph.words))]
    table["role"] = np.where(is_later, -1, 1) * (number + 1)
    lm = graph.full_lm or graph.graph_lm
    if lm and graph.slots[number].token not in lm.word_ids:
        raise FstasrError("the graph's language model is damaged; copy or build the graph again")
    table["token"] = np.where(is_later, -1, lm.word_ids[graph.slots[number].token] if lm else -1)
    if (joined := _joined_ports(graph, name)).size:
        whole = Ported(graph.network, graph.ports, graph.junctions)
        network = join(whole, joined, filling, keep=keep)
    else:
        ports = graph.ports[graph.ports["slot"] == number]
        network = splice(graph.network, ports, filling.network, keep=keep)
    labels = np.concatenate([graph.labels, table])
    if keep:
        return graph.with_more_words(added, labels, network)
    # The old filling is out of reach, and its words no longer count as the graph's.
    old = network.arcs["olabel"][: graph.num_arcs]
    old[np.abs(graph.labels["role"][old]) == number + 1] = 0
    return replace(graph, words=(*graph.words, *added), labels=labels, network=network)
