"""From the label search's hypotheses to a lattice of words with times.

Its words are plain, as an LM or a reference has them; results take their case and punctuation from
the best hypothesis. Only that is aligned. Other words get their times by their place in the text.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fstasr.core.types import Floats, Records, Seconds
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import make_dag, make_links
from fstasr.lattice.data import ExtendedWords, LatticeData
from fstasr.search.frame.raw_lattice import first_pass_of
from fstasr.search.label.beam import Found, Setup
from fstasr.search.label.prefix import Prefix
from fstasr.search.label.writing import graph_symbols
from fstasr.text.words import unpunctuated
from fstasr.transcript.heard import Heard

_SHORTEST: Seconds = 0.01
_START, _END = 0, 1


class TextWord(NamedTuple):
    """A word as the model wrote it."""

    raw: bytes
    start: Prefix
    """That whose last token began it."""
    after: Prefix
    """That whose last token began the next word, or ended the text."""
    tokens: tuple[int, int]
    """The places of its first and its last token with letters."""

    @property
    def text(self) -> str:
        return "".join(self.raw.decode(errors="ignore").split())

    @property
    def first_letter(self) -> int:
        return _letters_before(self.start)


def text_words(last: Prefix) -> list[TextWord]:
    lineage = last.lineage()
    if not lineage or not last.letters:
        return []
    starts = [lineage[0].word_start, *(each for each in lineage if each.opening is None), last]
    words = []
    for start, after in pairwise(starts):
        own = lineage[max(start.length - 1, 0) : after.length - (after is not last)]
        if lettered := [each.length - 1 for each in own if each.letters > _letters_before(each)]:
            words.append(TextWord(own[-1].word, start, after, (lettered[0], lettered[-1])))
    return words


def _letters_before(prefix: Prefix) -> int:
    return prefix.parent.letters if prefix.parent else 0


@dataclass(frozen=True)
class Timed:
    """The best hypothesis's words."""

    words: Sequence[TextWord]
    spans: Floats
    duration: Seconds

    @classmethod
    def of(cls, words: Sequence[TextWord], spans: Floats, duration: Seconds) -> "Timed":
        """In order, and none without a duration."""
        room = _SHORTEST * np.arange(len(words))
        latest = max(duration - _SHORTEST * len(words), 0)
        starts = np.maximum.accumulate(np.clip(spans[:, 0] - room, 0, latest)) + room
        following = np.append(starts[1:], max(duration, starts.max(initial=0) + _SHORTEST))
        ends = np.clip(spans[:, 1], starts + _SHORTEST, following[: len(words)])
        return cls(words, np.column_stack([starts, ends]).round(3), duration)

    def at(self, letters: float) -> Seconds:
        """When the text's letter of this number is said. A word's first is at the word's start."""
        if not self.words:
            return min(self.duration, letters * _SHORTEST)
        return float(np.interp(letters, self._edges, self.spans.ravel()))

    @cached_property
    def _edges(self) -> Floats:
        firsts = [word.first_letter for word in self.words]
        ends = np.array([*firsts[1:], self.words[-1].after.letters]) - 1e-6
        return np.column_stack([firsts, ends]).ravel()


class _Links:
    def __init__(self, graph: GraphData, setup: Setup, found: Found, timed: Timed) -> None:
        self.graph, self.setup, self.found, self.timed = graph, setup, found, timed
        self.times = [0.0, max(timed.duration, timed.spans.max(initial=0))]
        self._best_length = found.best.novel
        self.added: dict[str, int] = {}
        self._rows: list[tuple[float, ...]] = []

    def node(self, time: Seconds) -> int:
        self.times.append(time)
        return len(self.times) - 1

    def label(self, text: str) -> int:
        known = self.graph.label_of.get(text)
        return known or self.added.setdefault(text, len(self.graph.words) + len(self.added))

    def add(
        self, ends: tuple[int, int], label: int, duration: Seconds, costs: Floats, role: int = 0
    ) -> None:
        self._rows.append((*ends, label, role, duration, *costs))

    def costs(self, prefix: Prefix) -> Floats:
        """Graph and acoustic, from the start. The best hypothesis gets no reward for its length."""
        tokens = prefix.novel - self._best_length * (prefix in self.found.finished)
        graph = prefix.graph + self.setup.scale * prefix.boost - self.found.reward * tokens
        return np.array([graph, prefix.acoustic])

    def records(self) -> Records:
        source, target, *columns = zip(*self._rows, strict=True)
        names = "word", "role", "duration", "graph_cost", "acoustic_cost"
        return make_links(source, target, **dict(zip(names, columns, strict=True)))


