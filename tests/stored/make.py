"""Store one small file of each kind, for a new format version: `python -m tests.stored.make`.

Files that exist are kept: they stand for those that users have.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import fstasr
from fstasr.acoustic.gmm.trained import FORMAT_VERSION as MODEL_VERSION
from fstasr.acoustic.gmm.trained import HYBRID_VERSION
from fstasr.adapt.mllr import ByClass
from fstasr.adapt.stored import FORMAT_VERSION as TRANSFORMS_VERSION
from fstasr.adapt.stored import updated
from fstasr.adapt.transform import Estimates
from fstasr.graph.stored import FORMAT_VERSION as GRAPH_VERSION
from fstasr.lattice.io.json_format import _VERSION as LATTICE_VERSION
from fstasr.lexicon.g2p.guesser import _FORMAT_VERSION as GUESSER_VERSION
from fstasr.lm.stored import FORMAT_VERSION as LM_VERSION
from fstasr.passes import Transform, Transforms
from tests.ctc import ARPA, spoken, write_model
from tests.train.toy import LEXICON, write_speech

NEWEST = {
    "static": f"static-{GRAPH_VERSION}.graph",
    "slots": f"slots-{GRAPH_VERSION}.graph",
    "lm": f"bigram-{LM_VERSION}.fstlm",
    "guesser": f"letters-{GUESSER_VERSION}.guesser",
    "lattice": f"lattice-{LATTICE_VERSION}.json",
    "transforms": f"speakers-{TRANSFORMS_VERSION}.transforms",
    "model": f"tones-{MODEL_VERSION}.model",
    "hybrid": f"hybrid-{HYBRID_VERSION}.model",
}
_LEXICON = "cat K AE T\nhat HH AE T\nsat S AE T\nbat B AE T\nbit B IH T\nhit HH IH T\ntab T AE B\n"


def without_paths(graph):
    return replace(
        graph,
        model="tokens.txt",
        _data=replace(graph._data, config=replace(graph._data.config, model="tokens.txt")),
    )


def every_step():
    matrices, classes = np.arange(12.0).reshape(2, 2, 3), np.array([0, 1, 1])
    return Transform(
        model="women",
        _estimates=Estimates(
            matrices[0], 0.94, matrices[1], ByClass(matrices, classes), ByClass(-matrices, classes)
        ),
    )


def tone_model(folder, until):
    lexicon = folder / "tones.dict"
    lexicon.write_text("".join(f"{word} {phones}\n" for word, phones in LEXICON.items()))
    sizes = {"states": 20, "gaussians": 30, "mono_gaussians": 20, "splice": 1, "dimensions": 8}
    sizes |= {"epochs": 80, "layers": 1, "width": 24}
    speech = write_speech(folder / f"tones-{until}", 0, 24)
    model = fstasr.train_model(
        speech, lexicon=lexicon, output=folder / "model", until=until, speeds=[1], jobs=1, **sizes
    )
    return replace(model, notes={})


def build(folder):
    options = write_model(folder)
    static = without_paths(fstasr.compile_graph(**options, static=True, open_vocabulary=False))
    lm = fstasr.load_lm(options["lm"])
    options = write_model(folder, arpa=ARPA.replace("hat", "$name"))
    slots = fstasr.compile_graph(
        **options, static=False, max_ngrams=9, slots={"name": ["bo", "di"]}
    )
    (folder / "lexicon").write_text(_LEXICON)
    scores = spoken("_the|cat|sat_")
    scores[5] = spoken("ch").max(axis=0)
    return {
        "static": static,
        "slots": without_paths(slots),
        "lm": lm,
        "guesser": fstasr.Guesser.train(folder / "lexicon", order=2),
        "lattice": fstasr.Decoder(static).lattice(scores),
        "transforms": updated(
            Transforms(), {"ann": every_step(), "bo": Transform()}, {"u1": "ann"}, "model"
        ),
        "model": tone_model(folder, "sat"),
        "hybrid": tone_model(folder, "nnet"),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for kind, made in build(Path(scratch)).items():
            if not (path := Path(__file__).with_name(NEWEST[kind])).exists():
                made.save(path)
