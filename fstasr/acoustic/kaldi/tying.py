"""Kaldi's tree and transition model as the `HmmUnits` of our compiler."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat

import numpy as np

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.phones import Phones
from fstasr.acoustic.kaldi.transitions import Topology, TransitionModel
from fstasr.acoustic.kaldi.tree import Tree, read_tree
from fstasr.acoustic.units import HmmUnits, Position
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints

_LEAST = 1e-10
"""A probability, as Kaldi floors that of leaving a state."""


@dataclass(frozen=True, eq=False)
class TreeTying:
    """A `Tying` that takes the positions of whole windows."""

    tree: Tree | None
    where: str = field(compare=False)
    ids: Ints
    """[phones, positions]: Kaldi's phone ids. A last row holds 0, for beyond an utterance."""
    pdf_classes: Ints
    """[phones, states], padded with -1."""
    pdf_phones: Ints

    def phone_of_states(self) -> Ints:
        return self.pdf_phones

    def __call__(self, windows: Ints, positions: Ints) -> Ints:
        if self.tree is None:
            raise FstasrError(f"{self.where}: is missing, and compiling needs it; copy it there")
        classes = self.pdf_classes[windows[:, self.tree.centre]]
        row, state = np.nonzero(classes >= 0)
        pdfs = self.tree.pdfs(self.ids[windows, positions][row], classes[row, state])
        if (pdfs < 0).any():
            raise FstasrError(
                f"{self.where}: has no pdf for some phones; give the model's own tree"
            )
        columns = np.full(classes.shape, -1)
        columns[row, state] = pdfs
        return columns


def build_units(files: ModelFiles, model: TransitionModel, phones: Phones) -> HmmUnits:
    tree = read_tree(files.reader(files.tree_name)) if files.has(files.tree_name) else None
    if tree and tree.num_pdfs != model.num_pdfs:
        raise FstasrError(
            f"{files.where(files.tree_name)}: has {tree.num_pdfs:,} pdfs, but the model has "
            f"{model.num_pdfs:,}; give the model's own tree"
        )
    variants: dict[str, dict[Position | None, int]] = {}
    for phone in phones.names:
        variants.setdefault(phones.base(phone), {})[phones.position(phone)] = phone
    silence = list(variants).index(phones.base(phones.silence))
    ids = np.array(
        [
            [own.get(p, own.get(None, min(own.values()))) for p in Position]
            for own in variants.values()
        ]
    )
    ids[silence] = phones.silence
    hmms = [_hmm(model, model.topologies[own[0]], own) for own in ids.tolist()]
    averages = tuple(mean for _, mean in hmms)
    depth = max(len(classes) for classes, _ in hmms)
    pdf_classes = np.array([classes + [-1] * (depth - len(classes)) for classes, _ in hmms])
    number = {name: n for n, name in enumerate(variants)}
    pdf_phones = np.zeros(model.num_pdfs, np.int64)
    pdf_phones[model.pdf] = [number[phones.base(phone)] for phone in model.phone.tolist()]
    return HmmUnits(
        phones=tuple(variants),
        silence=silence,
        transitions=tuple(
            _split(model.topologies[own], mean, 0.0)
            for own, mean in zip(ids[:, 0], averages, strict=True)
        ),
        tying=TreeTying(
            tree,
            files.where(files.tree_name),
            np.pad(ids, ((0, 1), (0, 0))),
            pdf_classes,
            pdf_phones,
        ),
        num_columns=model.num_pdfs,
        left_context=tree.centre if tree else 0,
        right_context=tree.width - tree.centre - 1 if tree else 0,
        window_positions=True,
        edge_phone=len(variants),
        transition_model=TransitionStates(model, ids, averages),
    )


def _hmm(model: TransitionModel, topology: Topology, ids: list[int]) -> tuple[list[int], Floats]:
    """A phone's pdf classes, and its transition probabilities averaged over its contexts."""
    size = len(topology)
    own = np.isin(model.phone, [phone for phone in ids if model.topologies[phone] == topology])
    sums = np.zeros((size, size + 1))
    np.add.at(sums, (model.source[own], model.target[own]), model.probability[own])
    classes = [c for state in topology for c in dict.fromkeys(state[:2])]
    return classes, sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30)


