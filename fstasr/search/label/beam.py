"""Beam search over a label model's tokens, under a graph and hotwords.

Hypotheses that end in the same words, and agree in every state, are recombined. That is not exact,
as the network sees all of its history, but it frees the beam and fills the lattice.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.model import LabelDecoding
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Ints, Records, Scores
from fstasr.search.label.hotwords import LabelHotwords
from fstasr.search.label.prefix import Prefix
from fstasr.search.label.readings import Readings
from fstasr.search.label.walk import Reached, Walk, best_places
from fstasr.search.label.writing import Writing, hotword_symbols, is_short_form

# These are in the model's nats.
_TOKEN_BEAM, _BEAM, _PATIENCE = 10.0, 14.0, 6.0
_MOST_REWARD = 1.0
_END_BEAM = 2.0
"""Ending must be nearly the model's first choice, or it would beat any rare last word."""
_FIRST_TOKENS, _MORE_TOKENS = 32, 1000
"""How many are tried after each hypothesis: as a rule, and if a closed graph allows too few."""
_MOST_MARKS, _LONGEST_NUMBER, _RUN = 3, 40, 4
_MOST_DRIFT = 3
"""Hypotheses are recombined if they differ by no more tokens than this."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    writing: Writing
    end: int
    is_transducer: bool
    width: int
    scale: float
    word_penalty: float
    walk: Walk | None
    readings: Readings
    is_closed: bool
    hotwords: LabelHotwords | None
    history: int | None
    """How many words must agree for recombination. None for none."""


@dataclass
class Found:
    finished: list[Prefix] = field(default_factory=list)
    """Each ends in the model's end token, unless not `is_complete`."""
    merged: list[tuple[Prefix, Prefix]] = field(default_factory=list)
    """A hypothesis, and the better one that goes on for it. Both have just begun a word."""
    is_complete: bool = True
    reward: float = 0.0
    """For each token. It makes the best cost per token the best cost, and stays additive."""

    def cost(self, prefix: Prefix) -> float:
        return prefix.total - self.reward * prefix.novel

    @property
    def best(self) -> Prefix:
        return min(self.finished, key=self.cost)


class _Steps(NamedTuple):
    """Tokens that may follow the beam's hypotheses, with the costs and states after them."""

    row: Ints
    token: Ints
    acoustic: Floats
    graph: Floats
    boost: Floats
    total: Floats
    strict: Floats
    """The total of staying in a closed graph's language, which garbage and numbers may leave."""
    hot_state: Ints
    completed: Ints
    reached: Reached | None


