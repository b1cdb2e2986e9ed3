"""A small sound file of each format, and a use of it that only FstasrError may stop.

tests/test_damage.py and tools/fuzz.py damage these files.
"""

import io
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import kaldi_native_io
import numpy as np
import pocketsphinx
import pywrapfst
import soundfile

import fstasr
from fstasr.acoustic.load import load_model, load_units
from fstasr.audio.pipe import read_pipe
from fstasr.core.store import Stored, read_store, write_store
from fstasr.data.matrices import list_matrices
from fstasr.graph.recipe import read_recipe
from fstasr.lattice.data import ConfusionData
from fstasr.lattice.io.files import read_lattices
from fstasr.lattice.lattice import public_lattice, public_network
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules
from fstasr.lm.grammar.read import read_grammar
from tests.acoustic import sphinx_files
from tests.ctc import ARPA, TOKENS, spoken, write_model

SCORES = spoken("the|cat|hide|se_e|dot", others=-4.0)
LEXICON = "the DH AH\nthe(2) DH IY\ncat K AE T\nhat HH AE T\nsat S AE T\nat AE T\n"


class Parser(NamedTuple):
    path: Path
    use: Callable[[Path], object]


def use_lm(path):
    fstasr.perplexity(fstasr.load_lm(path), [["the", "cat", "sat"], ["a", "dog"]])


def use_graph(graph):
    decoder = fstasr.Decoder(graph)
    decoder.decode(SCORES)
    decoder.lattice(SCORES).confusion_network()
    graph.to_fst().connect()


def use_stored_graph(path):
    graph = fstasr.Graph.load(path)
    use_graph(graph)
    use_graph(graph.add_words(["dot"]))


def use_lattices(path):
    for item in read_lattices([path]):
        if isinstance(item, fstasr.FstasrError):
            raise item
        if isinstance(item[1], ConfusionData):
            public_network(item[1]).best()
            continue
        lattice = public_lattice(item[1])
        lattice.best()
        lattice.nbest(3)
        lattice.confusion_network()


def use_matrices(path):
    return [matrix.read() for matrix in list_matrices(path)]


def use_pipe(path):
    with path.open("rb") as pipe:
        return list(read_pipe(pipe, sample_rate=16000))


def use_reference(path):
    fstasr.score(path, path.with_name("sound.ctm"))


def use_hypothesis(path):
    fstasr.score(path.with_name("sound.stm"), path)


def use_sphinx(path):
    list(load_model(path.parent).score_blocks(np.sin(np.arange(1600, dtype=np.float32))))


STM = ";; a comment\nu 1 ann 0.0 2.5 <o,f0> the { cat / hat / @ } (uh) sat\n"
CTM = "u 1 0.1 0.3 the 0.9\nu 1 0.5 0.25 cat 0.5\n"
TEXTS = {
    "lm.arpa": (ARPA, use_lm),
    "cmu.dict": (LEXICON, read_lexicon),
    "lexiconp.txt": ("the 0.5 0.1 1.2 0.9 DH AH\ncat 1.0 0.2 1.0 1.0 K AE T\n", read_lexicon),
    "own.rules": (
        '$v = AA AE\nflap: T -> D / $v R? _ [^T D] ; 0.3\nj: D # Y -> JH # 0 / ~"A." _\n',
        read_rules,
    ),
    "mfa.yaml": (
        "rules:\n  - segment: t\n    replacement: d\n"
        "    preceding_context: '[ae]'\n    following_context: $\n",
        read_rules,
    ),
    "g.gram": (
        "#JSGF V1.0 UTF-8 en;\ngrammar g;\npublic <a> = /2/ the <b>+ {t} | /1/ [a] <NULL>;\n"
        '<b> = (cat | "hat")* sat [<b>]; // note\n',
        read_grammar,
    ),
    "g.fsg": (
        "FSG_BEGIN g\nNUM_STATES 3\nSTART_STATE 0\nFINAL_STATE 2\n"
        "TRANSITION 0 1 0.5 the\nTRANSITION 0 1 0.5\nTRANSITION 1 2 1.0 cat\nFSG_END\n",
        read_grammar,
    ),
    "phrases.txt": ("the cat\t2\na $hat\n", read_grammar),
    "ids.txt": ("".join(f"{token} {i}\n" for i, token in enumerate(TOKENS)), load_units),
    "vocab.json": ('{"<pad>": 0, "|": 1, "a": 2, "b": 3}', load_units),
    "recipe.toml": (
        'lm = "lm.arpa"\nfillers = ["a"]\n[slots]\nx = ["a"]\n[search]\nbeam = 9.5\n',
        read_recipe,
    ),
    "ref.stm": (STM, use_reference),
    "ref.trn": ("the { cat / hat } sat (u)\n", use_reference),
    "hyp.ctm": (CTM, use_hypothesis),
    "hyp.jsonl": (
        '{"id": "u", "text": "the", "words": '
        '[{"text": "the", "start": 0.1, "end": 0.4, "confidence": 0.5}]}\n',
        use_hypothesis,
    ),
}
LATTICES = ("l.slf", "l.ark", "l.ark.txt", "l.fst", "l.mesh", "l.jsonl")
SPHINX = ("mdef", "means", "mixture_weights", "transition_matrices", "feat.params", "noisedict")
STORED = {"graph": "graph", "lm.fstlm": "language model", "guesser": "guesser"}
BINARY = {
    "graph": use_stored_graph,
    "lm.fstlm": use_lm,
    "guesser": lambda path: fstasr.Guesser.load(path).guess("that", 3),
    "lm.bin": use_lm,
    "vector.fst": lambda path: use_graph(fstasr.Graph.from_fst(path)),
    "const.fst": lambda path: use_graph(fstasr.Graph.from_fst(path)),
    "grammar.fst": read_grammar,
    **dict.fromkeys(("m.npy", "m.npz", "m.ark", "text.ark"), use_matrices),
    "pipe.wav": use_pipe,
    **dict.fromkeys(LATTICES, use_lattices),
    **dict.fromkeys((f"sphinx/{name}" for name in SPHINX), use_sphinx),
    "binary/mdef": use_sphinx,
    "binary/sendump": use_sphinx,
}
NAMES = (*TEXTS, *BINARY)


