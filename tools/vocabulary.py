"""Measure the open vocabulary, added words and hotwords.

Needs the `bench` extra, and `pip install --no-deps pyctcdecode` (it pins an old numpy).
Name some of the parts to run only those.
"""

import itertools
import random
import shutil
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import common
import peers
from common import Clock, Corpus, print_table

import fstasr
from fstasr.acoustic.load import load_units
from fstasr.core.types import Scores
from fstasr.graph.graph import graph_data
from fstasr.lm.corpus import read_corpus

_COMMON_WORDS, _DISTRACTORS = 5000, 100


def ctc_decoders(
    corpus: Corpus, lm, scores: Mapping[str, Scores]
) -> dict[str, Callable[[Scores], str]]:
    """Ours with its defaults, and the peers, all with one language model."""
    units, _ = load_units(corpus.tokens)
    words = [word for word in lm.words if word[0] != "<"]
    ours = fstasr.Decoder(fstasr.compile_graph(model=corpus.tokens, lm=lm))
    ours.decode(next(iter(scores.values())))  # load the kernels
    with tempfile.TemporaryDirectory() as folder:
        lm.save(arpa := Path(folder, "lm.arpa"))
        return {
            "fstasr": lambda matrix: ours.decode(matrix).text,
            "pyctcdecode": peers.tuned(
                peers.Pyctcdecode(units, arpa, words), corpus, scores
            ).decode,
            "Flashlight": peers.tuned(peers.Flashlight(units, arpa, words), corpus, scores).decode,
        }


def open_vocabulary(clean: Corpus) -> None:
    """wav2vec2's scores: word error on all speakers, and in brackets on the held-out half."""
    corpora = [clean, Corpus.read(clean.folder.with_name("other"))]
    scores, tokens = [corpus.wav2vec2() for corpus in corpora], load_units(clean.tokens)[0].tokens

    def greedy(matrix: Scores) -> str:
        letters = (tokens[column] for column, _ in itertools.groupby(matrix.argmax(1)) if column)
        return "".join(letters).replace("|", " ")

    def row(lm: str, name: str, decode: Callable[[Scores], str]) -> list[object]:
        heard, clocks = [], [Clock(), Clock()]
        for each, clock in zip(scores, clocks, strict=True):
            with clock.running():
                heard.append({key: decode(matrix) for key, matrix in each.items()})
        errors = (
            f"{c.error(h):.2f} ({c.held_out_error(h):.2f})"
            for c, h in zip(corpora, heard, strict=True)
        )
        return [lm, name, *errors, clocks[0].seconds]

    rows = [row("none", "greedy", greedy)]
    for label, lm in (
        ("en-us", fstasr.load_lm("en-us")),
        ("4-gram", fstasr.train_lm(clean.books, order=4)),
    ):
        decoders = ctc_decoders(clean, lm, scores[0])
        default = fstasr.Recognizer(graph=fstasr.compile_graph(model=clean.tokens, lm=lm))
        closed = fstasr.Decoder(
            fstasr.compile_graph(model=clean.tokens, lm=lm, open_vocabulary=False)
        )
        decoders["fstasr, consensus"] = lambda matrix, r=default: r.transcribe_scores(matrix).text
        decoders["fstasr, closed vocabulary"] = lambda matrix, d=closed: d.decode(matrix).text
        default.transcribe_scores(next(iter(scores[0].values())))
        rows += [row(label, name, decode) for name, decode in decoders.items()]
    print_table(["LM", "decoder", "clean", "other", "CPU s, clean"], rows)


def _systems(corpus: Corpus) -> dict[str, tuple[fstasr.Graph, Callable[[str], Scores]]]:
    builtin, paths = fstasr.Recognizer(), {r.id: r.path for r in corpus.recordings}
    return {
        "wav2vec2": (fstasr.compile_graph(model=corpus.tokens), corpus.wav2vec2().__getitem__),
        "built-in": (builtin.graph, lambda name: builtin.scores(paths[name])),
    }


