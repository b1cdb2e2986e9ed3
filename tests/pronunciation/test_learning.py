"""Rules planted in simulated differences and in toy speech must be found, and no others."""

import random
import re
from collections import Counter
from itertools import combinations, groupby, pairwise

import pytest

import fstasr
from fstasr.graph.building import config
from fstasr.lexicon.rules.read import read_rules
from fstasr.pronunciation.learning.candidates import EDGE, Candidate, as_rules, in_order, merged
from fstasr.pronunciation.learning.differences import Site, sites
from fstasr.pronunciation.learning.propose import phone_classes, propose
from fstasr.transcript.alignment import Alignment
from fstasr.transcript.word import Word
from tests.train import toy as tones

VOWELS, CONSONANTS = "aeiou", "ptkmnslr"


def simulated(seed, planted):
    """Words, and the sites of a decoder that gets a fifth of the phones wrong at random."""
    rng, words, found = random.Random(seed), [], []
    for _ in range(3000):
        word = [rng.choice(kind) for kind in [CONSONANTS, VOWELS] * rng.randint(1, 2)]
        word += rng.choices(CONSONANTS, k=rng.randint(0, 1))
        words.append(word)
        edged = ["", *word, ""]
        places = [*zip(edged, word, edged[2:], strict=False)]
        for left, due, right in places + [(left, "", right) for left, right in pairwise(edged)]:
            heard = planted(left, due, right) if rng.random() < 0.4 else due
            if rng.random() < (0.2 if due else 0.05):
                heard = rng.choice(["", *VOWELS, *CONSONANTS])
            found.append(Site(left, due, right, heard, "".join(word)))
    return words, found


def accent(left, due, right):
    if due in ("t", "k") and not right:
        return ""
    if due == "l" and left in [*VOWELS] and right in [*VOWELS]:
        return "r"
    return {("", "m", ""): "u"}.get((due, left, right)) or {"i": "e"}.get(due, due)


@pytest.mark.parametrize("seed", range(3))
def test_planted_changes_are_proposed_with_their_contexts(seed):
    words, found = simulated(seed, accent)
    classes = phone_classes(words)
    assert classes == {"vowel": set(VOWELS), "consonant": set(CONSONANTS)}
    rules = as_rules(in_order(merged(propose(found, classes))), classes, None).rules
    assert [rule.text for rule in rules] == [
        "[k t] -> 0 / _ #",
        "i -> e",
        "l -> r / $vowel _ $vowel",
        "0 -> u / m _ #",
    ]
    assert [rule.probability for rule in rules] == pytest.approx([0.35] * 4, abs=0.12)


def test_noise_proposes_nothing():
    words, found = simulated(0, lambda left, due, right: due)
    assert propose(found, phone_classes(words)) == []


def timed(names, bounds):
    return tuple(Word(n, *span) for n, span in zip(names, pairwise(bounds), strict=True))


def test_differences_follow_the_times():
    due = timed("katsi", [0, 1, 2, 3, 4, 5])
    alignment = Alignment(timed(["cat", "see"], [0, 3, 5]), due, (), 0, 5)
    found = sites(alignment, timed("gasie", [0, 1.1, 2.9, 4, 4.7, 5]))
    assert [site for site in found if site.due != site.heard] == [
        ("", "k", "a", "g", "cat"),
        ("a", "t", "", "", "cat"),
        ("i", "", "", "e", "see"),
    ]


def candidate(old, new, applied=5, left=frozenset()):
    return Candidate(frozenset(old), new, left, EDGE, applied, 100, Counter(["word"]))


def test_rules_of_unlike_rates_stay_apart():
    found = merged([candidate("t", "", 50), candidate("d", "", 45), candidate("k", "", 8)])
    assert [(each.target, each.applied) for each in found] == [({"t", "d"}, 95), ({"k"}, 8)]


def test_no_rule_feeds_a_later_one():
    chain = [candidate("a", "b", 9), candidate("b", "c", 8), candidate("c", "", 7)]
    assert not any(one.new in later.target for one, later in combinations(in_order(chain), 2))


@pytest.mark.parametrize("phone", ["?", "0", "a->b", '"', "$x", "t#", "~", "[ə]", "a:", "//", "_"])
def test_any_phone_is_written_so_that_it_reads_back(tmp_path, phone):
    as_rules([candidate([phone], phone, left=frozenset([phone]))], {}, None).write(tmp_path / "r")
    (rule,) = read_rules(tmp_path / "r").rules
    (((target,), (new,)),) = rule.changes
    assert [name.text for name in (*target.names, new, *rule.left[0].names)] == [phone] * 3


