"""Kaldi's decoding graphs, and the folders in which Kaldi and Vosk publish a model."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path

from chain_kaldi import kaldi, read, write
from chain_lang import SILENCE_IDS
from chain_training import HIRES, MFCC, SPLICE, extractor_options

DECODING = [
    *("--min-active=200", "--max-active=3000", "--beam=10.0", "--lattice-beam=2.0"),
    *("--acoustic-scale=1.0", "--frame-subsampling-factor=3"),
    f"--endpoint.silence-phones={SILENCE_IDS}",
    "--endpoint.rule2.min-trailing-silence=0.5",
    "--endpoint.rule3.min-trailing-silence=1.0",
    "--endpoint.rule4.min-trailing-silence=2.0",
]
EXTRACTOR = ("final.mat", "final.ie", "final.dubm", "global_cmvn.stats", "online_cmvn.conf")


def grammars(root: Path) -> None:
    """G and LG of the small LM, and the big LM for rescoring."""
    word_id = dict(read(root / "lang/words.txt"))
    ends = f"--bos-symbol={word_id['<s>']} --eos-symbol={word_id['</s>']}"
    with (root / "big.arpa").open(encoding="utf-8") as lines:
        rows = (line.split() for line in lines)
        write(root / "work/big.int", ([word_id.get(x, x) for x in row] for row in rows))
    kaldi(root / "work", f"""
        arpa2fst --disambig-symbol='#0' --read-symbol-table=../lang/words.txt \
            ../small.arpa ../lang/G.fst
        fsttablecompose ../lang/L_disambig.fst ../lang/G.fst | fstdeterminizestar --use-log=true |
            fstminimizeencoded | fstpushspecial > LG.fst
        arpa-to-const-arpa {ends} --unk-symbol=$(cat ../lang/oov.int) big.int G.carpa
    """)  # fmt: skip


def static_graphs(root: Path) -> None:
    """As utils/mkgraph.sh makes them."""
    for name, model, width, loop_scale in (
        ("tri", "final.mdl", 3, 0.1),
        ("chain", "transitions", 2, 1),
    ):
        kaldi(root / "work" / name, f"""
            {_context_and_h("../LG.fst", model, width)}
            fsttablecompose Ha.fst C.fst | fstdeterminizestar --use-log=true |
                fstrmsymbols disambig_tid.int | fstrmepslocal | fstminimizeencoded |
                add-self-loops --self-loop-scale={loop_scale} --reorder=true {model} |
                fstconvert --fst_type=const > HCLG.fst
        """)  # fmt: skip


def _context_and_h(source: str, model: str, width: int) -> str:
    return f"""
        fstcomposecontext --context-size={width} --central-position=1 \
            --read-disambig-syms=../../lang/phones/disambig.int \
            --write-disambig-syms=disambig_ilabels.int ilabels {source} |
            fstarcsort --sort_type=ilabel > C.fst
        make-h-transducer --disambig-syms-out=disambig_tid.int --transition-scale=1.0 \
            ilabels tree {model} | fstarcsort --sort_type=olabel > Ha.fst
    """


def lookahead_graphs(root: Path) -> None:
    """HCLr.fst and both kinds of Gr.fst, as utils/mkgraph_lookahead.sh makes them."""
    folder = root / "work/lookahead"
    kaldi(folder, f"""
        cp ../chain/tree ../chain/transitions .
        fstdeterminizestar ../../lang/L_disambig.fst | fstarcsort --sort_type=ilabel > L.fst
        {_context_and_h("L.fst", "transitions", 2)}
        fstcompose Ha.fst C.fst | fstdeterminizestar |
            add-self-loops --disambig-syms=disambig_tid.int --self-loop-scale=1.0 --reorder=true \
                transitions | fstarcsort --sort_type=olabel |
            fstconvert --fst_type=olabel_lookahead --save_relabel_opairs=relabel > HCLr.fst
        fstrelabel --relabel_ipairs=relabel ../../lang/G.fst | fstarcsort --sort_type=ilabel |
            fstconvert --fst_type=const > const.fst
    """)  # fmt: skip
    relabel = dict(read(folder / "relabel"))
    *words, _, _ = ((w, int(relabel.get(n, n))) for w, n in read(root / "lang/words.txt"))
    last = max(
        n for _, n in words
    )  # <s> and </s> are not in HCL, and their old labels may be taken
    write(folder / "words.txt", [*words, ("<s>", last + 1), ("</s>", last + 2)])
    write(folder / "ngram.txt", _canonical_acceptor(root / "big.arpa"))
    kaldi(folder, """
        fstcompile --isymbols=words.txt --osymbols=words.txt --keep_isymbols --keep_osymbols \
            ngram.txt | fstarcsort --sort_type=ilabel | fstconvert --fst_type=ngram > ngram.fst
    """)  # fmt: skip


def _canonical_acceptor(arpa: Path) -> Iterator[tuple[object, ...]]:
    """OpenGrm's form of an LM: it starts after <s>, backs off by epsilon, and </s> is final."""
    costs, backoffs, order = {}, {}, 0
    for row in read(arpa):
        if row and row[0].endswith("-grams:"):
            order += 1
        elif order and len(row) > order:
            gram = tuple(row[1 : order + 1])
            costs[gram] = -float(row[0]) * math.log(10)
            if row[order + 1 :] and float(row[-1]) and gram[-1] != "</s>":
                backoffs[gram] = -float(row[-1]) * math.log(10)
    histories = dict.fromkeys([("<s>",), *backoffs, *(gram[:-1] for gram in costs)])
    suffixes = dict.fromkeys(each[n:] for each in histories for n in range(len(each) + 1))
    states = {history: n for n, history in enumerate(suffixes)}
    for history, state in states.items():
        if history:
            yield state, states[history[1:]], "<eps>", "<eps>", backoffs.get(history, 0)
    for gram, cost in costs.items():
        if gram[-1] == "</s>":
            yield states[gram[:-1]], cost
        elif gram[-1] != "<s>":
            target = next(gram[n:] for n in range(len(gram) + 1) if gram[n:] in states)
            yield states[gram[:-1]], states[target], gram[-1], gram[-1], cost


