"""Putting another language model's costs in a lattice, by splitting its nodes by history."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.jit import kernel
from fstasr.core.types import Floats, Ints, Records, StrPath
from fstasr.fst.arrays import ranges
from fstasr.lattice.dag import Dag, NoPathError, make_dag
from fstasr.lattice.data import FirstPass, LatticeData
from fstasr.lm.load import load_lm
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.phrase_scorer import over_plain_words
from fstasr.lm.ngram.scorers import CheapestPathScorer
from fstasr.lm.scorer import LanguageModel, Scorer

_MOST_STATES = 2000
"""Histories for one node, whatever the model; beyond it the worst are dropped with a warning."""

_ARRIVAL = np.dtype(
    [("link", "i8"), ("source", "i8"), ("state", "i8"), ("cost", "f8"), ("forward", "f8")]
)


class _Tokens(NamedTuple):
    """A lattice's words as a language model is to see them."""

    words: list[str]
    of_link: Ints
    """A place in `words`, or -1."""
    fixed_cost: Floats
    """By link: a cost that stands instead of the model's, or NaN."""


def with_lm_costs(data: LatticeData) -> LatticeData:
    """The lattice with the LM's part of each cost set apart, if its first-pass model is known."""
    data = _with_exact_roles(data)
    if data.first_pass is None:
        return data
    return replace(data, dag=_charged(data, data.first_pass), has_lm_costs=True, first_pass=None)


def rescore(
    lattice: LatticeData, lm: LanguageModel | StrPath, old_lm: NgramModel | StrPath | None = None
) -> LatticeData:
    """See `Lattice.rescore`."""
    if old_lm is not None:
        lattice = replace(lattice, first_pass=FirstPass(_opened(old_lm), is_exact=False))
    lattice = with_lm_costs(lattice)
    if not lattice.has_lm_costs:
        raise FstasrError(
            "the lattice does not say which of its costs are the language model's; "
            "name its first-pass model with --old-lm"
        )
    new = _opened(lm)
    tokens = _tokens(lattice, [slot.token for slot in lattice.slots if new.knows([slot.token])[0]])
    try:
        dag = _expand(lattice, new.scorer(tokens.words), tokens, replacing=True)
    except NoPathError:
        warn("the new language model allows no path of the lattice, so the first pass is kept")
        return lattice
    return replace(lattice, dag=dag, beam=None)


def _charged(lattice: LatticeData, first: FirstPass) -> Dag:
    """The lattice with each link's `lm_cost` as the first pass charged it."""
    old, tokens = first.lm, _tokens(lattice, [slot.token for slot in lattice.slots])
    if first.is_exact:
        scorer = old.scorer(tokens.words)
    elif isinstance(old, NgramModel):
        scorer = over_plain_words(CheapestPathScorer, old, tokens.words, summed=False)
    else:
        raise FstasrError("the old LM is no back-off n-gram model; give the graph's own")
    try:
        return _expand(lattice, scorer, tokens, replacing=False)
    except NoPathError:
        unknown = [
            w for w, known in zip(tokens.words, old.knows(tokens.words), strict=True) if not known
        ]
        raise FstasrError(
            f"the old LM allows no path of the lattice (it lacks {examples(unknown)}); "
            "give the model that the first pass used"
        ) from None


def _tokens(lattice: LatticeData, known: Collection[str]) -> _Tokens:
    """A slot's filling counts as its token if that is `known`. If not, it keeps the token's cost
    from the first pass, and its words serve as history only."""
    links, spoken, size = lattice.dag.links, lattice.spoken, len(lattice.words)
    label, role = links["word"].copy(), links["role"]
    fixed_cost = np.full(len(links), np.nan)
    for number, slot in enumerate(lattice.slots, 1):
        if slot.token in known:
            label[role == number], label[role == -number] = size + number - 1, 0
        else:
            fixed_cost[role == number], fixed_cost[role == -number] = slot.cost, 0
    used, index = np.unique(np.append(0, label), return_inverse=True)

    def word(label: int) -> str:
        if label >= size:
            return lattice.slots[label - size].token
        return spoken[label - 1] if label <= len(spoken) else lattice.words[label]

    return _Tokens([word(label) for label in used[1:].tolist()], index[1:] - 1, fixed_cost)


def _opened(lm: LanguageModel | StrPath) -> LanguageModel:
    if not isinstance(lm, str | os.PathLike):
        return lm
    stat = Path(lm).stat() if Path(lm).is_file() else None
    return _load(os.fspath(lm), (stat.st_ino, stat.st_size, stat.st_mtime_ns) if stat else ())


@lru_cache(maxsize=2)
def _load(source: str, _version: tuple[int, ...]) -> LanguageModel:
    """A loop over lattices that names its model by path reads it once."""
    lm: LanguageModel = load_lm(source)
    return lm


