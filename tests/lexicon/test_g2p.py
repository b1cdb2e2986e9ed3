import logging
import math
import random

import pynini
import pytest

from fstasr import FstasrError, Guesser
from fstasr.core.errors import collected_warnings
from fstasr.core.store import Stored, read_store, write_store
from fstasr.lexicon.g2p import transducer
from fstasr.lexicon.g2p.align import Pair, align
from fstasr.lexicon.g2p.guesser import cached_guesser
from fstasr.lexicon.lexicon import Lexicon, Pronunciation
from fstasr.lexicon.read import read_lexicon

SOUNDS = {"b": "B", "t": "T", "s": "S", "sh": "SH", "x": "K S", "c": "K", "m": "M"}


def invented(seed, count):
    """A regular language, in which "c" is soft before "i" and a final "e" is silent."""
    rng, words = random.Random(seed), {}
    while len(words) < count:
        syllables = [
            (rng.choice(list(SOUNDS)), rng.choice("aio")) for _ in range(rng.randint(2, 4))
        ]
        word = "".join(c + v for c, v in syllables) + rng.choice(["", "e"])
        said = (f"{'S' if c + v == 'ci' else SOUNDS[c]} {v.upper()}" for c, v in syllables)
        words[word] = tuple(" ".join(said).split())
    return words


def lexicon_of(words):
    return Lexicon({word: (Pronunciation(tuple(p)),) for word, p in words.items()}, "test")


@pytest.fixture(scope="module")
def guesser():
    return Guesser.train(lexicon_of(invented(0, 600)), order=4)


@pytest.fixture
def lexicon_file(tmp_path):
    path = tmp_path / "invented.dict"
    path.write_text("".join(f"{w} {' '.join(p)}\n" for w, p in invented(0, 300).items()))
    return path


def shortest(fst, word, n):
    spelled = pynini.accep(" ".join(word), token_type=fst.input_symbols())
    spoken = (spelled @ fst).project("output").rmepsilon()
    paths = pynini.shortestpath(spoken, nshortest=n, unique=True)
    found = paths.paths(output_token_type=fst.output_symbols()).items()
    return sorted((float(cost), tuple(phones.split())) for _, phones, cost in found if phones)


def test_learns_a_regular_language(guesser):
    seen = invented(0, 600)
    unseen = {w: p for w, p in invented(1, 200).items() if w not in seen}
    assert {word: guesser.guess(word)[0].phones for word in unseen} == unseen


def test_an_alignment_spells_each_entry():
    entries = [Pair(*entry) for entry in invented(2, 200).items()]
    pairs, paths, lengths = align([*entries, Pair("b", tuple("ABCDE"))])
    assert lengths[-1] == 0
    steps = iter(paths)
    for entry, length in zip(entries, lengths[:-1], strict=True):
        cut = [pairs[next(steps)] for _ in range(length)]
        assert "".join(pair.letters for pair in cut) == entry.letters
        assert tuple(phone for pair in cut for phone in pair.phones) == entry.phones
    assert Pair("x", ("K", "S")) in pairs


@pytest.mark.parametrize("order", [1, 2, 4])
def test_guesses_are_openfsts_shortest_paths(order):
    rng = random.Random(order)

    def noise(symbols):
        return "".join(rng.choices(symbols, k=rng.randint(2, 5)))

    words = invented(3, 150) | {noise("abst"): noise("ABST") for _ in range(80)}
    guesser = Guesser.train(lexicon_of(words), order=order)
    fst = guesser.to_fst(exact=True)
    for word in (noise("abstxhe") for _ in range(30)):
        expected, found = shortest(fst, word, 30), guesser.guess(word, 30)
        costs = {phones: cost - expected[0][0] for cost, phones in expected}
        assert len({guess.phones for guess in found}) == len(found) > 0
        assert sum(guess.probability for guess in found) < 1 + 1e-9
        for guess, cost in zip(found[:4], costs.values(), strict=False):
            behind = math.log(found[0].probability / guess.probability)
            assert behind == pytest.approx(cost, abs=0.01)
            assert behind == pytest.approx(costs[guess.phones], abs=0.01)


def test_the_compact_transducer_agrees_on_regular_words(guesser, monkeypatch):
    fst = guesser.to_fst()
    for word, phones in invented(4, 20).items():
        assert shortest(fst, word, 1)[0][1] == phones
    monkeypatch.setattr(transducer, "_MOST_EXACT_ARCS", 10)
    with pytest.raises(FstasrError, match="the limit is 10"):
        guesser.to_fst(exact=True)


