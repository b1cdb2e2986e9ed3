"""Rules in a compiled graph, under the built-in model's cross-word triphones."""

import math

import numpy as np
import pytest

from fstasr import Decoder, compile_graph
from fstasr.acoustic.load import load_units
from fstasr.acoustic.units import Position
from tests.lm.reference import arpa_text


def scores_that_allow_only(text):
    """One frame for each tied state of each phone in its context."""
    units, _ = load_units("en-us")
    phones, positions = [units.silence], []
    for word in map(str.split, text.split("#")):
        phones += map(units.phones.index, word)
        inner = [Position.INSIDE] * (len(word) - 2)
        positions += [Position.BEGIN, *inner, Position.END] if word[1:] else [Position.SINGLE]
    windows = np.lib.stride_tricks.sliding_window_view([*phones, units.silence], 3)
    columns = units.tying(windows.copy(), np.array(positions)).ravel()
    scores = np.full((len(columns), units.num_columns), -math.inf, np.float32)
    scores[np.arange(len(columns)), columns] = 0
    return scores


@pytest.mark.parametrize("rules", [None, "english"])
def test_did_you_is_palatalized_only_with_the_rule(tmp_path, rules):
    (tmp_path / "lexicon").write_text("did D IH D\nyou Y UW\newe Y UW\nooze UW Z\n")
    table = {(word,): (-1, -0.2) for word in ("<s>", "did", "you", "ewe", "ooze")}
    table |= {("</s>",): (-1, 0), ("did", "you"): (-0.3, 0)}
    (tmp_path / "lm").write_text(arpa_text(table))
    decoder = Decoder(compile_graph(lm=tmp_path / "lm", lexicon=tmp_path / "lexicon", rules=rules))

    def heard(phones):
        best = decoder.decode(scores_that_allow_only(phones))
        return best.text if best.reached_final else None

    assert heard("D IH D # Y UW") == "did you"
    assert heard("D IH JH # UW") == ("did you" if rules else None)
    assert heard("D IH JH # UW Z") is None
