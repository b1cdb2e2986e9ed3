"""R: phonological rules, applied to the input side of LG inside and across words.

For n rules, these auxiliary labels appear on the surface side, from `first_marker` on:
i where rule i applied; n + i where it was declined, if that has a cost or sites are counted; and
from 2n on, traces of the phones that were changed, which keep the result determinizable. Traces
before a word's first phone have labels of their own, or "an ice" and "a nice" would be one string
once both had lost their N.
"""

from functools import lru_cache

import numpy as np

from fstasr.acoustic.units import CtcUnits, Position, Units
from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints
from fstasr.fst.algebra import compose
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.relation import Relation, one_of, pairs
from fstasr.graph.building.rewrite import AUXILIARY, CLOSE, FIRST_PHONE, OPEN, PAUSE, Rewriter
from fstasr.graph.data import labels
from fstasr.lexicon.rules.read import Rules

MOST_GROWTH = 20
"""How many times as many arcs the rules may give a large graph."""
_SMALL_GRAPH_ARCS = 1_000_000
_MARKERS_IN_A_ROW = 4


def apply_rules(
    lg: Fst, rules: Rules, units: Units, *, first_marker: int, count_sites: bool = False
) -> Fst:
    """R ∘ LG. The labels from `first_disambiguator` to `first_marker` pass through in order."""
    transducer = _transducer(rules, units, first_marker, count_sites)
    result = compose(transducer, lg)
    if len(result.arcs) > max(MOST_GROWTH * len(lg.arcs), _SMALL_GRAPH_ARCS):
        raise FstasrError(
            f"{rules.source}: the rules' variants make the graph more than {MOST_GROWTH} times "
            "as large; use fewer rules or narrower contexts"
        )
    return result


def rule_sites(markers: Ints, num_rules: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The rules that a path applied and declined, from its markers, counted from 0."""
    applied, declined = (markers[markers // max(num_rules, 1) == n] for n in range(2))
    return tuple(applied.tolist()), tuple((declined - num_rules).tolist())


def without_markers(rlg: Fst, first_marker: int) -> Fst:
    """Join each marker's arc with the one arc that must follow it, where there is such.

    Once RLG is determinized they have done their work, and C would copy them for every context.
    The states that are passed over remain, unreached.
    """
    arcs = rlg.arcs.copy()
    has_one_way = (rlg.fan_out == 1) & np.isinf(rlg.final_cost)
    for _ in range(_MARKERS_IN_A_ROW):
        at = np.flatnonzero((arcs["ilabel"] >= first_marker) & has_one_way[arcs["target"]])
        after = arcs[rlg.first_arc[arcs["target"][at]]]
        fits = (arcs["olabel"][at] == 0) | (after["olabel"] == 0)
        at, after = at[fits], after[fits]
        after["olabel"] += arcs["olabel"][at]
        after["cost"] += arcs["cost"][at]
        arcs[at] = after
    return rlg._replace(arcs=arcs)


@lru_cache(maxsize=4)
def _transducer(rules: Rules, units: Units, first_marker: int, count_sites: bool) -> Fst:
    """From surface to underlying labels, with no input epsilon."""
    is_ctc = isinstance(units, CtcUnits)
    phones = labels.symbol_names(units)
    rewriter = Rewriter(rules, phones, count_sites=count_sites)
    disambiguator = labels.first_disambiguator(units)

    # One label stands for all auxiliary labels and one for all silent ones, until the end.
    auxiliary, pause = disambiguator, labels.encode(0, Position.INSIDE, silent=True)
    others = pairs([(AUXILIARY, auxiliary), (PAUSE, pause)])
    own = {m: first_marker + 1 + number for number, m in enumerate(rewriter.markers)}
    traces = rewriter.markers[2 * len(rules.rules) :]
    leading = own | {trace: own[trace] + len(traces) for trace in traces}
    plain = rewriter.after(_words(len(phones)))
    underlying = _placed(len(phones), others, pairs([]), pairs([]), is_ctc=is_ctc).inverted()
    surface = _placed(
        len(phones), others, pairs(own.items()), pairs(leading.items()), is_ctc=is_ctc
    )
    fst = ((underlying @ plain).optimized() @ surface).optimized().inverted().fst

    applied, declined = zip(*(rule.costs for rule in rules.rules), strict=True)
    costs = np.zeros(first_marker + 1 + len(own) + len(traces))
    costs[first_marker + 1 :][: 2 * len(applied)] = applied + declined
    ilabel = fst.arcs["ilabel"]
    fst.arcs["cost"] = costs[ilabel]
    ilabel[ilabel > first_marker] -= 1  # they stood one higher, in case no auxiliary is in use

    every = np.arange(1, disambiguator)
    symbol, _, silent = labels.decode(every)
    # CTC's delimiter stands between all words, so it is no pause.
    gap = symbol == (units.delimiter if isinstance(units, CtcUnits) else None)
    stands_for = {
        auxiliary: np.append(np.arange(disambiguator, first_marker), every[silent & gap]),
        pause: every[silent & ~gap],
    }
    sources, kept = fst.sources(), ~np.isin(fst.arcs["olabel"], list(stands_for))
    parts = [(sources[kept], fst.arcs[kept])]
    for label, members in stands_for.items():
        chosen = fst.arcs["olabel"] == label
        copies = make_arcs(members, members, 0, fst.arcs["target"][chosen, None])
        parts.append((np.repeat(sources[chosen], len(members)), copies))
    return assemble(fst.start, fst.final_cost, *parts)


def _words(num_phones: int) -> Relation:
    """The plain strings that rules can meet; other strings would only cost states."""
    word = one_of([OPEN]) + one_of(range(FIRST_PHONE, FIRST_PHONE + num_phones)).plus()
    return (word + one_of([CLOSE]) | one_of([AUXILIARY, PAUSE])).star().optimized()


def _placed(
    num_phones: int, others: Relation, markers: Relation, leading: Relation, *, is_ctc: bool
) -> Relation:
    """From plain phones between word edges to labels with positions. No word is empty."""

    def phone(position: Position) -> Relation:
        coded = (labels.encode(i, position, silent=False) for i in range(num_phones))
        return pairs(enumerate(coded, FIRST_PHONE)) + markers.star()

    word = phone(Position.BEGIN) + phone(Position.INSIDE).star()
    if not is_ctc:
        word = word + phone(Position.END) | phone(Position.SINGLE)
    word = pairs([(OPEN, 0)]) + leading.star() + word + pairs([(CLOSE, 0)])
    return (word | others).star().optimized()
