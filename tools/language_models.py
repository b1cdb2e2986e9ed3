"""Measure language model training, perplexity and rescoring.

Needs the `bench` and `hf` extras. Name some of the parts to run only those.
"""

import tempfile
from pathlib import Path

import common
import lm_classes
import lm_kenlm
import lm_neural
import lm_text
import numpy as np
from common import FSTASR, Clock, Corpus, print_table, run

import fstasr
from fstasr.lm.corpus import BOS_ID, EOS_ID, read_corpus


def _texts(corpus: Corpus) -> tuple[Path, ...]:
    names = ("consultations-train.txt", "consultations-dev.txt", "consultations-test.txt")
    return tuple(
        corpus.folder.parents[1] / "text" / n for n in (*names, "librispeech-train.txt.xz")
    )


def _vocabulary(train: Path, books: Path) -> list[str]:
    common_words = fstasr.train_lm(books, order=1, vocabulary_size=20_000).words[3:]
    return list(dict.fromkeys(read_corpus(train).words[3:] + common_words))


def training(corpus: Corpus) -> None:
    """The 4-gram of the LibriSpeech text, written as ARPA; then KenLM and we read it."""
    import kenlm

    small, *_, books = _texts(corpus)
    with tempfile.TemporaryDirectory() as folder:
        arpa = Path(folder, "lm.arpa")
        run(*FSTASR, "lm", "train", small, "-o", arpa)  # compile the kernels
        fstasr.load_lm(arpa)
        built = run(*FSTASR, "lm", "train", books, "--order", "4", "-o", arpa)
        ours, theirs = Clock(), Clock()
        with ours.running():
            lm = fstasr.load_lm(arpa)
        with theirs.running():
            peer = kenlm.Model(str(arpa))
    said = list(corpus.text.values())
    gap = max(abs(lm.sentence_cost(s.split()) / np.log(10) + peer.score(s)) for s in said)
    print(f"n-grams {lm.counts}, perplexity {fstasr.perplexity(lm, said).perplexity:.2f}")
    print(f"built in {built.cpu:.1f} CPU s and {built.peak_gb:.2f} GB")
    print(f"read in {ours.seconds:.2f} s, by KenLM in {theirs.seconds:.2f} s")
    print(f"sentence scores differ from KenLM's by at most {gap:.5f} in log10\n")


def scaling(corpus: Corpus) -> None:
    """Ten times the text, each copy with its words permuted, so that no n-gram repeats."""
    books = read_corpus(_texts(corpus)[-1])
    tokens, rng, rows = books.tokens[books.tokens != BOS_ID], np.random.default_rng(0), []
    words = np.array(books.words, object)
    words[EOS_ID] = "\n"
    with tempfile.TemporaryDirectory() as folder:
        text = Path(folder, "text")
        for copies in range(1, 11):
            with text.open("a") as file:
                file.write(" ".join(words[tokens]))
            rng.shuffle(words[EOS_ID + 1 :])
            if copies in (1, 10):
                built = run(*FSTASR, "lm", "train", text, "--order", "4", "-o", Path(folder, "lm"))
                rows.append([copies, built.cpu, built.peak_gb])
    print_table(["copies", "CPU s", "peak GB"], rows)


def perplexities(corpus: Corpus) -> None:
    """Trigrams on the consultations test text, over one vocabulary."""
    train, dev, test, books = _texts(corpus)
    vocabulary = _vocabulary(train, books)

    def trained(*texts, **options):
        return fstasr.train_lm(*texts, vocabulary=vocabulary, **options)

    own, background = trained(train), trained(books)
    mixed, _ = fstasr.mix_lms([own, background], held_out=dev)
    models = [
        ("consultations, modified Kneser-Ney", own),
        ("consultations, absolute discounting", trained(train, smoothing="absolute")),
        ("consultations, Katz", trained(train, smoothing="katz")),
        ("consultations, without trigrams seen once", trained(train, cutoffs=[0, 1])),
        ("LibriSpeech", background),
        ("both, pooled", trained(train, books)),
        ("both, consultations weighted 300 times", trained(train, books, weights=[300, 1])),
        ("both, mixed by EM", mixed),
        (f"that, pruned from {mixed.num_ngrams:,} to 300,000", mixed.prune(max_ngrams=300_000)),
    ]
    for tool in (lm_text, lm_classes, lm_neural):
        models += tool.rows(train, dev, test, books, vocabulary)
    results = {name: fstasr.perplexity(model, test) for name, model in models}
    print(f"{len(vocabulary):,} words\n")
    rows = [[name, f"{r.perplexity:.1f}", r.unknown_words] for name, r in results.items()]
    print_table(["model", "perplexity", "unknown words"], rows)


def adaptive(corpus: Corpus) -> None:
    """The books' 200 classes, adapted to the consultations: perplexity on their test text."""
    train, dev, test, books = _texts(corpus)
    lm_classes.print_adaptive(train, dev, test, books, _vocabulary(train, books))


def rescoring(clean: Corpus) -> None:
    """Word error of the consensus, after rescoring the built-in model's lattices."""
    books, recognizer = _texts(clean)[-1], common.static_recognizer()
    corpora = [clean, Corpus.read(clean.folder.with_name("other"))]
    lattices = [{r.id: recognizer.lattice(r.path) for r in c.recordings} for c in corpora]
    builtin, four = fstasr.load_lm("en-us"), fstasr.train_lm(books, order=4)
    both = fstasr.interpolate_lms([builtin, four])
    part = list(read_corpus(books).sentences())[::16]
    network = fstasr.train_neural_lm(part, backoff=four, epochs=2)
    gpt = fstasr.load_lm("distilbert/distilgpt2")

    def narrow(lattice):
        return lattice.rescore(both).prune(beam=4)

    methods = {
        "built-in trigram": lambda x: x,
        "LibriSpeech 4-gram": lambda x: x.rescore(four),
        "both, in equal parts": lambda x: x.rescore(both),
        "both, pruned to beam 4": narrow,
        "that, then half feed-forward network (a sixteenth of the text)": lambda x: narrow(
            x
        ).rescore(fstasr.interpolate_lms([both, network])),
        "that, then half distilgpt2, log-linearly": lambda x: narrow(x).rescore(
            fstasr.interpolate_lms([both, gpt], log_linear=True)
        ),
    }
    rows = []
    for name, method in methods.items():
        with (clock := Clock()).running():
            heard = [
                {key: method(x).confusion_network().best().text for key, x in each.items()}
                for each in lattices
            ]
        rows.append(
            [name, *(c.error(h) for c, h in zip(corpora, heard, strict=True)), clock.seconds]
        )
    print_table(["model", "WER, clean", "WER, other", "CPU s"], rows)


if __name__ == "__main__":
    parts = [training, scaling, perplexities, adaptive, rescoring]
    parts += [lm_kenlm.binaries, lm_kenlm.own_folder]
    common.run_parts({part.__name__: part for part in parts}, __doc__)
