"""Measure vocabulary extension, from 20,000 words to the whole dictionary, on the held-out half."""

import warnings

import common
from common import Clock, Corpus, print_table

import fstasr
from fstasr import passes
from fstasr.core.builtin import builtin_path
from fstasr.lm.train.ngram import read_vocabulary
from fstasr.scoring.align import align_words


def trained(corpus: Corpus) -> None:
    """The LDA+MLLT model of $MINI_LIBRISPEECH."""
    with common.work_folder() as work:
        _measure(corpus, common.mini_graph(corpus, work, until="lda", probabilities=False).model)


def _measure(corpus: Corpus, model: str | None) -> None:
    dictionary = [word.upper() for word in read_vocabulary(builtin_path("cmudict-en-us.dict"))]
    small = fstasr.train_lm(corpus.books, vocabulary_size=20_000)
    large = fstasr.train_lm(corpus.books, vocabulary=dictionary)
    recordings, compiling = corpus.held_out, Clock()
    recognizer = fstasr.Recognizer(graph=fstasr.compile_graph(model=model, lm=small))
    with compiling.running():
        whole = fstasr.Recognizer(graph=fstasr.compile_graph(model=model, lm=large))
    first = passes.decode(recognizer, recordings)
    systems = {
        "20k": first,
        "20k, lattices under the large LM": passes.apply_lm(first, large),
        "20k, extended": passes.extend_vocabulary(recognizer, recordings, first, large),
        "full search with the large LM": passes.decode(whole, recordings),
    }
    new = set(dictionary) - set(small.words)
    said = [word for each in recordings for word in corpus.text[each.id].split()]
    print(
        f"{len(said):,} words, of which {sum(w not in small.word_ids for w in said)} are outside "
        f"the 20k and {sum(w in new for w in said)} of those among the dictionary's "
        f"{len(set(dictionary)):,}. "
        f"The large graph took {compiling.seconds:.0f} CPU s to compile.\n"
    )
    rows = []
    for name, results in systems.items():
        pairs = [
            pair
            for key, heard in results.items()
            for pair in align_words(corpus.text[key].split(), heard.text.split())
        ]
        is_right = [pair.reference == pair.hypothesis for pair in pairs if pair.hypothesis in new]
        errors = sum(pair.reference != pair.hypothesis for pair in pairs)
        counts = errors, sum(is_right), is_right.count(False)
        rows.append([name, corpus.error(results), *counts, round(results.cpu_seconds)])
    print_table(["system", "WER", "errors", "new words right", "new words wrong", "CPU s"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({"trained": trained}, __doc__)
