"""No shortcut of the search changes its words or its cost, on random CTC graphs."""

import math
from itertools import product

import numpy as np
import pytest

import fstasr
from fstasr import Decoder, Graph, compile_graph
from tests.ctc import spoken
from tests.fsts import WORDS, random_fst, random_scores, without_epsilon_cycles
from tests.lattice.test_lattice import best_costs

TOKENS = ["<blk>", "|", *"abcd"]
PIECES = ["<blk>", "▁", "▁a", "▁b", "▁cd", *"abcd", "bc"]
UNPRUNED = {"beam": math.inf, "max_active": 10**9}
NO_SHORTCUTS = {"blank": 0, "disorder": np.float32(np.inf)}

pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")


def random_words(rng, count):
    words = ("".join(rng.choice([*"abcd"], rng.integers(1, 4))) for _ in range(50))
    return list(dict.fromkeys(words))[:count]


def phrases(rng, words, count, longest=3):
    return [" ".join(rng.choice(words, rng.integers(1, longest + 1))) for _ in range(count)]


def peaky(rng, tokens, runs):
    """Runs of one sure token, most of them blanks, that need not spell anything of the graph."""
    columns = rng.integers(len(tokens), size=runs) * (rng.random(runs) < 0.6)
    columns = columns.repeat(rng.integers(1, 6, runs))
    floor = rng.choice([-4, -10, -16, -30], (len(columns), 1))
    scores = floor * rng.uniform(0.9, 1.1, (len(columns), len(tokens)))
    scores[np.arange(len(columns)), columns] = -rng.uniform(0, 0.1, len(columns))
    return scores.astype(np.float32)


def random_lm(rng, words, folder):
    (folder / "text").write_text("\n".join([*words, *phrases(rng, words, 30)]))
    return fstasr.train_lm(folder / "text", order=3)


def random_graph(rng, tokens, kind, folder):
    words = random_words(rng, 7)
    options = {"model": tokens, "slots": {"x": phrases(rng, random_words(rng, 3), 3, 2)}}
    if kind in ("grammar", "garbage"):
        grammar = [*phrases(rng, words, 5), f"{words[0]} $x"]
        garbage = rng.uniform(2, 20) if kind == "garbage" else None
        return compile_graph(grammar=grammar, garbage=garbage, **options), words
    lm = random_lm(rng, [*words, "$x"], folder)
    options |= {"open_vocabulary": kind == "open", "static": bool(rng.integers(2))}
    return compile_graph(lm=lm, **options), words


@pytest.mark.parametrize("kind", ["grammar", "garbage", "closed", "open"])
@pytest.mark.parametrize("seed", range(8))
def test_skipping_chunks_and_lattices_change_nothing(seed, kind, tmp_path):
    rng, tokens = np.random.default_rng(seed), PIECES if seed % 2 else TOKENS
    graph, words = random_graph(rng, tokens, kind, tmp_path)
    hotwords = {phrase: 10 ** rng.uniform(-4, 4) for phrase in phrases(rng, words, seed % 3, 2)}
    searched = given = 0
    for settings in {}, {"min_active": 0}, {"min_active": 0, "beam": 12, "word_penalty": -3}:
        fast, plain = (Decoder(graph, hotwords=hotwords, **settings) for _ in range(2))
        plain._search.options = plain._search.options._replace(**NO_SHORTCUTS)
        for scores in (peaky(rng, tokens, 14) for _ in range(12)):
            expected, stream = plain.decode(scores), fast.stream()
            for chunk in np.array_split(scores, 5):
                stream.accept(chunk)
            searched += stream._search._searched
            given += len(scores)
            for found in fast.decode(scores), stream.finish(), fast.lattice(scores).best():
                assert found.cost == pytest.approx(expected.cost, rel=1e-5, abs=1e-2)
                assert found.reached_final == expected.reached_final
                assert found.text == expected.text or not found.reached_final
    assert searched < 0.95 * given  # or nothing was put to the test


def ctc_cost(scores, sentence):
    """Viterbi over `|*w1|+w2...|*`, written out slowly."""
    letters = [TOKENS.index(x) for x in "|" + "|".join(sentence) + "|"]
    # A state is the place of the last token, and whether a blank has followed it.
    best = {(0, True): 0.0}
    for frame in -scores.astype(float):
        following = {}
        for (place, rested), cost in best.items():
            steps = [(place, True, 0)]
            if not rested or letters[place] == 1:
                steps.append((place, False, letters[place]))
            if place + 1 < len(letters) and (rested or letters[place + 1] != letters[place]):
                steps.append((place + 1, False, letters[place + 1]))
            for *state, column in steps:
                total = min(following.get(tuple(state), math.inf), cost + frame[column])
                following[tuple(state)] = total
        best = following
    return min((c for (place, _), c in best.items() if place >= len(letters) - 2), default=math.inf)


