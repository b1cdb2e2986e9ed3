"""The objectives of discriminative training, and their gradients by a lattice's scores."""

from typing import NamedTuple

import numpy as np

from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Records
from fstasr.search.frame.frame_lattice import FrameLattice


class Judgement(NamedTuple):
    objective: float
    gradient: Floats
    """By each cell's scaled score. A frame's sum to 0."""
    right_frames: float
    """How many are expected to have the reference's phone."""


def mpe(lattice: FrameLattice, scores: Floats, is_right: Floats) -> Judgement:
    """The expected number of frames with the right phone. Both arrays are by cell.

    Counting frames, as Kaldi does, needs none of the estimated phone overlaps of Povey's MPE.
    """
    _, right_frames, _, gradient = _expectations(lattice.links, scores, is_right)
    return Judgement(right_frames, gradient, right_frames)


def mmi(lattice: FrameLattice, scores: Floats, is_right: Floats, reference: Ints) -> Judgement:
    """The log posterior of the reference's states, less their graph cost, which is constant.

    A frame whose reference state the lattice lacks has no gradient: its transcript may be wrong.
    """
    total, right_frames, posterior, _ = _expectations(lattice.links, scores, is_right)
    is_reference = lattice.column == reference[lattice.frame]
    is_known = np.bincount(lattice.frame, is_reference)[lattice.frame]
    gradient = is_known * (is_reference - posterior)
    return Judgement(float(scores[is_reference].sum() - total), gradient, right_frames)


@kernel
def _expectations(
    links: Records, scores: Floats, rewards: Floats
) -> tuple[float, float, Floats, Floats]:
    """The log of all paths' weight, and their mean reward; and the gradients of these by cell."""
    posterior, gradient = np.zeros(len(scores)), np.zeros(len(scores))
    if not len(links):
        return 0.0, 0.0, posterior, gradient
    source, target, cell = links["source"], links["target"], links["cell"]
    weight, reward = -links["graph_cost"].astype(np.float64), np.zeros(len(links))
    for link in np.flatnonzero(cell >= 0):
        weight[link], reward[link] = weight[link] + scores[cell[link]], rewards[cell[link]]
    forward, earned = _sweep(source, target, weight, reward)
    backward, to_earn = _sweep(target[::-1], source[::-1], weight[::-1], reward[::-1])
    for link in np.flatnonzero(cell >= 0):
        share = np.exp(forward[source[link]] + weight[link] + backward[target[link]] - forward[-1])
        through = earned[source[link]] + reward[link] + to_earn[target[link]]
        posterior[cell[link]] += share
        gradient[cell[link]] += share * (through - earned[-1])
    return forward[-1], earned[-1], posterior, gradient


@kernel
def _sweep(near: Ints, far: Ints, weight: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """For each node, the log weight and the mean reward of the paths from the first link's."""
    size = max(near.max(), far.max()) + 1
    total, mean = np.full(size, -np.inf), np.zeros(size)
    total[near[0]] = 0
    for link in range(len(near)):
        node, added = far[link], total[near[link]] + weight[link]
        total[node] = added if total[node] == -np.inf else np.logaddexp(total[node], added)
        mean[node] += np.exp(added - total[node]) * (mean[near[link]] + reward[link] - mean[node])
    return total, mean
