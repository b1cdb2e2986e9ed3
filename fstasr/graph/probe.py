"""Whether a graph fits a model, going by its arcs alone. For graphs that store no `units_id`."""

import math
import random
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from fstasr.acoustic.units import CtcUnits, Units
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError
from fstasr.graph.building.config import PHONES
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.graph.data.network import Network
from fstasr.graph.graph_data import GraphData

_WALKS, _STEPS, _WORDS = 20, 300, 6
_SMALL_LEXICON_BYTES = 300_000
# A lexicon may have been edited since, and phones may share tied states.
_LEAST_SPELLED, _LEAST_PRONOUNCED = 0.95, 0.5


def fits_its_words(graph: GraphData, units: Units, *, at_any_cost: bool) -> bool:
    """Whether random paths hold their words' tokens or phones. True if that cannot be told."""
    config = graph.config
    if config is None or config.rules or config.lexicon == PHONES:
        return True
    try:
        if config.lexicon and not (at_any_cost or _is_small(config.lexicon)):
            return True
        lexicon = config.listed
    except (FstasrError, OSError):
        return True
    if isinstance(units, CtcUnits):
        symbol_of, blank = list(range(units.num_columns)), units.blank
    else:
        symbol_of, blank = units.tying.phone_of_states().tolist(), -1  # type: ignore[attr-defined]
    pronouncer, known, rng = Pronouncer(units, lexicon=lexicon), set(symbol_of), random.Random(0)
    matches = []
    for _ in range(_WALKS):
        columns, labels = _walk(graph.network, rng)
        decoded = _text(symbol_of[column] for column in columns if column != blank)
        for label in (label for label in labels if graph.labels["role"][label] == 0):
            try:
                entries = pronouncer.lookup({label: graph.words[label]})
            except FstasrError:  # the model lacks one of its phones
                matches.append(False)
                continue
            if ways := [_text(e.symbols) for e in entries if known.issuperset(e.symbols)]:
                matches.append(any(way in decoded for way in ways))
            elif lexicon is None and graph.words[label].isalpha():
                matches.append(False)
    return sum(matches) >= len(matches) * (_LEAST_PRONOUNCED if lexicon else _LEAST_SPELLED)


def _walk(network: Network, rng: random.Random) -> tuple[list[int], list[int]]:
    """A path's score columns, and the labels of the words that it has finished."""
    state, columns, labels = 0, list[int](), list[int]()
    for _ in range(_STEPS):
        first, end = network.bounds[[2 * state, 2 * state + 2]].tolist()
        arcs = network.arcs[first:end]
        onward = ((arcs["target"] != state) & (arcs["cost"] < math.inf)).nonzero()[0]
        if network.final_cost[state] < math.inf and (len(labels) >= _WORDS or not len(onward)):
            return columns, labels
        if not len(onward):
            break
        arc = arcs[rng.choice(onward)]
        state = int(arc["target"])
        columns += [int(arc["ilabel"]) - 1] if arc["ilabel"] else []
        labels += [int(arc["olabel"])] if arc["olabel"] else []
    # Labels may run ahead of their sounds. A grammar's last word is followed by pauses alone.
    return columns, labels if network.final_cost[state] < math.inf else labels[:-2]


def _text(symbols: Iterable[int]) -> str:
    return "".join(f" {symbol} " for symbol, _ in groupby(symbols))


def _is_small(lexicon: str) -> bool:
    return lexicon != BUILTIN and Path(lexicon).stat().st_size < _SMALL_LEXICON_BYTES