def _first_states(topology: Topology) -> Ints:
    """A state whose self-loop has a pdf of its own becomes two: its first frame, and the rest."""
    return np.cumsum([0, *(1 + (state.forward_class != state.loop_class) for state in topology)])


def _split(topology: Topology, values: Floats, nothing: float) -> Floats:
    """Values [..., states, states + 1] for Kaldi's transitions, as those between our states."""
    first = _first_states(topology)
    split = np.full((*values.shape[:-2], first[-1], first[-1] + 1), nothing)
    for state in range(len(topology)):
        targets = first.copy()
        targets[state] = first[state + 1] - 1
        split[..., first[state] : first[state + 1], targets] = values[..., state, None, :]
    return split


@dataclass(frozen=True, eq=False)
class TransitionStates:
    """`ContextTransitions`: Kaldi has probabilities for each phone, HMM state and pair of pdfs."""

    model: TransitionModel
    ids: Ints
    """[phones, positions]: Kaldi's phone ids."""
    averages: tuple[Floats, ...]
    """By phone, for the tied states that the model lacks."""

    @property
    def self_loop_scale(self) -> float:
        return 1.0 if self.model.is_chain else 0.1

    def costs(self, phones: Ints, positions: Ints, columns: Ints, scale: float) -> Floats:
        costs = np.full((*columns.shape, columns.shape[1] + 1), np.inf)
        for phone in np.unique(phones).tolist():
            at, topology = (
                np.flatnonzero(phones == phone),
                self.model.topologies[self.ids[phone, 0]],
            )
            probability = np.tile(self.averages[phone], (len(at), 1, 1))
            first, ids = _first_states(topology), self.ids[phone, positions[at]]
            for state, (_, _, targets) in enumerate(topology):
                forward, loop = columns[at, first[state]], columns[at, first[state + 1] - 1]
                found = self._find(ids, state, forward, loop if state in targets else forward)
                known = np.flatnonzero(found >= 0)
                own = self.model.probability[found[known, None] + np.arange(len(targets))]
                probability[known[:, None], state, targets] = np.maximum(own, _LEAST)
            own = _split(topology, _scaled_costs(probability, scale), np.inf)
            costs[at, : first[-1], : first[-1]] = own[..., :-1]
            costs[at, : first[-1], -1] = own[..., -1]
        return costs

    def _find(self, ids: Ints, state: int, forward: Ints, loop: Ints) -> Ints:
        """The first transition of each of these transition states, or -1."""
        keys = zip(ids.tolist(), repeat(state), forward.tolist(), loop.tolist())
        return np.array([self._first_transitions.get(key, -1) for key in keys], np.int64)

    @cached_property
    def _first_transitions(self) -> dict[tuple[int, int, int, int], int]:
        model, found, first = self.model, {}, 0
        phones, states, pdfs = model.phone.tolist(), model.source.tolist(), model.pdf.tolist()
        while first < len(pdfs):
            phone, state = phones[first], states[first]
            topology = model.topologies[phone]
            targets = topology[state].targets
            by_target = dict(zip(targets, pdfs[first : first + len(targets)], strict=True))
            forward = next((pdf for to, pdf in by_target.items() if to != state), -1)
            if topology == self._topologies.get(phone):
                found[phone, state, forward, by_target.get(state, forward)] = first
            first += len(targets)
        return found

    @cached_property
    def _topologies(self) -> dict[int, Topology]:
        """A phone has one topology in all of its positions."""
        return {each: self.model.topologies[own[0]] for own in self.ids.tolist() for each in own}


def _scaled_costs(probability: Floats, self_loop_scale: float) -> Floats:
    """As Kaldi's H and `add-self-loops` charge for transitions [n, states, states + 1]."""
    is_loop = np.eye(probability.shape[1], probability.shape[2], dtype=np.bool_)
    leaving = np.maximum(1 - probability.diagonal(axis1=1, axis2=2)[..., None], _LEAST)
    log = np.log(np.where(probability > 0, probability, 1))
    onward = log + (self_loop_scale - 1) * np.log(leaving)
    return np.where(probability > 0, -np.where(is_loop, self_loop_scale * log, onward), np.inf)
