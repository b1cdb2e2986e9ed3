"""Lattices and confusion networks in Graphviz's DOT language, and as SVG."""

import shutil
import subprocess
from collections.abc import Iterable

from fstasr.core.errors import FstasrError
from fstasr.lattice.data import ConfusionData, LatticeData
from fstasr.lattice.io.stored import Stored, as_network
from fstasr.lattice.view.detours import cheapest_detours, check_max_links

_LONGEST_LABEL = 60
_LAYOUT_SECONDS = 120
_FAINT, _SURE = (0xB8, 0xC2, 0xD0), (0x1E, 0x29, 0x3B)
_BEST = "#2563eb"
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})  # dot expands entities


def to_dot(stored: Stored, max_links: int, *, as_consensus: bool) -> str:
    if as_consensus or isinstance(stored, ConfusionData):
        return _network_to_dot(as_network(stored), max_links)
    return _lattice_to_dot(stored, max_links)


def _lattice_to_dot(lattice: LatticeData, max_links: int) -> str:
    """The best path in bold blue, and the cheapest alternatives that fit in `max_links`."""
    dag, posteriors = lattice.dag, lattice.posteriors()
    detours = cheapest_detours(dag, lattice.costs, max_links)
    edges, nodes = [], {0}
    for detour in detours:
        for link in detour.links:
            source, target, label = dag.links[link][["source", "target", "word"]].tolist()
            word = lattice.words[label] if label else None
            edges.append(_edge(source, target, word, posteriors[link], detour is detours[0]))
            nodes.add(target)
    has_times = lattice.duration > 0
    labels = {n: f"{dag.times[n]:.2f}" if has_times else str(n) for n in sorted(nodes)}
    return _graph(labels, edges, len(dag.links))


def _network_to_dot(network: ConfusionData, max_links: int) -> str:
    """The consensus, and the likeliest other entries that fit, each with its slot's winner."""
    check_max_links(max_links)
    slots = network.slots
    kept = {(n, 0) for n, slot in enumerate(slots) if slot[0].word is not None}
    others = [(n, rank) for n, slot in enumerate(slots) for rank in range(1, len(slot))]
    for n, rank in sorted(others, key=lambda at: -slots[at[0]][at[1]].posterior):
        if len(kept) + 1 + ((n, 0) not in kept) > max_links:
            break
        kept |= {(n, 0), (n, rank)}
    node = {n: number for number, n in enumerate(sorted({n for n, _ in kept}))}
    edges = [
        _edge(node[n], node[n] + 1, slots[n][rank].word, slots[n][rank].posterior, rank == 0)
        for n, rank in sorted(kept)
    ]
    return _graph({n: str(n) for n in range(len(node) + 1)}, edges, sum(map(len, slots)))


def dot_to_svg(dot: str) -> str:
    program = shutil.which("dot")
    if program is None:
        raise FstasrError(
            "SVG needs Graphviz's dot, which is not on the PATH; install graphviz, or write DOT"
        )
    try:
        done = subprocess.run(
            [program, "-Tsvg"], input=dot.encode(), capture_output=True, timeout=_LAYOUT_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise FstasrError(
            f"dot found no layout in {_LAYOUT_SECONDS} s; lower --max-links, or write DOT"
        ) from None
    except OSError as error:
        raise FstasrError(f"{program}: cannot be run ({error.strerror}); reinstall it") from None
    if done.returncode:
        reason = " ".join(done.stderr.decode(errors="replace").split())[:200]
        raise FstasrError(f"dot failed ({reason}); lower --max-links, or write DOT")
    return done.stdout.decode()


def _graph(labels: dict[int, str], edges: list[str], total: int) -> str:
    lines: Iterable[str] = (
        'graph [rankdir=LR, ranksep=0.25, nodesep=0.2, fontname="Helvetica", fontsize=10]',
        'node [shape=circle, width=0.4, margin=0, fontname="Helvetica", fontsize=9, color=gray50]',
        'edge [fontname="Helvetica", fontsize=12, arrowsize=0.6]',
        *([f'label="{len(edges):,} of {total:,} links"'] if len(edges) < total else []),
        *(f'{node} [label="{label}"]' for node, label in labels.items()),
        f"{max(labels)} [shape=doublecircle]",
        *edges,
    )
    return "digraph lattice {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _edge(source: int, target: int, word: str | None, posterior: float, is_best: bool) -> str:
    ink = _BEST if is_best else _shade(posterior**0.5)
    text = _BEST if is_best else _shade(0.5 + posterior / 2)
    share = f"{posterior:.2f}" if posterior >= 0.005 else "<0.01"
    return (
        f'{source} -> {target} [label="{"ε" if word is None else _escaped(word)} {share}", '
        f'color="{ink}", fontcolor="{text}", penwidth={0.8 + is_best + 2 * posterior:.1f}'
        f"{', weight=8' if is_best else ''}{', style=dashed' if word is None else ''}]"
    )


def _shade(strength: float) -> str:
    mixed = (round(a + (b - a) * strength) for a, b in zip(_FAINT, _SURE, strict=True))
    return "#" + bytes(mixed).hex()


def _escaped(word: str) -> str:
    if len(word) > _LONGEST_LABEL:
        word = word[:_LONGEST_LABEL] + "…"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in word).translate(_ESCAPES)