def write_parsers(folder):
    for name, (text, _) in TEXTS.items():
        (folder / name).write_text(text)
    (folder / "sound.stm").write_text(STM)
    (folder / "sound.ctm").write_text(CTM)
    _write_models(folder)
    _write_graphs(folder)
    _write_signals(folder)
    uses = {name: use for name, (_, use) in TEXTS.items()} | BINARY
    return {name: Parser(folder / name, use) for name, use in uses.items()}


def replace_file(path, content):
    """A new file, as the old one may still be mapped."""
    path.unlink()
    path.write_bytes(content)


def damage_array(path, rng):
    """Set one number of a stored object's arrays to an extreme or nearby value."""
    stored = read_store(path, STORED[path.name], 99)
    arrays = {name: array.copy() for name, array in stored.arrays.items()}
    array = rng.choice([array for array in arrays.values() if array.size])
    array = array[rng.choice(array.dtype.names)] if array.dtype.names else array
    if array.dtype.kind == "f":
        values = [np.nan, np.inf, -np.inf, -1e30, 1e30, -50]
    else:
        values = [0, 1, 2, 7, -1, -2, 2**30, 2**31 - 1, -(2**31), array.max(), int(array.max()) + 1]
    array.flat[rng.randrange(array.size)] = np.array(rng.choice(values)).astype(array.dtype)
    write_store(path, STORED[path.name], Stored(stored.version, stored.meta, arrays))


def _write_models(folder):
    fstasr.load_lm(folder / "lm.arpa").save(folder / "lm.fstlm")
    fstasr.Guesser.train(folder / "cmu.dict", order=3).save(folder / "guesser")
    theirs = pocketsphinx.NGramModel.readfile(str(folder / "lm.arpa"))
    theirs.write(str(folder / "lm.bin"), pocketsphinx.NGramModel.str_to_type("bin"))
    for name in ("sphinx", "binary"):
        (folder / name).mkdir()
        sphinx_files.write_folder(folder / name)
    sphinx_files.write_binary_mdef(folder / "binary/mdef", "<")
    (folder / "binary/mixture_weights").unlink()
    sphinx_files.write_sendump(folder / "binary/sendump", np.ones((3, 5, 16)), "<")


def _write_graphs(folder):
    fstasr.compile_graph(**write_model(folder), max_ngrams=9).save(folder / "graph")
    graph = fstasr.compile_graph(**write_model(folder), open_vocabulary=False)
    graph.to_fst().write(str(folder / "vector.fst"))
    pywrapfst.convert(graph.to_fst(), "const").write(str(folder / "const.fst"))
    lattice = fstasr.Decoder(graph).lattice(spoken("the|cat", others=-3.0))
    lattice.to_fst().write(str(folder / "grammar.fst"))
    for name in LATTICES:
        lattice.save(folder / name)


def _write_signals(folder):
    np.save(folder / "m.npy", SCORES[:2])
    np.savez(folder / "m.npz", u=SCORES[:2])
    with kaldi_native_io.FloatMatrixWriter(f"ark:{folder / 'm.ark'}") as writer:
        writer["u"] = SCORES[:2]
    (folder / "text.ark").write_text("u [\n 1 2\n 3 4 ]\n")
    wav = io.BytesIO()
    soundfile.write(wav, np.zeros((20, 2)), 8000, format="WAV")
    (folder / "pipe.wav").write_bytes(wav.getvalue())
