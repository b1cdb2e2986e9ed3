"""The search of the trie, against a whole table of edit distances for each word and start."""

import math

import numpy as np
import pytest

from fstasr.rescore.phone_matches import Edits, find_matches, phone_trie


def distances(sound, heard, edits):
    """To each beginning of `heard`."""

    def allowed(row, said):
        limit = edits.allowance + said * edits.allowance_a_phone
        return [cost if cost <= limit else math.inf for cost in row]

    row = allowed([n * edits.gap for n in range(len(heard) + 1)], 0)
    for said, phone in enumerate(sound, 1):
        below = [row[0] + edits.gap]
        for n, other in enumerate(heard):
            replaced = row[n] + edits.substitution[phone, other]
            below.append(min(replaced, row[n + 1] + edits.gap, below[n] + edits.gap))
        row = allowed(below, said)
    return row


@pytest.mark.parametrize("seed", range(12))
def test_the_matches_are_those_of_a_slow_search(seed):
    rng = np.random.default_rng(seed)
    # With so few phones, many words are homophones or the beginnings of others.
    sounds = [rng.integers(4, size=rng.integers(1, 7)).tolist() for _ in range(70)]
    costs, heard = rng.uniform(0, 4, len(sounds)), rng.integers(4, size=rng.integers(3, 20))
    confusions = rng.uniform(0.5, 4, (4, 4)) * (1 - np.eye(4))
    edits = Edits(confusions, rng.uniform(1, 3), rng.uniform(1, 4), rng.uniform(0, 1))
    credit = rng.uniform(0, 1, len(heard) + 1).cumsum()
    beam = rng.uniform(2, 5) if seed % 2 else math.inf
    expected = {
        (start, end, entry): cost
        for start in range(len(heard))
        for entry, sound in enumerate(sounds)
        for end, cost in enumerate(distances(sound, heard[start:], edits), start)
        if end > start and cost + costs[entry] < beam + credit[end] - credit[start]
    }
    found = find_matches(phone_trie(sounds, costs), edits, heard, credit, beam).tolist()
    assert len(found) == len(expected) > 0
    assert {match[:3]: match[3] for match in found} == pytest.approx(expected)
