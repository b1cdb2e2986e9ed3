"""The monophones of Kaldi's egs/an4/s5, trained and decoded by its programs on our features."""

import re
import struct
from collections.abc import Iterable
from pathlib import Path

from chain_kaldi import kaldi, read, write
from chain_lang import write_lang
from chain_training import SCALES

from fstasr.data.data_folder import read_data_folder
from fstasr.features.front_end import FeatureOptions

Setting = tuple[int, float]
"""An LM weight, and a word penalty."""

_PASSES, _GROWING, _GAUSSIANS = 40, 30, 1000
_ALIGNING = {*range(1, 11), 12, 14, 16, 18, 20, 23, 26, 29, 32, 35, 38}
_SILENCE = [(0, 1, 2, 3), *[(1, 2, 3, 4)] * 3]
"""Where each state of silence but the last may go."""


def write_language(lang: Path, an4: Path) -> None:
    lexicon = [(re.sub(r"\(\d+\)$", "", w), tuple(phones)) for w, *phones in read(an4 / "an4.dic")]
    write_lang(lang, lexicon)
    speech, _, silence = (lang / "topo").read_text().partition("</TopologyEntry>")
    for state, targets in enumerate(_SILENCE):
        arcs = " ".join(f"<Transition> {target} 0.25" for target in targets)
        silence = re.sub(f"(<PdfClass> {state}) .*", rf"\1 {arcs} </State>", silence)
    (lang / "topo").write_text(f"{speech}</TopologyEntry>{silence}")
    kaldi(lang, f"""
        arpa2fst --disambig-symbol='#0' --read-symbol-table=words.txt {an4}/an4.lm G.fst
        fsttablecompose L_disambig.fst G.fst | fstdeterminizestar --use-log=true |
            fstminimizeencoded | fstpushspecial |
            fstcomposecontext --context-size=1 --central-position=0 \
                --read-disambig-syms=phones/disambig.int ilabels |
            fstarcsort --sort_type=ilabel > CLG.fst
    """)  # fmt: skip


def write_features(folder: Path, data: Path, lang: Path) -> None:
    """Our MFCCs, then Kaldi's deltas after its CMVN by speaker, and by utterance."""
    recordings, word_id = read_data_folder(data), dict(read(lang / "words.txt"))
    speakers = sorted({each.speaker for each in recordings})
    write(folder / "text", ([n, *map(word_id.get, words)] for n, *words in read(data / "text")))
    write(folder / "utt2spk", ((each.id, each.speaker) for each in recordings))
    write(
        folder / "spk2utt", ([s, *(r.id for r in recordings if r.speaker == s)] for s in speakers)
    )
    options = FeatureOptions()
    with (folder / "mfcc").open("wb") as archive:
        for each in recordings:
            matrix = options.static(each.read(options.sample_rate))
            shape = struct.pack("<bibi", 4, len(matrix), 4, options.width)
            archive.write(f"{each.id} \0BFM ".encode() + shape + matrix.tobytes())
    kaldi(folder, """
        compute-cmvn-stats --spk2utt=ark:spk2utt ark:mfcc ark:cmvn
        apply-cmvn --utt2spk=ark:utt2spk ark:cmvn ark:mfcc ark:- | add-deltas ark:- ark:speaker
        compute-cmvn-stats ark:mfcc ark:cmvn
        apply-cmvn ark:cmvn ark:mfcc ark:- | add-deltas ark:- ark:utterance
    """)  # fmt: skip


def train(model: Path, lang: Path, features: Path) -> None:
    """As steps/train_mono.sh and utils/mkgraph.sh."""
    feats = f"ark:{features}"
    first = int(kaldi(model, f"""
        gmm-init-mono --shared-phones={lang}/phones/sets.int \
            '--train-feats=ark:subset-feats --n=10 {feats} ark:- |' {lang}/topo 39 final.mdl tree
        compile-train-graphs tree final.mdl {lang}/L.fst ark:{features.parent}/text ark:graphs
        align-equal-compiled ark:graphs {feats} ark:ali
        gmm-info final.mdl | grep gaussians
    """).split()[-1])  # fmt: skip
    for n in range(_PASSES):
        if n in _ALIGNING:
            beams = f"--beam={6 if n == 1 else 10} --retry-beam=40"
            kaldi(
                model, f"gmm-align-compiled {SCALES} {beams} final.mdl ark:graphs {feats} ark:ali"
            )
        size = first + (_GAUSSIANS - first) // _GROWING * min(max(n - 1, 0), _GROWING)
        kaldi(model, f"""
            gmm-acc-stats-ali final.mdl {feats} ark:ali acc
            gmm-est --min-gaussian-occupancy={10 if n else 3} --power=0.25 --mix-up={size} \
                final.mdl acc final.mdl
        """)  # fmt: skip
    kaldi(model, f"""
        cp -r {lang}/phones.txt {lang}/words.txt {lang}/phones .
        echo --use-energy=false > mfcc.conf
        echo --norm-vars=false > cmvn_opts
        make-h-transducer --disambig-syms-out=disambig_tid.int {lang}/ilabels tree final.mdl |
            fsttablecompose - {lang}/CLG.fst | fstdeterminizestar --use-log=true |
            fstrmsymbols disambig_tid.int | fstrmepslocal | fstminimizeencoded |
            add-self-loops --self-loop-scale=0.1 --reorder=true final.mdl > HCLG.fst
    """)  # fmt: skip


def decode(
    model: Path, features: Path, settings: Iterable[Setting]
) -> dict[Setting, dict[str, str]]:
    """As steps/decode.sh with the recipe's beams, and the best paths that its scoring tries."""
    kaldi(model, f"""
        test -e lattices && exit
        gmm-latgen-faster --max-active=7000 --beam=20 --lattice-beam=10 --acoustic-scale=0.083333 \
            --allow-partial=true final.mdl HCLG.fst ark:{features} ark:lattices.part
        mv lattices.part lattices
    """)  # fmt: skip
    word, heard = {n: word for word, n in read(model / "words.txt")}, {}
    for weight, penalty in settings:
        paths = kaldi(model, f"""
            lattice-scale --inv-acoustic-scale={weight} ark:lattices ark:- |
                lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:- |
                lattice-best-path ark:- ark,t:-
        """)  # fmt: skip
        rows = map(str.split, paths.splitlines())
        heard[weight, penalty] = {name: " ".join(map(word.get, ids)) for name, *ids in rows}
    return heard
