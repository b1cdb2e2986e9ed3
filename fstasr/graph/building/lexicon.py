"""L: from phones or tokens to words."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import CtcUnits, Position, Units
from fstasr.core.types import Records
from fstasr.fst.arrays import Fst, assemble, make_arcs, offsets, ranges
from fstasr.graph.data import labels


class Entry(NamedTuple):
    """One way through L."""

    word: int
    """G's label, or 0 for silence and fillers, which G does not see."""
    symbols: tuple[int, ...]
    """Phones or token columns."""
    cost: float
    joins: tuple[int, ...] = ()
    """In a phrase, where in `symbols` each word but the last ends."""


def lexicon_fst(
    entries: Sequence[Entry], units: Units, backoff_label: int, num_slots: int = 0
) -> Fst:
    """L itself: a loop over the entries, which can be determinized once composed with G."""
    loop = assemble(0, [0], (0, make_arcs(1, 0, 0, 0)))
    return compose_lexicon(loop, [entries], (), units, disambiguate=(backoff_label, num_slots))


def compose_lexicon(
    words: Fst,
    entries: Sequence[Sequence[Entry]],
    optional_silence: Sequence[Entry],
    units: Units,
    *,
    disambiguate: tuple[int, int] | None = None,
    spread_costs: bool = False,
) -> Fst:
    """L ∘ `words`, whose input label i is pronounced by `entries[i - 1]`; none is epsilon.

    The result has `fstasr.graph.data.labels` in and the entries' words out. With a CTC delimiter,
    one or more of them separate words and any number pad the ends.

    `disambiguate` is G's back-off label and its number of slots. Homophones are then told apart,
    and G's labels for back-off, choice and each slot pass through the start as auxiliary labels.

    With `spread_costs`, arcs with the same word and target share their phones, behind an epsilon
    each, which has the arc's own output label. Their common cost is spread over the phones: paid
    at once, a rare word's would put it outside the beam.
    """
    delimiter = units.delimiter if isinstance(units, CtcUnits) else None
    states = np.arange(words.num_states)
    after = 0 if delimiter is None else len(states)  # entries end in `after + state`
    sources, arcs, size = words.sources(), words.arcs, after + len(states)
    parts = []
    if spread_costs:
        entering, arcs = _shared_words(words, size)
        parts.append((sources, entering))
        sources, size = size + np.arange(len(arcs)), size + len(arcs)

    ways = list(chain(optional_silence, *entries))
    strings = [_label_string(entry, units) for entry in ways]
    if disambiguate:
        last_call = labels.first_disambiguator(units) + labels.FIRST_CALL + disambiguate[1] - 1
        strings = _disambiguate(strings, last_call, prefixes=delimiter is None)

    # Optional silence counts as word 0, which leads from each state back to it.
    sources = np.append(sources, states)
    order = np.argsort(sources, kind="stable")
    word, target = np.append(arcs["ilabel"], 0 * states), np.append(arcs["target"], states)
    first_way = offsets([len(each) for each in (optional_silence, *entries)])
    arc, way = ranges(first_way[word[order]], first_way[word[order] + 1])
    arc = order[arc]
    cost = np.append(arcs["cost"], np.zeros(len(states)))[arc]

    # Each way of each arc is a chain, whose label i leads to the state `size + i`.
    first_label = offsets([len(string) for string in strings])
    lengths = np.diff(first_label)[way]
    copy, place = ranges(first_label[way], first_label[way + 1])
    bounds, inner = offsets(lengths), size + np.arange(len(place))
    first, last = bounds[:-1], bounds[1:] - 1
    phones = make_arcs(np.fromiter(chain.from_iterable(strings), np.int32)[place], 0, 0, inner)
    if spread_costs:
        cost /= lengths
        phones["cost"] = cost[copy]
    else:
        phones["olabel"][first] = np.array([entry.word for entry in ways])[way]
    phones["cost"][first] = np.array([entry.cost for entry in ways])[way] + cost
    phones["target"][last] = after + target[arc]
    phone_sources = inner - 1
    phone_sources[first] = sources[arc]
    parts.append((phone_sources, phones))

    if disambiguate:
        parts.append(
            (states[[words.start]], _auxiliary_arcs(units, words.start, after, *disambiguate))
        )
    if delimiter is not None:
        gaps = make_arcs(labels.encode(delimiter, Position.INSIDE, silent=True), 0, 0, states)
        parts += [(states, gaps), (after + states, gaps)]
    final_cost = np.full(size + len(place), np.inf)
    final_cost[states] = final_cost[after + states] = words.final_cost
    return assemble(words.start, final_cost, *parts)


