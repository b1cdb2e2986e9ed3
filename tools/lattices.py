"""Measure lattices, rescoring, consensus and confidences on librispeech/clean.

Needs the `bench` extra, and `sctk` for sclite. Name some of the parts to run only those.
"""

import re
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import common
import numpy as np
import peers
from common import Clock, Corpus, print_table

import fstasr
from fstasr.core.formats import Format
from fstasr.lattice.confusion import confusion_network, consensus
from fstasr.lattice.lattice import lattice_data
from fstasr.recognize.tune import calibrate
from fstasr.search.decoder import beam_search_of
from fstasr.transcript.formats import format_transcript


def steps(corpus: Corpus) -> None:
    """Each step's time and errors with the built-in model."""
    recognizer = common.static_recognizer()
    decoder, lm = recognizer.decoder, fstasr.load_lm("en-us")
    recognizer.transcribe(corpus.recordings[0].path)  # load the kernels
    clocks: dict[str, Clock] = defaultdict(Clock)
    decoded: dict[str, dict[str, str]] = defaultdict(dict)
    rescored, oracle_errors, links = {}, 0, 0.0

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
        rescored[name] = step("rescoring with the whole trigram", lattice.rescore, lm)
        step("its confusion network, after rescoring", rescored[name].confusion_network)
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
    _confidences(corpus, rescored)


def wav2vec2(corpus: Corpus) -> None:
    """Confidences for wav2vec2 with the built-in trigram."""
    graph = fstasr.compile_graph(model=corpus.folder.parent / "wav2vec2-vocab.json")
    recognizer, stored = (
        fstasr.Recognizer(graph=graph),
        np.load(corpus.folder / "wav2vec2-scores.npz"),
    )
    _confidences(corpus, {name: recognizer.lattice_from_scores(stored[name]) for name in stored})


def _confidences(corpus: Corpus, lattices: Mapping[str, fstasr.Lattice]) -> None:
    tuning = {name: lattices[name] for name in corpus.tuning}
    weights, _ = calibrate(tuning, {name: corpus.text[name] for name in tuning})
    held_out = {name: lattice for name, lattice in lattices.items() if name not in tuning}
    rows = []
    for label, calibration in {"posteriors": (), f"calibrated: {list(weights)}": weights}.items():
        decoded = {
            name: consensus(confusion_network(replace(lattice_data(each), calibration=calibration)))
            for name, each in held_out.items()
        }
        rows.append([label, _sclite_nce(corpus, decoded)])
    print_table(["confidences", "NCE by sclite, held-out half"], rows)


def _sclite_nce(corpus: Corpus, decoded: Mapping[str, fstasr.Hypothesis]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        stm, ctm, names = Path(folder, "ref.stm"), Path(folder, "hyp.ctm"), sorted(decoded)
        stm.write_text("".join(f"{name} 1 all 0 99 {corpus.text[name]}\n" for name in names))
        ctm.write_text(
            "".join(format_transcript(name, decoded[name], Format.ctm) for name in names)
        )
        command = ["sctk", "sclite", "-r", stm, "stm", "-h", ctm, "ctm", "-o", "sum", "stdout"]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return re.findall(r"Sum/Avg.*\| *(\S+) *\|", report)[0]


def kaldi(corpus: Corpus) -> None:
    """Raw lattices of every eighth utterance, with no max-active, as the peer has none."""
    recognizer = common.static_recognizer()
    graph = recognizer.graph
    decoder = fstasr.Decoder(graph, beam=10, max_active=10**9, min_active=0)
    peer = peers.LatticeSimpleDecoder(peers.kaldi_fst(graph, graph.settings.word_penalty), decoder)
    recognizer.transcribe(corpus.recordings[0].path)
    clock, sizes = Clock(), np.zeros(2, int)
    for recording in corpus.recordings[::8]:
        scores = recognizer.scores(recording.path)
        with clock.running(), beam_search_of(decoder).run([scores], keep_links=True) as search:
            ours = search.raw_lattice()
        sizes += ours.num_nodes, peer.raw_lattice(scores).num_states
    rows = [["fstasr", clock.seconds, sizes[0]], ["Kaldi", peer.clock.seconds, sizes[1]]]
    print_table(["decoder", "CPU s", "nodes"], rows)


if __name__ == "__main__":
    common.run_parts({part.__name__: part for part in (steps, wav2vec2, kaldi)}, __doc__)
