"""Kaldi's training, cut short: GMMs for alignments, an i-vector extractor, then a TDNN-F.

Each function is a stage. It takes the recipe's folder, and reads what earlier stages left there.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from chain_kaldi import kaldi, read, write
from chain_lang import SILENCE_IDS, UNKNOWN, chain_topology


@dataclass(frozen=True)
class Size:
    gmm_utterances: int  # for triphones and i-vectors; monophones take half, the shortest
    gmm_passes: int
    gmm_leaves: int
    ubm_gaussians: int
    ivector_dim: int
    chain_leaves: int
    layer_dim: int
    bottleneck_dim: int
    strides: tuple[int, ...]  # of the TDNN-F layers
    chunk_frames: int
    minibatch: int
    epochs: int
    archives: int  # an epoch's share of examples for one run of the trainer
    learning_rates: tuple[float, float]  # first and last


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    audio: Path
    words: list[str]


MFCC = ["--use-energy=false"]
HIRES = [*MFCC, "--num-mel-bins=40", "--num-ceps=40", "--low-freq=20", "--high-freq=-400"]
SPLICE = ["--left-context=3", "--right-context=3"]
SCALES = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1"


def features(root: Path, size: Size, utterances: Sequence[Utterance]) -> None:
    """MFCCs with deltas for the GMMs, high-resolution ones for the rest, and subsets."""
    data, word_id = root / "work/data", dict(read(root / "lang/words.txt"))
    write(data / "mfcc.conf", MFCC)
    write(data / "hires.conf", HIRES)
    write(data / "utt2spk", ((each.id, each.speaker) for each in utterances))
    write(data / "utt2utt", ((each.id, each.id) for each in utterances))
    speakers = sorted({each.speaker for each in utterances})
    write(data / "spk2utt", ([s, *(u.id for u in utterances if u.speaker == s)] for s in speakers))
    lengths = {}
    with (data / "wav.ark").open("wb") as archive:
        for each in utterances:
            samples, rate = soundfile.read(each.audio, dtype="int16")
            soundfile.write(wav := io.BytesIO(), samples, rate, format="WAV")
            archive.write(f"{each.id} ".encode() + wav.getvalue())
            lengths[each.id] = len(samples)
    kaldi(data, """
        for kind in mfcc hires; do
            compute-mfcc-feats --config=$kind.conf --dither=0 ark:wav.ark \
                "ark,scp:$PWD/$kind.ark,$kind.scp"
        done
        compute-cmvn-stats --spk2utt=ark:spk2utt scp:mfcc.scp ark:cmvn.ark
        apply-cmvn --utt2spk=ark:utt2spk ark:cmvn.ark scp:mfcc.scp ark:- |
            add-deltas ark:- "ark,scp:$PWD/deltas.ark,deltas.scp"
        rm wav.ark
    """)  # fmt: skip
    text = [[u.id, *(word_id.get(w, word_id[UNKNOWN]) for w in u.words)] for u in utterances]
    tables = {"text": text, **{name: read(data / name) for name in ("deltas.scp", "hires.scp")}}
    subsets = {
        "all": set(lengths),
        "some": set(list(lengths)[:: max(1, len(lengths) // size.gmm_utterances)]),
        "short": set(sorted(lengths, key=lengths.get)[: size.gmm_utterances // 2]),
    }
    for subset, names in subsets.items():
        for name, rows in tables.items():
            write(data / subset / name, (row for row in rows if row[0] in names))


def monophones(root: Path, size: Size) -> None:
    mono, feats = root / "work/mono", "scp:../data/short/deltas.scp"
    kaldi(mono, f"""
        gmm-init-mono --shared-phones=../../lang/phones/sets.int --train-feats={feats} \
            ../../lang/topo 39 final.mdl tree
        {_training_graphs("short")} ark:graphs
        align-equal-compiled ark:graphs {feats} ark:ali
    """)  # fmt: skip
    _reestimate(mono, feats, size.gmm_passes, gaussians=(130, 500), realign_every=1)


def triphones(root: Path, size: Size) -> None:
    tri, feats, leaves = root / "work/tri", "scp:../data/some/deltas.scp", size.gmm_leaves
    _align(root / "work/mono", "some")
    kaldi(tri, f"""
        acc-tree-stats --ci-phones={SILENCE_IDS} ../mono/final.mdl {feats} ark:../mono/ali stats
        {_tree("../../lang/topo", leaves, "")}
        gmm-init-model tree stats ../../lang/topo final.mdl
        convert-ali ../mono/final.mdl final.mdl tree ark:../mono/ali ark:ali
        {_training_graphs("some")} ark:graphs
    """)  # fmt: skip
    _reestimate(tri, feats, size.gmm_passes // 2, gaussians=(leaves, 6 * leaves), realign_every=3)
    _align(tri, "all")


def _training_graphs(subset: str) -> str:
    return f"compile-train-graphs tree final.mdl ../../lang/L.fst ark:../data/{subset}/text"


def _tree(topology: str, leaves: int, context: str) -> str:
    return f"""
        cluster-phones {context} --pdf-class-list=1 stats ../../lang/phones/sets.int questions.int
        cat ../../lang/phones/extra_questions.int >> questions.int
        compile-questions {context} {topology} questions.int questions
        build-tree {context} --max-leaves={leaves} --thresh=30 --cluster-thresh=0 \
            stats ../../lang/phones/roots.int questions {topology} tree
    """


def _align(folder: Path, subset: str) -> None:
    kaldi(folder, f"""
        {_training_graphs(subset)} ark:- | gmm-align-compiled {SCALES} --beam=8 --retry-beam=40 \
            final.mdl ark:- scp:../data/{subset}/deltas.scp ark:ali
    """)  # fmt: skip


def _reestimate(
    folder: Path, feats: str, passes: int, gaussians: tuple[int, int], realign_every: int
) -> None:
    for n, target in enumerate(np.linspace(*gaussians, passes, dtype=int)):
        if n and n % realign_every == 0:
            beams = "--beam=6 --retry-beam=30"
            kaldi(
                folder, f"gmm-align-compiled {SCALES} {beams} final.mdl ark:graphs {feats} ark:ali"
            )
        kaldi(folder, f"""
            gmm-acc-stats-ali final.mdl {feats} ark:ali acc
            gmm-est --min-gaussian-occupancy=3 --power=0.25 --mix-up={target} \
                final.mdl acc final.mdl
        """)  # fmt: skip


def ivectors(root: Path, size: Size) -> None:
    """The extractor, and the training data's online i-vectors. Only the UBM sees CMVN."""
    folder, feats = root / "work/ivector", "scp:../data/some/hires.scp"
    write(folder / "splice.conf", SPLICE)
    write(folder / "online_cmvn.conf", ["# The defaults of apply-cmvn-online."])
    write(folder / "extractor.conf", extractor_options(folder, folder))
    splice = "splice-feats --config=splice.conf"
    thinned = "subsample-feats --n=3 ark:-"
    kaldi(folder, f"""
        compute-cmvn-stats --binary=false {feats} global_cmvn.stats
        apply-cmvn-online global_cmvn.stats {feats} ark:- | {splice} ark:- ark:- |
            {thinned} ark:spliced
        est-pca --dim=40 --normalize-variance=true --normalize-mean=true ark:spliced final.mat
        transform-feats final.mat ark:spliced ark:normalized
        {splice} {feats} ark:- | {thinned} ark:- | transform-feats final.mat ark:- ark:raw
        gmm-global-init-from-feats --num-gauss={size.ubm_gaussians} --num-iters=8 --num-threads=1 \
            --num-gauss-init={size.ubm_gaussians // 2} --num-frames=60000 ark:normalized final.dubm
        gmm-global-get-post --n=5 --min-post=0.025 final.dubm ark:normalized ark:- |
            scale-post ark:- 0.3 ark:post
        gmm-global-to-fgmm final.dubm - |
            ivector-extractor-init --ivector-dim={size.ivector_dim} --use-weights=false - final.ie
        for pass in 1 2 3; do
            ivector-extractor-acc-stats --num-threads=1 final.ie ark:raw ark:post acc
            ivector-extractor-est --num-threads=1 --gaussian-min-count=10 final.ie acc final.ie
        done
        ivector-extract-online2 --config=extractor.conf \
            ark:../data/utt2utt scp:../data/hires.scp ark:ivectors
        rm spliced normalized raw
    """)  # fmt: skip


