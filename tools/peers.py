"""Other decoders, each behind a few lines. They need the `bench` extra, or Kaldi on PATH."""

import json
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from common import Clock, Corpus, Run, run

import fstasr
from fstasr.acoustic.ctc.spelling import spell_words
from fstasr.acoustic.units import CtcUnits
from fstasr.core.types import Scores
from fstasr.lattice.data import LatticeData
from fstasr.lattice.io.files import read_lattices
from fstasr.lattice.io.stored import as_lattice

_KALDI_KB = 8_000_000
"""The most memory for a Kaldi program, as one bad lattice can make it take all there is."""


def kaldi_fst(graph: fstasr.Graph, word_penalty: float) -> Any:
    """The graph as a const FST, Kaldi's fastest, with the word penalty in its weights."""
    import kaldifst

    with tempfile.TemporaryDirectory() as folder:
        _write_fst(graph, word_penalty, path := Path(folder, "graph.fst"))
        return kaldifst.StdConstFst.read(str(path))


def _write_fst(graph: fstasr.Graph, word_penalty: float, path: Path) -> None:
    import pywrapfst

    from fstasr.fst.openfst import from_pynini, to_pynini

    fst = from_pynini(graph.to_fst())
    fst.arcs["cost"] += np.float32(word_penalty) * (fst.arcs["olabel"] != 0)
    pywrapfst.convert(to_pynini(fst), "const").write(str(path))


class FasterDecoder:
    """Kaldi's, with the settings of one of our decoders. `clock` runs during its search alone."""

    def __init__(self, fst: Any, ours: fstasr.Decoder) -> None:
        import kaldi_decoder

        self.words, self.settings = ours.graph.words, ours.settings
        options = kaldi_decoder.FasterDecoderOptions(
            beam=self.settings.beam,
            max_active=self.settings.max_active,
            min_active=self.settings.min_active,
        )
        self._fst, self._decoder = fst, kaldi_decoder.FasterDecoder(fst, options)
        self.clock = Clock()

    def decode(self, scores: Scores) -> tuple[str, float]:
        import kaldi_decoder
        import kaldifst

        decodable = kaldi_decoder.DecodableCtc(scores * np.float32(self.settings.acoustic_scale))
        with self.clock.running():
            self._decoder.decode(decodable)
            _, path = self._decoder.get_best_path()
        _, _, labels, weight = kaldifst.get_linear_symbol_sequence(path)
        return " ".join(self.words[label] for label in labels), weight.value1 + weight.value2


class Latgen:
    """Kaldi's `latgen-faster-mapped`, with the graph and beams of one of our decoders.

    It works in `folder`, where a second run with the same settings finds its results.
    """

    def __init__(self, ours: fstasr.Decoder, scores: Path, folder: Path) -> None:
        settings = ours.settings
        self._scale, self._words = f"--acoustic-scale={settings.acoustic_scale}", ours.graph.words
        self._ours, self._scores, self._folder = ours, f"ark:{scores}", folder
        self._options = [
            self._scale,
            f"--beam={settings.beam}",
            f"--max-active={settings.max_active}",
            f"--min-active={settings.min_active}",
            f"--lattice-beam={settings.lattice_beam}",
            "--allow-partial",
            "--phone-determinize=false",  # these phones are single frames, not real ones
        ]
        record, key = folder / "kaldi.json", repr((self._options, settings.word_penalty))
        if not record.exists() or key not in json.loads(record.read_text()):
            record.write_text(json.dumps({key: self._decode()}))
        self.seconds: float = json.loads(record.read_text())[key]

    def lattices(self) -> dict[str, LatticeData]:
        """Their graph costs include the word penalty."""
        path, shift = self._folder / "lattices.ark", self._ours.graph.frame_shift
        read = read_lattices([path], words=self._folder / "words.txt", frame_shift=shift)
        return {name: as_lattice(lattice) for name, lattice in read}

    def mbr(self) -> dict[str, str]:
        lattices = f"ark:{self._folder / 'lattices.ark'}"
        heard = self._run("lattice-mbr-decode", self._scale, lattices, "ark,t:-").transcripts
        return {n: " ".join(self._words[int(x)] for x in text.split()) for n, text in heard.items()}

    def _decode(self) -> float:
        """CPU seconds, less those of a run on no utterances and those of reading the scores."""
        graph, model, fst = self._ours.graph, self._folder / "one-state.mdl", self._folder / "fst"
        model.write_text(_one_state_phones(graph.num_columns))
        _write_fst(graph, self._ours.settings.word_penalty, fst)
        table = "".join(f"{word or '<eps>'} {label}\n" for label, word in enumerate(self._words))
        (self._folder / "words.txt").write_text(table)
        latgen, nothing = ("latgen-faster-mapped", *self._options, model, fst), "ark:/dev/null"
        loading = self._run(*latgen, nothing, nothing, may_fail=True).cpu  # as it decodes nothing
        reading = self._run("feat-to-len", self._scores, "ark,t:/dev/null").cpu
        whole = self._run(*latgen, self._scores, f"ark:{self._folder / 'lattices.ark'}").cpu
        return whole - loading - reading

    def _run(self, program: str, *arguments: str | Path, may_fail: bool = False) -> Run:
        if not shutil.which(program):
            sys.exit(f"{program} is not on PATH; install Kaldi, as conda-forge has it")
        log, status = self._folder / f"{program}.log", " || true" * may_fail
        script = f'ulimit -v {_KALDI_KB} && "$@" 2>"$0"{status}'
        return run("/bin/sh", "-c", script, log, program, *arguments)


