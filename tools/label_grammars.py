"""Whisper under a closed vocabulary and under a grammar, on AN4. Needs the `hf` extra."""

import warnings
from unittest import mock

import common
import torch
from common import Clock, Corpus, print_table

import fstasr
from fstasr.search.label.beam import Beam

_MODEL = {"model": "openai/whisper-tiny", "language": "en"}
_DIGITS = ["ZERO", "OH", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"]


def _an4(clean: Corpus) -> Corpus:
    return Corpus.read(clean.folder.parents[1] / "an4" / "test")


def vocabulary(clean: Corpus) -> None:
    """AN4's test set with its flat LM, and without."""
    corpus, rows, advanced = _an4(clean), [], Beam._advanced
    lm = corpus.folder.with_name("an4.lm")
    for name, options in ("closed", {"lm": lm, "open_vocabulary": False}), ("none", {}):
        recognizer = fstasr.Recognizer(graph=fstasr.compile_graph(**_MODEL, **options))
        recognizer.transcribe(corpus.recordings[0].path)  # load the model and the kernels
        whole, search = Clock(), Clock()

        def timed(*arguments: object, clock: Clock = search) -> object:
            with clock.running():
                return advanced(*arguments)

        with mock.patch.object(Beam, "_advanced", timed), whole.running():
            heard = {each.id: recognizer.transcribe(each.path) for each in corpus.recordings}
        error = 100 * fstasr.score(corpus.text, heard, normalize=not options).total.error_rate
        rows.append([name, error, whole.seconds, 100 * search.seconds / whole.seconds])
    print_table(["vocabulary", "WER", "CPU s", "the search's share, %"], rows)


def garbage(clean: Corpus) -> None:
    """A grammar of digits with `garbage=4`, on 15 utterances of digits and 15 others."""
    corpus = _an4(clean)
    with common.work_folder() as work:
        grammar = work / "digits.jsgf"
        grammar.write_text(f"#JSGF V1.0; grammar d; public <d> = ({' | '.join(_DIGITS)})+;")
        graph = fstasr.compile_graph(**_MODEL, grammar=grammar, garbage=4)
    recognizer, rows = fstasr.Recognizer(graph=graph), []
    for fits in True, False:
        own = [
            r for r in corpus.recordings if (set(corpus.text[r.id].split()) <= {*_DIGITS}) == fits
        ]
        heard = [(recognizer.transcribe(each.path).text, corpus.text[each.id]) for each in own[:15]]
        right, rejected = sum(a == b for a, b in heard), sum(a == "<unk>" for a, _ in heard)
        rows.append(["digits" if fits else "others", len(heard), right, rejected])
    print_table(["speech", "utterances", "right", "rejected"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    torch.set_num_threads(1)
    common.run_parts({part.__name__: part for part in (vocabulary, garbage)}, __doc__)
