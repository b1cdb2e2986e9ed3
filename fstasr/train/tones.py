"""Tone models: Gaussians of the pitch contour that all phones of one tone share.

As one more feature, pitch helps only where the tree splits a state by tone, and then each tone must
learn its cepstra from its own frames. So the stages are trained without pitch, and afterwards each
state gets a copy for each tone, whose Gaussians are its own times that tone's.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fstasr.acoustic.gmm.mixtures import GaussianMixtures, adaptive_of
from fstasr.acoustic.gmm.trained import TrainedFrontEnd, TrainedModel, with_tree
from fstasr.acoustic.gmm.tree import STATES, Tree
from fstasr.core.executor import Executor
from fstasr.core.types import Bools, Floats, Ints
from fstasr.features.frames import delta_taps
from fstasr.features.front_end import FeatureOptions
from fstasr.train import jobs, passes
from fstasr.train.corpus import Shard
from fstasr.train.questions import context_free_phones, tone_numbers

_CODA_SHARE = 0.9
"""A phone that follows a tonal one this often, like the NG of zh u1 NG, carries on its tone."""
_PRIOR_FRAMES = 20.0
"""Those of all tones together in the Gaussian of each."""
_LEAST_VARIANCE = 1e-8


def with_tones(
    model: TrainedModel,
    stage: str,
    aligned: Sequence[Shard],
    pitched: Sequence[Shard],
    executor: Executor,
) -> TrainedModel:
    """`aligned` holds the alignment of `stage`, and `pitched` the same speech with its pitch."""
    units, options = model.units, pitched[0].options
    taps = np.eye(options.width)[:, -1:] @ delta_taps(1)
    gather = partial(_statistics, taps, units.silence, stage)
    parts = list(jobs.each(executor, gather, list(zip(aligned, pitched, strict=True))))
    contexts, rows = (np.vstack(each) for each in zip(*parts, strict=True))
    free = context_free_phones(units)
    tones = tone_numbers(units.phones, free)
    is_coda = _codas(contexts, rows[:, 0], tones, free) & (model.tree.left > 0)
    left, centre, state = contexts[:, 0], contexts[:, 1], contexts[:, -1]
    heard = _tone_model(tones[np.where(is_coda[centre], left, centre)], is_coda[centre], state)
    tree, parents, kinds = _split_by_tone(model.tree, tones, is_coda)
    means, variances = _gaussians(heard, rows, max(heard.max(), kinds.max()) + 1)

    def times_tones(old: GaussianMixtures, codebooks: Ints, width: int = 3) -> GaussianMixtures:
        return _product(old, parents, codebooks, means[kinds, :width], variances[kinds, :width])

    own = np.arange(tree.num_leaves)
    if adaptive := adaptive_of(model):
        adaptive = replace(
            adaptive,
            mixtures=times_tones(adaptive.mixtures, tree.codebooks),
            warp_models={name: times_tones(x, own) for name, x in adaptive.warp_models.items()},
            static_model=adaptive.static_model and times_tones(adaptive.static_model, own, 1),
        )
    return replace(
        model,
        units=with_tree(units, tree),
        front_end=_with_pitch(model.front_end, options, taps),
        mixtures=times_tones(model.mixtures, tree.codebooks),
        _adaptive=adaptive,
    )


def _statistics(
    taps: Floats, silence: int, stage: str, pair: tuple[Shard, Shard]
) -> tuple[Ints, Floats]:
    aligned, pitched = pair
    pitched.save_alignment(stage, aligned.alignment(stage))
    return passes.context_statistics(taps, 1, silence, stage, pitched)


def _codas(contexts: Ints, counts: Floats, tones: Ints, free: Collection[int]) -> Bools:
    left, centre = contexts[:, :2].T
    after_tone, anywhere = (
        np.bincount(centre, weights, len(tones)) for weights in (counts * (tones[left] > 0), counts)
    )
    is_free = np.isin(np.arange(len(tones)), list(free))
    return np.asarray((after_tone > _CODA_SHARE * anywhere) & (tones == 0) & ~is_free)


def _tone_model(tones: Ints, is_coda: Bools | bool, state: Ints | int) -> Ints:
    """One for each state of a tone's vowels and of its codas, and 0 for all that have no tone."""
    return np.asarray(np.where(tones > 0, (2 * tones + is_coda) * STATES + state, 0))


