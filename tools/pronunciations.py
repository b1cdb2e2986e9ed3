"""The effect of phonological rules and of estimated probabilities on the built-in model's errors.

Probabilities are estimated on the tuning half of librispeech/clean's speakers and on
librispeech/other, and tested on the other half of clean.
"""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from common import Corpus, print_table, run_parts

import fstasr
from fstasr.pronunciation.estimate import estimate_from
from fstasr.transcript.alignment import Alignment

MAX_NGRAMS = 100_000


def effect(corpus: Corpus) -> None:
    """Rules and pronunciation probabilities"""
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        systems = _systems(corpus, Path(folder))
        recognizers = {
            name: fstasr.Recognizer(graph=fstasr.compile_graph(max_ngrams=MAX_NGRAMS, **options))
            for name, options in systems.items()
        }
    scorer = recognizers["dictionary"]
    decoded: dict[str, dict[str, str]] = {name: {} for name in systems}
    for recording in corpus.recordings:
        if recording.id not in corpus.tuning:
            scores = scorer.scores(recording.read(16000))
            for name, recognizer in recognizers.items():
                decoded[name][recording.id] = recognizer.transcribe_scores(scores).text
    for name, recognizer in recognizers.items():
        rows.append([name, f"{recognizer.graph.num_arcs:,}", corpus.error(decoded[name])])
    tested = [corpus.text[name] for name in decoded["dictionary"]]
    print(f"Tested on {len(tested)} utterances, {len(' '.join(tested).split()):,} words.\n")
    print_table(["pronunciations", "arcs", "word error, %"], rows)


def _systems(corpus: Corpus, folder: Path) -> dict[str, dict[str, Any]]:
    """The options of `compile_graph` for each row."""
    other = Corpus.read(corpus.folder.parent / "other")
    text = corpus.text | other.text
    aligners = [fstasr.Aligner(), fstasr.Aligner(rules="english")]
    scorer = fstasr.Recognizer()
    alignments: list[list[Alignment]] = [[], []]
    for recording in [r for r in corpus.recordings if r.id in corpus.tuning] + other.recordings:
        scores = scorer.scores(recording.read(16000))
        for aligner, aligned in zip(aligners, alignments, strict=True):
            try:
                aligned.append(aligner.align_scores(scores, text[recording.id]))
            except fstasr.FstasrError as error:
                print(f"{recording.id}: {error}")
    plain, ruled = map(estimate_from, aligners, alignments)
    plain.write_lexicon(folder / "plain.txt")
    ruled.write_lexicon(folder / "ruled.txt")
    ruled.write_rules(folder / "estimated.rules")
    print(f"Estimated on {plain.num_utterances} utterances, {plain.num_words:,} words.")
    print(f"The silence probability is {plain.silence_probability:.3f}.\n")
    print((folder / "estimated.rules").read_text(), flush=True)
    estimated = {"lexicon": folder / "plain.txt", "silence_probability": plain.silence_probability}
    return {
        "dictionary": {},
        "estimated probabilities": estimated,
        "English rules": {"rules": "english"},
        "English rules, all estimated": {
            "lexicon": folder / "ruled.txt",
            "rules": folder / "estimated.rules",
            "silence_probability": ruled.silence_probability,
        },
    }


if __name__ == "__main__":
    run_parts({"effect": effect}, __doc__)