def _one_state_phones(columns: int) -> str:
    """A Kaldi transition model in which each transition id is its score column plus one."""
    phones = range(1, columns + 1)
    return (
        f"<TransitionModel> <Topology> <TopologyEntry> <ForPhones> {' '.join(map(str, phones))} "
        "</ForPhones> <State> 0 <PdfClass> 0 <Transition> 1 1 </State> <State> 1 </State> "
        f"</TopologyEntry> </Topology> <Triples> {columns} "
        + "".join(f"{phone} 0 {phone - 1} " for phone in phones)
        + f"</Triples> <LogProbs> [ {'0 ' * (columns + 1)}]\n</LogProbs> </TransitionModel>\n"
    )


class Pyctcdecode:
    """With its default beams. `settings` lists the (alpha, beta) to choose from."""

    settings = ((0.3, 0.5), (0.5, 0.5), (0.5, 1.5), (0.7, 1.5))
    beam_size = 100

    def __init__(self, units: CtcUnits, arpa: Path, words: Sequence[str]) -> None:
        from pyctcdecode import build_ctcdecoder

        case = str.lower if "the" in words else str.upper
        labels = [token if token[0] == "<" else case(token) for token in units.tokens]
        labels[units.blank] = ""
        self._decoder = build_ctcdecoder(labels, str(arpa), unigrams=words)

    def choose(self, setting: tuple[float, float]) -> None:
        self.setting = setting
        self._decoder.reset_params(alpha=setting[0], beta=setting[1])

    def decode(self, scores: Scores) -> str:
        return self._decoder.decode(scores, beam_width=self.beam_size)


class Flashlight:
    """Its LexiconDecoder. `settings` lists the (LM weight, word score) to choose from.

    A model of word pieces gives each word's `pieces`, and its blank stands for silence.
    """

    settings = ((0.6, 0.0), (1.0, 0.0), (1.0, 1.0), (1.5, 1.0))
    beam_size = 50

    def __init__(
        self, units: CtcUnits, arpa: Path, words: Sequence[str], pieces: Sequence[list[int]] = ()
    ) -> None:
        from flashlight.lib.text import decoder, dictionary
        from flashlight.lib.text.decoder.kenlm import KenLM

        self._units, self._words = units, [*words, "<unk>"]
        self._lm = KenLM(str(arpa), dictionary.Dictionary(self._words))
        self._silence = units.blank if pieces else units.delimiter
        self._trie, start = decoder.Trie(units.num_columns, self._silence), self._lm.start(False)
        spellings = [[way] for way in pieces] or [
            [[*way, units.delimiter] for way in ways]
            for ways in spell_words(units, [word.upper() for word in words])
        ]
        for number, ways in enumerate(spellings):
            for way in ways:
                self._trie.insert(way, number, self._lm.score(start, number)[1])
        self._trie.smear(decoder.SmearingMode.MAX)

    def choose(self, setting: tuple[float, float]) -> None:
        from flashlight.lib.text import decoder

        self.setting = setting
        options = decoder.LexiconDecoderOptions(
            self.beam_size, 10, 15.0, *setting, -np.inf, 0.0, False, decoder.CriterionType.CTC
        )
        marks = self._silence, self._units.blank, len(self._words) - 1
        self._decoder = decoder.LexiconDecoder(options, self._trie, self._lm, *marks, [], False)

    def decode(self, scores: Scores) -> str:
        best = self._decoder.decode(scores.ctypes.data, *scores.shape)[0]
        return " ".join(self._words[number] for number in best.words if number >= 0)


def pocketsphinx(corpus: Corpus) -> tuple[dict[str, str], float]:
    """Transcripts with its default settings and whole trigram, and the CPU seconds for them."""
    from pocketsphinx import Decoder

    clock, heard = Clock(), {}
    with clock.running():
        decoder = Decoder(loglevel="ERROR")
        for recording in corpus.recordings:
            pcm = np.round(recording.read(16000) * 32768).astype(np.int16)
            decoder.start_utt()
            decoder.process_raw(pcm.tobytes(), full_utt=True)
            decoder.end_utt()
            heard[recording.id] = decoder.hyp().hypstr if decoder.hyp() else ""
    return heard, clock.seconds


def tuned(peer: Any, corpus: Corpus, scores: Mapping[str, Scores]) -> Any:
    """A peer with the best of its settings on the tuning half."""

    def error(setting) -> float:
        peer.choose(setting)
        return corpus.error({name: peer.decode(scores[name]) for name in corpus.tuning})

    peer.choose(min(peer.settings, key=error))
    return peer