def extractor_options(configs: Path, extractor: Path) -> list[str]:
    return [
        f"--splice-config={configs}/splice.conf",
        f"--cmvn-config={configs}/online_cmvn.conf",
        f"--lda-matrix={extractor}/final.mat",
        f"--global-cmvn-stats={extractor}/global_cmvn.stats",
        f"--diag-ubm={extractor}/final.dubm",
        f"--ivector-extractor={extractor}/final.ie",
        *("--num-gselect=5", "--min-post=0.025", "--posterior-scale=0.1"),
        *("--max-remembered-frames=1000", "--max-count=100", "--ivector-period=10"),
    ]


def chain_tree(root: Path, size: Size) -> None:
    """Left biphones at a third of the frame rate, and the denominator graph."""
    chain = root / "work/chain"
    write(chain / "topo", chain_topology(len(read(root / "lang/phones/word_boundary.int"))))
    biphones = "--context-width=2 --central-position=1"
    kaldi(chain, f"""
        gmm-init-mono --shared-phones=../../lang/phones/sets.int topo 39 mono.mdl mono.tree
        convert-ali --frame-subsampling-factor=3 ../tri/final.mdl mono.mdl mono.tree \
            ark:../tri/ali ark:ali
        subsample-feats --n=3 scp:../data/deltas.scp ark:- |
            acc-tree-stats {biphones} --ci-phones={SILENCE_IDS} mono.mdl ark:- ark:ali stats
        {_tree("topo", size.chain_leaves, biphones)}
        gmm-init-model tree stats topo biphones.mdl
        copy-transition-model biphones.mdl transitions
        ali-to-phones ../tri/final.mdl ark:../tri/ali ark:- | chain-est-phone-lm \
            --ngram-order=3 --no-prune-ngram-order=2 --num-extra-lm-states=50 ark:- phone_lm.fst
        chain-make-den-fst tree transitions phone_lm.fst den.fst normalization.fst
    """)  # fmt: skip


