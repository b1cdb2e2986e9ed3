"""Trigrams with phrases and with selected text, for the table of tools/language_models.py."""

from itertools import product

from fstasr.core.formats import Selection
from fstasr.lm.corpus import read_corpus
from fstasr.lm.perplexity import perplexity
from fstasr.lm.scorer import LanguageModel
from fstasr.lm.train.ngram import train_lm
from fstasr.lm.train.select import rank_articles

PHRASES = (10, 30, 100, 300)
SHARES = (0.02, 0.07, 0.3)
WEIGHTS = {Selection.posterior: (0.03, 0.1, 0.3), Selection.perplexity: (0.01, 0.03, 0.1)}
ARTICLE_SENTENCES = 1


def rows(train, dev, test, background, vocabulary) -> list[tuple[str, LanguageModel]]:
    """Each method's best model on `dev`. The caller scores `test`."""
    train, dev, background = map(read_corpus, (train, dev, background))

    def best(candidates):
        return min(candidates, key=lambda row: perplexity(row[1], dev).perplexity)

    found = [
        best((f"{n} phrases", train_lm(train, vocabulary=vocabulary, phrases=n)) for n in PHRASES)
    ]
    for method in Selection:
        articles = rank_articles(train, background, method, ARTICLE_SENTENCES)
        found.append(
            best(
                (
                    f"{share:.0%} of the books, selected by {method}, at weight {weight}",
                    train_lm(train, articles.best(share, weight), vocabulary=vocabulary),
                )
                for share, weight in product(SHARES, WEIGHTS[method])
            )
        )
    return found
