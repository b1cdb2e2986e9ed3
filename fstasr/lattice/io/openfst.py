"""Lattices and confusion networks as OpenFst acceptors: pynini objects, binary files and text."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fstasr.core.errors import FstasrError, place
from fstasr.core.files import read_bytes, rereadable
from fstasr.core.text import fields, is_number, parse_number, read_lines
from fstasr.core.types import Ints, Records, StrPath
from fstasr.fst.arrays import Fst, assemble, make_arcs
from fstasr.fst.openfst import FST_MAGIC, PyniniFst, encode_fst, fst_name, read_fst, to_pynini
from fstasr.fst.symbols import EPSILON, word_table
from fstasr.lattice.confusion import confusion_network, network_from_slots
from fstasr.lattice.dag import links_from_rows, make_links
from fstasr.lattice.data import Alternative, ConfusionData, LatticeData
from fstasr.lattice.io.stored import (
    FINAL,
    Item,
    Numbering,
    Stored,
    final_links,
    parse_index,
    with_one_end,
)

_Words = Sequence[str] | StrPath | None


def lattice_from_fst(fst: PyniniFst | StrPath, words: _Words) -> LatticeData:
    return _from_fst(fst, words)[0]


def network_from_fst(fst: PyniniFst | StrPath, words: _Words) -> ConfusionData:
    lattice, _, has_added_end = _from_fst(fst, words)
    return _slots(lattice, has_added_end) if _is_linear(lattice) else confusion_network(lattice)


def read(path: Path, words: _Words) -> Item:
    """A linear FST in the log semiring is a confusion network."""
    lattice, is_log, has_added_end = _from_fst(path, words)
    return "", _slots(lattice, has_added_end) if is_log and _is_linear(lattice) else lattice


def encode(stored: Stored, numbering: Numbering) -> bytes:
    """A binary FST that embeds the symbols that it uses."""
    fst, arc_type = _acceptor(stored, numbering)
    used = {0, *fst.arcs["olabel"].tolist()}
    words = [word if label in used else "" for label, word in enumerate(numbering.words)]
    return encode_fst(fst, arc_type, words=words, is_acceptor=True)


def to_fst(stored: Stored) -> PyniniFst:
    fst, arc_type = _acceptor(stored, numbering := Numbering())
    result = to_pynini(fst, arc_type=arc_type, words=numbering.words)
    return result.set_input_symbols(result.output_symbols())


def _acceptor(stored: Stored, numbering: Numbering) -> tuple[Fst, str]:
    """With its arc type."""
    if isinstance(stored, LatticeData):
        fst = _lattice_arcs(stored, numbering.relabel(stored.words, stored.dag.links["word"]))
    else:
        fst = _network_arcs(stored, numbering.relabel(stored.words, stored.entries["word"]))
    return fst, "standard" if isinstance(stored, LatticeData) else "log"


def _lattice_arcs(lattice: LatticeData, labels: Ints) -> Fst:
    links, costs = lattice.dag.links, lattice.costs
    is_final, num_states = final_links(lattice.dag)
    final = np.append(np.full(len(lattice.dag.times) - 1, np.inf), 0)
    final[links["source"][is_final]] = costs[is_final]
    arcs = make_arcs(labels, labels, costs, links["target"])
    sources, arcs, final = links["source"][~is_final], arcs[~is_final], final[:num_states]
    if (
        lattice.is_determinized
        and (sources == 0).sum() == 1
        and not arcs["ilabel"][0]
        and final[0] == np.inf
    ):
        # The pause at the start would be its only epsilon. It leads to state 1.
        pause, sources, arcs, final = arcs["cost"][0], sources[1:] - 1, arcs[1:], final[1:]
        arcs["cost"][sources == 0] += pause
        arcs["target"] -= 1
        final[0] += pause
    return assemble(0, final, (sources, arcs))


def _network_arcs(network: ConfusionData, labels: Ints) -> Fst:
    slot = network.entries["slot"]
    final = np.append(np.full(len(network.bounds) - 1, np.inf), 0)
    return assemble(0, final, (slot, make_arcs(labels, labels, network.costs, slot + 1)))


def _from_fst(source: PyniniFst | StrPath, words: _Words) -> tuple[LatticeData, bool, bool]:
    """The lattice, whether the FST has log arcs, and whether its final weights became links."""
    name, is_file = fst_name(source), isinstance(source, str | os.PathLike)
    if not (is_file or hasattr(source, "write_to_string")):
        raise FstasrError(f"the FST is a {type(source).__name__}; give a pynini.Fst or a path")
    source = rereadable(source) if is_file else source
    if is_file and read_bytes(source, len(FST_MAGIC)) != FST_MAGIC:
        links, symbols = _read_text(source)
        start, is_log = int(links["source"][0]) if len(links) else 0, False
        words = symbols or words
    else:
        fst, header = read_fst(source)
        arcs, states = fst.arcs, np.flatnonzero(fst.final_cost < np.inf)
        inner = make_links(
            fst.sources(), arcs["target"], word=arcs["olabel"], graph_cost=arcs["cost"]
        )
        last = make_links(states, FINAL, graph_cost=fst.final_cost[states])
        links, symbols = np.concatenate([inner, last]), header.output_symbols
        start, is_log = fst.start, header.arc_type == "log"
    table = word_table(words, symbols, links["word"], name) if links["word"].any() else (EPSILON,)
    final = links[links["target"] == FINAL]
    has_added_end = len(final) > 1 or final["graph_cost"].any() or start in final["source"]
    return with_one_end(name, links, start, words=table), is_log, bool(has_added_end)


def _read_text(path: StrPath) -> tuple[Records, tuple[str, ...] | None]:
    """What `fstprint` writes, with or without `--acceptor`; and the words, if it spells them."""
    lines = [(place(path, number), fields(line)) for number, line in read_lines(path)]
    arcs = [parts for _, parts in lines if len(parts) > 2]
    # Four fields end in a weight or an output label; a weight shows by not being a label.
    is_acceptor = all(len(p) == 3 or (len(p) == 4 and is_number(p[3])) for p in arcs) and any(
        len(p) == 3 or not (p[2] + p[3]).isdecimal() for p in arcs
    )
    column = 2 if is_acceptor else 3
    is_spelled = any(not p[column].isdecimal() for p in arcs if len(p) > column)
    labels, rows = {EPSILON: 0, "<epsilon>": 0}, []
    for where, parts in lines:
        size = column + 1 if len(parts) > 2 else 1
        if not size <= len(parts) <= size + 1:
            raise FstasrError(
                f"{where}: has {len(parts)} fields; write `FROM TO INPUT OUTPUT [WEIGHT]`"
            )
        weight = parts[size] if len(parts) > size else "0"
        cost = math.inf if weight == "Infinity" else parse_number(weight, "the weight", where)
        target, word = FINAL, 0
        if size > 1:
            target = parse_index(parts[1], "the state", where)
            if is_spelled:
                word = labels.setdefault(parts[column], len(labels) - 1)
            else:
                word = parse_index(parts[column], "the label", where)
        rows.append((parse_index(parts[0], "the state", where), target, word, 0, cost, 0, 0))
    return links_from_rows(rows), (EPSILON, *list(labels)[2:]) if is_spelled else None


def _is_linear(lattice: LatticeData) -> bool:
    links = lattice.dag.links
    return bool((links["target"] == links["source"] + 1).all())


def _slots(lattice: LatticeData, has_added_end: bool) -> ConfusionData:
    slots: list[dict[str | None, float]] = [{} for _ in range(len(lattice.dag.times) - 1)]
    rows = lattice.dag.links[["source", "word"]].tolist()
    for (source, label), posterior in zip(rows, lattice.posteriors().tolist(), strict=True):
        word = lattice.words[label] if label else None
        slots[source][word] = slots[source].get(word, 0) + posterior
    if has_added_end and list(slots[-1]) == [None]:
        slots.pop()
    return network_from_slots(
        [[Alternative(word, min(p, 1), 0, 0) for word, p in slot.items()] for slot in slots]
    )