class Beam:
    """The search of one stretch of audio."""

    def __init__(self, setup: Setup, decoding: LabelDecoding) -> None:
        self._setup, self._decoding, self._found = setup, decoding, Found()
        self._openings: dict[object, Prefix] = {}
        start = setup.walk.start if setup.walk else None
        boost, state = setup.hotwords.start if setup.hotwords else (0.0, 0)
        total = setup.scale * boost
        self._live = [Prefix(places=start, before=start, boost=boost, total=total, hot_state=state)]
        self._closed: list[Records] = []
        """For each live hypothesis, its places if its last word ends here."""

    def search(self) -> Found:
        found, scores, last = self._found, self._decoding.first(), self._live
        for _ in range(self._decoding.most_steps + 1):
            last, self._live = self._live, self._advanced(scores)
            if not self._live or self._is_decided():
                break
            rows, tokens = np.array([(each.row, each.token) for each in self._live]).T
            if self._live[0].length <= self._decoding.most_steps:
                scores = self._decoding.step(rows.copy(), tokens.copy())
        if not found.finished:
            found.finished, found.is_complete = self._live or last, False
        return found

    def _is_decided(self) -> bool:
        found, setup = self._found, self._setup
        if not found.finished:
            return False
        patience = _PATIENCE * setup.scale * (len(found.finished) < setup.width)
        return min(map(found.cost, self._live)) >= found.cost(found.best) + patience

    def _advanced(self, scores: Scores) -> list[Prefix]:
        setup = self._setup
        if np.isnan(scores[:, setup.end]).any():
            raise FstasrError("the model gave scores that are NaN; check its files and its device")
        self._closed = [self._with_readings(each) for each in self._live] if setup.walk else []
        steps = self._steps(scores, _FIRST_TOKENS)
        reserved = (setup.width + 1) // 2 if setup.is_closed else 0
        if np.count_nonzero(steps.strict < np.inf) < reserved:
            steps = self._steps(scores, _MORE_TOKENS)
        if reserved and not (steps.strict < np.inf).any() and not self._found.finished:
            steps = self._steps(scores, scores.shape[1])

        live: list[Prefix] = []
        taken: dict[int, bool] = {}
        for costs, most in (steps.total, setup.width), (steps.strict, reserved):
            limit, count = costs.min(initial=np.inf) + _BEAM * setup.scale, 0
            for rank, index in enumerate(costs.argsort(kind="stable").tolist()):
                if count == most or not costs[index] < limit:
                    break
                if index not in taken:
                    taken[index] = self._offer(self._extended(steps, index), live, rank < most)
                count += taken[index]
        return live

    def _offer(self, new: Prefix, live: list[Prefix], may_end: bool) -> bool:
        """Whether it joins the beam."""
        setup, found = self._setup, self._found
        if new.token == setup.end:
            if may_end or setup.is_closed:
                found.finished.append(new)
                if not setup.is_transducer:
                    own = (setup.scale * new.acoustic + new.graph) / new.novel
                    most = found.reward if len(found.finished) > 1 else _MOST_REWARD * setup.scale
                    found.reward = min(most, max(own, 0))
            return False
        if setup.is_transducer and (same := next((x for x in live if x.text == new.text), None)):
            # A token's probability is spread over frames, so its alignments are summed.
            gain = float(np.logaddexp(0, same.acoustic - new.acoustic))
            same.acoustic, same.total = same.acoustic - gain, same.total - setup.scale * gain
            return False
        if setup.history is not None and new.opening is None and new.words:
            key = self._state(new, setup.history)
            if (other := self._openings.get(key)) and self._may_merge(new, other):
                found.merged.append((new, other))
                return False
            self._openings[key] = new
        live.append(new)
        return True

    def _state(self, new: Prefix, history: int) -> object:
        words = (hotword_symbols(word).strip() for word in (*new.words[-history:], new.word))
        best = None if new.places is None else new.places[new.places["cost"].argmin()]
        return *words, new.hot_state, best is not None and (best["state"], best["context"])

    def _may_merge(self, new: Prefix, other: Prefix) -> bool:
        """Only into a later word than its own last, which keeps the lattice free of cycles."""
        assert new.parent is not None
        drift = 0 if self._setup.is_transducer else _MOST_DRIFT
        is_near = max(new.parent.word_start.length + 1, new.length - drift) <= other.length
        return is_near and other.total <= new.total

    def _with_readings(self, prefix: Prefix) -> Records:
        setup = self._setup
        assert setup.walk and prefix.places is not None and prefix.before is not None
        others = setup.readings.others(prefix.words[-1:], prefix.word)
        if not others:
            return prefix.places
        return best_places(np.concatenate([prefix.places, setup.walk.along(prefix.before, others)]))

    def _steps(self, scores: Scores, most: int) -> _Steps:
        setup, live = self._setup, self._live
        row, token = self._likely(scores, most)
        ends = np.flatnonzero(token == setup.end)

        def inherited(name: str) -> Floats:
            return np.array([getattr(each, name) for each in live]).take(row)

        acoustic, boost = inherited("acoustic") - scores[row, token], inherited("boost")
        states: Ints = inherited("hot_state").astype(np.int64)
        completed: Ints = np.zeros(len(row), np.int64)
        if setup.hotwords:
            boosted = setup.hotwords.step(states, setup.writing.for_hotwords, token)
            for column, at_end in zip(boosted, setup.hotwords.end(states[ends]), strict=True):
                column[ends] = at_end
            boost, states, completed = boost + boosted.cost, boosted.state, boosted.completed
            for index in np.flatnonzero(completed).tolist():
                boost[index] += boosted.gain[index] * (completed[index] in live[row[index]].paid)
        graph, strict, reached = self._graph_costs(row, token, ends)
        penalties = inherited("total") - inherited("graph")
        penalties -= setup.scale * (inherited("acoustic") + inherited("boost"))
        begins = setup.writing.opens[token] | (inherited("letters") == 0)
        rest = setup.scale * (acoustic + boost) + penalties
        rest += setup.word_penalty * (begins & (setup.writing.letters[token] > 0))
        rest[setup.writing.is_mark[token] & (inherited("marks") >= _MOST_MARKS)] = np.inf
        costs = acoustic, graph, boost, rest + graph, rest + strict
        return _Steps(row, token, *costs, states, completed, reached)

    def _likely(self, scores: Scores, most: int) -> tuple[Ints, Ints]:
        """Each hypothesis's best tokens, and in a closed graph its end, which may be all it has."""
        setup, chosen = self._setup, []
        beam = _TOKEN_BEAM + (setup.hotwords.most_boost if setup.hotwords else 0)
        for own in scores:
            tokens = np.flatnonzero(own > (own.max() - beam if most == _FIRST_TOKENS else -np.inf))
            if len(tokens) > most:
                tokens = tokens[own[tokens].argpartition(-most)[-most:]]
            if setup.is_closed:
                tokens = np.union1d(tokens, [setup.end])
            elif own[setup.end] < own[tokens].max(initial=-np.inf) - _END_BEAM:
                tokens = tokens[tokens != setup.end]
            chosen.append(tokens)
        return np.repeat(np.arange(len(scores)), [*map(len, chosen)]), np.concatenate(chosen)

    def _graph_costs(
        self, row: Ints, token: Ints, ends: Ints
    ) -> tuple[Floats, Floats, Reached | None]:
        setup, live, writing = self._setup, self._live, self._setup.writing
        if setup.walk is None:
            return np.zeros(len(row)), np.zeros(len(row)), None
        origins = [*(each.places for each in live if each.places is not None), *self._closed]
        opens = writing.opens[token]
        reached = setup.walk.reach(origins, row + len(live) * opens, writing.for_graph, token)
        cost, strict = reached.cost, reached.strict_cost
        # A number waits for its end, when it can be read aloud.
        waits = np.array([is_short_form(each.word) for each in live])[row] & ~opens
        waits = (waits | writing.is_short_form[token]) & setup.is_closed
        waits &= np.array([len(each.word) < _LONGEST_NUMBER for each in live])[row] | opens
        starts = [*(each.before for each in live if each.before is not None), *self._closed]
        so_far = np.array([places["cost"].min(initial=np.inf) for places in starts])
        cost[waits] = np.minimum(cost, so_far[row + len(live) * opens])[waits]
        for index in ends.tolist():
            costs = setup.walk.end_costs(places := self._closed[row[index]])
            cost[index] = costs.min(initial=math.inf)
            strict[index] = costs[places["is_garbage"] == 0].min(initial=math.inf)
        return cost, strict, reached

    def _extended(self, steps: _Steps, index: int) -> Prefix:
        row, token, writing = int(steps.row[index]), int(steps.token[index]), self._setup.writing
        parent, piece, letters = self._live[row], writing.pieces[token], int(writing.letters[token])
        opens, completed = bool(writing.opens[token]), int(steps.completed[index])
        has_ended, run = opens and parent.has_word, (*parent.run, token)[-_RUN:]
        return Prefix(
            parent=parent,
            token=token,
            row=row,
            length=parent.length + 1,
            novel=parent.novel + (run not in parent.runs),
            run=run,
            runs=parent.runs if self._setup.is_transducer else parent.runs | {run},
            letters=parent.letters + letters,
            marks=0 if letters else parent.marks + bool(piece),
            text=hash((parent.text, token)) if piece else parent.text,
            acoustic=float(steps.acoustic[index]),
            graph=float(steps.graph[index]),
            boost=float(steps.boost[index]),
            total=float(steps.total[index]),
            word=piece if opens else parent.word + piece,  # punctuation that stood alone is lost
            opening=None if has_ended else parent.word_start,
            words=(*parent.words[-3:], parent.word) if has_ended else parent.words,
            places=steps.reached and steps.reached.own(index),
            before=self._closed[row] if opens and self._closed else parent.before,
            hot_state=int(steps.hot_state[index]),
            paid=parent.paid | {completed} if completed else parent.paid,
        )
