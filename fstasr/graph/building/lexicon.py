"""L: from phones or tokens to words."""

import math
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.units import CtcUnits, HmmUnits, Position, Units
from fstasr.core.errors import FstasrError
from fstasr.core.types import Bools, Floats, Ints, Records
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs, offsets, ranges
from fstasr.graph.building.conventions import JOIN_COST
from fstasr.graph.building.grammar import Grammar
from fstasr.graph.building.sharing import Strings, expand_strings
from fstasr.graph.building.silence import MOST_LIKELY, SilenceModel, Ways
from fstasr.graph.data import labels
from fstasr.lexicon.lexicon import SilenceProbabilities
from fstasr.text.words import is_unspaced as is_unspaced_text

_SPLIT_COST = 1.0
"""For a delimiter within a word, where the model cuts a script without spaces otherwise."""


class Entry(NamedTuple):
    """One way through L."""

    word: int
    """G's label, or 0 for silence and fillers, which G does not see."""
    symbols: tuple[int, ...]
    """Phones or token columns."""
    cost: float
    joins: tuple[int, ...] = ()
    """In a phrase, where in `symbols` each word but the last ends."""
    continues: bool = False
    """Whether it is timed as part of the word before it, as "six" is in "66"."""
    silence: SilenceProbabilities | None = None
    """A word's own. Optional silence repeats, and its absence is free, unless its entry has these:
    those of an utterance's ends. Its cost then serves the words that have none."""


def silence_model(entries: Sequence[Entry]) -> SilenceModel | None:
    """None if optional silence simply repeats."""
    for number, entry in enumerate(entries):
        if entry.word == 0 and entry.silence:
            usual = math.exp(-entry.cost), 1.0, 1.0
            given = np.array(
                [each.silence if each.word and each.silence else usual for each in entries]
            )
            return SilenceModel(number, usual[0], np.where(given > 0, given, usual), entry.silence)
    return None


def between_words(optional_silence: Sequence[Entry]) -> list[Entry]:
    """For a slot's filling, before and after which the graph has its own choice of silence."""

    def inner(entry: Entry) -> Entry:
        refund = 1 / (1 - min(math.exp(-entry.cost), MOST_LIKELY))
        return entry._replace(silence=SilenceProbabilities(0, 0, refund))

    return [inner(entry) if entry.silence else entry for entry in optional_silence]


def joined_silence(first: Entry, last: Entry) -> SilenceProbabilities | None:
    """Those of words that are said as one."""
    if not (first.silence or last.silence):
        return None
    before = first.silence or SilenceProbabilities(0, 0, 0)
    return before._replace(after=last.silence.after if last.silence else 0)


def pushes_in_log(units: Units) -> bool:
    """Kaldi determinizes in the log semiring, and its beams are chosen for such graphs."""
    return isinstance(units, HmmUnits) and units.transition_model is not None