class Accented(dict):
    """In half of the words: a final b is lost, an initial c becomes b, and a is added after d."""

    def __init__(self, lexicon):
        super().__init__(lexicon)
        self.rng = random.Random(0)

    def __getitem__(self, word):
        changed = {"one": "a", "two": "b d a", "three": "b d a", "four": "d c"}
        return self.rng.choice([changed[word], super().__getitem__(word)])


def estimate(cli, toy, data, folder, *more):
    files = "-o", folder / "lexicon", "--rules-output", folder / "rules"
    return cli(
        "lexicon", "estimate", data, "--model", toy / "model", "--learn-rules", *files, *more
    )


@pytest.fixture(scope="module")
def accented(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tones, "LEXICON", Accented(tones.LEXICON))
        return tones.write_speech(tmp_path_factory.mktemp("accented") / "data", 2, 90)


@pytest.mark.filterwarnings("ignore:the text is too small")
def test_an_accent_is_learned_and_then_understood(cli, toy, accented, tmp_path):
    assert estimate(cli, toy, accented, tmp_path).code == 0
    text = (tmp_path / "rules").read_text()
    assert len(re.findall(r'// \d+ of \d+, as in "\w+"\n', text)) == 3
    said = {
        word: {
            " ".join(variant.phones[0])
            for variant in fstasr.expand_phrase(
                word, lexicon=toy / "lexicon", rules=tmp_path / "rules"
            )
        }
        for word in tones.LEXICON
    }
    assert said == {
        "one": {"a b", "a"},
        "two": {"c d a", "b d a"},
        "three": {"b d", "b d a"},
        "four": {"d c b", "d c"},
    }
    assert all(0.3 < rule.probability < 0.7 for rule in read_rules(tmp_path / "rules").rules)
    lm, errors = fstasr.train_lm([list(tones.LEXICON)], order=1), []
    for rules in (None, tmp_path / "rules"):
        graph = fstasr.compile_graph(model=toy / "model", lm=lm, rules=rules)
        heard = dict(fstasr.Recognizer(graph=graph).transcribe_all(accented))
        errors.append(fstasr.score(accented, heard).total.error_rate)
    assert errors[1] < 0.75 * errors[0]


def test_given_rules_stay_and_density_bounds_the_new(cli, toy, accented, tmp_path):
    (tmp_path / "given").write_text("$lost = b\nown: $lost -> 0 / _ # ; 0.1\n")
    more = "--rules", tmp_path / "given", "--rule-density", 0.15
    assert estimate(cli, toy, accented, tmp_path, *more).code == 0
    own, new = read_rules(tmp_path / "rules").rules
    assert own.name == "own"
    assert own.probability > 0.3
    assert new.changes[0][1]


def test_quinphones_are_narrowed_for_a_loop_of_many_phones(toy, tmp_path, monkeypatch):
    options = tones.SMALL | {"context": 2, "until": "tri", "lexicon": toy / "lexicon"}
    fstasr.train_model(toy / "train", output=tmp_path / "model", **options)
    whole = fstasr.compile_graph(model=tmp_path / "model", phone_loop=True)
    monkeypatch.setattr(config, "_MOST_WINDOWS", 200)
    narrow = fstasr.compile_graph(model=tmp_path / "model", phone_loop=True)
    assert narrow.num_arcs <= whole.num_arcs
    for graph in (whole, narrow):
        heard = fstasr.Recognizer(graph=graph).transcribe(toy / "test" / "0.wav").text.split()
        words = (toy / "test" / "text").read_text().splitlines()[0].split()[1:]
        due = " ".join(tones.LEXICON[word] for word in words).split()
        assert [phone for phone, _ in groupby(heard)] == [phone for phone, _ in groupby(due)]


def test_speech_that_follows_the_lexicon_gives_no_rules(cli, toy, tmp_path):
    done = estimate(cli, toy, toy / "train", tmp_path)
    assert done.code == 1
    assert "confirms no new rule" in done.err
    assert (tmp_path / "lexicon").exists()
    assert not (tmp_path / "rules").exists()


@pytest.mark.parametrize(
    ("data", "density", "message"),
    [("train/0.wav", 1, "3 utterances"), ("train", "nan", "density")],
)
def test_refusals(cli, toy, tmp_path, data, density, message):
    done = estimate(cli, toy, toy / data, tmp_path, "--rule-density", density)
    assert done.code == 1
    assert message in done.err