@pytest.mark.parametrize("seed", range(10))
def test_the_look_ahead_and_the_cache_charge_each_sentence_its_own_cost(seed, tmp_path):
    rng = np.random.default_rng(seed)
    words = random_words(rng, 4)
    lm = random_lm(rng, words, tmp_path)
    factors = {phrase: 10 ** rng.uniform(-2, 2) for phrase in phrases(rng, words, 3, 2)}
    graph = compile_graph(model=TOKENS, lm=lm, open_vocabulary=False, static=False, max_ngrams=10)
    scores = spoken("__" + "|".join(rng.choice(words, 2))[:5], TOKENS, -6)
    scores += rng.normal(0, 1, scores.shape).astype(np.float32)

    def cost(sentence):
        runs = [" ".join(sentence[a:b]) for b in range(len(sentence) + 1) for a in range(b)]
        boost = sum(math.log(factors.get(run, 1)) for run in runs)
        return lm.sentence_cost(sentence) - boost + 2 * ctc_cost(scores, sentence)

    best = min((s for n in range(1, 5) for s in product(words, repeat=n)), key=cost)
    found = Decoder(graph, hotwords=factors, **UNPRUNED).decode(scores)
    assert (found.text, found.cost) == (" ".join(best), pytest.approx(cost(best), abs=1e-2))


def test_a_held_token_is_paid_for_in_every_frame():
    scores = spoken("aaaaaab", TOKENS, -14)
    best = Decoder(compile_graph(model=TOKENS, grammar=["ac", "db"])).decode(scores)
    assert best.text == "ac"
    assert best.cost == pytest.approx(2 * ctc_cost(scores, ["ac"]) + math.log(2), abs=1e-3)
    rejecting = Decoder(compile_graph(model=TOKENS, grammar=["ab"], garbage=20.0))
    assert rejecting.decode(spoken("c" * 10 + "b" * 10, TOKENS, -14)).text == "<unk>"


@pytest.mark.parametrize("seed", range(8))
def test_a_discouraged_phrase_pays_its_factor_also_when_it_is_spelled(seed, tmp_path):
    rng, tokens = np.random.default_rng(seed), PIECES if seed % 2 else TOKENS
    words = random_words(rng, 6)
    graph = compile_graph(model=tokens, lm=random_lm(rng, words[:3], tmp_path))
    factors = {
        phrase: rng.uniform(0.05, 0.5) for phrase in [*words[2:], *phrases(rng, words, 4, 2)]
    }
    plain, lowered = (Decoder(graph, hotwords=x, **UNPRUNED) for x in ((), factors))
    relabelled = Decoder(lowered.graph, **UNPRUNED)
    for text in phrases(rng, words, 20):
        marked = "_".join("▁" + text.replace(" ", "▁") if seed % 2 else text.replace(" ", "|"))
        scores, said = spoken(marked, tokens, -60), text.split()
        runs = [" ".join(said[a:b]) for b in range(len(said) + 1) for a in range(b)]
        before, after = plain.decode(scores), relabelled.decode(scores)
        assert (after.text, after.cost) == (text, pytest.approx(before.cost, abs=1e-2))
        penalty = -sum(math.log(factors.get(run, 1)) for run in runs)
        for found in lowered.decode(scores), lowered.lattice(scores).best():
            assert (found.text, found.cost) == (
                text,
                pytest.approx(before.cost + penalty, abs=1e-2),
            )
            assert found.words == before.words


@pytest.mark.filterwarnings("ignore:.* hotwords have a word")
@pytest.mark.parametrize("seed", range(12))
def test_leaving_out_a_states_dearer_arcs_loses_no_token(seed):
    fst = without_epsilon_cycles(random_fst(seed, states=30, fan_out=30))
    options = {"beam": 1.5, "min_active": 0, "word_penalty": seed % 3 - 1.0}
    options["hotwords"] = {"a": 20} if seed % 2 else ()
    fast, plain = (Decoder(Graph.from_fst(fst, WORDS), **options) for _ in range(2))
    plain._search.options = plain._search.options._replace(**NO_SHORTCUTS)
    found, expected = (each.lattice(random_scores(seed, 8)) for each in (fast, plain))
    assert best_costs(found) == pytest.approx(best_costs(expected), abs=1e-3)
