"""From the differences at many sites to candidate rules, each in the context that fits it best."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fstasr.core.types import Ints
from fstasr.pronunciation.learning.candidates import (
    ANYWHERE,
    EDGE,
    Candidate,
    Phones,
    log_likelihood,
)
from fstasr.pronunciation.learning.differences import NOTHING, Site

FEWEST = 4
"""The times that a change must be seen."""
_LEAST_RATE = 0.04
_LEAST_EVIDENCE = 5.0
"""In nats, once the choice of a context is paid for."""


def phone_classes(words: Sequence[Sequence[str]]) -> dict[str, Phones]:
    """Vowels and consonants of any language, by Sukhotin's algorithm: they tend to alternate."""
    pairs = Counter(pair for word in words for pair in pairwise(word))
    phones = sorted({phone for pair in pairs for phone in pair})
    beside = np.array([[(pairs[a, b] + pairs[b, a]) * (a != b) for a in phones] for b in phones])
    vowels: set[str] = set()
    lead = beside.sum(axis=-1)  # how much more often it stands beside consonants than vowels
    while phones and lead.max() > 0:
        vowels.add(phones[vowel := int(lead.argmax())])
        lead -= 2 * beside[vowel]
        lead[vowel] = 0
    # It takes some liquids for vowels, but hardly a word has one of those as its only vowel.
    uses = Counter(phone for word in words for phone in vowels.intersection(word))
    alone = Counter(min(own) for word in words if len(own := vowels.intersection(word)) == 1)
    vowels = {phone for phone in vowels if alone[phone] * 500 >= uses[phone] - 500}
    classes = {"vowel": Phones(vowels), "consonant": Phones(phones) - vowels}
    return {name: members for name, members in classes.items() if len(members) > 1}


def propose(sites: Sequence[Site], classes: Mapping[str, Phones]) -> list[Candidate]:
    """The best attested first."""
    table = _Table(sites, classes)
    changes = Counter((site.due, site.heard) for site in sites if site.due != site.heard)
    found = [
        scored
        for (due, heard), count in sorted(changes.items())
        if count >= FEWEST
        for scored in table.cover(due, heard)
    ]
    return [candidate for _, candidate in sorted(found, key=lambda scored: -scored[0])]


class _Table:
    """Sites as columns of numbers, and the contexts that a rule may ask for on either side."""

    def __init__(self, sites: Sequence[Site], classes: Mapping[str, Phones]) -> None:
        names = sorted({NOTHING, *(name for site in sites for name in site[:4])})
        self._ids = {name: number for number, name in enumerate(names)}
        numbered = np.array([[self._ids[name] for name in site[:4]] for site in sites], np.int64)
        self._left, self._due, self._right, self._heard = numbered.reshape(-1, 4).T
        self._words = [site.word for site in sites]
        broad = [ANYWHERE, EDGE, *classes.values()]
        self._contexts = broad + [Phones([name]) for name in names[1:]]
        self._fits = np.array([[not c or name in c for name in names] for c in self._contexts])
        # Among many contexts some fit by chance, so each pays the length of its description.
        price = np.full(len(self._contexts), math.log(2 * len(names)))
        price[: len(broad)] = math.log(2 * len(broad))
        price[0] = 0
        self._price = price[:, None] + price

    def cover(self, due: str, heard: str) -> Iterator[tuple[float, Candidate]]:
        """Rules for one change, each with its evidence, until the rest looks like noise.

        The evidence is a likelihood ratio against all other sites: a free decoding hears some
        phones in place of anything, which says nothing of how words are pronounced.
        """
        is_heard, is_own = self._heard == self._ids[heard], self._due == self._ids[due]
        is_gap = self._due == self._ids[NOTHING]
        is_open = is_gap if due == NOTHING else ~is_gap & (self._due != self._ids[heard])
        while True:
            own = np.flatnonzero(is_open & is_own)
            changed = own[is_heard[own]]
            applied, sites = self._by_context(changed), self._by_context(own)
            all_applied, all_sites = int((is_open & is_heard).sum()), int(is_open.sum())
            evidence = log_likelihood(applied, sites) - log_likelihood(all_applied, all_sites)
            evidence += log_likelihood(all_applied - applied, all_sites - sites) - self._price
            rate = max(_LEAST_RATE, all_applied / max(all_sites, 1))
            evidence[applied < np.maximum(FEWEST, rate * sites)] = -np.inf
            best = left, right = np.unravel_index(evidence.argmax(), evidence.shape)
            if evidence[best] < _LEAST_EVIDENCE:
                return
            is_covered = is_own & self._fits[left, self._left] & self._fits[right, self._right]
            words = Counter(self._words[at] for at in changed[is_covered[changed]].tolist())
            target, contexts = Phones([due]) - EDGE, (self._contexts[left], self._contexts[right])
            counts = int(applied[best]), int(sites[best])
            yield float(evidence[best]), Candidate(target, heard, *contexts, *counts, words)
            is_open = is_open & ~is_covered

    def _by_context(self, chosen: Ints) -> Ints:
        """[left, right]: how many of the chosen sites fit each pair of contexts."""
        size, fits = len(self._ids), self._fits.astype(float)
        counts = np.bincount(self._left[chosen] * size + self._right[chosen], minlength=size**2)
        return np.asarray(fits @ counts.reshape(size, size) @ fits.T, np.int64)
