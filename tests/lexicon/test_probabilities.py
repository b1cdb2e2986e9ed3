"""The estimator, against the formulas of Chen and others (2015), written out slowly."""

import numpy as np
import pytest

from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.probabilities import (
    UNLISTED,
    Counts,
    Said,
    with_silence_probabilities,
    with_variant_probabilities,
)

VARIANTS = {"a": ["1", "2", "3"], "b": ["4"], "c": ["5", "6"], "unsaid": ["7", "8"]}
LEXICON = Lexicon(
    {word: tuple(Pronunciation((way,)) for way in ways) for word, ways in VARIANTS.items()}, "test"
)
SAID = [*(Said(word, (n,)) for word, n in zip("aabcc", (1, 2, 4, 5, 6), strict=True)), UNLISTED]


def sound_of(_, variant):
    return tuple(map(int, variant.phones))


def corpus(seed):
    """Its counts, and each boundary as (word, silence, next word)."""
    rng, parts, gaps = np.random.default_rng(seed), [Counts(), Counts()], []
    shares, chances = rng.dirichlet(np.full(len(SAID), 3)), rng.uniform(0.1, 0.9, len(SAID))
    for number in range(60):
        chosen = rng.choice(len(SAID), rng.integers(1, 6), p=shares)
        words = [SAID[n] for n in chosen]
        silences = (rng.random(len(words) + 1) < np.append(0.8, chances[chosen])).tolist()
        parts[number % 2].add(words, silences)
        padded = ["<s>", *words, "</s>"]
        gaps += [(padded[n], silences[n], padded[n + 1]) for n in range(len(silences))]
    return Counts.pooled(parts), gaps


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_formulas(seed):
    counts, gaps = corpus(seed)
    overall = np.mean([silence for _, silence, _ in gaps])

    def after(word):
        own = [silence for v, silence, _ in gaps if v == word]
        return (sum(own) + 2 * overall) / (len(own) + 2)

    def factors(word):
        own = [(silence, after(v)) for v, silence, w in gaps if w == word]
        return (
            (sum(s for s, _ in own) + 2) / (sum(p for _, p in own) + 2),
            (sum(not s for s, _ in own) + 2) / (sum(1 - p for _, p in own) + 2),
        )

    found = with_variant_probabilities(LEXICON, counts, sound_of)
    found = with_silence_probabilities(found, counts, sound_of)
    for word in "abc":
        ways = [Said(word, (int(way),)) for way in VARIANTS[word]]
        times = np.array([1 + sum(v == way for v, _, _ in gaps) for way in ways])
        assert [v.probability for v in found.entries[word]] == pytest.approx(times / times.max())
        for way, variant in zip(ways, found.entries[word], strict=True):
            assert variant.silence == pytest.approx((after(way), *factors(way)), abs=1e-3)
    assert found.silence.ends == pytest.approx((after("<s>"), *factors("</s>")), abs=1e-3)
    assert found.silence.overall == pytest.approx(overall, abs=1e-4)
    assert [(v.probability, v.silence) for v in found.entries["unsaid"]] == [(1, None)] * 2


@pytest.mark.parametrize("is_silent", [False, True])
def test_nothing_becomes_certain(is_silent):
    counts = Counts()
    for _ in range(1000):
        counts.add(SAID[:1], [is_silent] * 2)
    found = with_silence_probabilities(LEXICON, counts, sound_of)
    chances = found.silence.overall, found.silence.ends.after, found.entries["a"][0].silence.after
    assert chances == (0.99 if is_silent else 0.01,) * 3
