"""Measure lattices, rescoring and consensus on librispeech/clean, and beside Kaldi's.

`hmm` and `tlg` need Kaldi's programs on PATH. $FSTASR_WORK keeps graphs, scores and Kaldi's results
for a second run. Name some of the parts to run only those.
"""

import struct
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import common
import numpy as np
import peers
from common import FSTASR, Clock, Corpus, print_table, run

import fstasr
from fstasr.acoustic.ctc.normalize import normalize_ctc
from fstasr.core.types import Scores
from fstasr.data.matrices import list_ark
from fstasr.lattice.lattice import lattice_data, public_lattice

_LATTICE_BEAM = 6


def steps(corpus: Corpus) -> None:
    """Each step's time and errors with the built-in model."""
    recognizer = common.static_recognizer()
    decoder, lm = recognizer.decoder, fstasr.load_lm("en-us")
    recognizer.transcribe(corpus.recordings[0].path)  # load the kernels
    clocks: dict[str, Clock] = defaultdict(Clock)
    decoded: dict[str, dict[str, str]] = defaultdict(dict)
    oracle_errors, links = 0, 0.0

    def step(label, work, *arguments):
        with clocks[label].running():
            result = work(*arguments)
        decoded[label][name] = (
            result if isinstance(result, fstasr.Hypothesis) else result.best()
        ).text
        return result

    for recording in corpus.recordings:
        name, scores = recording.id, recognizer.scores(recording.path)
        step("best-path search", decoder.decode, scores)
        lattice = step("search with a determinized lattice", decoder.lattice, scores)
        step("its confusion network", lattice.confusion_network)
        rescored = step("rescoring with the whole trigram", lattice.rescore, lm)
        step("its confusion network, after rescoring", rescored.confusion_network)
        oracle_errors += lattice.oracle(corpus.text[name])[1]
        links += lattice.density([""])

    search = clocks["best-path search"].seconds
    print_table(
        ["step", "CPU s", "times the search", "WER", "WER, held-out half"],
        [
            [label, c.seconds, c.seconds / search, corpus.error(h), corpus.held_out_error(h)]
            for (label, c), h in zip(clocks.items(), decoded.values(), strict=True)
        ],
    )
    words = sum(len(text.split()) for text in corpus.text.values())
    print(f"oracle error {oracle_errors / words:.2%}, {links / words:.1f} links a word\n")


def hmm(corpus: Corpus) -> None:
    """Beside latgen-faster-mapped: the built-in static graph, on every sixth utterance."""
    with common.work_folder() as work:
        graph = _graph(work / "hmm", static=True)
        model = fstasr.Recognizer(graph=graph)
        scores = ((each.id, model.scores(each.path)) for each in corpus.recordings[::6])
        decoder = fstasr.Decoder(graph, beam=12, max_active=4000, lattice_beam=_LATTICE_BEAM)
        _beside_kaldi(corpus, decoder, scores, work / "hmm")


def tlg(corpus: Corpus) -> None:
    """Beside latgen-faster-mapped: a static TLG with a closed vocabulary, on wav2vec2's scores."""
    with common.work_folder() as work:
        graph = _graph(work / "tlg", model=corpus.tokens, static=True, open_vocabulary=False)
        scores = ((name, normalize_ctc(each)) for name, each in corpus.wav2vec2().items())
        # At the graph's own scale there are hardly any alternatives; at a low one, many.
        for options in {}, {"acoustic_scale": 0.5, "beam": 14}:
            decoder = fstasr.Decoder(graph, lattice_beam=_LATTICE_BEAM, **options)
            _beside_kaldi(corpus, decoder, scores, work / "tlg")


def _graph(folder: Path, **options: Any) -> fstasr.Graph:
    if not (path := folder / "graph").exists():
        folder.mkdir(exist_ok=True)
        fstasr.compile_graph(**options).save(path)
    return fstasr.Graph.load(path)


