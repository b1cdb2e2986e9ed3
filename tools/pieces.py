"""Decode the scores of a real CTC model of 500 word pieces, beside other decoders.

Needs what piece_model.py does, and `pip install --no-deps pyctcdecode`. `hotwords` needs
IS21_DEEP_BIAS, the folder of that name in the repository facebookresearch/fbai-speech.
"""

import itertools
import json
import os
import random
import sys
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import common
import peers
import sentencepiece
from common import Clock, Corpus, print_table
from piece_features import RATE
from piece_model import piece_scores

import fstasr
from fstasr.acoustic.load import load_units
from fstasr.core.types import Scores

_GIVEN, _MOST = 100, 2000
"""Distractors in the published lists that are read, and in those that are drawn."""


def _graph(corpus: Corpus, folder: Path) -> fstasr.Graph:
    if not (path := folder.with_suffix(".graph")).exists():
        lm = common.books_lm(corpus, folder.parent)
        fstasr.compile_graph(model=folder / "model.onnx", lm=lm).save(path)
    return fstasr.Graph.load(path)


def decoders(corpus: Corpus) -> None:
    """With the books' 4-gram. Times are the best of three, taken in turns."""
    with common.work_folder() as work:
        folder, scores = piece_scores(corpus, work)
        lm, units = fstasr.load_lm(common.books_lm(corpus, work)), load_units(folder / "tokens.txt")
        if not (arpa := work / "4-gram.arpa").exists():
            lm.save(arpa)
        words = [word for word in lm.words if word[0] != "<"]
        tokenizer = sentencepiece.SentencePieceProcessor(str(folder / "bpe.model"))
        rivals = {
            "pyctcdecode": peers.Pyctcdecode(units[0], arpa, words),
            "Flashlight": peers.Flashlight(units[0], arpa, words, tokenizer.encode(words)),
        }
        ours = fstasr.Recognizer(graph=_graph(corpus, folder))

        def greedy(matrix: Scores) -> str:
            return tokenizer.decode([int(n) for n, _ in itertools.groupby(matrix.argmax(1)) if n])

        racers = {
            "greedy, no LM": greedy,
            "fstasr, consensus": lambda matrix: ours.transcribe_scores(matrix).text,
            "fstasr, best path": lambda matrix: ours.decoder.decode(matrix).text,
        }
        for name, rival in rivals.items():
            peers.tuned(rival, corpus, scores)
            racers[f"{name} {rival.setting}"] = rival.decode
        rows = [
            [name, corpus.error(heard), corpus.held_out_error(heard), seconds]
            for name, (seconds, heard) in common.race(racers, scores).items()
        ]
    print_table(["decoder", "WER", "WER, held-out half", "CPU s"], rows)


def sherpa(corpus: Corpus) -> None:
    """Every twentieth utterance without an LM, from the audio and the same ONNX file."""
    import sherpa_onnx

    with common.work_folder() as work:
        model = piece_scores(corpus, work)[0] / "model.onnx"
        theirs = sherpa_onnx.OfflineRecognizer.from_omnilingual_asr_ctc(
            str(model), str(model.with_name("tokens.txt"))
        )
        ours = fstasr.Recognizer(graph=fstasr.compile_graph(model=model, lm="none"))
        some, equal = corpus.recordings[::20], 0
        for recording in some:
            (stream := theirs.create_stream()).accept_waveform(RATE, recording.read(RATE))
            theirs.decode_stream(stream)
            words = stream.result.text.split()  # a lone ▁ gives it two spaces
            texts = ours.transcribe(recording.path).text, " ".join(words)
            equal += texts[0] == texts[1]
            if texts[0] != texts[1]:
                print(recording.id, *texts, sep="\n")
    print_table(["utterances", "equal to sherpa-onnx's"], [[len(some), equal]])


def _biasing_lists(corpus: Corpus) -> dict[int, dict[str, set[str]]]:
    """By the number of distractors: each utterance's rare words among them."""
    if not (folder := os.environ.get("IS21_DEEP_BIAS")):
        sys.exit("set IS21_DEEP_BIAS to the folder is21_deep_bias of facebookresearch/fbai-speech")
    lines = Path(folder, "ref", f"test-clean.biasing_{_GIVEN}.tsv").read_text().splitlines()
    rows = (line.split("\t") for line in lines)
    given = {row[0]: set(json.loads(row[3])) for row in rows if row[0] in corpus.text}
    rare, rng = Path(folder, "words", "all_rare_words.txt").read_text().split(), random.Random(0)
    more = {name: words | {*rng.sample(rare, _MOST - _GIVEN)} for name, words in given.items()}
    return {_GIVEN: given, _MOST: more}


def _errors(corpus: Corpus, heard: Mapping[str, str], lists: Mapping[str, set[str]]) -> list[str]:
    """On the listed words and on the others, as B-WER and U-WER; an insertion goes by its word."""
    errors, said = Counter[bool](), Counter[bool]()
    for name, found in fstasr.score({n: corpus.text[n] for n in heard}, heard).utterances.items():
        for pair in found.pairs:
            is_listed = (pair.reference or pair.hypothesis).lower() in lists[name]
            errors[is_listed] += pair.edit != "correct"
            said[is_listed] += bool(pair.reference)
    return [f"{errors[kind] / said[kind]:.2%} ({errors[kind]})" for kind in (True, False)]


def hotwords(corpus: Corpus) -> None:
    """The is21_deep_bias lists on the held-out half: word error, and in brackets the errors."""
    by_size, rows = _biasing_lists(corpus), []
    with common.work_folder() as work:
        folder, scores = piece_scores(corpus, work)
        ours = fstasr.Recognizer(graph=_graph(corpus, folder))
        for size, lists in ("no hotwords", {}), *by_size.items():
            with (clock := Clock()).running():
                heard = {
                    name: ours.transcribe_scores(matrix, hotwords=sorted(lists.get(name, ()))).text
                    for name, matrix in scores.items()
                    if name not in corpus.tuning
                }
            rows.append([size, *_errors(corpus, heard, lists or by_size[_GIVEN]), clock.seconds])
            print(*rows[-1], flush=True)
    print_table(["distractors", "listed words", "other words", "CPU s"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({part.__name__: part for part in (decoders, sherpa, hotwords)}, __doc__)
