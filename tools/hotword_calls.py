"""What hotwords for one call add to it, when the graph has their words."""

import random
import time
import warnings
from statistics import median

import common
from common import Corpus, print_table

import fstasr


def calls(corpus: Corpus) -> None:
    """100 other phrases of two words for each call, which decodes one frame."""
    words = sorted({word.lower() for text in corpus.text.values() for word in text.split()})
    rng, rows = random.Random(0), []
    for name, model in ("wav2vec2", corpus.tokens), ("built-in", None):
        decoder = fstasr.Recognizer(model).decoder
        known = sorted(set(words) & set(decoder.graph.words))
        frame, spent = [[0.0] * decoder.graph.num_columns], {0: [], 100: []}
        for count in [0, 100] * 30:
            phrases = [" ".join(rng.sample(known, 2)) for _ in range(count)]
            start = time.process_time()
            decoder.decode(frame, hotwords=phrases)
            spent[count].append(1000 * (time.process_time() - start))
        rows.append([name, spent[100][0], median(spent[100]) - median(spent[0])])
    print_table(["graph", "first call, ms", "added to each later call, ms"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({"calls": calls}, __doc__)
