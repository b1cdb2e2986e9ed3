import itertools
import random

import numpy as np
import pytest

from fstasr.core.errors import FstasrError
from fstasr.scoring.align import Edit, Pair, align_words
from fstasr.scoring.chain_path import cheapest_chain_path
from fstasr.scoring.edit_path import NONE, Network, cheapest_path
from fstasr.scoring.score import score

COSTS = {Edit.correct: 0, Edit.substitution: 4, Edit.deletion: 3, Edit.insertion: 3}


def distance(said, heard):
    row = [3 * j for j in range(len(heard) + 1)]
    for i, a in enumerate(said, 1):
        above, row = row, [3 * i]
        for j, b in enumerate(heard):
            row.append(min(above[j] + 4 * (a != b), above[j + 1] + 3, row[j] + 3))
    return row[-1]


def test_alignment_is_cheapest_and_keeps_every_word():
    rng = random.Random(0)
    for _ in range(300):
        said, heard = (rng.choices("abA@{", k=rng.randrange(14)) for _ in range(2))
        pairs = align_words(said, heard)
        assert sum(COSTS[pair.edit] for pair in pairs) == distance(said, heard)
        assert [pair.reference for pair in pairs if pair.reference] == said
        assert [pair.hypothesis for pair in pairs if pair.hypothesis] == heard
        assert all((p.edit is Edit.correct) == (p.reference == p.hypothesis) for p in pairs)


def test_alternations_cost_what_their_best_reading_costs(tmp_path):
    rng = random.Random(1)
    cheapest, lines = [], {"r.trn": "", "h.trn": ""}
    for n in range(60):
        readings = []
        for name in lines:
            slots = [[rng.choices("abc", k=rng.randrange(3)) for _ in range(3)] for _ in range(2)]
            readings.append([first + second for first, second in itertools.product(*slots)])
            for slot in slots:
                lines[name] += "{ " + " / ".join(" ".join(b) or "@" for b in slot) + " } "
            lines[name] += f"(u{n})\n"
        cheapest.append(min(itertools.starmap(distance, itertools.product(*readings))))
    for name, text in lines.items():
        (tmp_path / name).write_text(text)
    found = score(tmp_path / "r.trn", tmp_path / "h.trn").utterances.values()
    assert [sum(COSTS[pair.edit] for pair in each.pairs) for each in found] == cheapest


def test_an_hour_in_one_utterance():
    said = [f"w{n}" for n in range(10_000)]
    heard = ["x" if n % 100 == 50 else word for n, word in enumerate(said) if n % 100]
    pairs = align_words(said, heard)
    assert pairs[0] == Pair(Edit.deletion, "w0", None)
    edits = [pair.edit for pair in pairs]
    assert [edits.count(edit) for edit in COSTS] == [9800, 100, 100, 0]


def test_a_table_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("fstasr.scoring.align._MOST_CHAIN_CELLS", 71)
    with pytest.raises(FstasrError, match="9 by 8 tokens"):
        align_words(["a"] * 9, ["b"] * 8)


@pytest.mark.parametrize("vocabulary", [2, 300])
def test_chains_take_the_path_of_the_whole_table(vocabulary):
    rng = np.random.default_rng(0)

    def chain(length):
        words = vocabulary - 1 - rng.choice([0, 1, 256 % vocabulary], length)
        return Network(
            np.arange(NONE, length, dtype=np.int32),
            np.full(length + 1, NONE, np.int32),
            np.array([NONE, *words], np.int32),
            np.array([0, *rng.choice([2, 3, 3], length)], np.float32),
        )

    for lengths in [(0, 0), (0, 5), (5, 0), (1, 900), (900, 1), *rng.integers(400, size=(40, 2))]:
        sides = [chain(length) for length in lengths]
        expected = cheapest_path(*sides, np.zeros((0, 0), bool))
        assert list(map(tuple, cheapest_chain_path(*sides))) == expected
