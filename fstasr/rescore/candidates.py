"""What a later pass takes from a lattice: its word strings, and what language makes them cost."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fstasr.core.errors import FstasrError, examples, warn
from fstasr.fst.arrays import Fst, assemble, distinct, make_arcs
from fstasr.graph.building.lexicon import Entry
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import Dag, NoPathError, keep_links, slack
from fstasr.lattice.data import LatticeData
from fstasr.lattice.paths import best_path
from fstasr.lattice.rescore import rescore, with_lm_costs
from fstasr.lattice.strings import word_strings
from fstasr.rescore.weights import Kind, Weights
from fstasr.rescore.word_map import WordMap
from fstasr.transcript.slot import ADDED, SPELLED

MAX_ARCS = 20_000
"""Of the graph of words that is searched ..."""
_ARCS_A_SECOND = 50
"""... unless the recording is long enough for more."""
_PAIRS_AN_ARC = 10
"""The pairs of successive words are capped too, since each needs its own contexts."""


@dataclass(frozen=True, eq=False)
class Candidates:
    source: LatticeData
    """The lattice in the graph's words."""
    strings: Dag
    """Its word strings. A link's word is one of `kinds`, counted from 1."""
    kinds: list[Kind]

    def fst(self) -> Fst:
        """The strings, with each link's number, from 1, as its output label."""
        links = self.strings.links
        final_cost = np.full(len(self.strings.times), np.inf)
        final_cost[[0, -1]] = links["graph_cost"][links["word"] == 0].min(initial=np.inf), 0
        at = np.flatnonzero(links["word"])
        arcs = make_arcs(links["word"][at], at + 1, links["graph_cost"][at], links["target"][at])
        return assemble(0, final_cost, (links["source"][at], arcs))

    def named(self, raw: LatticeData) -> LatticeData:
        """A raw lattice of link numbers, with the links' words and `lm_cost` instead."""
        links = raw.dag.links.copy()
        at = np.flatnonzero(links["word"])
        kinds = np.array([kind[:2] for kind in self.kinds], np.int32).reshape(-1, 2)
        taken = self.strings.links[links["word"][at] - 1]
        links["word"][at], links["role"][at] = kinds[taken["word"] - 1].T
        links["lm_cost"][at] = taken["lm_cost"]
        return replace(
            self.source,
            acoustic_scale=raw.acoustic_scale,
            word_penalty=raw.word_penalty,
            beam=None,
            alignments=None,
            dag=raw.dag._replace(links=links),
        )

    def finished(self, lattice: LatticeData) -> LatticeData:
        """The empty string has no label to carry its `lm_cost`, but a last link of its own."""
        links, own = lattice.dag.links.copy(), self.strings.links
        starts = [0, *links["target"][(links["source"] == 0) & (links["word"] == 0)]]
        is_whole = np.isin(links["source"], starts) & (
            links["target"] == len(lattice.dag.times) - 1
        )
        links["lm_cost"][is_whole & (links["word"] == 0)] = own["lm_cost"][own["word"] == 0].sum()
        return replace(lattice, dag=lattice.dag._replace(links=links))


def candidates(
    lattice: LatticeData, graph: GraphData, word_map: WordMap, weights: Weights
) -> Candidates:
    lattice = with_lm_costs(lattice)
    # An open vocabulary shows a CTC graph, which has no transitions. Its costs beyond the LM's
    # are those of spellings, which must stay, or any string of letters would beat the words.
    is_all_language = lattice.has_lm_costs and any(s.name == SPELLED for s in lattice.slots)
    in_grammar = _is_from_grammar(lattice, graph)
    lattice, entries = in_terms_of(lattice, graph, word_map)
    links = lattice.dag.links.copy()
    if not is_all_language:
        links["graph_cost"] = links["lm_cost"]
    elif not graph.is_ctc:  # from now on, only `lm_cost` can tell these costs from transitions
        links["lm_cost"] = links["graph_cost"]
        slots = (s._replace(name=ADDED) if s.name == SPELLED else s for s in lattice.slots)
        lattice = replace(lattice, slots=tuple(slots))
    at = np.flatnonzero(links["word"])
    keys = links["word"][at].astype(np.int64) << 32 | links["role"][at].astype(np.uint32)
    _, example, kind = np.unique(keys, return_index=True, return_inverse=True)
    pairs = links[["word", "role"]][at[example]].tolist()
    kinds = [Kind(word, role, entries[word]) for word, role in pairs]
    links["word"][at] = kind + 1
    strings = _capped_strings(lattice, lattice.dag._replace(links=links))
    if not is_all_language:
        strings = weights.added_to(strings, kinds, lattice.slots, in_grammar=in_grammar)
    return Candidates(lattice, strings, kinds)