@pytest.mark.parametrize("word", ["BATO", "bátö", "ba\u0301to", "ba-to", "ba_to.", "ba‿to"])
def test_case_accents_and_separators(guesser, word):
    assert guesser.guess(word)[0].phones == ("B", "A", "T", "O")


@pytest.mark.parametrize("word", ["", "-", "baz", "ba-z", "日本", "<eps>", "\u0301", "ba" * 101])
def test_no_guess(guesser, word):
    assert guesser.guess(word, 2) == []


@pytest.mark.parametrize(
    "words", [{"a": "A"}, {"é": "E", "e": "X"}, {"山": "SHAN", "马": "MA"}, {"ough": "O"}]
)
def test_tiny_lexicons(words):
    with collected_warnings() as messages:
        guesser = Guesser.train(lexicon_of(words))
    assert not messages
    assert {word: "".join(guesser.guess(word)[0].phones) for word in words} == words


def test_refusals(guesser):
    with pytest.raises(FstasrError, match="test: has no word to learn"):
        Guesser.train(lexicon_of({"<unk>": "S", "a" * 65: "A", "-": "D"}))
    with pytest.raises(FstasrError, match="ask for 1 to 100"):
        guesser.guess("ba", 0)


def test_saving_and_damage(guesser, tmp_path):
    guesser.save(path := tmp_path / "g")
    assert Guesser.load(path).guess("cixshe", 5) == guesser.guess("cixshe", 5)
    stored = read_store(path, "guesser", 1)
    pairs = stored.meta["pairs"]
    for meta, arrays in [
        ({}, {}),
        ({"pairs": pairs[1:]}, {}),
        ({"pairs": pairs[::-1]}, {}),
        ({"pairs": [[1, [2]]] * len(pairs)}, {}),
        (stored.meta, {"suffix": stored.arrays["suffix"] + 10**6}),
    ]:
        write_store(tmp_path / "bad", "guesser", Stored(1, meta, {**stored.arrays, **arrays}))
        with pytest.raises(FstasrError, match="bad: the guesser is cut off or damaged"):
            Guesser.load(tmp_path / "bad")


def test_the_cache_follows_the_content(lexicon_file, caplog, monkeypatch):
    monkeypatch.setenv("FSTASR_CACHE", str(lexicon_file.parent))
    monkeypatch.setattr(logging.getLogger("fstasr"), "propagate", True)
    caplog.set_level(logging.INFO, "fstasr")
    assert cached_guesser(lexicon_file).guess("z") == cached_guesser(lexicon_file).guess("z") == []
    assert caplog.text.count("learning pronunciations") == 1
    lexicon_file.write_text("z Z\n")
    assert cached_guesser(lexicon_file).guess("z")[0].phones == ("Z",)


def test_command(cli, lexicon_file, tmp_path):
    saved, words, out = tmp_path / "g", tmp_path / "words", tmp_path / "out"
    result = cli("lexicon", "guess", "Shoxa", "baz", "--lexicon", lexicon_file, "--save", saved)
    assert (result.code, result.out) == (0, "Shoxa SH O K S A\n")
    assert "no guess: 1 ('baz')" in result.err
    words.write_text("cima\ncima bato\n")
    command = ("lexicon", "guess", "--guesser", saved)
    assert cli(*command, "--words", words, "-n", 3, "-o", out).code == 0
    entries = read_lexicon(out).entries
    assert list(entries) == ["cima", "bato"]
    assert entries["cima"][0].phones == ("S", "I", "M", "A")
    assert entries["cima"][0].probability > entries["cima"][1].probability
    for bad in ([], ["baz"], ["ba", "--lexicon", lexicon_file]):
        assert cli(*command, *bad).code != 0


def test_held_out_cmudict(data):
    entries = read_lexicon(data / "formats/lexicon/cmudict-0.7b/cmudict-0.7b.gz").entries
    plain = {
        word: tuple(Pronunciation(tuple(p.rstrip("012") for p in v.phones)) for v in variants)
        for word, variants in entries.items()
    }
    held_out = {word: plain.pop(word) for word in random.Random(1).sample(sorted(plain), 4000)}
    guesser = Guesser.train(Lexicon(plain, "cmudict"))
    right = sum(Pronunciation(g.phones) in v for w, v in held_out.items() for g in guesser.guess(w))
    assert right >= 0.7 * len(held_out)
