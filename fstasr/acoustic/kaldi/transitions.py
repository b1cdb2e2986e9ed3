"""The transition model that begins every `final.mdl`: topologies and transition ids."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from fstasr.acoustic.kaldi.reader import Reader
from fstasr.core.types import Bools, Floats, Ints

MOST_PHONES = 100_000
MOST_PDFS = 1_000_000
_MOST_STATES = 32


class State(NamedTuple):
    """A state of a topology. Its pdf classes differ only in chain models."""

    forward_class: int
    loop_class: int
    targets: tuple[int, ...]


Topology: TypeAlias = tuple[State, ...]
"""The emitting states. The target after the last of them is the exit."""


@dataclass(frozen=True, eq=False)
class TransitionModel:
    """The arrays are indexed by transition id less one."""

    topologies: dict[int, Topology]
    """By phone id."""
    phone: Ints
    source: Ints
    target: Ints
    pdf: Ints
    probability: Floats

    @property
    def num_pdfs(self) -> int:
        return int(self.pdf.max()) + 1

    @property
    def is_loop(self) -> Bools:
        return np.asarray(self.source == self.target)

    @property
    def is_chain(self) -> bool:
        """Whether a phone's first frame has a pdf of its own, and may be its only one.

        Until late 2016, as in the ASpIRE model, that took a state without a self-loop.
        """
        hmms = set(self.topologies.values())
        if any(state.forward_class != state.loop_class for hmm in hmms for state in hmm):
            return True
        return all(0 not in hmm[0].targets and len(hmm) in hmm[0].targets for hmm in hmms)


def read_transition_model(reader: Reader) -> TransitionModel:
    reader.token("<TransitionModel>")
    reader.token("<Topology>")
    topologies = _binary_topologies(reader) if reader.is_binary else _text_topologies(reader)
    reader.token("</Topology>")
    tag = reader.token("<Triples>", "<Tuples>")
    rows = []
    for _ in range(reader.count()):
        phone, state, forward = reader.integer(), reader.integer(), reader.integer()
        loop = reader.integer() if tag == "<Tuples>" else forward
        if not 0 <= state < len(topologies.get(phone, ())):
            raise reader.damaged(f"names state {state} of phone {phone}, which has no such state")
        if not (0 <= forward < MOST_PDFS and 0 <= loop < MOST_PDFS):
            raise reader.damaged(f"has a pdf id outside 0 to {MOST_PDFS:,}")
        targets = topologies[phone][state].targets
        rows += [(phone, state, to, loop if to == state else forward) for to in targets]
    reader.token(tag.replace("<", "</"))
    reader.token("<LogProbs>")
    log_probs = reader.vector()[1:]
    if not rows or len(log_probs) != len(rows):
        raise reader.damaged(f"has {len(log_probs):,} probabilities for {len(rows):,} transitions")
    reader.token("</LogProbs>")
    reader.token("</TransitionModel>")
    phones, sources, ends, pdfs = np.array(rows).T
    probability = np.exp(np.minimum(log_probs, 0))
    return TransitionModel(topologies, phones, sources, ends, pdfs, probability)


def _binary_topologies(reader: Reader) -> dict[int, Topology]:
    phones, entry_of = reader.integers().tolist(), reader.integers().tolist()
    count = reader.integer()
    has_loop_classes = count == -1
    entries = []
    for _ in range(reader.count() if has_loop_classes else count):
        states = []
        for _ in range(reader.count()):
            forward = reader.integer()
            loop = reader.integer() if has_loop_classes else forward
            states.append(
                State(forward, loop, tuple(_target(reader) for _ in range(reader.count())))
            )
        entries.append(_checked(states, reader))
    known = min(len(entry_of), MOST_PHONES)
    if not all(0 < phone < known and 0 <= entry_of[phone] < len(entries) for phone in phones):
        raise reader.damaged("has a phone without a topology")
    return {phone: entries[entry_of[phone]] for phone in phones}


def _text_topologies(reader: Reader) -> dict[int, Topology]:
    topologies: dict[int, Topology] = {}
    while reader.skip("<TopologyEntry>"):
        reader.token("<ForPhones>")
        phones, states = [], []
        while not reader.skip("</ForPhones>"):
            phones.append(reader.integer())
        if not all(0 < phone < MOST_PHONES for phone in phones):
            raise reader.damaged(f"has a phone id outside 1 to {MOST_PHONES:,}")
        while reader.skip("<State>"):
            reader.integer()
            emits = reader.skip("<PdfClass>") or reader.skip("<ForwardPdfClass>")
            forward = reader.integer() if emits else -1
            loop = reader.integer() if reader.skip("<SelfLoopPdfClass>") else forward
            targets = []
            while reader.skip("<Transition>"):
                targets.append(_target(reader))
            reader.token("</State>")
            states.append(State(forward, loop, tuple(targets)))
        reader.token("</TopologyEntry>")
        topologies |= dict.fromkeys(phones, _checked(states, reader))
    return topologies


def _target(reader: Reader) -> int:
    target = reader.integer()
    reader.real()  # the probability before training
    return target


def _checked(states: list[State], reader: Reader) -> Topology:
    emitting = tuple(states[:-1])
    if not 0 < len(emitting) <= _MOST_STATES:
        raise reader.damaged(f"has an HMM of {len(emitting)} states, not 1 to {_MOST_STATES}")
    for forward, loop, targets in emitting:
        if min(forward, loop) < 0:
            raise reader.damaged("has an inner HMM state that emits nothing")
        if not 0 < len(targets) <= len(states) or not all(0 <= t < len(states) for t in targets):
            raise reader.damaged("has a transition to no state")
    return emitting
