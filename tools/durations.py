"""Whether phone durations help a model of $MINI_LIBRISPEECH, with the books' 4-gram."""

import warnings

import common
from common import Corpus

import fstasr

WEIGHT = 0.1
"""The best of 0.05 to 0.8 on the tuning half, where none was better than 0."""


def durations(corpus: Corpus) -> None:
    """The held-out half, without and with durations."""
    with common.work_folder() as work:
        graph = common.mini_graph(corpus, work, probabilities=False)
        table = common.Gains(corpus)
        for name, weight in ("without", 0), ("with durations", WEIGHT):
            recognizer = fstasr.Recognizer(graph=graph, duration_weight=weight)
            table.add(name, {r.id: recognizer.transcribe(r.path).text for r in corpus.held_out})


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({"durations": durations}, __doc__)