def _expand(lattice: LatticeData, scorer: Scorer, tokens: _Tokens, *, replacing: bool) -> Dag:
    """Give each node a copy for each state of the scorer, whose costs become the links' `lm_cost`.

    If `replacing`, they take the old `lm_cost`'s place in the graph cost. Nodes are taken a level
    at a time, so that the scorer gets large batches.
    """
    dag = lattice.dag
    links, end = dag.links, len(dag.times) - 1
    word, target = tokens.of_link, links["target"].astype(np.int64)
    other_cost = lattice.costs - links["lm_cost"] * replacing
    level = _levels(dag)
    arrivals: list[list[Records]] = [[] for _ in range(level[end] + 1)]
    nodes: Ints = np.zeros(1, np.int64)
    states: Ints = np.array([scorer.start_state])
    forward: Floats = np.zeros(1)
    copies, made, first_copy, dropped = [nodes], [], 0, 0
    for depth in range(1, level[end] + 1):
        owner, link = ranges(dag.first_link[nodes], dag.first_link[nodes + 1])
        steps = np.zeros(len(link), _ARRIVAL)
        steps["link"], steps["source"], steps["state"] = link, first_copy + owner, states[owner]
        if (is_word := word[link] >= 0).any():
            scored = scorer.advance(steps["state"][is_word], word[link[is_word]])
            steps["cost"][is_word], steps["state"][is_word] = scored
            np.copyto(
                steps["cost"], tokens.fixed_cost[link], where=~np.isnan(tokens.fixed_cost[link])
            )
        if (ends := (target[link] == end) & (steps["cost"] < np.inf)).any():
            steps["cost"][ends] += scorer.finish(steps["state"][ends])
            steps["state"][ends] = 0
        steps["forward"] = forward[owner] + other_cost[link] + (steps["cost"] if replacing else 0)
        steps = steps[steps["cost"] < np.inf]
        due = level[target[steps["link"]]]
        for later in np.unique(due).tolist():
            arrivals[later].append(steps[due == later])

        first_copy += len(nodes)
        steps = np.concatenate([steps[:0], *arrivals[depth]])
        limit = min(scorer.most_states, _MOST_STATES)
        keys = getattr(scorer, "merge_keys", np.asarray)(steps["state"])
        copy, nodes, states, forward = _merge(steps, target[steps["link"]], keys, limit)
        dropped += int((copy < 0).sum())
        copies.append(nodes)
        made.append((steps[copy >= 0], first_copy + copy[copy >= 0]))
    if not len(nodes):
        raise NoPathError
    if dropped and scorer.most_states > _MOST_STATES:
        warn(f"rescoring kept only the best {_MOST_STATES} histories of a node; prune the lattice")

    steps, targets = (np.concatenate(column) for column in zip(*made, strict=True))
    result = links[steps["link"]]
    result["graph_cost"] += (steps["cost"] - result["lm_cost"]) * replacing
    result["source"], result["target"], result["lm_cost"] = steps["source"], targets, steps["cost"]
    return make_dag(dag.times[np.concatenate(copies)], result, 0, first_copy)


@kernel
def _levels(dag: Dag) -> Ints:
    """The most links on a way to each node."""
    level = np.zeros(len(dag.times), np.int64)
    for link in dag.links:
        level[link["target"]] = max(level[link["target"]], level[link["source"]] + 1)
    return level


def _merge(steps: Records, node: Ints, keys: Ints, limit: int) -> tuple[Ints, Ints, Ints, Floats]:
    """The copy that each step arrives in, or -1; then each copy's node, state and best cost."""
    order = np.lexsort((steps["forward"], keys, node))
    node, keys, state = node[order], keys[order], steps["state"][order]
    is_first = np.ones(len(order), bool)
    is_first[1:] = (node[1:] != node[:-1]) | (keys[1:] != keys[:-1])
    node, state, forward = node[is_first], state[is_first], steps["forward"][order[is_first]]
    kept = np.ones(len(node), bool)
    if len(node) > limit:
        rank = np.arange(len(node)) - np.searchsorted(node, node)
        kept[np.lexsort((forward, node))[rank >= limit]] = False
    copy = np.empty(len(order), np.int64)
    copy[order] = np.where(kept, np.cumsum(kept) - 1, -1)[np.cumsum(is_first) - 1]
    return copy, node[kept], state[kept], forward[kept]


def _with_exact_roles(lattice: LatticeData) -> LatticeData:
    """Split nodes until each link's role holds on all its paths, as a language model needs.

    Whether a word came from a slot may depend on the words after it.
    """
    if lattice.alignments is None or not lattice.alignments.rows["role"].any():
        return lattice
    dag, rows = lattice.dag, lattice.alignments.rows[["previous", "role"]].tolist()
    links = dag.links[["source", "target", "timing", "role"]].tolist()

    def row(link: int, member: int) -> Sequence[int]:
        """The source's member and the role."""
        *_, timing, role = links[link]
        return tuple(rows[min(timing + member, len(rows)) - 1]) if timing else (0, role)

    members: list[set[int]] = [set() for _ in dag.times[1:]] + [{0}]
    arriving: list[list[int]] = [[] for _ in members]
    for number, (source, target, *_) in reversed(list(enumerate(links))):
        members[source].update(row(number, member)[0] for member in members[target])
        arriving[target].append(number)
    # Members share a copy of their node if every link reaches them alike.
    copy_of, copies = {(0, member): 0 for member in members[0]}, [0]
    made: list[tuple[int, int, int, int]] = []
    for node in range(1, len(members)):
        known: dict[tuple[tuple[int, int, int], ...], int] = {}
        for member in sorted(members[node]):
            steps = ((n, links[n][0], *row(n, member)) for n in arriving[node])
            ways = tuple((n, role, copy_of[source, before]) for n, source, before, role in steps)
            if ways not in known:
                known[ways] = len(copies)
                made += [(*way, len(copies)) for way in ways]
                copies.append(node)
            copy_of[node, member] = known[ways]
    taken, *columns = np.array(sorted(made)).T
    split = dag.links[taken]
    split["role"], split["source"], split["target"] = columns
    result = make_dag(dag.times[copies], split, 0, len(copies) - 1)
    is_whole = len(copies) == len(members)
    return replace(lattice, dag=result, is_determinized=lattice.is_determinized and is_whole)
