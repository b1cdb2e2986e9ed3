import random

import pytest

import fstasr
from fstasr.lm.perplexity import perplexity
from fstasr.lm.train.ngram import train_lm

pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")


def sentences(seed, count, own_words):
    rng = random.Random(seed)
    words = ["the", "a", *own_words.split()]
    return [" ".join(rng.choices(words, k=6)) for _ in range(count)]


OWN, PLANTED = (sentences(seed, 40, "um yeah okay pain") for seed in (0, 1))
BOOKS = sentences(2, 360, "sword castle king queen horse said pain")
BACKGROUND = BOOKS[:200] + PLANTED + BOOKS[200:]


@pytest.mark.parametrize("method", ["posterior", "perplexity"])
def test_planted_text_is_found_and_helps(cli, tmp_path, method):
    own, books, text, lm = (tmp_path / name for name in ("own", "books", "text", "lm"))
    own.write_text("\n".join(OWN))
    books.write_text("\n".join(BACKGROUND))
    options = ("--method", method, "--share", 0.1, "--text", text, "-o", lm)
    assert cli("lm", "select", own, books, *options).code == 0
    assert text.read_text().splitlines() == PLANTED
    held_out = sentences(3, 100, "um yeah okay pain")
    pooled = perplexity(train_lm(OWN, BACKGROUND), held_out).perplexity
    assert perplexity(fstasr.load_lm(lm), held_out).perplexity < pooled


def test_posteriors_weigh_the_sentences():
    weights = fstasr.select_text(OWN, BACKGROUND, share=1).weights
    assert weights[200:240].min() > 0.5 > max(*weights[:200], *weights[240:])


@pytest.mark.parametrize(
    "options",
    [{"share": 0}, {"method": "x"}, {"weight": -1}, {"article_sentences": 0}, {"features": ["a"]}],
)
def test_bad_options(options):
    with pytest.raises(fstasr.FstasrError):
        fstasr.select_text(OWN, BACKGROUND, **options)