def folders(root: Path) -> None:
    work = root / "work"
    for name, source in ("tri", work / "tri"), ("exp", work / "chain"):
        _copy(root / name, source, "final.mdl", "tree")
        _copy(root / name, root / "lang", "phones.txt")
        _copy(root / name / "graph", source, "HCLG.fst", "disambig_tid.int")
        _copy(root / name / "graph", root / "lang", "words.txt", "phones.txt")
        lists = "word_boundary.int", "word_boundary.txt", "disambig.int", "silence.csl"
        _copy(root / name / "graph/phones", root / "lang/phones", *lists, "optional_silence.int")
    write(root / "tri/conf/mfcc.conf", MFCC)
    write(root / "tri/cmvn_opts", [""])
    _prepare_online_decoding(root / "exp", work / "ivector")

    for name in "vosk", "vosk-const", "vosk-static":
        _copy(root / name / "am", work / "chain", "final.mdl")
        _copy(root / name / "ivector", work / "ivector", *EXTRACTOR, "splice.conf")
        _copy(root / name / "graph", root / "lang", "phones.txt")
        _copy(root / name / "graph/phones", root / "lang/phones", "word_boundary.int")
        write(root / name / "conf/mfcc.conf", [*HIRES, "--allow-downsample=true"])
        write(root / name / "conf/model.conf", DECODING)
    for name, grammar in ("vosk", "ngram.fst"), ("vosk-const", "const.fst"):
        _copy(root / name / "graph", work / "lookahead", "HCLr.fst", "disambig_tid.int")
        shutil.copyfile(work / "lookahead" / grammar, root / name / "graph/Gr.fst")
    _copy(root / "vosk-const/am", work / "chain", "tree")
    _copy(root / "vosk-const/graph", root / "lang", "words.txt")
    _copy(
        root / "vosk-static/graph", root / "exp/graph", "HCLG.fst", "words.txt", "disambig_tid.int"
    )
    _copy(root / "vosk-static/rescore", root / "lang", "G.fst")
    _copy(root / "vosk-static/rescore", work, "G.carpa")


def _prepare_online_decoding(exp: Path, extractor: Path) -> None:
    """Like Kaldi's script of this name, it writes absolute paths."""
    conf = exp / "conf"
    _copy(exp / "ivector_extractor", extractor, *EXTRACTOR)
    _copy(conf, extractor, "splice.conf", "online_cmvn.conf")
    write(exp / "ivector_extractor/splice_opts", [SPLICE])
    write(exp / "frame_subsampling_factor", [3])
    write(conf / "mfcc.conf", HIRES)
    write(conf / "ivector_extractor.conf", extractor_options(conf, exp / "ivector_extractor"))
    online = [
        "--feature-type=mfcc",
        f"--mfcc-config={conf}/mfcc.conf",
        f"--ivector-extraction-config={conf}/ivector_extractor.conf",
        f"--endpoint.silence-phones={SILENCE_IDS}",
    ]
    write(conf / "online.conf", online)


def _copy(target: Path, source: Path, *names: str) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        shutil.copyfile(source / name, target / name)
