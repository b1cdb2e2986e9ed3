"""Spelled letters as a sublanguage (Finke et al., the Karlsruhe-Verbmobil engine, section 4.4).

Unlike there, the letter n-gram is conditioned on the length, so that the length model is exact
and the n-gram still says where a run is likely to end.
"""

import math
import string
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fstasr.core.errors import FstasrError, examples
from fstasr.core.files import write_atomically
from fstasr.core.text import fields
from fstasr.core.types import Floats, Ints, StrPath
from fstasr.fst.openfst import encode_fst
from fstasr.fst.word_fst import WordFst
from fstasr.lm.corpus import MARKERS, Text, read_corpus
from fstasr.lm.grammar.network import MOST_ARCS, Network, checked_word
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import EOS, advance
from fstasr.lm.train.ngram import train_lm

SLOT = "$letters"
_LONGEST_COUNTED = 12
_LONGEST_GIVEN = 100
_HIGHEST_ORDER = 8


class SpellingModel(NamedTuple):
    """A word LM with the slot `$letters`, and the model of spelled letters that fills it."""

    lm: NgramModel
    """Over the words and `$letters`."""
    letters: WordFst
    """What fills `$letters`."""
    lengths: dict[int, float]
    """The probability of each length. Longer runs share the rest, geometrically."""

    def save(self, lm: StrPath, letters: StrPath) -> None:
        """Write the word model, and the letters as an OpenFst file with symbols."""
        with write_atomically(letters) as file:
            file.write(encode_fst(self.letters.fst, words=self.letters.words, is_acceptor=True))
            self.lm.save(lm)


class _Lengths(NamedTuple):
    listed: dict[int, float]
    longer: float = 0.0
    """The probability of passing the longest listed length."""
    stop: float = 1.0
    """That of ending at each letter from there on."""


class _LetterNgram(NamedTuple):
    """A row for each history; the first is the start of a run."""

    probability: Floats
    """[histories, letters]"""
    target: Ints
    """[histories, letters]"""
    end_probability: Floats


def train_spelling_lm(
    *texts: Text,
    letters: str | Iterable[str] | None = None,
    order: int = 3,
    letter_order: int = 3,
    shortest_run: int = 2,
    lengths: int | Mapping[int, float] | None = None,
    normalize: bool = False,
    language: str = "en",
) -> SpellingModel:
    """Train a word model and a model of its runs of letters, as `fstasr lm letters` does."""
    if not texts:
        raise FstasrError("there is no text; give one or more")
    if not 0 <= letter_order <= _HIGHEST_ORDER:
        raise FstasrError(f"the letters' order is {letter_order}; give 0 to {_HIGHEST_ORDER}")
    if shortest_run < 1:
        raise FstasrError(f"the shortest run is {shortest_run}; give 1 or more")
    given = None if lengths is None else _given_lengths(lengths)
    sentences = [
        s
        for text in texts
        for s in read_corpus(text, normalize=normalize, language=language).sentences()
    ]
    alphabet = _alphabet(letters, sentences, shortest_run)
    collapsed, runs = _collapse(sentences, alphabet, shortest_run)
    if not runs:
        raise FstasrError(
            f"the text has no run of {shortest_run} or more of the letters {examples(alphabet)}; "
            "write them with spaces between, or name your own letters"
        )
    model = given or _counted_lengths([len(run) for run in runs], shortest_run)
    filling = _product(alphabet, _letter_ngram(runs, alphabet, letter_order), model)
    return SpellingModel(train_lm(collapsed, order=order), filling, model.listed)


def _alphabet(
    letters: str | Iterable[str] | None, sentences: Sequence[list[str]], shortest: int
) -> list[str]:
    if letters is None:
        cases = list(string.ascii_lowercase), list(string.ascii_uppercase)
        return max(cases, key=lambda case: sum(map(len, _collapse(sentences, case, shortest)[1])))
    if isinstance(letters, str):
        spaced = fields(letters)
        letters = spaced[0] if len(spaced) == 1 else spaced
    alphabet = [checked_word(letter, "the letters") for letter in dict.fromkeys(letters)]
    if not alphabet or any(fields(x) != [x] or x in (SLOT, *MARKERS) for x in alphabet):
        raise FstasrError(
            f"the letters are [{examples(alphabet)}]; give plain words, as in 'a b c'"
        )
    return alphabet


def _collapse(
    sentences: Sequence[list[str]], alphabet: Sequence[str], shortest: int
) -> tuple[list[list[str]], list[list[str]]]:
    """The sentences with `SLOT` for each run, and the runs."""
    collapsed, runs, is_letter = [], [], set(alphabet).__contains__
    for sentence in sentences:
        words = []
        for spelled, group in groupby(sentence, is_letter):
            run = list(group)
            if spelled and len(run) >= shortest:
                runs.append(run)
                run = [SLOT]
            words += run
        collapsed.append(words)
    return collapsed, runs


