"""What the page shows of a lattice. Without times, the axis counts the consensus's words."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from fstasr.core.types import Floats
from fstasr.lattice.confusion import confusion_network, consensus
from fstasr.lattice.dag import Dag, sweep
from fstasr.lattice.data import Alternative, ConfusionData, LatticeData
from fstasr.lattice.view.detours import cheapest_detours
from fstasr.scoring.align import align_words
from fstasr.text.words import plain
from fstasr.transcript.word import Word

Json: TypeAlias = dict[str, Any]

_MOST_CHOICES = 6
_LEAST_POSTERIOR = 0.005


def lattice_content(
    lattice: LatticeData, reference: str | Sequence[str] | None, max_links: int
) -> Json:
    network, has_times = confusion_network(lattice), lattice.duration > 0
    words = consensus(network).words
    length = lattice.duration if has_times else max(len(words), 1)
    positions = lattice.dag.times if has_times else length * _progress(lattice.dag)
    expected = reference.split() if isinstance(reference, str) else reference
    return {
        "hasTimes": has_times,
        "length": length,
        "numNodes": len(lattice.dag.times),
        "numLinks": len(lattice.dag.links),
        "reachedFinal": lattice.reached_final,
        "slots": _slots(network, words, has_times),
        "detours": _detours(lattice, positions, max_links),
        "alignment": None if expected is None else _alignment(expected, words),
    }


def _progress(dag: Dag) -> Floats:
    """The share of the longest word string through each node that comes before it."""
    before, after = sweep(dag, -(dag.links["word"] != 0).astype(np.float64), False)
    progress = np.abs(before / np.minimum(before + after, -1))
    progress[-1] = 1
    return np.asarray(progress)


def _slots(network: ConfusionData, words: Sequence[Word], has_times: bool) -> list[Json]:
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


def _detours(lattice: LatticeData, positions: Floats, max_links: int) -> list[Json]:
    dag, posteriors = lattice.dag, lattice.posteriors()

    def described(link: int) -> Json:
        row = dag.links[link][["source", "target", "word", "delay", "duration"]]
        source, target, label, delay, duration = row.tolist()
        costs = dag.links[link][["graph_cost", "acoustic_cost"]].tolist()
        return {
            "source": source,
            "target": target,
            "word": lattice.words[label] if label else None,
            "start": round(positions[source] + delay, 3),
            "end": round(positions[source] + delay + duration, 3),
            "arrival": round(positions[target], 3),
            "posterior": float(f"{posteriors[link]:.3g}"),
            "costs": [round(cost, 2) for cost in costs],
        }

    return [
        {"slack": round(detour.slack, 2), "links": [described(link) for link in detour.links]}
        for detour in cheapest_detours(dag, lattice.costs, max_links)
    ]


def _alignment(expected: Sequence[str], decoded: Sequence[Word]) -> list[Json]:
    """Letter case aside. A reference in capitals is shown in lower case, unless both are so."""
    texts = [word.text for word in decoded]
    pairs = align_words([plain(word) for word in expected], [plain(text) for text in texts])
    is_lowered = "".join(expected).isupper() and not "".join(texts).isupper()
    spelled = (word.lower() if is_lowered else word for word in expected)
    return [
        {"edit": pair.edit.value, "said": None if pair.reference is None else next(spelled)}
        for pair in pairs
    ]
