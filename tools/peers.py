"""Other decoders, each behind a few lines. They need the `bench` extra."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from common import Clock, Corpus

import fstasr
from fstasr.acoustic.ctc.spelling import spell_words
from fstasr.acoustic.units import CtcUnits
from fstasr.core.types import Scores


def kaldi_fst(graph: fstasr.Graph, word_penalty: float) -> Any:
    """The graph as a const FST, Kaldi's fastest, with the word penalty in its weights."""
    import kaldifst
    import pynini

    from fstasr.fst.openfst import from_pynini, to_pynini

    fst = from_pynini(graph.to_fst())
    fst.arcs["cost"] += np.float32(word_penalty) * (fst.arcs["olabel"] != 0)
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "graph.fst"))
        pynini.Fst.write(to_pynini(fst), path)
        return kaldifst.StdConstFst(kaldifst.StdVectorFst.read(path))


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


class LatticeSimpleDecoder:
    """Kaldi's, with the beams of one of our decoders."""

    def __init__(self, fst: Any, ours: fstasr.Decoder) -> None:
        import kaldi_decoder

        self.settings = ours.settings
        options = kaldi_decoder.LatticeSimpleDecoderConfig(
            beam=self.settings.beam, lattice_beam=self.settings.lattice_beam
        )
        self._fst, self._decoder = fst, kaldi_decoder.LatticeSimpleDecoder(fst, options)
        self.clock = Clock()

    def raw_lattice(self, scores: Scores) -> Any:
        import kaldi_decoder

        decodable = kaldi_decoder.DecodableCtc(scores * np.float32(self.settings.acoustic_scale))
        with self.clock.running():
            self._decoder.decode(decodable)
            return self._decoder.get_raw_lattice()[1]


class Pyctcdecode:
    """With its default beams. `settings` lists the (alpha, beta) to choose from."""

    settings = ((0.3, 0.5), (0.5, 0.5), (0.5, 1.5), (0.7, 1.5))
    beam_size = 100

    def __init__(self, units: CtcUnits, arpa: Path, words: Sequence[str]) -> None:
        from pyctcdecode import build_ctcdecoder

        case = str.lower if "the" in words else str.upper
        labels = [token if token[0] == "<" else case(token) for token in units.tokens]
        self._decoder = build_ctcdecoder(labels, str(arpa), unigrams=words)

    def choose(self, setting: tuple[float, float]) -> None:
        self.setting = setting
        self._decoder.reset_params(alpha=setting[0], beta=setting[1])

    def decode(self, scores: Scores) -> str:
        return self._decoder.decode(scores, beam_width=self.beam_size)


class Flashlight:
    """Its LexiconDecoder. `settings` lists the (LM weight, word score) to choose from."""

    settings = ((0.6, 0.0), (1.0, 0.0), (1.0, 1.0), (1.5, 1.0))
    beam_size = 50

    def __init__(self, units: CtcUnits, arpa: Path, words: Sequence[str]) -> None:
        from flashlight.lib.text import decoder, dictionary
        from flashlight.lib.text.decoder.kenlm import KenLM

        self._units, self._words = units, [*words, "<unk>"]
        self._lm = KenLM(str(arpa), dictionary.Dictionary(self._words))
        self._trie, start = decoder.Trie(units.num_columns, units.delimiter), self._lm.start(False)
        for number, ways in enumerate(spell_words(units, [word.upper() for word in words])):
            for way in ways:
                self._trie.insert([*way, units.delimiter], number, self._lm.score(start, number)[1])
        self._trie.smear(decoder.SmearingMode.MAX)

    def choose(self, setting: tuple[float, float]) -> None:
        from flashlight.lib.text import decoder

        self.setting = setting
        options = decoder.LexiconDecoderOptions(
            self.beam_size, 10, 15.0, *setting, -np.inf, 0.0, False, decoder.CriterionType.CTC
        )
        marks = self._units.delimiter, self._units.blank, len(self._words) - 1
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
