"""Have Kaldi's programs train a small English chain model, and lay it out as Kaldi and Vosk do.

    MINI_LIBRISPEECH=... python tools/chain_model.py FOLDER

It takes about 15 CPU minutes; a second run goes on where the first stopped. The tests run the same
recipe at a tiny size on AN4. FOLDER gets:

    lang/, lexicon.txt   the words and phones
    small.arpa, big.arpa a pruned trigram, and a larger one
    tri/                 a triphone GMM, with its tree and the small LM's graph
    exp/                 the chain model prepared for online decoding, likewise
    vosk/                HCLr.fst, and the big LM as a Gr.fst of OpenFst's n-gram type
    vosk-const/          HCLr.fst, the small LM as a const Gr.fst, words.txt and the tree
    vosk-static/         the small LM's HCLG.fst, and the big LM in rescore/
"""

import argparse
import lzma
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import chain_graphs as graphs
import chain_training as training
from chain_kaldi import read, write
from chain_lang import UNKNOWN, Entry, write_lang
from chain_training import Size, Utterance

import fstasr
from fstasr.data.data_folder import read_data_folder

SMALL = Size(
    gmm_utterances=500,
    gmm_passes=14,
    gmm_leaves=800,
    ubm_gaussians=128,
    ivector_dim=30,
    chain_leaves=800,
    layer_dim=512,
    bottleneck_dim=64,
    strides=(1, 0, 3, 3, 3, 3, 3),
    chunk_frames=150,
    minibatch=16,
    epochs=2,
    archives=6,
    learning_rates=(0.003, 0.0004),
)


@dataclass(frozen=True)
class Sources:
    utterances: Sequence[Utterance]
    lexicon: Sequence[Entry]
    sentences: Callable[[], Iterable[list[str]]]  # for the LMs
    small_cutoffs: tuple[int, int]
    big_cutoffs: tuple[int, int]


def read_utterances(folder: Path) -> list[Utterance]:
    text = {name: [word.lower() for word in words] for name, *words in read(folder / "text")}
    recordings = sorted(read_data_folder(folder), key=lambda each: each.id)
    audio = dict(read(folder / "wav.scp"))
    return [Utterance(r.id, r.speaker, folder / audio[r.id], text[r.id]) for r in recordings]


def read_cmudict(path: Path) -> list[Entry]:
    return [(re.sub(r"\(\d+\)$", "", w).lower(), tuple(phones)) for w, *phones in read(path)]


def language(root: Path, sources: Sources) -> None:
    write(root / "lexicon.txt", ((word, *phones) for word, phones in sources.lexicon))
    write_lang(root / "lang", sources.lexicon)


def language_models(root: Path, sources: Sources) -> None:
    words = sorted({word for word, _ in sources.lexicon})
    for name, cutoffs in ("small", sources.small_cutoffs), ("big", sources.big_cutoffs):
        arpa = root / f"{name}.arpa"
        fstasr.train_lm(sources.sentences(), order=3, cutoffs=cutoffs, vocabulary=words).save(arpa)
        arpa.write_bytes(arpa.read_bytes().replace(b"<unk>", UNKNOWN.encode()))


def stages(root: Path, size: Size, sources: Sources) -> dict[str, Callable[[], None]]:
    return {
        "language": partial(language, root, sources),
        "features": partial(training.features, root, size, sources.utterances),
        "monophones": partial(training.monophones, root, size),
        "triphones": partial(training.triphones, root, size),
        "ivectors": partial(training.ivectors, root, size),
        "chain_tree": partial(training.chain_tree, root, size),
        "examples": partial(training.examples, root, size),
        "network": partial(training.network, root, size),
        "language_models": partial(language_models, root, sources),
        "grammars": partial(graphs.grammars, root),
        "static_graphs": partial(graphs.static_graphs, root),
        "lookahead_graphs": partial(graphs.lookahead_graphs, root),
        "folders": partial(graphs.folders, root),
    }


def build(root: Path, size: Size, sources: Sources, only: Iterable[str] = ()) -> None:
    """Run the stages that are named, or all that have not been run."""
    root = root.resolve()
    steps = stages(root, size, sources)
    for name in only or [name for name in steps if not (root / "work/done" / name).exists()]:
        before = sum(os.times()[:4])
        steps[name]()
        write(root / "work/done" / name, [f"{sum(os.times()[:4]) - before:.1f} CPU seconds"])


def main() -> None:
    import pocketsphinx
    from common import add_data_option, mini_librispeech

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("stages", nargs="*", help="run only these, even if they have been run")
    add_data_option(parser)
    arguments = parser.parse_args()
    utterances = read_utterances(mini_librispeech())

    def books() -> Iterator[list[str]]:
        with lzma.open(arguments.data / "text" / "librispeech-train.txt.xz", "rt") as lines:
            yield from (line.lower().split() for line in lines)

    counts = Counter(word for sentence in books() for word in sentence)
    words = {word for word, _ in counts.most_common(30_000)}
    words |= {word for each in utterances for word in each.words}
    cmudict = read_cmudict(Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")))
    lexicon = [entry for entry in cmudict if entry[0] in words]
    sources = Sources(utterances, lexicon, books, small_cutoffs=(7, 15), big_cutoffs=(1, 1))
    build(arguments.folder, SMALL, sources, arguments.stages)


if __name__ == "__main__":
    main()