def _given_lengths(lengths: int | Mapping[int, float]) -> _Lengths:
    weights = lengths if isinstance(lengths, Mapping) else {lengths: 1.0}
    if not weights or not all(
        isinstance(n, int) and 1 <= n <= _LONGEST_GIVEN and 0 < weight < 1e300
        for n, weight in weights.items()
    ):
        raise FstasrError(
            f"the lengths are {lengths}; give whole numbers from 1 to {_LONGEST_GIVEN}, "
            "with weights above 0"
        )
    return _Lengths({n: weights[n] / sum(weights.values()) for n in sorted(weights)})


def _counted_lengths(seen: Sequence[int], shortest: int) -> _Lengths:
    """Relative frequencies, with half a run added to each length and to the longer ones."""
    longest = max(shortest, min(max(seen), _LONGEST_COUNTED))
    counts, excess = Counter(seen), [n - longest for n in seen if n > longest]
    listed = range(shortest, longest + 1)
    total = len(seen) + 0.5 * (len(listed) + 1)
    return _Lengths(
        {n: (counts[n] + 0.5) / total for n in listed},
        longer=(len(excess) + 0.5) / total,
        stop=(len(excess) + 1) / (sum(excess) + 2),
    )


def _letter_ngram(runs: Sequence[list[str]], alphabet: Sequence[str], order: int) -> _LetterNgram:
    """Back-off is multiplied out: as an epsilon arc it would count some strings twice."""
    if order == 0:
        shape = 1, len(alphabet)
        return _LetterNgram(np.full(shape, 1 / len(alphabet)), np.zeros(shape, int), np.ones(1))
    lm = train_lm(runs, order=order, vocabulary=alphabet)
    histories, row = [lm.start_state], {lm.start_state: 0}
    costs: list[float] = []
    targets, end_costs = [], []
    for history in histories:
        _check_size(len(costs))
        end_costs.append(advance(lm.trie, history, lm.word_ids[EOS])[0])
        for letter in alphabet:
            cost, after = advance(lm.trie, history, lm.word_ids[letter])
            if after not in row:
                row[after] = len(histories)
                histories.append(after)
            costs.append(cost)
            targets.append(row[after])
    shape = len(histories), len(alphabet)
    return _LetterNgram(
        np.exp(-np.reshape(costs, shape)), np.reshape(targets, shape), np.exp(-np.array(end_costs))
    )


def _product(alphabet: Sequence[str], ngram: _LetterNgram, lengths: _Lengths) -> WordFst:
    """A state is a count of letters and a history. One last count serves all the longer runs."""
    longest = max(lengths.listed)
    # `reach[n]` is the n-gram's probability of each history after n letters.
    reach = [np.eye(1, len(ngram.target))[0]]
    for _ in range(longest):
        flow = reach[-1][:, None] * ngram.probability
        reach.append(np.bincount(ngram.target.ravel(), flow.ravel(), len(ngram.target)))
    _check_size(int(np.count_nonzero(reach)) * len(alphabet))
    endless = ngram.probability / ngram.probability.sum(axis=1, keepdims=True)
    # `ahead[n]` is the weight of all ways to finish, which turns weights into probabilities.
    ends = [
        lengths.listed.get(n, 0.0) * ngram.end_probability / (each @ ngram.end_probability)
        for n, each in enumerate(reach)
    ]
    ahead = ends[longest] + lengths.longer / reach[longest].sum()
    layers = [
        (endless * (1 - lengths.stop), np.full(len(endless), lengths.stop)),
        (endless * (1 - ends[longest] / ahead)[:, None], ends[longest] / ahead),
    ]
    for n in reversed(range(longest)):
        onward = ngram.probability * ahead[ngram.target]
        ahead = ends[n] + onward.sum(axis=1)
        layers.append((onward / ahead[:, None], ends[n] / ahead))
    return _unrolled(alphabet, ngram.target, layers[::-1])


def _unrolled(
    alphabet: Sequence[str], target: Ints, layers: Sequence[tuple[Floats, Floats]]
) -> WordFst:
    """Each layer has the probabilities of each letter and of ending. The last leads to itself."""
    network = Network("the letter model")
    states, number = [(0, 0)], {(0, 0): 0}
    for source, (count, history) in enumerate(states):
        onward, end = layers[count]
        if end[history]:
            network.final[source] = -math.log(end[history])
        arcs = zip(alphabet, onward[history].tolist(), target[history].tolist(), strict=True)
        for letter, probability, after in arcs:
            if probability:
                state = min(count + 1, len(layers) - 1), after
                if state not in number:
                    number[state] = network.add_state()
                    states.append(state)
                network.add_arc(source, letter, -math.log(probability), number[state])
    return network.word_fst()


def _check_size(num_arcs: int) -> None:
    if num_arcs > MOST_ARCS:
        raise FstasrError(
            f"the letter model needs over {MOST_ARCS:,} arcs; lower the letters' order or length"
        )
