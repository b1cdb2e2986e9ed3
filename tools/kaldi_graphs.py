"""Our graph from a Kaldi tree beside `compile-graph`'s, each searched by its maker's decoder.

    python tools/kaldi_graphs.py FOLDER [tri] [exp]

FOLDER is from chain_model.py. Both decoders get the same scores, from every second utterance of
librispeech/clean, and the settings that our graph has by default.
"""

import argparse
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
from chain_kaldi import kaldi, read
from chain_lang import UNKNOWN
from common import Corpus, add_data_option, print_table, work_folder

import fstasr
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.load import load_model
from fstasr.core.types import Scores


def scored(model: Path, corpus: Corpus, path: Path) -> dict[str, Scores]:
    if not path.exists():
        acoustics = load_model(model)
        with kio.FloatMatrixWriter(f"ark:{path}.part") as writer:
            for each in corpus.recordings[::2]:
                blocks = acoustics.score_blocks(each.read(acoustics.sample_rate))
                writer.write(each.id, np.concatenate(list(blocks)))
        Path(f"{path}.part").rename(path)
    with kio.SequentialFloatMatrixReader(f"ark:{path}") as reader:
        return {name: matrix.copy() for name, matrix in reader}


def with_kaldi(root: Path, model: Path, graph: fstasr.Graph, work: Path) -> dict[str, str]:
    """The transcripts of `scores.ark`. Kaldi's graph stays in `work`."""
    lang, settings = root / "lang", graph.settings
    loop_scale = 1 if load_kaldi_system(model).transitions.is_chain else 0.1
    kaldi(work, f"""
        test -e heard && exit
        compile-graph --self-loop-scale={loop_scale} \
            --read-disambig-syms={lang}/phones/disambig.int {model}/tree {model}/final.mdl \
            {lang}/L_disambig.fst {lang}/G.fst HCLG.fst
        latgen-faster-mapped --beam={settings.beam} --max-active={settings.max_active} \
            --min-active={settings.min_active} --acoustic-scale={settings.acoustic_scale} \
            --lattice-beam=0.1 --allow-partial=true \
            {model}/final.mdl HCLG.fst ark:scores.ark ark:/dev/null ark,t:heard.part
        mv heard.part heard
    """)  # fmt: skip
    words = {number: word for word, number in read(lang / "words.txt")}
    return {name: " ".join(map(words.__getitem__, heard)) for name, *heard in read(work / "heard")}


def compare(root: Path, model: Path, corpus: Corpus, work: Path) -> None:
    (lexicon := work / "lexicon.txt").write_text(
        f"{(root / 'lexicon.txt').read_text()}{UNKNOWN} SPN\n"
    )
    ours = fstasr.compile_graph(model=model, lexicon=lexicon, lm=root / "small.arpa")
    scores = scored(model, corpus, work / "scores.ark")
    peer = with_kaldi(root, model, ours, work)
    theirs = fstasr.Graph.from_fst(work / "HCLG.fst", root / "lang/words.txt", model=model)
    rows: list[list[object]] = [["Kaldi's", "Kaldi's", theirs.num_arcs, corpus.error(peer), "", ""]]
    costs = None
    for name, graph in ("Kaldi's", theirs), ("ours", ours):
        decoder = fstasr.Decoder(graph)
        found = {key: decoder.decode(matrix) for key, matrix in scores.items()}
        heard, own = (
            {k: x.text for k, x in found.items()},
            np.array([x.cost for x in found.values()]),
        )
        costs = own if costs is None else costs
        same = f"{sum(heard[key] == peer[key] for key in peer)} of {len(peer)}"
        paths = (
            f"{(own < costs - 0.1).sum()} / {(own > costs + 0.1).sum()}" if graph is ours else ""
        )
        rows.append([name, "ours", graph.num_arcs, corpus.error(heard), same, paths])
    print(f"{model.name}: {ours.settings}\n")
    print_table(
        ["graph", "decoder", "arcs", "WER", "same transcripts", "better / worse paths"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*", default=["tri", "exp"])
    add_data_option(parser)
    arguments = parser.parse_args()
    corpus, root = Corpus.read(arguments.data / "librispeech" / "clean"), arguments.folder.resolve()
    for name in arguments.models:
        with work_folder() as work:
            (work / name).mkdir(exist_ok=True)
            compare(root, root / name, corpus, work.resolve() / name)


if __name__ == "__main__":
    main()
