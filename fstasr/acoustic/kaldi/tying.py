"""Kaldi's tree and transition model as the `HmmUnits` of our compiler."""

from dataclasses import dataclass, field

import numpy as np

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.phones import Phones
from fstasr.acoustic.kaldi.transitions import Topology, TransitionModel
from fstasr.acoustic.kaldi.tree import Tree, read_tree
from fstasr.acoustic.units import HmmUnits, Position
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints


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
    depth = max(len(classes) for classes, _ in hmms)
    pdf_classes = np.array([classes + [-1] * (depth - len(classes)) for classes, _ in hmms])
    number = {name: n for n, name in enumerate(variants)}
    pdf_phones = np.zeros(model.num_pdfs, np.int64)
    pdf_phones[model.pdf] = [number[phones.base(phone)] for phone in model.phone.tolist()]
    return HmmUnits(
        phones=tuple(variants),
        silence=silence,
        transitions=tuple(probabilities for _, probabilities in hmms),
        tying=TreeTying(
            tree, files.where(files.tree_name), np.pad(ids, ((0, 1), (0, 0))), pdf_classes, pdf_phones
        ),
        num_columns=model.num_pdfs,
        left_context=tree.centre if tree else 0,
        right_context=tree.width - tree.centre - 1 if tree else 0,
        window_positions=True,
        edge_phone=len(variants),
    )


def _hmm(model: TransitionModel, topology: Topology, ids: list[int]) -> tuple[list[int], Floats]:
    """A phone's pdf classes, and its transition probabilities averaged over its contexts.

    A state whose self-loop has a pdf of its own becomes two: its first frame, and the rest.
    """
    size = len(topology)
    own = np.isin(model.phone, [phone for phone in ids if model.topologies[phone] == topology])
    sums = np.zeros((size, size + 1))
    np.add.at(sums, (model.source[own], model.target[own]), model.probability[own])
    mean = sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30)
    parts = [list(dict.fromkeys((state.forward_class, state.loop_class))) for state in topology]
    first = np.cumsum([0, *map(len, parts)])
    probabilities = np.zeros((first[-1], first[-1] + 1))
    for state in range(size):
        targets = first.copy()
        targets[state] = first[state + 1] - 1
        probabilities[first[state] : first[state + 1], targets] = mean[state]
    return [pdf_class for part in parts for pdf_class in part], probabilities
