"""What the page shows of a lattice. Without times, the axis counts the consensus's words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fstasr.core.types import Floats
from fstasr.lattice.dag import Dag, sweep
from fstasr.lattice.network import Alternative, ConfusionNetwork
from fstasr.lattice.view.detours import cheapest_detours
from fstasr.scoring.align import align_words
from fstasr.transcript.hypothesis import Word

if TYPE_CHECKING:
    from fstasr.lattice.lattice import Lattice

Json: TypeAlias = dict[str, Any]

_MOST_CHOICES = 6
_LEAST_POSTERIOR = 0.005


def lattice_content(
    lattice: "Lattice", reference: str | Sequence[str] | None, max_links: int
) -> Json:
    network, has_times = lattice.confusion_network(), lattice.duration > 0
    words = network.best().words
    length = lattice.duration if has_times else max(len(words), 1)
    positions = lattice._dag.times if has_times else length * _progress(lattice._dag)
    said = reference.split() if isinstance(reference, str) else reference
    return {
        "hasTimes": has_times,
        "length": length,
        "numNodes": lattice.num_nodes,
        "numLinks": lattice.num_links,
        "reachedFinal": lattice.reached_final,
        "slots": _slots(network, words, has_times),
        "detours": _detours(lattice, positions, max_links),
        "alignment": None if said is None else _alignment(said, words),
    }


def _progress(dag: Dag) -> Floats:
    """The share of the longest word string through each node that comes before it."""
    before, after = sweep(dag, -(dag.links["word"] != 0).astype(np.float64), False)
    progress = np.abs(before / np.minimum(before + after, -1))
    progress[-1] = 1
    return np.asarray(progress)


def _slots(network: ConfusionNetwork, words: Sequence[Word], has_times: bool) -> list[Json]:
    """Slots that a word wins have a `confidence`. The others matter if a word comes close."""
    slots: list[Json] = []
    passed = 0
    for slot in network.slots:
        likely = [slot[0], *(a for a in slot[1:_MOST_CHOICES] if a.posterior >= _LEAST_POSTERIOR)]
        if slot[0].word is not None:
            word = words[passed]
            start, end = (word.start, word.end) if has_times else (passed, passed + 1)
            choices = [_choice(a) for a in likely]
            slots.append(
                {"start": start, "end": end, "confidence": word.confidence, "choices": choices}
            )
            passed += 1
        elif len(likely) > 1:
            start, end = (likely[1].start, likely[1].end) if has_times else (passed, passed)
            slots.append({"start": start, "end": end, "choices": [_choice(a) for a in likely[1:]]})
    return slots


def _choice(choice: Alternative) -> Json:
    posterior = round(choice.posterior, 4)
    return {"word": choice.word, "posterior": posterior, "start": choice.start, "end": choice.end}


def _detours(lattice: "Lattice", positions: Floats, max_links: int) -> list[Json]:
    dag, posteriors = lattice._dag, lattice.posteriors()

    def described(link: int) -> Json:
        row = dag.links[link][["source", "target", "word", "duration"]]
        source, target, label, duration = row.tolist()
        costs = dag.links[link][["graph_cost", "acoustic_cost"]].tolist()
        return {
            "source": source,
            "target": target,
            "word": lattice.words[label] if label else None,
            "start": round(positions[source], 3),
            "end": round(positions[source] + duration, 3),
            "arrival": round(positions[target], 3),
            "posterior": float(f"{posteriors[link]:.3g}"),
            "costs": [round(cost, 2) for cost in costs],
        }

    return [
        {"slack": round(detour.slack, 2), "links": [described(link) for link in detour.links]}
        for detour in cheapest_detours(dag, lattice._costs, max_links)
    ]


def _alignment(said: Sequence[str], heard: Sequence[Word]) -> list[Json]:
    """Letter case aside. A reference in capitals is shown in lower case, unless both are so."""
    pairs = align_words([word.lower() for word in said], [word.text.lower() for word in heard])
    is_lowered = "".join(said).isupper() and not "".join(word.text for word in heard).isupper()
    spelled = (word.lower() if is_lowered else word for word in said)
    return [
        {"edit": pair.edit.value, "said": None if pair.reference is None else next(spelled)}
        for pair in pairs
    ]
