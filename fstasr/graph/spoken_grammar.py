"""G for a grammar as people write it: it reads the spoken words and outputs the written ones.

An arc with "66" becomes the paths "sixty six" and "six six". Only a path's first word marks a
beginning, so "66" gets the time of them all, with any pause between. Its label stands last, which
lets the numbers that leave a state share a prefix tree.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.word_fst import WordFst
from fstasr.graph.building.config import LexiconConfig
from fstasr.graph.building.grammar import Grammar, word_grammar
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.pronouncer import Pronounced, Pronouncer
from fstasr.graph.kaldi.config import over_hcl
from fstasr.graph.kaldi.lexicon import why_no_new_words
from fstasr.graph.word_forms import Knows, Way, ways_to_say
from fstasr.lexicon.lexicon import Lexicon
from fstasr.lm.grammar.network import acyclic_order
from fstasr.text.spoken import readings

_MOST_NEIGHBOURS = 24


class SpokenGrammar(NamedTuple):
    grammar: Grammar
    """Its output labels are those of the written words, as are the input labels of slots."""
    entries: list[Entry]
    missing: list[str]
    """The written words that cannot be said in any way."""
    config: LexiconConfig
    """Whose builder takes the entries."""

    def complete(self) -> "SpokenGrammar":
        if self.missing:
            raise FstasrError(self.config.unpronounced(self.missing))
        return self


class _Step(NamedTuple):
    """What an input label stands for."""

    words: Way
    output: int
    continues: bool


def spoken_grammar(
    written: WordFst,
    config: LexiconConfig,
    language: str,
    *,
    unspoken: Container[str] = (),
    given: Lexicon | None = None,
) -> SpokenGrammar:
    """The `unspoken` words, such as slots, get no entries. Those `given` are said only as given.

    A model's finished HCL serves where it can, and its tree for other words.
    """
    if config.has_hcl:
        new, reason = list(given.entries if given else ()), why_no_new_words(config.model)
        if new and reason:
            raise FstasrError(
                f"the phones of {examples(new)} cannot be compiled, as {reason}; "
                "write these words in the model's own"
            )
        if not new:
            spoken = _spoken(written, over_hcl(config), language, unspoken, None)
            if reason or not spoken.missing:
                return spoken
    return _spoken(written, config, language, unspoken, given)


def _spoken(
    written: WordFst,
    config: LexiconConfig,
    language: str,
    unspoken: Container[str],
    given: Lexicon | None,
) -> SpokenGrammar:
    words = {n: word for n, word in enumerate(written.words) if n and word not in unspoken}
    pronouncer = config.pronouncer
    own = Pronouncer(pronouncer.units, lexicon=given) if given else None
    fixed = {entry.word for entry in own.lookup(words)} if own else set()

    @cache
    def knows(word: str) -> bool:
        return any(each.lookup({1: word}) for each in (own, pronouncer) if each)

    free = {label: word for label, word in words.items() if label not in fixed}
    ways = _ways_by_arc(written.fst, free, language, knows)
    # Rules know only whole words, so under them a reading is said as one, without pauses.
    fst, steps = _expanded(written, ways, whole=config.rules is not None)
    used = np.unique(fst.arcs["olabel"]).tolist()
    said = {n: steps[n] for n in used if n and (n >= len(written.words) or n in words)}
    sounds = _sounds((word for step in said.values() for word in step.words), pronouncer, given)
    entries, lost = [], []
    for label, step in said.items():
        if all(word in sounds for word in step.words):
            joined = pronouncer.joined(label, [[sounds[word] for word in step.words]])
            entries += [entry._replace(continues=step.continues) for entry in joined]
        elif label in words:
            lost.append(words[label])
    for arc, choices in ways.items():
        if not any(all(word in sounds for word in way) for way in choices):
            lost.append(words[written.fst.arcs["olabel"][arc]])
    grammar = word_grammar(WordFst(fst, tuple(" ".join(step.words) for step in steps)))
    outputs = np.array([step.output for step in steps])
    grammar.fst.arcs["olabel"] = outputs[grammar.fst.arcs["olabel"]]
    return SpokenGrammar(grammar, entries, list(dict.fromkeys(lost)), config)


def _sounds(
    words: Iterable[str], pronouncer: Pronouncer, given: Lexicon | None
) -> dict[str, Pronounced]:
    vocabulary, entries = dict(enumerate(dict.fromkeys(words), 1)), defaultdict(list)
    for entry in pronouncer.entries(vocabulary, given):
        entries[vocabulary[entry.word]].append(entry)
    return {word: Pronounced(word, tuple(own), ()) for word, own in entries.items()}


def _ways_by_arc(
    fst: Fst, words: dict[int, str], language: str, knows: Knows
) -> dict[int, list[Way]]:
    """For the arcs whose word is not simply said. Neighbours add readings, as in "May 3"."""

    @cache
    def read(*labels: int) -> Sequence[Sequence[Way]]:
        return readings([words[label] for label in labels], language)

    @cache
    def ways(label: int, said: tuple[Way, ...]) -> list[Way]:
        every = ways_to_say(words[label], said, knows)
        if len(every) == 1:
            return every
        return [way for way in every if all(map(knows, way))] or every  # G2P is the last resort

    odd = {n for n, word in words.items() if ways(n, tuple(read(n)[0])) != [(word,)]}
    if not odd:
        return {}
    arcs = [fst.sources(), fst.arcs["olabel"], fst.arcs["target"]]
    rows = [(n, *row) for n, row in enumerate(np.column_stack(arcs).tolist()) if row[1] in words]
    into = _few_by_state((target, label) for _, _, label, target in rows)
    out_of = _few_by_state((source, label) for _, source, label, _ in rows)
    found = {}
    for arc, source, label, target in rows:
        said = [read(label)[0]]
        said += [read(n, label)[1] for n in into[source] if n in odd or label in odd]
        said += [read(label, n)[0] for n in out_of[target] if n in odd or label in odd]
        choices = ways(label, tuple(dict.fromkeys(way for each in said for way in each)))
        if choices != [(words[label],)]:
            found[arc] = choices
    return found


def _few_by_state(pairs: Iterable[tuple[int, int]]) -> defaultdict[int, list[int]]:
    labels: defaultdict[int, list[int]] = defaultdict(list)
    for state, label in pairs:
        if len(labels[state]) < _MOST_NEIGHBOURS and label not in labels[state]:
            labels[state].append(label)
    return labels


def _expanded(
    written: WordFst, ways: dict[int, list[Way]], *, whole: bool
) -> tuple[Fst, list[_Step]]:
    """An acceptor of steps, of which the first are the written words themselves."""
    fst, steps = written.fst, [_Step((word,), n, False) for n, word in enumerate(written.words)]
    if not ways:
        return fst, steps
    labels = {step: n for n, step in enumerate(steps)}
    sources, arcs, rows = fst.sources(), fst.arcs, []
    nodes: dict[tuple[int, int], tuple[int, float]] = {}  # each with the cost paid up to it
    for arc in sorted(ways, key=lambda arc: arcs["cost"][arc]):  # so costs are paid early
        _, output, cost, target = arcs[arc].tolist()
        for way in ways[arc]:
            state, paid = int(sources[arc]), 0.0
            cut = 0 if whole else len(way) - 1
            for n, word in enumerate(way[:cut]):
                label = labels.setdefault(_Step((word,), 0, n > 0), len(labels))
                if (state, label) not in nodes:
                    nodes[state, label] = fst.num_states + len(nodes), cost
                    rows.append((state, label, cost - paid, nodes[state, label][0]))
                state, paid = nodes[state, label]
            last = _Step(way[cut:], output, cut > 0) if way else steps[0]
            rows.append((state, labels.setdefault(last, len(labels)), cost - paid, target))
    starts, inputs, costs, targets = zip(*rows, strict=True)
    result = assemble(
        fst.start,
        np.pad(fst.final_cost, (0, len(nodes)), constant_values=np.inf),
        (np.delete(sources, list(ways)), np.delete(arcs, list(ways))),
        (starts, make_arcs(inputs, inputs, costs, targets)),
    )
    if 0 in inputs:
        _refuse_silent_loop(result)
    return result, list(labels)


def _refuse_silent_loop(fst: Fst) -> None:
    successors: list[list[int]] = [[] for _ in range(fst.num_states)]
    silent = fst.arcs["olabel"] == 0
    for source, target in zip(fst.sources()[silent], fst.arcs["target"][silent], strict=True):
        successors[source].append(int(target))
    if len(acyclic_order(successors)) < fst.num_states:
        raise FstasrError("the grammar repeats punctuation, which nobody says; leave it out")
