"""A tiny Kaldi system in text form: silence, and the words "a" and "ab"."""

import numpy as np

PHONES = ["sil", *(base + end for base in "ab" for end in ("_B", "_E", "_I", "_S"))]
MEANS = np.array([[0.0, 0], [9, 0], [0, 9], [9, 9], [-9, 0], [0, -9]])
"""By pdf. Each phone has one state; in the chain system its self-loop has pdf + 3."""
RECURRENT = """<Nnet3>
input-node name=input dim=13
component-node name=gru component=gru input=Append(input, IfDefined(Offset(gru, -3)))
output-node name=output input=gru

<NumComponents> 0 </Nnet3> <Priors> [ ]
"""


def pdf_of(phone):
    return (phone + 2) // 4


def text(matrix):
    return " [\n" + "\n".join(" ".join(map(str, row)) for row in matrix) + " ]\n"


def write_system(folder, *, chain=False):
    (folder / "graph").mkdir(parents=True)
    ids = range(1, len(PHONES) + 1)
    classes = "<ForwardPdfClass> 0 <SelfLoopPdfClass> 1" if chain else "<PdfClass> 0"
    tag = "Tuples" if chain else "Triples"
    rows = "\n".join(f"{p} 0 {pdf_of(p)} {pdf_of(p) + 3 if chain else ''}" for p in ids)
    gaussians = "<DIMENSION> 2 <NUMPDFS> 3\n" + "".join(
        f"<DiagGMM>\n<WEIGHTS> [ 1 ]\n<MEANS_INVVARS>{text([mean])}<INV_VARS>{text([[1, 1]])}"
        "</DiagGMM>\n"
        for mean in MEANS[:3]
    )
    (folder / "final.mdl").write_text(
        f"<TransitionModel>\n<Topology>\n<TopologyEntry>\n<ForPhones>\n{' '.join(map(str, ids))}\n"
        f"</ForPhones>\n<State> 0 {classes} <Transition> 0 0.5 <Transition> 1 0.5 </State>\n"
        f"<State> 1 </State>\n</TopologyEntry>\n</Topology>\n<{tag}> 9\n{rows}\n</{tag}>\n"
        f"<LogProbs>\n [ 0 {'-0.6931 ' * 18}]\n</LogProbs>\n</TransitionModel>\n"
        + (RECURRENT if chain else gaussians)
    )
    leaf = [f"TE -1 2 ( CE {n} CE {n + 3} )" if chain else f"CE {n}" for n in range(3)]
    (folder / "tree").write_text(
        f"ContextDependency 2 1 ToPdf SE 1 [ 1 ]\n{{ {leaf[0]} SE 1 [ 2 3 4 5 ]\n"
        f"{{ {leaf[1]} {leaf[2]} }} }}\nEndContextDependency\n"
    )
    (folder / "phones.txt").write_text("".join(f"{p} {n}\n" for n, p in enumerate(PHONES, 1)))
    (folder / "delta_opts").write_text("--delta-order=0\n")
    (folder / "cmvn_opts").write_text("--norm-means=true --norm-vars=false\n")
    (folder / "graph/words.txt").write_text("<eps> 0\na 1\nab 2\n")
    _hclg().write(str(folder / "graph/HCLG.fst"))
    return folder


def _hclg():
    """Phone p has the transition ids 2p - 1 (its loop) and 2p. "ab" is labelled late."""
    import pynini

    fst = pynini.Fst()
    fst.add_states(5)
    fst.set_start(0)
    fst.set_final(0)
    for source, phone, word, target in [(0, 1, 0, 1), (0, 5, 1, 2), (0, 2, 0, 3), (3, 7, 2, 4)]:
        fst.add_arc(source, pynini.Arc(2 * phone, word, 1, target))
        fst.add_arc(target, pynini.Arc(2 * phone - 1, 0, 0, target))
    for state in (1, 2, 4):
        fst.add_arc(state, pynini.Arc(0, 0, 0, 0))
    return fst