def lexicon_with_grammar(
    entries: Sequence[Entry], grammar: Grammar, units: Units, *, is_unspaced: bool = False
) -> Fst:
    """min(det(L ∘ G)), made directly: each state of G gets a prefix tree of its words.

    Homophones end in disambiguation labels, and G's labels for back-off, choice and each slot
    become auxiliary labels. Delimiters are as in `compose_lexicon`. If `is_unspaced`, they are
    optional: after a letter of a script without spaces, even within a word; elsewhere at a cost.
    """
    delimiter = units.delimiter if isinstance(units, CtcUnits) else None
    ways = sorted((e for e in entries if e.cost < np.inf), key=lambda entry: entry.word)
    backoff, first = grammar.backoff_label, labels.first_disambiguator(units)
    num_ways = np.bincount(np.array([entry.word for entry in ways], int), minlength=backoff)
    has_ways = np.append(num_ways[:backoff] > 0, True)
    g = _connected(grammar.fst, has_ways.take(grammar.fst.arcs["ilabel"], mode="clip"))
    states, is_word = np.arange(g.num_states), g.arcs["ilabel"] < backoff
    after = 0 if delimiter is None else len(states)  # entries end in `after + state`

    # Optional silence counts as word 0, which leads from each state back to it.
    sources = np.append(g.sources()[is_word], states)
    words = np.append(g.arcs[is_word], make_arcs(0, 0, 0, states))
    first_way = offsets(num_ways)
    arc, way = ranges(first_way[words["ilabel"]], first_way[words["ilabel"] + 1])
    cost = words["cost"][arc] + np.array([entry.cost for entry in ways])[way]
    said = make_arcs(way, words["olabel"][arc], cost, after + words["target"][arc])
    if runs_on := is_unspaced and delimiter is not None:
        is_tight = np.array([*map(is_unspaced_text, labels.symbol_names(units)), False])
        said["target"][is_tight[[entry.symbols[-1] for entry in ways]][way]] -= after
    final_cost = g.final_cost if delimiter is None else np.r_[g.final_cost, g.final_cost, 0]
    first_end = first + labels.FIRST_CALL + grammar.num_slots
    auxiliary = np.r_[labels.BACKOFF, labels.CHOICE, labels.FIRST_CALL : first_end - first]
    passed = g.arcs[~is_word]
    passed["ilabel"] = first + auxiliary[passed["ilabel"] - backoff]
    is_call = passed["ilabel"] >= first + labels.FIRST_CALL
    if not runs_on:  # a call ends as a word does
        passed["target"][is_call] += after
    whole = Ways(g.start, final_cost, (sources[arc], said), (g.sources()[~is_word], passed))
    if silence := silence_model(ways):
        whole = silence.insert(whole, first + labels.CHOICE, is_call)
    strings = _label_strings(ways, units)
    lg = expand_strings(
        whole.start,
        whole.final_cost,
        [whole.said],
        strings,
        first_end=first_end,
        in_log=pushes_in_log(units),
    )

    sources, arcs, parts = lg.sources(), lg.arcs, [whole.passed]
    if delimiter is not None:
        gap = labels.encode(delimiter, Position.INSIDE, silent=True)
        gaps = make_arcs(gap, 0, 0, states)
        parts += [(states, gaps), (after + states, gaps)]
        if runs_on:
            symbol = np.minimum(labels.decode(arcs["ilabel"])[0], len(is_tight) - 1)
            inner = distinct(arcs["target"][is_tight[symbol] & (arcs["target"] > 2 * after)])
            parts.append((inner, make_arcs(gap, 0, _SPLIT_COST, inner)))
            parts.append((after + states, make_arcs(first + labels.JOIN, 0, JOIN_COST, states)))
            return assemble(lg.start, lg.final_cost, (sources, arcs), *parts)
        # The delimiter or the utterance's end shows as well as a label that a word is over.
        ends = np.flatnonzero(arcs["ilabel"] >= first_end)
        last = arcs[ends]
        arcs["ilabel"][ends], arcs["target"][ends] = gap, last["target"] - after
        last["cost"] += final_cost[last["target"]]
        last["target"], may_end = 2 * after, np.isfinite(last["cost"])
        parts.append((sources[ends][may_end], last[may_end]))
    return assemble(lg.start, lg.final_cost, (sources, arcs), *parts)


def _connected(fst: Fst, usable: Bools) -> Fst:
    """With only those of the usable arcs that lie on a path to a final state."""
    usable = usable & np.isfinite(fst.arcs["cost"])
    sources, arcs = fst.sources()[usable], fst.arcs[usable]
    forward = assemble(fst.start, fst.final_cost, (sources, arcs))
    backward = assemble(fst.start, fst.final_cost, (arcs["target"], make_arcs(0, 0, 0, sources)))
    alive = _reached(forward, np.flatnonzero(np.arange(fst.num_states) == fst.start))
    alive &= _reached(backward, np.flatnonzero(np.isfinite(fst.final_cost)))
    if not alive.any():
        raise FstasrError(
            "the composition is empty: the language model or grammar allows no sentence made of "
            "words that can be pronounced; check that sentences can end, and the lexicon"
        )
    kept = alive[sources] & alive[arcs["target"]]
    return assemble(fst.start, fst.final_cost, (sources[kept], arcs[kept]))


def _reached(fst: Fst, frontier: Ints) -> Bools:
    reached = np.zeros(fst.num_states, bool)
    while len(frontier):
        reached[frontier] = True
        targets = fst.arcs_leaving(frontier)[1]["target"].astype(np.int64)
        frontier = distinct(targets[~reached[targets]])
    return reached