def in_terms_of(
    lattice: LatticeData, graph: GraphData, word_map: WordMap
) -> tuple[LatticeData, dict[int, list[Entry]]]:
    """The pronounceable paths, in the graph's labels and with `lm_cost`; each label's entries."""
    lattice, entries = _pronounceable(
        _in_words_of(graph, word_map, with_lm_costs(lattice)), word_map
    )
    return _with_any_lm_costs(lattice, graph), entries


def _is_from_grammar(lattice: LatticeData, graph: GraphData) -> bool:
    """Whether the graph has a grammar, and the lattice may be from that."""
    if graph.graph_lm or not lattice.has_lm_costs:
        return False
    is_own = lattice.words[: len(graph.words)] == graph.words
    return is_own or not lattice.dag.links["lm_cost"].any()


def _in_words_of(graph: GraphData, word_map: WordMap, lattice: LatticeData) -> LatticeData:
    """With the graph's labels, and after those the words that it lacks. Fillers become silence."""
    links = lattice.dag.links.copy()
    used, index = np.unique(np.append(0, links["word"]), return_inverse=True)
    labels, added = [0], dict[str, int]()
    for old in used[1:].tolist():
        word = lattice.words[old]
        spoken = lattice.spoken[old - 1] if old <= len(lattice.spoken) else word
        label = word_map.label(word) or word_map.label(spoken)
        if word_map.is_silence(word):
            labels.append(0)
        else:
            new = len(graph.words) + len(added)
            labels.append(label or added.setdefault(word_map.recased(word), new))
    links["word"] = np.array(labels)[index[1:]]
    return replace(
        lattice,
        alignments=None,
        words=(*graph.words, *added) if added else graph.words,
        dag=lattice.dag._replace(links=links),
        spoken=word_map.spoken,
        calibration=graph.calibration,
    )


def _pronounceable(
    lattice: LatticeData, word_map: WordMap
) -> tuple[LatticeData, dict[int, list[Entry]]]:
    """The paths that can be pronounced, and each label's entries."""
    word = lattice.dag.links["word"]
    used = distinct(word[word != 0]).tolist()
    entries = dict(zip(used, word_map.pronounce([lattice.words[n] for n in used]), strict=True))
    if not (missing := [label for label in used if not entries[label]]):
        return lattice, entries
    shown = examples(lattice.words[label] for label in missing)
    try:
        dag = keep_links(lattice.dag, ~np.isin(word, missing))
    except NoPathError:
        raise FstasrError(
            f"every path of the lattice has a word that cannot be pronounced or spelled: {shown}; "
            "add the words to the graph's lexicon"
        ) from None
    warn(f"words of the lattice that cannot be pronounced or spelled are left out: {shown}")
    return replace(lattice, dag=dag), entries


def _with_any_lm_costs(lattice: LatticeData, graph: GraphData) -> LatticeData:
    """Without any, the graph's model gives them; failing that, the graph costs count as such."""
    links = lattice.dag.links.copy()
    # PocketSphinx writes no graph costs at all.
    if lattice.has_lm_costs and links["graph_cost"].any():
        return lattice
    links["lm_cost"] = links["graph_cost"]
    lattice = replace(lattice, dag=lattice.dag._replace(links=links), has_lm_costs=True)
    lm = graph.classes or graph.full_lm or graph.graph_lm
    return rescore(lattice, lm) if lm and links["word"].any() else lattice


def _capped_strings(lattice: LatticeData, dag: Dag) -> Dag:
    """The strings of `dag`, which has the lattice's links; if need be, of its best links only."""
    most = max(MAX_ARCS, _ARCS_A_SECOND * float(lattice.dag.times.max()))
    behind = slack(lattice.dag, lattice.costs)
    behind[best_path(lattice.dag, lattice.costs)] = -1
    order, fewest = np.argsort(behind, kind="stable"), int((behind < 0).sum())
    count = max(fewest, min(len(order), int(_PAIRS_AN_ARC * most)))
    while True:
        kept = np.zeros(len(order), bool)
        kept[order[:count]] = True
        part = dag if kept.all() else keep_links(dag, kept)
        strings = word_strings(part, most if count > fewest else math.inf)
        if strings and (count == fewest or _num_pairs(strings) <= _PAIRS_AN_ARC * most):
            break
        count = max(fewest, count // 2)
    if count < len(order):
        warn(
            "the lattice is too large to search in full, so it is pruned to a beam of "
            f"{behind[order[count]]:.2f}"
        )
    return strings


def _num_pairs(strings: Dag) -> int:
    links, size = strings.links, len(strings.times)
    arrivals = distinct(links["word"].astype(np.int64) * size + links["target"]) % size
    return int(np.diff(strings.first_link)[arrivals].sum())
