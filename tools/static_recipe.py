"""The usual static recipe with kaldilm and kaldifst, T ∘ min(det(L ∘ G)), and one transcript.

Usage: static_recipe.py LM.arpa VOCAB.json SCORES.npy FOLDER, for a character model with the
delimiter "|". It prints the transcript and its CPU seconds, then writes TLG.fst and words.txt.
"""

import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

import kaldi_decoder
import kaldifst
import kaldilm
import numpy as np


def unigrams(arpa: str) -> list[str]:
    with Path(arpa).open() as file:
        lines = itertools.dropwhile(lambda line: not line.startswith("\\1-grams"), file)
        return [
            line.split()[1]
            for line in itertools.takewhile(str.strip, itertools.islice(lines, 1, None))
        ]


def lexicon(words: list[str], labels: dict[str, int], backoff: int) -> kaldifst.StdVectorFst:
    lines, free = [f"0 0 {backoff} {words.index('#0')}", f"0 0 {labels['|']} 0"], itertools.count(1)
    for number, word in enumerate(words):
        if set(word.upper()) <= set(labels):
            states = [0, *itertools.islice(free, len(word)), 0]
            for i, letter in enumerate(word.upper() + "|"):
                lines.append(f"{states[i]} {states[i + 1]} {labels[letter]} {number * (i == 0)}")
    return kaldifst.compile("\n".join([*lines, "0"]))


def topology(size: int, backoff: int) -> kaldifst.StdVectorFst:
    pairs = itertools.product(range(size), repeat=2)
    lines = [f"{last} {t} {t + 1} {(t + 1) * (t not in (0, last))}" for last, t in pairs]
    return kaldifst.compile(
        "\n".join([*lines, *(f"{s} {s} 0 {backoff}\n{s}" for s in range(size))])
    )


def main(arpa: str, vocabulary: str, scores: str, output: str) -> None:
    labels = {
        token: column + 1 for token, column in json.loads(Path(vocabulary).read_text()).items()
    }
    words, backoff = ["<eps>", *unigrams(arpa), "#0"], len(labels) + 1
    with tempfile.TemporaryDirectory() as folder:
        table, path = Path(output, "words.txt"), str(Path(folder, "G.fst"))
        table.write_text("".join(f"{word} {number}\n" for number, word in enumerate(words)))
        kaldilm.arpa2fst(arpa, path, disambig_symbol="#0", read_symbol_table=str(table))
        graph = kaldifst.StdVectorFst.read(path)
    for left in (lexicon(words, labels, backoff), topology(len(labels), backoff)):
        is_lexicon = left.num_states > len(labels)
        kaldifst.arcsort(left, sort_type="olabel")
        kaldifst.arcsort(graph, sort_type="ilabel")
        graph = kaldifst.compose(left, graph)
        if is_lexicon:
            kaldifst.determinize_star(graph)
            kaldifst.minimize_encoded(graph)
    decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=24))
    decoder.decode(kaldi_decoder.DecodableCtc(2 * np.load(scores)))
    _, _, heard, _ = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
    print(*(words[label] for label in heard))
    print(time.process_time())
    graph.write(str(Path(output, "TLG.fst")))


if __name__ == "__main__":
    main(*sys.argv[1:])
