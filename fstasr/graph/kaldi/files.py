"""Finding the graph in a model's folder."""

from pathlib import Path

from fstasr.acoustic.kaldi.files import is_kaldi_model, open_files
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import StrPath

HCLG, HCL, G = "HCLG.fst", "HCLr.fst", "Gr.fst"
WORDS, DISAMBIGUATORS = "words.txt", "disambig_tid.int"
RESCORING_LM, REPLACED_LM = "rescore/G.carpa", "rescore/G.fst"


def find_graph(model: StrPath, *names: str) -> Path | None:
    """The first of these files that Kaldi built for the model; None for other kinds of model."""
    if not is_kaldi_model(model):
        return None
    folder = open_files(Path(model)).root.absolute()
    for name in names:
        found = [*folder.glob(name), *folder.glob(f"graph/{name}")][:1]
        found = found or sorted(folder.glob(f"graph*/{name}"))
        if len(found) > 1:
            remedy = "give --graph with" if name == HCLG else "keep only"
            raise FstasrError(
                f"{place(folder)}: holds several graphs; {remedy} one of "
                f"{examples(map(str, found))}"
            )
        if found:
            return found[0]
    return None


def own_graph(model: StrPath) -> Path | None:
    """HCLG.fst or HCLr.fst, in Vosk's order. A Vosk model must have one."""
    graph = find_graph(model, HCLG, HCL)
    if graph is None and is_kaldi_model(model) and (files := open_files(Path(model))).is_vosk:
        missing = HCL if find_graph(model, G) else f"{HCLG} or {HCL}"
        raise FstasrError(f"{files.where('graph')}: has no {missing}; copy the model again")
    return graph


def is_own_hclg(graph: Path, model: StrPath) -> bool:
    """Whether it lies where the model's rescore/ folder belongs to it."""
    if not is_kaldi_model(model):
        return False
    root = open_files(Path(model)).root
    return graph.resolve() in ((root / HCLG).resolve(), (root / "graph" / HCLG).resolve())


def beside(graph: Path, name: str) -> Path:
    if not (path := graph.with_name(name)).is_file():
        raise FstasrError(f"{place(path)}: is missing, and {graph.name} needs it; copy it there")
    return path


def graph_files(model: StrPath, graph: Path) -> list[Path]:
    """All that may decide the model's own graph, besides the model."""
    root = open_files(Path(model)).root
    near = (G, WORDS, DISAMBIGUATORS, "word_boundary.int", "phones/word_boundary.int")
    far = (RESCORING_LM, REPLACED_LM, "conf/model.conf", "conf/online.conf")
    return [graph, *(graph.parent / name for name in near), *(root / name for name in far)]
