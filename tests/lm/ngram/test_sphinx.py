import math
import random

import pocketsphinx
import pytest

from fstasr.core.builtin import builtin_path
from fstasr.core.errors import FstasrError
from fstasr.lm.load import load_lm
from fstasr.lm.ngram.trie import advance
from tests.lm import reference


def test_builtin_model_scores_as_pocketsphinx_does():
    ours = load_lm("en-us")
    theirs = pocketsphinx.NGramModel.readfile(str(builtin_path("en-us.lm.bin")))
    assert ours.counts == (72_547, 2_051_541, 1_669_625)
    rng, parents = random.Random(0), ours.parents()
    for _ in range(3000):
        node = rng.randrange(ours.order_start[3], ours.order_start[4])
        ids = ours.trie.word[[parents[parents[node]], parents[node], node]].tolist()
        if rng.random() < 0.5:
            ids[rng.randrange(3)] = rng.randrange(100, len(ours.words))
        words, state = [ours.words[word] for word in ids], 0
        for word in ids:
            cost, state = advance(ours.trie, state, word)
        if "<s>" not in words[1:]:
            assert cost == pytest.approx(-theirs.prob(words[::-1]) * math.log(1.0001), abs=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_what_pocketsphinx_writes_is_read_and_a_cut_is_refused(tmp_path, order):
    table = reference.random_table(0, order)
    table = {
        n: v
        for n, v in table.items()
        if all(n[i:j] in table for j in range(len(n) + 1) for i in range(j))
    }
    (tmp_path / "lm.arpa").write_text(reference.arpa_text(table), encoding="utf-8")
    path = tmp_path / "lm.bin"
    theirs = pocketsphinx.NGramModel.readfile(str(tmp_path / "lm.arpa"))
    theirs.write(str(path), pocketsphinx.NGramModel.str_to_type("bin"))
    model = load_lm(path)
    for words in reference.random_sentences():
        expected = reference.sentence_cost(table, words)
        assert model.sentence_cost(words) == pytest.approx(expected, abs=0.01)
    whole = path.read_bytes()
    for end in (19, 22, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:end])
        with pytest.raises(FstasrError, match="cut off"):
            load_lm(path)