def compose_lexicon(
    words: Fst,
    entries: Sequence[Sequence[Entry]],
    optional_silence: Sequence[Entry],
    units: Units,
    *,
    spread_costs: bool = False,
    join_costs: Floats | None = None,
) -> Fst:
    """L ∘ `words`, whose input label i is pronounced by `entries[i - 1]`; none is epsilon.

    The result has `fstasr.graph.data.labels` in and the entries' words out. With a CTC delimiter,
    one or more of them separate words and any number pad the ends. With `join_costs`, by state,
    there may be none. The states of `words` keep their numbers; see `SilenceModel.insert` for their
    copies.

    With `spread_costs`, arcs with the same word and target share their phones, behind an epsilon
    each, which has the arc's own output label. Their common cost is spread over the phones: paid
    at once, a rare word's would put it outside the beam.
    """
    delimiter = units.delimiter if isinstance(units, CtcUnits) else None
    states = np.arange(words.num_states)
    after = 0 if delimiter is None else len(states)  # entries end in `after + state`
    sources, arcs, size = words.sources(), words.arcs, after + len(states)
    passed = sources[:0], arcs[:0]
    if spread_costs:
        entering, arcs = _shared_words(words, size)
        passed = sources, entering
        sources, size = size + np.arange(len(arcs)), size + len(arcs)
    final_cost = np.full(size, np.inf)
    final_cost[states] = final_cost[after + states] = words.final_cost

    ways = list(chain(optional_silence, *entries))
    strings = _label_strings(ways, units)

    # Optional silence counts as word 0, which leads from each state back to it.
    sources = np.append(sources, states)
    order = np.argsort(sources, kind="stable")
    arcs = np.append(arcs, make_arcs(0, 0, 0, states))[order]
    first_way = offsets([len(each) for each in (optional_silence, *entries)])
    arc, way = ranges(first_way[arcs["ilabel"]], first_way[arcs["ilabel"] + 1])
    said = make_arcs(way, 0, arcs["cost"][arc], after + arcs["target"][arc])
    whole = Ways(words.start, final_cost, (sources[order][arc], said), passed)
    own_cost = np.array([entry.cost for entry in ways])
    if silence := silence_model(ways):
        whole = silence.insert(whole, 0, np.zeros(len(passed[0]), bool))
        own_cost[silence.entry] = 0
    (sources, said), size = whole.said, len(whole.final_cost)

    # Each way of each arc is a chain, whose label i leads to the state `size + i`.
    way, cost = said["ilabel"], said["cost"].astype(np.float64)
    lengths = strings.lengths[way]
    copy, place = ranges(strings.first[way], strings.first[way + 1])
    bounds, inner = offsets(lengths), size + np.arange(len(place))
    first, last = bounds[:-1], bounds[1:] - 1
    phones = make_arcs(strings.labels[place], 0, 0, inner)
    if spread_costs:
        cost /= lengths
        phones["cost"] = cost[copy]
    else:
        phones["olabel"][first] = np.array([entry.word for entry in ways])[way]
    phones["cost"][first] = own_cost[way] + cost
    phones["target"][last] = said["target"]
    phone_sources = inner - 1
    phone_sources[first] = sources
    parts = [whole.passed, (phone_sources, phones)]

    if delimiter is not None:
        gaps = make_arcs(labels.encode(delimiter, Position.INSIDE, silent=True), 0, 0, states)
        parts += [(states, gaps), (after + states, gaps)]
        if join_costs is not None:
            parts.append((after + states, make_arcs(0, 0, join_costs, states)))
    final_cost = np.pad(whole.final_cost, (0, len(place)), constant_values=np.inf)
    return assemble(whole.start, final_cost, *parts)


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


def _label_strings(entries: Sequence[Entry], units: Units) -> Strings:
    """`word_labels` for all the words at once, with `_phrase_labels` for the phrases."""
    rows = [_phrase_labels(entry, units) if entry.joins else entry.symbols for entry in entries]
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    symbols, first = np.fromiter(chain.from_iterable(rows), np.int64), offsets(lengths)
    position = np.full(len(symbols), Position.INSIDE)
    begins = np.array([not entry.continues for entry in entries], bool)
    position[first[:-1][begins]] = Position.BEGIN
    if not isinstance(units, CtcUnits):
        position[first[1:] - 1] = np.where((lengths == 1) & begins, Position.SINGLE, Position.END)
    silent = np.array([entry.word == 0 for entry in entries], bool).repeat(lengths)
    is_phrase = np.array([bool(entry.joins) for entry in entries], bool).repeat(lengths)
    encoded = labels.encode(symbols, position, silent=silent)
    return Strings(np.where(is_phrase, symbols, encoded), lengths)


def _phrase_labels(entry: Entry, units: Units) -> tuple[int, ...]:
    """#1 joins the words of a phrase, which tells it from the same words said singly."""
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