def examples(root: Path, size: Size) -> None:
    """Chunks with their supervision, and the untrained network."""
    chain, context = root / "work/chain", sum(size.strides) + 2  # with one for frame shifts
    archives = " ".join(f"ark:egs.{n}" for n in range(size.archives))
    pdfs = int(kaldi(chain, "tree-info tree").split()[1])
    inputs = ["input-node name=input dim=40", f"input-node name=ivector dim={size.ivector_dim}"]
    spliced = "Append(Offset(input, -1), input, Offset(input, 1), ReplaceIndex(ivector, t, 0))"
    write(chain / "lda.config", [*inputs, f"output-node name=output input={spliced}"])
    write(chain / "network.config", [*inputs, *_network(size, spliced, pdfs)])
    kaldi(chain, f"""
        ali-to-phones --write-lengths=true ../tri/final.mdl ark:../tri/ali ark:- |
            chain-get-supervision --frame-subsampling-factor=3 --left-tolerance=5 \
                --right-tolerance=5 tree transitions ark:- ark:- |
            nnet3-chain-get-egs --left-context={context} --right-context={context} \
                --num-frames={size.chunk_frames} --frame-subsampling-factor=3 \
                --online-ivectors=ark:../ivector/ivectors --online-ivector-period=10 \
                normalization.fst scp:../data/hires.scp ark,s,cs:- ark:- |
            nnet3-chain-shuffle-egs ark:- ark:- | nnet3-chain-copy-egs ark:- {archives}
        nnet3-init lda.config lda.raw
        nnet3-chain-subset-egs --n=300 ark:egs.0 ark:- | nnet3-chain-acc-lda-stats lda.raw ark:- acc
        nnet-get-feature-transform lda.mat acc
        nnet3-init network.config 0.raw
    """)  # fmt: skip


