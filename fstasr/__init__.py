"""A speech decoder built on weighted finite-state transducers.

The names here are the public API. Each is imported on first use, so that start-up is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fstasr.acoustic.gmm.trained import TrainedModel
    from fstasr.align.aligner import Aligner
    from fstasr.core.errors import FstasrError, FstasrWarning
    from fstasr.graph.compile import compile_graph
    from fstasr.graph.graph import Graph
    from fstasr.lattice.lattice import Lattice
    from fstasr.lattice.network import ConfusionNetwork
    from fstasr.lexicon.g2p.guesser import Guesser
    from fstasr.lexicon.tonal import tonal_lexicon
    from fstasr.lm.classes.function_words import train_function_word_lm
    from fstasr.lm.classes.interpolate import interpolate_by_word
    from fstasr.lm.classes.train import adapt_class_lm, train_class_lm
    from fstasr.lm.interpolated import interpolate_lms
    from fstasr.lm.load import load_lm
    from fstasr.lm.neural.train import train_neural_lm
    from fstasr.lm.perplexity import perplexity
    from fstasr.lm.train.letters import train_spelling_lm
    from fstasr.lm.train.mix import mix_lms
    from fstasr.lm.train.ngram import train_lm
    from fstasr.lm.train.select import select_text
    from fstasr.pronunciation.check import check_lexicon
    from fstasr.pronunciation.estimate import estimate_pronunciations
    from fstasr.pronunciation.expand import expand_phrase
    from fstasr.recognize.recognizer import Recognizer
    from fstasr.recognize.tune import tune
    from fstasr.scoring.score import score
    from fstasr.search.decoder import Decoder
    from fstasr.train.train import train_model
    from fstasr.transcript.alignment import Alignment
    from fstasr.transcript.hypothesis import Hypothesis, Word

__version__ = "0.1.0"

__all__ = [
    "Aligner",
    "Alignment",
    "ConfusionNetwork",
    "Decoder",
    "FstasrError",
    "FstasrWarning",
    "Graph",
    "Guesser",
    "Hypothesis",
    "Lattice",
    "Recognizer",
    "TrainedModel",
    "Word",
    "adapt_class_lm",
    "check_lexicon",
    "compile_graph",
    "estimate_pronunciations",
    "expand_phrase",
    "interpolate_by_word",
    "interpolate_lms",
    "load_lm",
    "mix_lms",
    "passes",
    "perplexity",
    "score",
    "select_text",
    "tonal_lexicon",
    "train_class_lm",
    "train_function_word_lm",
    "train_lm",
    "train_model",
    "train_neural_lm",
    "train_spelling_lm",
    "tune",
]

_HOMES = {
    "Aligner": "align.aligner",
    "Alignment": "transcript.alignment",
    "ConfusionNetwork": "lattice.network",
    "Decoder": "search.decoder",
    "FstasrError": "core.errors",
    "FstasrWarning": "core.errors",
    "Graph": "graph.graph",
    "Guesser": "lexicon.g2p.guesser",
    "Hypothesis": "transcript.hypothesis",
    "Lattice": "lattice.lattice",
    "Recognizer": "recognize.recognizer",
    "Word": "transcript.hypothesis",
    "adapt_class_lm": "lm.classes.train",
    "check_lexicon": "pronunciation.check",
    "compile_graph": "graph.compile",
    "expand_phrase": "pronunciation.expand",
    "estimate_pronunciations": "pronunciation.estimate",
    "interpolate_by_word": "lm.classes.interpolate",
    "interpolate_lms": "lm.interpolated",
    "load_lm": "lm.load",
    "mix_lms": "lm.train.mix",
    "perplexity": "lm.perplexity",
    "score": "scoring.score",
    "select_text": "lm.train.select",
    "tonal_lexicon": "lexicon.tonal",
    "train_class_lm": "lm.classes.train",
    "train_function_word_lm": "lm.classes.function_words",
    "train_lm": "lm.train.ngram",
    "train_neural_lm": "lm.neural.train",
    "train_spelling_lm": "lm.train.letters",
    "TrainedModel": "acoustic.gmm.trained",
    "train_model": "train.train",
    "tune": "recognize.tune",
}


def __getattr__(name: str) -> Any:
    if name == "passes":
        return import_module("fstasr.passes")
    if name not in _HOMES:
        raise AttributeError(f"module 'fstasr' has no attribute {name!r}")
    return getattr(import_module(f"fstasr.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
