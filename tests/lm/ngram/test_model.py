import math
import random

import pytest

from fstasr.core.errors import FstasrError
from fstasr.core.store import Stored, read_store, write_store
from fstasr.lm.ngram.model import NgramModel
from tests.lm import reference


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("holes", [0, 0.4])
def test_costs_and_suffixes_match_the_definition_after_storing(tmp_path, order, holes):
    rng = random.Random(order)
    table = reference.random_table(order, order)
    table = {n: values for n, values in table.items() if len(n) == 1 or rng.random() >= holes}
    model, _ = reference.load_text(tmp_path, reference.arpa_text(table))
    write_store(tmp_path / "lm", "lm", Stored(1, {}, model.to_arrays()))
    model = NgramModel.from_arrays(read_store(tmp_path / "lm", "lm", 1).arrays)
    for words in reference.random_sentences():
        assert model.sentence_cost(words) == pytest.approx(reference.sentence_cost(table, words))
    ngrams = reference.ngrams_of(model)
    assert set(ngrams) == {n[:i] for n in table for i in range(len(n) + 1)}
    for ngram, suffix in zip(ngrams[1:], model.trie.suffix[1:], strict=True):
        assert ngrams[suffix] == next(ngram[i:] for i in range(1, 6) if ngram[i:] in ngrams)
    assert model.sentence_cost(["unseen"]) == math.inf


@pytest.mark.parametrize(
    ("name", "index", "value"),
    [
        ("suffix", 20, 20),
        ("suffix", 20, -1),
        ("word", 20, 7),
        ("first_child", 3, 10**6),
        ("cost", 3, math.nan),
        ("order_start", -1, 10**12),
    ],
)
def test_damaged_arrays_are_refused(tmp_path, name, index, value):
    model, _ = reference.load_text(tmp_path, reference.arpa_text(reference.random_table(0, 3)))
    arrays = model.to_arrays()
    arrays[name][index] = value
    with pytest.raises(FstasrError, match="damaged"):
        NgramModel.from_arrays(arrays)