def _gaussians(kinds: Ints, rows: Floats, size: int) -> tuple[Floats, Floats]:
    """Means and variances [tone models, 3]. Model 0 is that of all tones, and so favours none."""
    totals = np.zeros((size, rows.shape[1]))
    np.add.at(totals, kinds[kinds > 0], rows[kinds > 0])
    pooled = totals.sum(axis=0) if kinds.any() else rows.sum(axis=0)
    totals += _PRIOR_FRAMES * pooled / pooled[0]
    means, squares = np.hsplit(totals[:, 1:] / totals[:, :1], 2)
    return means, np.maximum(squares - means**2, _LEAST_VARIANCE)


def _split_by_tone(tree: Tree, tones: Ints, is_coda: Bools) -> tuple[Tree, Ints, Ints]:
    """A leaf for each tone that reaches an old one; also each leaf's parent and tone model."""
    tones = np.pad(tones, (0, tree.members.shape[1] - len(tones)))
    columns, members = tree.columns.tolist(), list(tree.members)
    children, roots = tree.children.tolist(), tree.roots.copy()
    leaves: list[tuple[int, int]] = []

    def split(link: int, phone: int, state: int, possible: Bools) -> int:
        column = tree.left - int(is_coda[phone])
        if link >= 0:
            asked = members[link]
            sides = (possible & ~asked, possible & asked)
            children[link] = [
                split(child, phone, state, side if columns[link] == column else possible)
                for child, side in zip(children[link], sides, strict=True)
            ]
            return link
        found, first = np.unique(tones[possible]), len(children)
        links = [~(len(leaves) + n) for n in range(len(found))]
        leaves.extend((~link, kind) for kind in _tone_model(found, is_coda[phone], state).tolist())
        for n, tone in enumerate(found[:-1]):
            columns.append(column)
            members.append(tones == tone)
            children.append([links[-1] if n == len(found) - 2 else first + n + 1, links[n]])
        return first if len(found) > 1 else links[0]

    for root in np.unique(tree.roots):
        family, states = np.nonzero(tree.roots == root)
        possible = np.isin(np.arange(len(tones)), family) | is_coda[family[0]]
        roots[family, states] = split(int(root), family[0], states[0], possible)
    parents, kinds = np.array(leaves).T
    pairs = tree.codebooks[parents] * (kinds.max() + 1) + kinds
    codebooks = np.unique(pairs, return_inverse=True)[1]
    order = np.argsort(codebooks, kind="stable")  # leaves that share a codebook are adjacent
    links = np.concatenate([np.arange(len(children)), ~np.argsort(order)[::-1]]).astype(np.int32)
    larger = replace(
        tree,
        roots=links[roots],
        columns=np.array(columns, np.int32),
        members=np.array(members, np.bool_).reshape(-1, len(tones)),
        children=links[np.array(children, np.int32).reshape(-1, 2)],
        codebooks=codebooks[order].astype(np.int32),
    )
    return larger, parents[order], kinds[order]


def _product(
    old: GaussianMixtures, parents: Ints, codebooks: Ints, means: Floats, variances: Floats
) -> GaussianMixtures:
    """Each state's parent, with the state's `means` and `variances` after each Gaussian's own."""
    first = np.unique(codebooks, return_index=True)[1]
    joined = []
    for own, more in (old.means[0], means), (old.variances[0], variances):
        parts = own[old.codebooks[parents[first]]], more[first, None].repeat(own.shape[1], axis=1)
        joined.append(np.concatenate(parts, axis=2, dtype=np.float32))
    exponents = None if old.exponents is None else old.exponents[:, parents]
    if exponents is not None:  # they pivot on the usual log-likelihood, of which pitch is now part
        exponents[1] -= np.log(2 * np.pi * np.e * variances).sum(axis=1) / 2
    return GaussianMixtures((joined[0],), (joined[1],), old.weights[parents], codebooks, exponents)


def _with_pitch(old: TrainedFrontEnd, options: FeatureOptions, taps: Floats) -> TrainedFrontEnd:
    """The features that `taps` makes of the pitch follow the others, outside their transforms."""
    span, parts = max(len(old.taps), len(taps)), (np.pad(old.taps, ((0, 0), (0, 1), (0, 0))), taps)
    padded = [np.pad(x, (((span - len(x)) // 2,) * 2, (0, 0), (0, 0))) for x in parts]
    return TrainedFrontEnd(options, np.concatenate(padded, axis=2))
