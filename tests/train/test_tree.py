from itertools import combinations, product

import numpy as np
import pytest

from fstasr.acoustic.gmm.tree import Tree
from fstasr.acoustic.units import Position
from fstasr.core.errors import FstasrError, FstasrWarning
from fstasr.train.tree import grow_tree, read_questions

PHONES = ("SIL", "a1", "a2", "m", "n", "s", "t", "unseen")
ROOTS = 3 * 7
FLOOR = np.array([0.01, 1.5])


def frames_of(effect, context=1):
    """Twelve frames in two dimensions for each row, with means moved by `effect(row)`."""
    rng = np.random.default_rng(0)
    rows = np.array(list(product(*[range(7)] * (2 * context + 1), range(4), range(3))))
    rows = rows[rng.permutation(len(rows))[:5000]]
    means = np.array([0, 5, 5, 10, 10.2, 20, 20.2])[rows[:, context]] + list(map(effect, rows))
    return rows, rng.normal(size=(len(rows), 12, 2)) + means[:, None, None]


def grown(rows, frames, **options):
    statistics = np.full(len(rows), 12), frames.sum(1), (frames**2).sum(1)
    fixed = {"phones": PHONES, "context_free": {0}, "context": (rows.shape[1] - 3) // 2}
    return grow_tree(rows, *statistics, variance_floor=FLOOR, **fixed, **options)


def leaves_of(tree, rows):
    return tree(rows[:, :-2], rows[:, -2])[np.arange(len(rows)), rows[:, -1]]


def log_likelihood(frames):
    frames = frames.reshape(-1, 2)
    variance = np.maximum(frames.var(0), FLOOR)
    return -0.5 * (np.log(2 * np.pi * variance) + (frames - frames.mean(0)) ** 2 / variance).sum()


@pytest.mark.parametrize(
    ("context", "column", "values", "text"),
    [
        (1, 0, (3, 4), "phone -1 in {m n}?"),
        (2, 4, (5, 6), "phone +2 in {s t}?"),
        (1, 1, (1,), "centre phone in {a1}?"),
        (1, 2, (2,), "phone +1 in {a2}?"),
        (1, 3, (Position.END, Position.SINGLE), "word position in {"),
    ],
)
def test_finds_a_planted_effect(context, column, values, text):
    def planted(row):
        return row[context] in (1, 2) and row[-1] == 1 and row[column] in values

    rows, frames = frames_of(lambda row: 3 * planted(row), context)
    tree = grown(rows, frames, leaves=ROOTS + 1)
    leaves, moved = leaves_of(tree, rows), np.array(list(map(planted, rows)))
    assert len(set(leaves[moved])) == 1
    assert not set(leaves[moved]) & set(leaves[~moved])
    assert f"a1 a2, state 1\n  {text}" in tree.describe(PHONES)


def test_each_split_gains_as_much_as_the_best_by_a_slow_search():
    rows, frames = frames_of(lambda row: np.sin(row @ [1, 2, 3, 4, 5]) + np.cos(row[0] * row[1]))
    sets = [[1], [2], [1, 2], [3, 4], [0, 5], [1, 2, 6]]
    answers = [np.isin(rows[:, column], values) for column in range(3) for values in sets]
    answers += [np.isin(rows[:, 3], pair) for n in (1, 2) for pair in combinations(range(4), n)]
    expected = None
    for size in range(ROOTS, ROOTS + 8):
        leaves = leaves_of(grown(rows, frames, leaves=size, questions=sets, least_count=700), rows)
        total = sum(log_likelihood(frames[leaves == leaf]) for leaf in set(leaves))
        assert expected is None or total == pytest.approx(expected, abs=1e-5)
        expected = total + max(
            log_likelihood(frames[own & yes])
            + log_likelihood(frames[own & ~yes])
            - log_likelihood(frames[own])
            for own in (leaves == leaf for leaf in set(leaves[rows[:, 1] != 0]))
            for yes in answers
            if 12 * min((own & yes).sum(), (own & ~yes).sum()) >= 700
        )


def test_second_stage_shares_the_leaves_of_the_first():
    rows, frames = frames_of(lambda row: row[0] * row[2] / 9)
    first, whole = grown(rows, frames, leaves=30), grown(rows, frames, leaves=90)
    both = grown(rows, frames, leaves=90, codebooks=30)
    assert (both.num_leaves, both.num_codebooks) == (90, 30)
    assert whole.codebooks.tolist() == list(range(90))
    assert (both.codebooks[leaves_of(both, rows)] == leaves_of(first, rows)).all()
    assert len(set(zip(leaves_of(both, rows), leaves_of(whole, rows), strict=True))) == 90 - 3


def test_silence_and_unseen_phones_stay_whole_and_leaves_have_enough_frames():
    rows, frames = frames_of(lambda row: row[0])
    tree = grown(rows, frames, leaves=10**6, least_count=100)
    assert {len(tree.leaves_of(phone, state)) for phone in (0, 7) for state in range(3)} == {1}
    assert 100 <= 12 * np.unique(leaves_of(tree, rows), return_counts=True)[1].min() < 200
    assert grown(rows[:0], frames[:0], leaves=100).num_leaves == ROOTS


def test_monophone():
    tree = Tree.from_arrays(Tree.monophone(2).to_arrays(), 2)
    assert tree(np.array([[1], [0]]), np.array([3, 0])).tolist() == [[3, 4, 5], [0, 1, 2]]
    with pytest.raises(FstasrError, match="out of range"):
        tree(np.array([[2]]), np.array([0]))


def test_arrays_are_read_back_unless_damaged():
    rows, frames = frames_of(lambda row: row[0])
    tree = grown(rows, frames, leaves=40)
    arrays = dict(tree.to_arrays())
    assert (leaves_of(Tree.from_arrays(arrays, 8), rows) == leaves_of(tree, rows)).all()
    damages = [{"children": np.zeros_like(tree.children)}]
    for name, array in arrays.items():
        damages += [{name: array[:-1]}, {name: array + 99}, {name: array.astype(float)}]
    for damage in damages:
        with pytest.raises(ValueError, match="tree"):
            Tree.from_arrays(arrays | damage, 8)


def test_read_questions(tmp_path):
    path = tmp_path / "questions"
    path.write_text("# classes\nNASAL: m n ng\n\na\ns\tt a2\n")
    with pytest.warns(FstasrWarning, match="questions:2: .*'ng'"):
        assert read_questions(path, PHONES) == [[3, 4], [1, 2], [2, 5, 6]]
    assert read_questions(path, ("x", "NASAL:", *"mnast", "ng", "a2"))[0] == [1, 2, 3, 7]
    with pytest.raises(FstasrError, match="none of the lexicon's phones"):
        read_questions(path, ("x",))
