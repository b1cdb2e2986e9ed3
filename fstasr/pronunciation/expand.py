"""The pronunciations of a phrase, and the rules behind each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fstasr.acoustic.load import load_units
from fstasr.acoustic.units import CtcUnits
from fstasr.align.phone_graph import transcript_fst
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.text import composed
from fstasr.core.types import StrPath
from fstasr.fst.arrays import Fst
from fstasr.graph.building.phonology import apply_rules
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.graph.data import labels
from fstasr.lexicon.lexicon import Lexicon, unstressed
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import Rules, read_rules
from fstasr.lexicon.rules.rule import Name


@dataclass(frozen=True)
class Variant:
    """One pronunciation of a phrase."""

    phones: tuple[tuple[str, ...], ...]
    """Of each word."""
    rules: tuple[str, ...]
    """The names of the rules applied, from left to right."""
    cost: float
    """What a graph charges for it, in nats."""


def expand_phrase(
    phrase: str,
    *,
    lexicon: StrPath = BUILTIN,
    rules: StrPath | None = None,
    model: StrPath | None = None,
    max_variants: int = 1000,
) -> list[Variant]:
    """Every variant of a phrase with no silence in it, cheapest first.

    They are in the phones of `model`, or without one in those of the lexicon.
    """
    if not (words := composed(phrase).split()):
        raise FstasrError("the phrase is empty; give one or more words")
    known, chosen = read_lexicon(lexicon), None if rules is None else read_rules(rules)
    units = _own_units(known, chosen) if model is None else load_units(model)[0]
    first_marker = labels.first_disambiguator(units)
    pronouncer = Pronouncer(units, lexicon=known)
    entries = {word: pronouncer.lookup({1: word}) for word in words}
    if missing := [word for word in entries if not entries[word]]:
        raise FstasrError(f"{known.source}: lacks {examples(missing)}; add their pronunciations")
    # Delimiters may repeat, so with them the variants would have no end.
    joined = replace(units, delimiter=None) if isinstance(units, CtcUnits) else units
    fst = transcript_fst([entries[word] for word in words], (), joined)
    if chosen is not None:
        fst = apply_rules(fst, chosen, units, first_marker=first_marker)
    names = dict(enumerate((rule.name for rule in chosen.rules) if chosen else (), first_marker))
    phones = labels.symbol_names(units)
    variants: list[Variant] = []
    for path, cost in _paths(fst):
        if len(variants) >= max_variants:
            raise FstasrError(
                f"{phrase[:40]!r} has more than {max_variants:,} variants; "
                "give fewer words, or raise --max-variants"
            )
        sounds = np.array([x for x in path if x < first_marker])
        symbols, starts = labels.decode(sounds)[0], np.flatnonzero(labels.begins_word(sounds))
        said = tuple(tuple(phones[i] for i in word) for word in np.split(symbols, starts[1:]))
        variants.append(Variant(said, tuple(names[x] for x in path if x in names), cost))
    return sorted(variants, key=lambda v: (round(v.cost, 4), len(v.rules), v.phones))


def _own_units(lexicon: Lexicon, rules: Rules | None) -> CtcUnits:
    """The lexicon's phones, and those that only the rules have."""
    phones = {phone for ways in lexicon.entries.values() for way in ways for phone in way.phones}
    folded = {form.casefold() for phone in phones for form in (phone, unstressed(phone))}
    named: list[Name] = []
    for rule in rules.rules if rules else ():
        items = [*rule.left, *rule.right, *(item for target, _ in rule.changes for item in target)]
        named += [name for item in items for name in item.names if not name.is_regex]
        named += [name for _, replacement in rule.changes for name in replacement]
    new = {n.text: n for n in reversed(named) if n.text.casefold() not in folded}
    if new:
        warn(
            f"{next(reversed(new.values())).where}: the rules have phones that {lexicon.source} "
            f"lacks ({examples(reversed(new))}); give a model to check them against"
        )
    phones.update(new)
    return CtcUnits(("<blank>", *sorted(phones)), blank=0)


def _paths(fst: Fst) -> Iterator[tuple[tuple[int, ...], float]]:
    """The input labels and cost of each path of an acyclic FST with no dead ends."""
    stack: list[tuple[int, tuple[int, ...], float]] = [(fst.start, (), 0.0)]
    while stack:
        state, path, cost = stack.pop()
        if np.isfinite(fst.final_cost[state]):
            yield path, cost + float(fst.final_cost[state])
        arcs = fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]].tolist()
        stack += [(target, (*path, label), cost + more) for label, _, more, target in arcs]
