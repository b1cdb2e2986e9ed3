"""Karlsruhe's adaptive clustering: the exchange algorithm, for the adapted bigram's perplexity.

That model is p(word | class) from a domain's text, times p(class | class before) from a general
one. With D for the domain's counts and G for the general ones, the log likelihood of the domain's
text is, but for a constant,

    sum D(a, b) ln (G(a, b) + s)  -  sum D(a) (ln (G(a) + s classes) + ln D(a)).

The paper gives no smoothing. Ours adds s to every pair, as the general text may lack the domain's.
"""

import numpy as np
from scipy.special import xlogy

from fstasr.core.types import Floats, Ints
from fstasr.lm.classes.exchange import LEAST_GAIN, Neighbours, count_pairs, until_settled
from fstasr.lm.corpus import MARKERS, Corpus

SMOOTHING = 0.5


def exchange_for_domain(
    general: Corpus, domain: Corpus, word_class: Ints, words: Ints, passes: int
) -> float:
    """Move `words` among the classes, in place, and return the gain in log likelihood.

    Both texts have one vocabulary. In the arrays below, the first axis is the text: G, then D.
    """
    sides, counted = zip(*(count_pairs(x, word_class) for x in (general, domain)), strict=True)
    pairs, members = np.array(counted, np.float64), np.bincount(word_class)
    totals, first = pairs.sum(axis=2), len(MARKERS)

    def move(word: int) -> float:
        old = word_class[word]
        if members[old] == 1:
            return 0.0
        # [texts, sides, classes + 1]: the last column is for the word beside itself.
        word_class[word] = len(members)
        near = np.array([[_near(x, word, word_class, len(members)) for x in own] for own in sides])
        before, after, repeats = near[:, 0, :-1], near[:, 1, :-1], near[:, 0, -1]

        def add(to: int, sign: int) -> None:
            pairs[:, :, to] += sign * before
            pairs[:, to, :] += sign * after
            pairs[:, to, to] += sign * repeats
            totals[:, to] += sign * (before.sum(axis=1) + repeats)
            word_class[word] = to
            members[to] += sign

        add(old, -1)
        gains = _gains(pairs, totals, before, after, repeats)
        best = first + int(np.argmax(gains[first:]))
        best = best if gains[best] > gains[old] + LEAST_GAIN else old
        add(best, 1)
        return float(gains[best] - gains[old])

    return until_settled(lambda: sum(map(move, words)), passes, len(domain.tokens))


def _near(side: Neighbours, word: int, word_class: Ints, classes: int) -> Floats:
    own = slice(side.first[word], side.first[word + 1])
    return np.bincount(word_class[side.word[own]], side.counts[own], classes + 1).astype(float)


def _gains(pairs: Floats, totals: Floats, before: Floats, after: Floats, repeats: Floats) -> Floats:
    """What each class would gain from a word that is now in none."""
    # The loop below counts the two sides of the pair (c, c) apart, and they add up.
    own = np.diagonal(pairs, axis1=1, axis2=2)
    gains = _rise(own, before + after + repeats[:, None]) - _rise(own, before) - _rise(own, after)
    for rows, near in (pairs, before), (pairs.swapaxes(1, 2), after):
        met = np.flatnonzero(near.any(axis=0))
        gains += _rise(rows[:, met], near[:, met, None]).sum(axis=0)
    grown = totals + (before.sum(axis=1) + repeats)[:, None]
    return gains - _class_costs(grown) + _class_costs(totals)


def _rise(pairs: Floats, added: Floats) -> Floats:
    old, new = (d * np.log(g + SMOOTHING) for g, d in (pairs, pairs + added))
    return np.asarray(new - old)


def _class_costs(totals: Floats) -> Floats:
    general, domain = totals
    return np.asarray(xlogy(domain, domain * (general + SMOOTHING * len(general))))