def _rare_words(corpus: Corpus) -> list[str]:
    books = read_corpus(corpus.books)
    ranked = [books.words[i] for i in books.counts().argsort(kind="stable")[::-1]]
    return [word for word in ranked[_COMMON_WORDS:] if word[0] != "<"]


def adding(corpus: Corpus) -> None:
    """Adding 1,000 words to a loaded graph: the test's that it lacks, and other rare ones."""
    said, rare, rows = Counter(" ".join(corpus.text.values()).split()), _rare_words(corpus), []
    for name, (graph, scores) in _systems(corpus).items():
        new = [
            word
            for word in dict.fromkeys([*said, *rare])
            if word.casefold() not in graph_data(graph).labels_in_use
        ][:1000]
        graph.add_words(["warming"])  # the guesser is trained once, and kernels are loaded
        with tempfile.TemporaryDirectory() as folder:
            graph.save(Path(folder, "graph"))
            loaded, start = fstasr.Graph.load(Path(folder, "graph")), time.monotonic()
            larger, seconds = loaded.add_words(new), time.monotonic() - start
        found = []
        for decoder in (fstasr.Decoder(graph), fstasr.Decoder(larger)):
            heard = {
                n: decoder.decode(scores(n))
                for n, text in corpus.text.items()
                if set(text.split()) & set(new)
            }
            pairs = [
                p
                for a in fstasr.score({n: corpus.text[n] for n in heard}, heard).utterances.values()
                for p in a.pairs
            ]
            found.append(sum(p.edit == "correct" and p.reference.upper() in new for p in pairs))
        rows.append([name, seconds, sum(said[word] for word in new), *found])
    print_table(["model", "seconds", "times said", "recognised before", "after"], rows)


def hotwords(corpus: Corpus) -> None:
    """Errors on the held-out half, with each utterance's rare words among 100 distractors."""
    rare, rng, rows = _rare_words(corpus), random.Random(0), []
    common_words = set(read_corpus(corpus.books).words) - set(rare)
    names = [name for name in corpus.text if name not in corpus.tuning]
    lists = {
        n: {w for w in corpus.text[n].split() if w not in common_words}
        | {*rng.sample(rare, _DISTRACTORS)}
        for n in names
    }
    for system, (graph, scores) in _systems(corpus).items():
        plain, heard = fstasr.Decoder(graph), ({}, {})
        for name in names:
            matrix = scores(name)
            heard[0][name] = plain.decode(matrix)
            heard[1][name] = fstasr.Decoder(graph, hotwords=sorted(lists[name])).decode(matrix)
        counts = Counter()
        for boosted, each in enumerate(heard):
            for name, alignment in fstasr.score(
                {n: corpus.text[n] for n in names}, each
            ).utterances.items():
                for pair in alignment.pairs:
                    is_hot = (pair.reference or pair.hypothesis).upper() in lists[name]
                    counts[is_hot, boosted] += pair.edit != "correct"
        rows.append(
            [system, *(counts[is_hot, boosted] for is_hot in (True, False) for boosted in (0, 1))]
        )
    print_table(["model", "errors on hotwords", "boosted", "other errors", "boosted"], rows)


def wide(_: Corpus) -> None:
    """`fstasr compile` for the 50,000 pieces of Whisper's tokenizer, with the built-in LM."""
    from huggingface_hub import hf_hub_download

    tokens = hf_hub_download("openai/whisper-tiny", "vocab.json")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(tokens, copy := Path(folder, "vocab.json"))
        command = "compile", "--model", copy, "--lm", "en-us", "-o", Path(folder, "graph")
        done = common.run(*common.FSTASR, *command)
    print_table(["CPU s", "GB"], [[done.cpu, done.peak_gb]])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    parts = open_vocabulary, adding, hotwords, wide
    common.run_parts({part.__name__: part for part in parts}, __doc__)
