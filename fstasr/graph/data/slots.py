"""Slots in a graph: calls in G, ports in the network, and fillings spliced in behind them.

A call is an auxiliary label, which optimisation leaves in place. Pads before it push the last
phones through C, so that no context crosses it: to its neighbours a slot sounds like silence. All
calls that return to one state then share a port, a state with one arc, which is closed until a
filling is put behind it.
"""

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.graph.data.marks import BREAK, OUTSIDE
from fstasr.graph.data.network import Network, lay_out

CALL = 1 << 30
"""Output label CALL + s is a call of slot s, from the erasing of auxiliary labels until lay-out."""

PORT = np.dtype([("slot", "<i4"), ("arc", "<u4"), ("back", "<u4")])
"""A port's arc, and the state to which its filling returns."""

_MOST_ARCS = 200_000_000


def pad_calls(lg: Fst, first_call: int, num_slots: int, pad: int, length: int) -> Fst:
    """Put `length` arcs with the label `pad` before each call."""
    label = lg.arcs["ilabel"]
    at = np.flatnonzero((label >= first_call) & (label < first_call + num_slots))
    if not len(at):
        return lg
    calls, call = np.unique(
        np.column_stack([label[at], lg.arcs["target"][at]]), axis=0, return_inverse=True
    )
    states = lg.num_states + np.arange(len(calls) * length).reshape(-1, length)
    chains = make_arcs(pad, 0, 0, states + 1).reshape(-1, length)
    chains["ilabel"][:, -1], chains["target"][:, -1] = calls.T
    arcs = lg.arcs.copy()
    arcs["ilabel"][at], arcs["target"][at] = pad, states[call, 0]
    final_cost = np.pad(lg.final_cost, (0, states.size), constant_values=np.inf)
    return assemble(lg.start, final_cost, (lg.sources(), arcs), (states.ravel(), chains.ravel()))


def add_ports(fst: Fst, marks: Ints) -> tuple[Network, Records]:
    """Lay the graph out, with its calls led to closed ports."""
    at = np.flatnonzero(fst.arcs["olabel"] >= CALL)
    if len(at):
        ends = np.column_stack([fst.arcs["olabel"][at], fst.arcs["target"][at]])
        calls, call = np.unique(ends, axis=0, return_inverse=True)
        fst.arcs["olabel"][at], fst.arcs["target"][at] = 0, fst.num_states + call
        fst = Fst(
            fst.start,
            np.append(fst.first_arc, fst.first_arc[-1] + 1 + np.arange(len(calls))),
            np.concatenate([fst.arcs, make_arcs(0, calls[:, 0], np.inf, calls[:, 1])]),
            np.pad(fst.final_cost, (0, len(calls)), constant_values=np.inf),
        )
        marks = np.pad(marks, (0, len(calls)), constant_values=BREAK)
    network = lay_out(fst, marks)
    at = np.flatnonzero(network.arcs["olabel"] >= CALL)
    ports = np.empty(len(at), PORT)
    ports["slot"], ports["arc"] = network.arcs["olabel"][at] - CALL, at
    ports["back"], network.arcs["olabel"][at] = network.arcs["target"][at], 0
    return network, ports


def splice(network: Network, ports: Records, filling: Network, *, keep: bool) -> Network:
    """A network with a copy of `filling` behind each port, beside what is there if `keep`."""
    copy = _with_door_and_exits(filling)
    size, exits = len(copy.final_cost), copy.arcs["target"] == 1
    if len(network.arcs) + len(ports) * len(copy.arcs) > _MOST_ARCS:
        raise FstasrError(
            f"a filling of {len(copy.arcs):,} arcs for a slot in {len(ports):,} places is too "
            "large; use a smaller filling, or the slot in fewer places"
        )
    arcs = np.concatenate([network.arcs, *[copy.arcs] * len(ports)])
    bounds = [network.bounds]
    for number, port in enumerate(ports):
        door, first = len(network.final_cost) + number * size, int(bounds[-1][-1])
        own = arcs[first : first + len(copy.arcs)]
        own["target"] = np.where(exits, port["back"], own["target"] + door)
        own[0] = arcs[port["arc"]] if keep else (0, 0, np.inf, port["back"])
        arcs[port["arc"]] = 0, 0, 0, door
        bounds.append(copy.bounds[1:] + np.uint32(first))
    return Network(
        np.concatenate(bounds),
        arcs,
        np.concatenate([network.final_cost, *[copy.final_cost] * len(ports)]),
        np.concatenate([network.marks, *[copy.marks] * len(ports)]),
    )


def _with_door_and_exits(filling: Network) -> Network:
    """State 0's first arc is spare and its second leads in. Arcs to state 1 lead out."""
    fst = filling.as_fst()
    door, out = fst.num_states, fst.num_states + 1
    finals = np.flatnonzero(np.isfinite(fst.final_cost))
    sources = np.concatenate([fst.sources(), finals, [door, door]])
    added = make_arcs(
        0, 0, np.append(fst.final_cost[finals], [0, 0]), [out] * (len(finals) + 1) + [0]
    )
    marks = np.concatenate([filling.marks, [BREAK] * len(finals), [OUTSIDE] * 2]).astype(np.uint8)
    joined = assemble(door, np.full(out + 1, np.inf), (sources, np.concatenate([fst.arcs, added])))
    return lay_out(joined, marks[np.argsort(sources, kind="stable")])