def _network(size: Size, spliced: str, pdfs: int) -> Iterator[str]:
    """The components that Kaldi's xconfig makes of Vosk's small recipe."""
    wide, narrow, small = size.layer_dim, size.bottleneck_dim, 2 * size.bottleneck_dim
    last = spliced

    def layer(name: str, kind: str, options: str, source: str | None = None) -> str:
        nonlocal last
        node = f"component-node name={name} component={name} input={source or last}"
        last = name
        return f"component name={name} type={kind}Component {options}\n{node}"

    def matrix(rows: int, columns: int, more: str = "") -> str:
        return f"input-dim={rows} output-dim={columns} max-change=0.75 l2-regularize=0.01 {more}"

    def activation(name: str) -> Iterator[str]:
        yield layer(f"{name}.relu", "RectifiedLinear", f"dim={wide} self-repair-scale=1e-05")
        yield layer(f"{name}.batchnorm", "BatchNorm", f"dim={wide}")

    orthonormal, dropout = "orthonormal-constraint=-1", f"dim={wide} dropout-proportion=0"
    yield layer("lda", "FixedAffine", "matrix=lda.mat")
    yield layer("tdnn1.affine", "NaturalGradientAffine", matrix(120 + size.ivector_dim, wide))
    yield from activation("tdnn1")
    yield layer("tdnn1.dropout", "GeneralDropout", f"{dropout} continuous=true")
    for n, stride in enumerate(size.strides, 2):
        name, bypass = f"tdnnf{n}", last
        before, after = (f"-{stride},0", f"0,{stride}") if stride else ("0", "0")
        options = f"{orthonormal} use-bias=false time-offsets={before}"
        yield layer(f"{name}.linear", "Tdnn", matrix(wide, narrow, options))
        yield layer(f"{name}.affine", "Tdnn", matrix(narrow, wide, f"time-offsets={after}"))
        yield from activation(name)
        yield layer(f"{name}.dropout", "GeneralDropout", f"{dropout} continuous=true")
        yield layer(f"{name}.noop", "NoOp", f"dim={wide}", f"Sum(Scale(0.66, {bypass}), {last})")
    yield layer("prefinal-l", "Linear", matrix(wide, small, orthonormal))
    for name, output in ("prefinal-chain", "output"), ("prefinal-xent", "output-xent"):
        yield layer(f"{name}.affine", "NaturalGradientAffine", matrix(small, wide), "prefinal-l")
        yield from activation(name)
        yield layer(f"{name}.linear", "Linear", matrix(wide, small, orthonormal))
        yield layer(f"{name}.batchnorm2", "BatchNorm", f"dim={small}")
        options = "max-change=1.5 param-stddev=0 bias-stddev=0 l2-regularize=0.002"
        factor = f"learning-rate-factor={5 if output == 'output-xent' else 1}"
        shape = f"input-dim={small} output-dim={pdfs}"
        yield layer(f"{output}.affine", "NaturalGradientAffine", f"{shape} {options} {factor}")
        if output == "output-xent":
            yield layer(f"{output}.log-softmax", "LogSoftmax", f"dim={pdfs}")
        yield f"output-node name={output} input={last} objective=linear"


def network(root: Path, size: Size) -> None:
    """Lattice-free MMI. Every run of the trainer leaves a usable final.mdl, and is not repeated."""
    chain = root / "work/chain"
    for n, rate in enumerate(np.geomspace(*size.learning_rates, size.epochs * size.archives)):
        if (chain / f"{n + 1}.raw").exists():
            continue
        epoch, archive = divmod(n, size.archives)
        kaldi(chain, f"""
            nnet3-copy --learning-rate={rate} {n}.raw start.raw
            nnet3-chain-copy-egs --frame-shift={(epoch + archive) % 3 - 1} ark:egs.{archive} ark:- |
                nnet3-chain-shuffle-egs --srand={n} ark:- ark:- |
                nnet3-chain-merge-egs --minibatch-size={size.minibatch} ark:- ark:- |
                nnet3-chain-train --use-gpu=no --xent-regularize=0.1 --leaky-hmm-coefficient=0.1 \
                    --max-param-change=2 --print-interval=1000 start.raw den.fst ark:- next.raw
            nnet3-am-init transitions next.raw next.mdl
            mv next.mdl final.mdl
            mv next.raw {n + 1}.raw
        """)  # fmt: skip