def _beside_kaldi(
    corpus: Corpus, decoder: fstasr.Decoder, scores: Iterable[tuple[str, Scores]], folder: Path
) -> None:
    if not (archive := folder / "scores.ark").exists():
        with (partial := folder / "scores.partial").open("wb") as file:
            for name, matrix in scores:
                sizes = struct.pack("<bibi", 4, len(matrix), 4, matrix.shape[1])
                file.write(f"{name} \0BFM ".encode() + sizes + matrix.tobytes())
        partial.rename(archive)
    (results := folder / f"kaldi-{decoder.settings.acoustic_scale}").mkdir(exist_ok=True)
    kaldi, clock, ours = peers.Latgen(decoder, archive, results), Clock(), {}
    matrices = list(list_ark(archive))
    for each in matrices[:3]:  # load the kernels
        decoder.lattice(each.read())
    for each in matrices:
        matrix = each.read()
        with clock.running():
            ours[each.id] = decoder.lattice(matrix)
    # With our weights and first-pass LM, Kaldi's links go through the same rescoring.
    theirs = {
        name: public_lattice(replace(lattice_data(ours[name]), dag=each.dag, word_penalty=0.0))
        for name, each in kaldi.lattices().items()
    }
    lm = fstasr.load_lm("en-us")
    rows = [
        ["Kaldi", kaldi.seconds, *_qualities(corpus, theirs, lm), corpus.error(kaldi.mbr())],
        ["fstasr", clock.seconds, *_qualities(corpus, ours, lm), ""],
    ]
    errors = ["WER", "consensus", "rescored", "rescored, consensus", "lattice-mbr-decode"]
    print_table(["lattices", "CPU s", "oracle error", "links a word", *errors], rows)
    print(
        f"{len(ours)} utterances, {sum(len(corpus.text[name].split()) for name in ours):,} words; "
        f"{kaldi.seconds / clock.seconds:.1f} times Kaldi's speed, with its time for loading the "
        f"graph and reading the scores taken off.\n{decoder.settings}\n"
    )


def _qualities(corpus: Corpus, lattices: Mapping[str, fstasr.Lattice], lm: Any) -> list[float]:
    """Oracle error, links a word, and the errors of best path and consensus, then rescored."""
    words = sum(len(corpus.text[name].split()) for name in lattices)
    row = [
        100 * sum(each.oracle(corpus.text[name])[1] for name, each in lattices.items()) / words,
        sum(each.density([""]) for each in lattices.values()) / words,
    ]
    for some in lattices, {name: each.rescore(lm) for name, each in lattices.items()}:
        row.append(corpus.error({name: each.best().text for name, each in some.items()}))
        row.append(corpus.error({n: x.confusion_network().best().text for n, x in some.items()}))
    return row


def long_scores(corpus: Corpus) -> None:
    """`decode` on wav2vec2's scores joined into one matrix, and on that four times over."""
    joined, rows = np.concatenate(list(corpus.wav2vec2().values())), []

    def error(heard: str, times: int) -> float:
        said = " ".join([*corpus.text.values()] * times)
        return 100 * fstasr.score({"long": said}, {"long": heard}).total.error_rate

    with common.work_folder() as work:
        graph, path = _graph(work / "ctc", model=corpus.tokens), work / "ctc" / "long.npy"
        for times in 1, 1, 4:  # the first run compiles the kernels
            np.save(path, np.tile(joined, (times, 1)))
            done = run(*FSTASR, "decode", path, "--graph", work / "ctc" / "graph")
            minutes = len(joined) * times * graph.frame_shift / 60
            rows.append([minutes, done.cpu, done.peak_gb, error(done.transcripts["long"], times)])
        whole = fstasr.Decoder(graph).lattice(normalize_ctc(joined)).confusion_network().best()
    print_table(["minutes", "CPU s", "peak GB", "WER"], rows[1:])
    print(f"WER {error(whole.text, 1):.2f} with the shorter one searched whole\n")


_ORACLE = """
import sys, fstasr
lattice = fstasr.Lattice.load(sys.argv[1])
print(lattice.oracle(open(sys.argv[2]).read().split()[: int(sys.argv[3])])[1])
"""


def long_oracle(corpus: Corpus) -> None:
    """The oracle of one lattice of all of wav2vec2's scores, in a process that loads it."""
    with common.work_folder() as work:
        graph = _graph(work / "ctc", model=corpus.tokens)
        recognizer = fstasr.Recognizer(graph=graph, lattice_beam=20)  # wide, for many nodes
        lattice = recognizer.lattice_from_scores(np.concatenate(list(corpus.wav2vec2().values())))
        lattice.save(path := work / "ctc" / "long.slf")
        (text := work / "ctc" / "long.txt").write_text(said := " ".join(corpus.text.values()))
        sizes = "1", "1", str(len(said.split()))  # the first run compiles the kernels
        runs = [run(sys.executable, "-c", _ORACLE, path, text, size) for size in sizes]
    rows = [[n, x.cpu, x.peak_gb, x.output.strip()] for n, x in zip(sizes, runs, strict=True)]
    print_table(["reference words", "CPU s", "peak GB", "errors"], rows[1:])
    print(f"{lattice.duration / 60:.0f} minutes, {lattice.num_nodes:,} nodes\n")


if __name__ == "__main__":
    parts = steps, hmm, tlg, long_scores, long_oracle
    common.run_parts({part.__name__: part for part in parts}, __doc__)
