"""Slots in a graph: calls in G, ports in the network, and fillings spliced in behind them.

A call is an auxiliary label, which optimisation leaves in place. All calls that return to one state
share a port, a state with one arc, which is closed until a filling is put behind it. Context
crosses a call through `fstasr.graph.data.junctions`. Where it cannot, pads before the call push the
last phones through C, and to its neighbours the slot sounds like silence.
"""

from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs, ranges
from fstasr.graph.data.marks import BREAK, OUTSIDE
from fstasr.graph.data.network import Network, lay_out

CALL = 1 << 30
"""Output label CALL + s is a call of slot s, from the erasing of auxiliary labels until lay-out."""

PORT = np.dtype([("slot", "<i4"), ("arc", "<u4"), ("back", "<u4")])
"""A port's arc, and the state to which its filling returns."""

ENTRY, RETURN = CALL + (1 << 28), CALL + (1 << 29)
"""Likewise the output labels of a junction, plus its key."""

JUNCTION = np.dtype([("port", "<i4"), ("key", "<i4"), ("arc", "<u4"), ("is_entry", "u1")])
"""An entry's arc leads into the filling, or else to its port's `back`, which is then a dead end.
A return's arc is closed, and only names the state where the graph goes on."""

_MOST_ARCS = 200_000_000


class Ported(NamedTuple):
    network: Network
    ports: Records
    junctions: Records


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


def add_ports(fst: Fst, marks: Ints) -> Ported:
    """Lay the graph out, with its calls led to closed ports."""
    return lay_out_ports(*with_ports(fst, marks))


def with_ports(fst: Fst, marks: Ints) -> tuple[Fst, Ints]:
    """The first half of `add_ports`, after which a caller can drop its large original."""
    at = _calls(fst.arcs)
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
    return fst, marks


def lay_out_ports(fst: Fst, marks: Ints) -> Ported:
    network = lay_out(fst, marks)
    at = _calls(network.arcs)
    ports = np.empty(len(at), PORT)
    ports["slot"], ports["arc"] = network.arcs["olabel"][at] - CALL, at
    ports["back"], network.arcs["olabel"][at] = network.arcs["target"][at], 0
    return Ported(network, ports, _closed_junctions(network, ports))


def _calls(arcs: Records) -> Ints:
    at = np.flatnonzero(arcs["olabel"] >= CALL)
    return at[arcs["olabel"][at] < ENTRY]


def _closed_junctions(network: Network, ports: Records) -> Records:
    arcs, bounds = network.arcs, network.bounds
    at = np.flatnonzero(arcs["olabel"] >= ENTRY)
    entries, back = at[arcs["olabel"][at] < RETURN], 2 * ports["back"].astype(np.int64)
    port_states = arcs["target"][bounds[2 * arcs["target"][entries]]]  # by the call's one arc
    entered = np.searchsorted(ports["arc"], bounds[2 * port_states])
    left, returns = ranges(bounds[back].astype(np.int64), bounds[back + 1])
    is_return = arcs["olabel"][returns] >= RETURN
    table = np.zeros(len(entries) + int(is_return.sum()), JUNCTION)
    table["port"] = np.append(entered, left[is_return])
    table["arc"], table["is_entry"][: len(entries)] = np.append(entries, returns[is_return]), 1
    table["key"] = arcs["olabel"][table["arc"]] - np.where(table["is_entry"], ENTRY, RETURN)
    arcs["target"][entries], network.marks[entries] = ports["back"][entered], BREAK
    arcs["cost"][returns[is_return]], arcs["olabel"][at] = np.inf, 0
    return table


def splice(network: Network, ports: Records, filling: Network, *, keep: bool) -> Network:
    """A network with a copy of `filling` behind each port, beside what is there if `keep`."""
    copy = _with_door_and_exits(filling)
    spliced, doors, firsts = _with_copies(network, copy, len(ports))
    arcs, exits = spliced.arcs, np.flatnonzero(copy.arcs["target"] == 1)
    for port, door, first in zip(ports, doors, firsts, strict=True):
        arcs["target"][first + exits] = port["back"]
        arcs[first] = arcs[port["arc"]] if keep else (0, 0, np.inf, port["back"])
        arcs[port["arc"]] = 0, 0, 0, door
    return spliced


