"""T: from CTC frames to tokens.

Each token lasts one or more frames, blanks may come anywhere, and a token that repeats needs a
blank between. T's state is the last frame's token.
"""

import numpy as np

from fstasr.acoustic.units import CtcUnits, Position
from fstasr.core.types import Ints, Records
from fstasr.fst.arrays import Fst, assemble, contains, distinct, make_arcs
from fstasr.fst.product import product
from fstasr.graph.data import labels
from fstasr.graph.data.marks import BEGIN, INSIDE, OUTSIDE
from fstasr.graph.data.slots import CALL

_WIDE = 128


def add_ctc_topology(lg: Fst, units: CtcUnits) -> tuple[Fst, Ints]:
    """T ∘ LG with input label = score column + 1, and its marks. LG has no disambiguators."""
    lg = _split_wide_states(lg)
    num_labels = labels.first_disambiguator(units)
    token, position, silent = labels.decode(np.arange(num_labels))  # epsilon's token is -1
    blank = labels.encode(units.blank, Position.INSIDE, silent=True)
    # A tag is the label under which the last frame's token repeats.
    repeat = labels.encode(token, Position.INSIDE, silent=silent)

    states = np.arange(lg.num_states)
    is_epsilon = lg.arcs["ilabel"] == 0
    has_epsilons = np.bincount(lg.sources()[is_epsilon], minlength=lg.num_states) > 0
    offered = distinct(
        (lg.sources() * np.int64(num_labels) + token[lg.arcs["ilabel"]])[~is_epsilon]
    )

    def step(tag: Ints, arcs: Records) -> Ints:
        following: Ints = repeat[arcs["ilabel"]]
        # Across an epsilon the last token is remembered only where it might come again.
        carrying = np.flatnonzero(arcs["ilabel"] == 0)
        target, last = arcs["target"][carrying].astype(np.int64), tag[carrying]
        matters = has_epsilons[target] | contains(offered, target * num_labels + token[last])
        matters &= arcs["olabel"][carrying] < CALL
        following[carrying] = np.where(matters, last, blank)
        return following

    with_blanks = assemble(
        lg.start, lg.final_cost, (states, make_arcs(blank, 0, 0, states)), (lg.sources(), lg.arcs)
    )
    tlg = product(with_blanks, step, start_tag=blank, num_tags=num_labels)

    # An arc with the last frame's token gives way to the self-loop that repeats the token.
    sources, states = tlg.fst.sources(), np.arange(tlg.fst.num_states)
    differs = token[tlg.fst.arcs["ilabel"]] != token[tlg.tag][sources]
    result = assemble(
        tlg.fst.start,
        tlg.fst.final_cost,
        (states, make_arcs(tlg.tag, 0, 0, states)),
        (sources[differs], tlg.fst.arcs[differs]),
    )
    mark = np.select([silent | (token < 0), position == Position.BEGIN], [OUTSIDE, BEGIN], INSIDE)
    marks = mark.astype(np.uint8)[result.arcs["ilabel"]]
    result.arcs["ilabel"] = token[result.arcs["ilabel"]] + 1
    return result, marks


def _split_wide_states(fst: Fst) -> Fst:
    """Put the n arcs of each wide state that ends a back-off chain behind √n epsilons.

    Such a state is reached after every token, and is copied for each, less that token's arcs.
    This way only one group of arcs is copied, and V pieces need V√V arcs rather than V².
    """
    sources = fst.sources()
    backs_off = np.bincount(sources[fst.arcs["ilabel"] == 0], minlength=fst.num_states) > 0
    num_states, links = fst.num_states, []
    for state in np.flatnonzero((fst.fan_out > _WIDE) & ~backs_off):
        count = int(fst.fan_out[state])
        group = num_states + np.arange(count) // int(count**0.5)
        sources[fst.first_arc[state] : fst.first_arc[state + 1]] = group
        links.append((state, make_arcs(0, 0, 0, np.arange(num_states, group[-1] + 1))))
        num_states = group[-1] + 1
    final_cost = np.pad(fst.final_cost, (0, num_states - fst.num_states), constant_values=np.inf)
    return assemble(fst.start, final_cost, (sources, fst.arcs), *links)
