"""Decode AN4's test set with a small transducer, beside sherpa-onnx on the same files.

Needs the `bench`, `hf` and `onnx` extras. Trains the model unless $FSTASR_WORK has it.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import common
import numpy as np
import sherpa_onnx
from common import Corpus

import fstasr
from fstasr.acoustic.seq2seq.transducer import transducer_files
from fstasr.core.types import Samples

RATE = 16000

Decode = Callable[[Samples], str]


def theirs(folder: Path, method: str) -> Decode:
    encoder, decoder, joiner, tokens = map(str, transducer_files(str(folder)))
    recognizer = sherpa_onnx.OfflineRecognizer.from_transducer(
        encoder, decoder, joiner, tokens, decoding_method=method
    )

    def decode(samples: Samples) -> str:
        (stream := recognizer.create_stream()).accept_waveform(RATE, samples)
        recognizer.decode_stream(stream)
        return " ".join(stream.result.text.split())

    return decode


def ours(folder: Path, graph: fstasr.Graph | None = None, beam: int | None = None) -> Decode:
    recognizer = fstasr.Recognizer(folder, graph, beam=beam)
    return lambda samples: recognizer.transcribe(samples).text


def compare(an4: Path, work: Path) -> None:
    train, test = Corpus.read(an4 / "train"), Corpus.read(an4 / "test")
    if not (folder := work / "transducer").joinpath("tokens.txt").exists():
        import transducer_model

        transducer_model.train(train, folder)
    (text := work / "an4.txt").write_text("".join(f"{line}\n" for line in train.text.values()))
    fstasr.train_lm(text, order=3).save(trigram := work / "an4.fstlm")
    closed = fstasr.compile_graph(model=folder, lm=an4 / "an4.lm", open_vocabulary=False)
    decoders = {
        "sherpa-onnx, greedy": theirs(folder, "greedy_search"),
        "sherpa-onnx, modified beam search": theirs(folder, "modified_beam_search"),
        "fstasr, beam 1": ours(folder, beam=1),
        "fstasr": ours(folder),
        "fstasr, AN4's flat LM as a closed vocabulary": ours(folder, closed),
        "fstasr, a trigram of the training transcripts": ours(
            folder, fstasr.compile_graph(model=folder, lm=trigram)
        ),
    }
    results = common.race(decoders, {each.id: each.read(RATE) for each in test.recordings})
    peers = [heard for _, heard in results.values()][:2]
    rows = [
        [name, test.error(heard), *(len(heard.items() & peer.items()) for peer in peers), seconds]
        for name, (seconds, heard) in results.items()
    ]
    common.print_table(["decoder", "WER", "as its greedy", "as its beam", "CPU s"], rows)
    words(folder, test)


def words(folder: Path, test: Corpus) -> None:
    """Confidences; and times against the built-in model's, in the utterances that are right."""
    recognizer, aligner = fstasr.Recognizer(folder), fstasr.Aligner()
    heard, late = {each.id: recognizer.transcribe(each.path) for each in test.recordings}, []
    for each in test.recordings:
        if heard[each.id].text == (text := test.text[each.id]):
            pairs = zip(heard[each.id].words, aligner.align(each.path, text).words, strict=True)
            late += [(word.start - forced.start, word.end - forced.end) for word, forced in pairs]
    near = 100 * (np.abs(late).round(3) <= 0.1).mean(axis=0)
    header = ["NCE", "words timed", "starts within 0.1 s, %", "ends within 0.1 s, %"]
    common.print_table(header, [[fstasr.score(test.text, heard).total.nce, len(late), *near]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    common.add_data_option(parser)
    with common.work_folder() as work:
        compare(parser.parse_args().data / "an4", work)