def join(graph: Ported, chosen: Ints, filling: Ported, *, keep: bool) -> Network:
    """`splice` for the `chosen` ports, which have junctions.

    A port's own arc leads to the filling's start, which only those take who read its words.
    """
    joined, starts, firsts = _with_copies(graph.network, filling.network, len(chosen))
    exits, doors = _entries_and_returns(filling.junctions)
    arcs, entering, inside = joined.arcs, [], []
    for port, start, first in zip(chosen.tolist(), starts, firsts, strict=True):
        back = graph.ports["back"][port]
        entries, returns = _entries_and_returns(graph.junctions[graph.junctions["port"] == port])
        onward = _returned_to(arcs, returns["arc"], returns["key"], exits["key"])
        arcs["target"][first + exits["arc"]] = np.where(onward < 0, back, onward)
        arcs["cost"][first + exits["arc"][onward < 0]] = np.inf
        door = _returned_to(arcs, first + doors["arc"], doors["key"], entries["key"])
        entering.append(np.append(entries["arc"], graph.ports["arc"][port]))
        inside.append(np.append(np.where(door < 0, back, door), start))
    at, target = np.concatenate(entering), np.concatenate(inside)
    arcs["cost"][graph.ports["arc"][chosen]] = 0
    if keep:
        return _with_forks(joined, at, target)
    arcs["target"][at] = target
    return joined


def _entries_and_returns(junctions: Records) -> tuple[Records, Records]:
    return junctions[junctions["is_entry"] == 1], junctions[junctions["is_entry"] == 0]


def _returned_to(arcs: Records, returns: Ints, keys: Ints, wanted: Ints) -> Ints:
    """The state for each wanted key, or -1."""
    states = dict(zip(keys.tolist(), arcs["target"][returns].tolist(), strict=True))
    return np.array([states.get(key, -1) for key in wanted.tolist()], np.int64)


def _with_forks(network: Network, at: Ints, other: Ints) -> Network:
    """The arcs `at` lead to the `other` states too, each by a new state with two epsilons."""
    forks = make_arcs(0, 0, 0, np.column_stack([network.arcs["target"][at], other]))
    network.arcs["target"][at] = len(network.final_cost) + np.arange(len(at))
    ends = len(network.arcs) + 2 * np.arange(1, len(at) + 1, dtype=np.uint32).repeat(2)
    return Network(
        np.append(network.bounds, ends),
        np.append(network.arcs, forks),
        np.pad(network.final_cost, (0, len(at)), constant_values=np.inf),
        np.pad(network.marks, (0, len(forks)), constant_values=OUTSIDE),
    )


def _with_copies(
    network: Network, filling: Network, places: int
) -> tuple[Network, list[int], list[int]]:
    """With copies of the filling that nothing leads to yet, and each one's first state and arc."""
    if len(network.arcs) + places * len(filling.arcs) > _MOST_ARCS:
        raise FstasrError(
            f"a filling of {len(filling.arcs):,} arcs for a slot in {places:,} places is too "
            "large; use a smaller filling, or the slot in fewer places"
        )
    starts = [len(network.final_cost) + n * len(filling.final_cost) for n in range(places)]
    firsts = [len(network.arcs) + n * len(filling.arcs) for n in range(places)]
    arcs = np.concatenate([network.arcs, *[filling.arcs] * places])
    for start, first in zip(starts, firsts, strict=True):
        arcs["target"][first : first + len(filling.arcs)] += start
    longer = Network(
        np.concatenate([network.bounds, *(filling.bounds[1:] + np.uint32(n) for n in firsts)]),
        arcs,
        np.concatenate([network.final_cost, *[filling.final_cost] * places]),
        np.concatenate([network.marks, *[filling.marks] * places]),
    )
    return longer, starts, firsts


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
