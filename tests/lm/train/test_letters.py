import itertools
import math

import pytest

from fstasr import FstasrError, load_lm, train_lm, train_spelling_lm
from fstasr.lm.grammar.read import read_grammar

TEXT = ["call a b c now", "a b", "spell c a b", "a cat", "call b b a c", "a b c please"]

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


def probability(language, letters):
    fst, state, cost = language.fst, language.fst.start, 0.0
    for letter in letters:
        arcs = fst.arcs[fst.first_arc[state] : fst.first_arc[state + 1]].tolist()
        matches = [arc for arc in arcs if language.words[arc[1]] == letter]
        if not matches:
            return 0.0
        [(_, _, step, state)] = matches
        cost += step
    return math.exp(-cost - fst.final_cost[state])


def mass(language, length):
    return sum(probability(language, s) for s in itertools.product("abc", repeat=length))


@pytest.mark.parametrize("order", [0, 1, 2, 3, 4])
def test_strings_of_each_length_sum_to_its_probability(order):
    model = train_spelling_lm(TEXT, letters="abc", letter_order=order)
    # Runs of 3, 2, 3, 4 and 3 letters, and half a run for each of 2, 3, 4 and longer.
    expected = [0, 0, 1.5 / 7, 3.5 / 7, 1.5 / 7, 0.25 / 7, 0.125 / 7, 0.0625 / 7]
    assert [mass(model.letters, n) for n in range(8)] == pytest.approx(expected, rel=1e-5)
    assert model.lengths == pytest.approx({n: expected[n] for n in (2, 3, 4)})


def test_strings_of_one_length_keep_the_ngram_odds():
    letters = train_spelling_lm(TEXT, letters="a b c").letters
    runs = ["a b c", "a b", "c a b", "b b a c", "a b c"]
    ngram = train_lm(runs)
    odds = math.exp(ngram.sentence_cost("cca") - ngram.sentence_cost("abc"))
    assert probability(letters, "abc") / probability(letters, "cca") == pytest.approx(odds, 1e-4)


def test_the_command_with_given_lengths(cli, tmp_path):
    text, lm, fst = tmp_path / "text", tmp_path / "words.arpa", tmp_path / "letters.fst"
    text.write_text("\n".join(TEXT))
    command = "lm", "letters", text, "-o", lm, "--letters-output", fst, "--letters", "abc"
    assert cli(*command, "--lengths", "x").code != 0
    assert cli(*command, "--lengths", "1:3,5").code == 0
    masses = [mass(read_grammar(fst), n) for n in range(7)]
    assert masses == pytest.approx([0, 0.75, 0, 0, 0, 0.25, 0], rel=1e-4)
    assert {"$letters", "a", "b"} & set(load_lm(lm).words) == {"$letters", "a"}


def test_the_alphabet_is_whole_and_in_the_case_of_the_text():
    model = train_spelling_lm([line.upper() for line in TEXT], letter_order=2)
    assert probability(model.letters, "ZQ") > 0 == probability(model.letters, "ab")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"letters": "xyz"}, "no run of 2"),
        ({"letters": ""}, "plain words"),
        ({"letters": "a <eps>"}, "'<eps>' is reserved"),
        ({"lengths": 0}, "from 1 to 100"),
        ({"lengths": {3: math.nan}}, "above 0"),
        ({"letter_order": 9}, "0 to 8"),
        ({"shortest_run": 0}, "1 or more"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(FstasrError, match=message):
        train_spelling_lm(TEXT, **options)