def _shared_words(words: Fst, first_state: int) -> tuple[Records, Records]:
    """Each arc as an epsilon to a new state for its word and target, and those states' arcs."""
    arcs = words.arcs
    pairs = arcs["ilabel"].astype(np.int64) * words.num_states + arcs["target"]
    pairs, pair = np.unique(pairs, return_inverse=True)
    shared = np.full(len(pairs), np.inf)
    np.minimum.at(shared, pair, arcs["cost"])
    word, target = np.divmod(pairs, words.num_states)
    entering = make_arcs(0, arcs["olabel"], arcs["cost"] - shared[pair], first_state + pair)
    return entering, make_arcs(word, 0, shared, target)


def _auxiliary_arcs(units: Units, state: int, after: int, backoff: int, num_slots: int) -> Records:
    """A call of a slot ends as a word does."""
    auxiliary = np.array([labels.BACKOFF, labels.CHOICE, *labels.FIRST_CALL + np.arange(num_slots)])
    ilabel, olabel = (
        labels.first_disambiguator(units) + auxiliary,
        backoff + np.arange(len(auxiliary)),
    )
    return make_arcs(ilabel, olabel, 0, state + after * (auxiliary >= labels.FIRST_CALL))


def _label_string(entry: Entry, units: Units) -> tuple[int, ...]:
    """#1 joins the words of a phrase, which tells it from the same words said singly."""
    if not entry.joins:
        return word_labels(entry, units)
    string: list[int] = []
    for first, end in pairwise((0, *entry.joins, len(entry.symbols))):
        symbols = entry.symbols[first:end]
        if isinstance(units, CtcUnits) and symbols[0] == units.delimiter:
            string.append(labels.encode(symbols[0], Position.INSIDE, silent=True))
            symbols = symbols[1:]
        string += word_labels(entry._replace(symbols=symbols), units)
        string.append(labels.first_disambiguator(units) + labels.JOIN)
    return tuple(string[:-1])


def word_labels(entry: Entry, units: Units) -> tuple[int, ...]:
    positions = [Position.BEGIN] + [Position.INSIDE] * (len(entry.symbols) - 1)
    # A token sounds the same at a word's end, and marking it there would split shared prefixes.
    if not isinstance(units, CtcUnits):
        positions[-1] = Position.END if len(positions) > 1 else Position.SINGLE
    silent = entry.word == 0
    pairs = zip(entry.symbols, positions, strict=True)
    return tuple([labels.encode(symbol, position, silent=silent) for symbol, position in pairs])


def _disambiguate(
    strings: list[tuple[int, ...]], disambiguator: int, *, prefixes: bool
) -> list[tuple[int, ...]]:
    """End homophones, and if asked the prefixes of other entries, in the labels after this one."""
    counts = Counter(strings)
    unclear = {string for string, count in counts.items() if count > 1}
    if prefixes:
        ordered = sorted(counts)
        unclear.update(a for a, b in pairwise(ordered) if b[: len(a)] == a)
    seen: Counter[tuple[int, ...]] = Counter()
    result = []
    for string in strings:
        seen[string] += 1
        result.append((*string, disambiguator + seen[string]) if string in unclear else string)
    return result
