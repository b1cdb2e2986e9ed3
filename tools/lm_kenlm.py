"""KenLM binaries, and a model's own `language_model/`. KenLM's build_binary must be on PATH."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
from common import FSTASR, Corpus, print_table, run, work_folder

import fstasr

_LAYOUTS = {"probing": "probing", "trie": "trie", "quantised": "-q 8 -b 8 -a 22 trie"}


def _binary(corpus: Corpus, work: Path, layout: str) -> Path:
    if not (binary := work / f"{layout}.bin").exists():
        if not (arpa := work / "4-gram.arpa").exists():
            fstasr.train_lm(corpus.books, order=4).save(arpa)
        subprocess.run(["build_binary", *_LAYOUTS[layout].split(), arpa, binary], check=True)
    return binary


def binaries(corpus: Corpus) -> None:
    """Converting the books' 4-gram from KenLM's layouts."""
    import kenlm

    rows, said = [], list(corpus.text.values())
    with work_folder() as work:
        for layout in _LAYOUTS:
            binary, stored = _binary(corpus, work, layout), work / "converted.fstlm"
            cache = os.fspath(work / "empty-cache")
            used = run(*FSTASR, "lm", "convert", binary, "-o", stored, FSTASR_CACHE=cache)
            shutil.rmtree(cache)
            ours, peer = fstasr.load_lm(stored), kenlm.Model(str(binary))
            gap = max(abs(ours.sentence_cost(s.split()) / np.log(10) + peer.score(s)) for s in said)
            size = round(binary.stat().st_size / 1e6)
            rows.append([layout, size, used.cpu, used.peak_gb, f"{gap:.5f}"])
    print_table(["layout", "MB", "CPU s", "peak GB", "largest gap to KenLM, log10"], rows)


def own_folder(corpus: Corpus) -> None:
    """wav2vec2's scores with the 4-gram in a folder that pyctcdecode saved, and nothing tuned."""
    from pyctcdecode import build_ctcdecoder

    vocabulary, scores, rows = json.loads(corpus.tokens.read_text()), corpus.wav2vec2(), []
    with work_folder() as work:
        binary, model = _binary(corpus, work, "probing"), work / "with-lm"
        words = fstasr.load_lm(binary).words
        case = str.lower if "the" in words else str.upper
        labels = [t if t[0] == "<" else case(t) for t in sorted(vocabulary, key=vocabulary.get)]
        peer = build_ctcdecoder(labels, str(binary), unigrams=words)
        for alpha, beta in (0.5, 1.5), (0.3, 0.5), (0.8, 1.0):
            shutil.rmtree(model, ignore_errors=True)
            model.mkdir()
            peer.reset_params(alpha=alpha, beta=beta)
            peer.save_to_dir(str(model))
            config = {"vocab_size": len(labels), "conv_kernel": [400], "conv_stride": [320]}
            (model / "config.json").write_text(json.dumps(config | {"pad_token_id": 0}))
            shutil.copy(corpus.tokens, model / "vocab.json")
            ours = fstasr.Decoder(fstasr.compile_graph(model=model))
            heard = (
                {name: peer.decode(matrix) for name, matrix in scores.items()},
                {name: ours.decode(matrix).text for name, matrix in scores.items()},
            )
            rows.append([alpha, beta, *map(corpus.error, heard)])
    print_table(["alpha", "beta", "WER, pyctcdecode", "WER, fstasr"], rows)