def raw_lattice(graph: GraphData, setup: Setup, found: Found, timed: Timed) -> LatticeData:
    links, written = _Links(graph, setup, found, timed), _as_users_write(setup, timed.words)
    if setup.history is None and setup.walk:
        _add_graph_words(links)
    else:
        _add_text_words(links, written)
    heard: list[Heard] = []
    for text, (start, end) in zip(written, timed.spans.tolist(), strict=True):
        heard.append(Heard(f" {text}", start, end) if text else heard.pop()._replace(end=end))
    return LatticeData(
        words=ExtendedWords(graph.words, list(links.added)),
        acoustic_scale=setup.scale,
        word_penalty=setup.word_penalty,
        reached_final=found.is_complete,
        dag=make_dag(np.array(links.times), links.records(), _START, _END),
        first_pass=first_pass_of(graph),
        has_lm_costs=graph.graph_lm is None,
        slots=graph.slots,
        spoken=graph.vocabulary_lm.words if graph.vocabulary_lm else (),
        calibration=graph.calibration,
        heard=() if setup.is_closed else tuple(heard),
        posterior_scale=1 / setup.scale,
    )


def _as_users_write(setup: Setup, words: Sequence[TextWord]) -> list[str]:
    """With hotwords as they were given. An empty word is a part of the one before."""
    texts = [word.text for word in words]
    for first, end, phrase in setup.hotwords.matches(list(texts)) if setup.hotwords else ():
        if len(phrase) <= end - first:
            head, tail = texts[first], texts[end - 1]
            opening = head[: head.find(unpunctuated(head)[:1])] * (phrase[0][:1].isalnum())
            closing = tail[tail.rfind(unpunctuated(tail)[-1:]) + 1 :]
            own = [opening + phrase[0], *phrase[1:]]
            own[-1] += closing.removeprefix(own[-1][-1:]) if own[-1][-1:] in "." else closing
            texts[first:end] = own + [""] * (end - first - len(own))
    return texts


def _plain(text: str) -> str:
    return unpunctuated(text).lower()


def _add_text_words(links: _Links, written: Sequence[str]) -> None:
    found, timed = links.found, links.timed
    best = {
        id(w.after): (text, span)
        for w, text, span in zip(timed.words, written, timed.spans, strict=True)
    }
    nodes = {id(each): _END for each in found.finished}
    first = links.node(timed.at(0))
    links.add((_START, first), 0, 0, np.zeros(2))

    def node(prefix: Prefix) -> int:
        if prefix.parent and id(prefix) not in nodes:
            nodes[id(prefix)] = links.node(timed.at(_letters_before(prefix)))
        return nodes[id(prefix)] if prefix.parent else first

    waiting, done = [*((each, each) for each in found.finished), *found.merged], set()
    while waiting:
        last, goal = waiting.pop()
        if id(last) in done:
            continue
        done.add(id(last))
        is_end = nodes.get(id(last)) == _END
        inner = last if is_end and last.opening else last.parent or last
        start = inner.word_start
        text = TextWord(inner.word, start, last, (0, 0)).text if inner.has_word else ""
        ends = node(start), _END if is_end else node(goal)
        duration = max(timed.at(inner.letters - 1e-6) - links.times[ends[0]], _SHORTEST)
        if id(last) in best:
            text, (begin, end) = best[id(last)]
            duration = end - begin
        costs = links.costs(last) - links.costs(start) * bool(start.parent)
        links.add(ends, links.label(_plain(text)) if text else 0, duration * inner.has_word, costs)
        if start.parent:
            waiting.append((start, start))


def _add_graph_words(links: _Links) -> None:
    """Each hypothesis is walked again, now for the words and slots on its best path."""
    graph, setup, timed = links.graph, links.setup, links.timed
    assert setup.walk is not None
    for last in links.found.finished:
        words = text_words(last)
        before = [(), *((word.raw,) for word in words)]
        ways = (
            [graph_symbols(word.raw), *setup.readings.others(other, word.raw)]
            for word, other in zip(words, before, strict=False)
        )
        labels = setup.walk.labels(list(ways))
        letters = [*(word.first_letter for word in words), last.letters]
        # Several of the graph's words may share one of the text's.
        shares, seen, places = Counter(at for _, at in labels), Counter[int](), []
        for _, at in labels:
            places.append(at + seen[at] / shares[at])
            seen[at] += 1
        edges = np.interp([*places, len(words)], np.arange(len(letters)), letters).tolist()
        node = links.node(timed.at(edges[0]))
        links.add((_START, node), 0, 0, links.costs(last))
        for (label, at), end in zip(labels, edges[1:], strict=True):
            word, role, _ = graph.labels[label].tolist()
            word = links.label(_plain(words[at].text)) if label == graph.oov_label else word
            duration = max(timed.at(end - 1e-6) - links.times[node], _SHORTEST)
            after = links.node(max(timed.at(end), links.times[node] + duration))
            links.add((node, after), word, duration, np.zeros(2), role)
            node = after
        links.add((node, _END), 0, 0, np.zeros(2))
