"""Cutting a long recording and its text into passages, so that time and memory stay linear.

As in Moreno and others (1998), the speech is first recognised with a bigram of the text. Runs of
words that both have are anchors. However far apart the two drift, the next anchor joins them.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fstasr.align.viterbi import bare_graph
from fstasr.core.errors import collected_warnings
from fstasr.core.formats import Smoothing
from fstasr.core.types import Ints, Scores
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.grammar import ngram_grammar
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.building.pronouncer import Written
from fstasr.graph.data.network import lay_out
from fstasr.graph.data.settings import SearchSettings
from fstasr.lm.corpus import BOS_ID, EOS_ID, MARKERS, UNK_ID, Corpus
from fstasr.lm.train.counts import count_ngrams
from fstasr.lm.train.smoothing import estimate
from fstasr.search.beam_search import BeamSearch
from fstasr.search.frame.traceback import timed_words

AREA = 100_000
"""The frames times the words of a passage, where anchors allow."""
_RUN = 4
_MOST_REPEATS = 100
_CHOICES = 8
"""A cut is at the longest pause of at least so many anchors."""


class Cut(NamedTuple):
    word: int
    """The first one after it."""
    frame: int
    pause: int = 0


def find_anchors(
    words: Sequence[Written],
    blocks: Iterable[Scores],
    builder: Builder,
    optional_silence: Sequence[Entry],
    settings: SearchSettings,
) -> list[Cut]:
    """Places that the speech and the text agree on, in order."""
    ids: dict[tuple[int, ...], int] = {}
    entries, text, begins = list(optional_silence), list[int](), {}
    for place, word in enumerate(words):
        begins[len(text)] = place
        text += [] if word.ways else [UNK_ID]
        for spoken in next(iter(word.ways), ()):
            if (sound := spoken.entries[0].symbols) not in ids:
                ids[sound] = len(MARKERS) + len(ids)
                entries += [entry._replace(word=ids[sound] + 1) for entry in spoken.entries]
            text.append(ids[sound])
    if not ids:
        return []
    heard = _recognized(text, entries, blocks, builder, settings)
    anchors = []
    for i, j in common_runs(text, (heard[:, 0] - 1).tolist()):
        if (place := begins.get(i + _RUN // 2, 0)) > 0:
            end, start = heard[j + _RUN // 2 - 1, 2], heard[j + _RUN // 2, 1]
            anchors.append(Cut(place, int(end + start) // 2, int(start - end)))
    return anchors


def _recognized(
    text: list[int],
    entries: list[Entry],
    blocks: Iterable[Scores],
    builder: Builder,
    settings: SearchSettings,
) -> Ints:
    """As `timed_words` gives them."""
    names = (*MARKERS, *map(str, range(len(MARKERS), max(text) + 1)))
    corpus = Corpus(names, np.array([BOS_ID, *text, EOS_ID], np.int32))
    with collected_warnings():  # and dropped: a short text is no fault
        lm = estimate(names, count_ngrams(corpus, 2), Smoothing.kneser_ney, [0, 0])
    network = lay_out(*builder.from_words(entries, ngram_grammar(lm)))
    with BeamSearch(bare_graph(network, builder.units.num_columns), settings).run(blocks) as search:
        path, _, is_complete = search.best_path()
    return timed_words(network, path, is_complete)


def common_runs(text: Sequence[int], heard: Sequence[int]) -> list[tuple[int, int]]:
    """Where equal runs begin in both: the longest ascending list, by Hunt and Szymanski."""
    places = defaultdict(list)
    for i in range(len(text) - _RUN, -1, -1):
        places[tuple(text[i : i + _RUN])].append(i)
    ends: list[int] = []  # the lowest place in the text at which a list of each length can end
    last: list[int] = []
    matches: list[tuple[int, int, int]] = []
    for j in range(len(heard) - _RUN + 1):
        found = places.get(tuple(heard[j : j + _RUN]), [])
        if len(found) > _MOST_REPEATS:  # a refrain: try only those near the longest list's end
            near = bisect_left(found, -(ends[-1] if ends else 0), key=int.__neg__)
            found = found[max(near - _MOST_REPEATS // 2, 0) :][:_MOST_REPEATS]
        for i in found:
            length = bisect_left(ends, i)
            if ends[length : length + 1] != [i]:
                matches.append((i, j, last[length - 1] if length else -1))
                ends[length : length + 1], last[length : length + 1] = [i], [len(matches) - 1]
    chain, at = [], last[-1] if last else -1
    while at >= 0:
        i, j, at = matches[at]
        chain.append((i, j))
    return chain[::-1]


def passages(anchors: Sequence[Cut], end: Cut) -> Iterator[tuple[Cut, Cut]]:
    """From the start to `end`, cut at pauses among the anchors."""
    cuts, first = [Cut(0, 0)], 0

    def area(cut: Cut) -> int:
        return (cut.word - cuts[-1].word) * (cut.frame - cuts[-1].frame)

    while first < len(anchors) and area(end) > AREA:
        beyond = bisect_left(anchors, AREA, first, key=area)
        if beyond - first >= 2 * _CHOICES:
            choices = range((first + beyond) // 2, beyond)
        elif beyond < len(anchors):  # the anchors stop for a while
            choices = range(beyond, min(beyond + _CHOICES, len(anchors)))
        else:
            break
        chosen = max(choices, key=lambda index: anchors[index].pause)
        cuts.append(anchors[chosen])
        first = chosen + 1
    return pairwise([*cuts, end])
