"""Compiled rules against a slow rewriter of strings."""

import math
import random
import re

import numpy as np
import pynini
import pytest

from fstasr import FstasrError
from fstasr.acoustic.units import CtcUnits, HmmUnits, Position
from fstasr.fst.arrays import assemble, make_arcs
from fstasr.fst.openfst import to_pynini
from fstasr.graph.building import rewrite
from fstasr.graph.building.phonology import apply_rules
from fstasr.graph.data import labels
from fstasr.lexicon.rules.read import read_rules

PHONES = ("_", "a", "b", "c")
UNITS = [CtcUnits(PHONES, 0), HmmUnits(PHONES, 0, (), None, 1)]
AUXILIARY = labels.first_disambiguator(UNITS[0])
MARKER = AUXILIARY + 2


def rules_of(tmp_path, text):
    (tmp_path / "r").write_text(text)
    return read_rules(tmp_path / "r")


def random_rule(rng):
    """Patterns are lists of strings, each of the symbols that may stand there."""

    def pattern(length):
        return [rng.choice(["a", "b", "c", "ab", "bc", "abc"]) for _ in range(length)]

    target = pattern(rng.randint(0, 2))
    new = rng.choices("abc", k=rng.randint(not target, 2))
    if target and rng.random() < 0.3:
        target, new = [*target, "#", *pattern(1)], [*new, "#", *rng.choices("abc", k=1)]
    left, right = pattern(rng.randint(0, 1)), pattern(rng.randint(0, 1))
    left, right = left + ["#"] * (rng.random() < 0.3), ["#"] * (rng.random() < 0.3) + right
    if not target and left[-1:] == right[:1] == ["#"]:
        right = []
    return target, new, left, right, not new or new[0] == "#" or rng.random() < 0.7


def rule_line(index, rule):
    target, new, left, right, optional = rule
    target, left, right = (
        " ".join(x if x == "#" else f"[{' '.join(x)}]" for x in part)
        for part in (target, left, right)
    )
    new = " ".join(["0"] * (not new or new[0] == "#") + new)
    return f"r{index}: {target or 0} -> {new} / {left} _ {right} ; {0.2 if optional else 'obligatory'}\n"  # noqa: E501


def rewritten(done, rest, rule):
    """Words are written `<ab>` and a pause `_`. Yields strings and how often the rule applied."""
    target, new, left, right, optional = rule
    target_, left_, right_ = (
        "".join("(?:><|<|>)" if x == "#" else f"[{x}]" for x in part)
        for part in (target, left, right)
    )
    site = re.match(f"{target_}(?={right_})", rest) if re.search(f"{left_}$", done) else None
    if not target and done[-1:] not in ("<", "a", "b", "c"):
        site = None
    choices = [("", 0)]
    if site:
        choices = [("".join(new).replace("#", "><"), 1)] + [(site[0], 0)] * optional
    taken = site.end() if site else 0
    if not rest:
        yield done, 0
        return
    for text, count in choices:
        following = done + text + ("" if taken else rest[0]), rest[taken or 1 :]
        yield from ((s, n + count) for s, n in rewritten(*following, rule))


def coded(string, units):
    result = []
    for before, phone, after in zip(f" {string}", string, f"{string[1:]} ", strict=False):
        ends = after == ">" and isinstance(units, HmmUnits)
        if phone == "_":
            result.append(labels.encode(0, Position.BEGIN, silent=True))
        elif phone in PHONES:
            position = Position((before == "<") + 2 * ends)
            result.append(labels.encode(PHONES.index(phone), position, silent=False))
        elif phone in "01":
            result.append(AUXILIARY + int(phone))
    return tuple(result)


def surfaces(string, rules, units, **options):
    path = coded(string, units)
    arcs = make_arcs(path, 0, 0, np.arange(len(path)) + 1)
    lg = assemble(0, [math.inf] * len(path) + [0], (np.arange(len(path)), arcs))
    paths = to_pynini(apply_rules(lg, rules, units, first_marker=MARKER, **options)).paths()
    found = []
    while not paths.done():
        found.append((tuple(paths.ilabels()), float(paths.weight())))
        paths.next()
    return found


@pytest.mark.parametrize("seed", range(60))
def test_rules_rewrite_as_strings_do(tmp_path, seed):
    rng, units = random.Random(seed), UNITS[seed % 2]
    plain = [random_rule(rng) for _ in range(2)]
    rules, origins = rules_of(tmp_path, "".join(map(rule_line, range(2), plain))), {}
    for _ in range(8):
        words = [f"<{''.join(rng.choices('abc', k=rng.randint(1, 2)))}>" for _ in range(2)]
        string = "".join(w + rng.choice(["", "", "0", "10", "_"]) for w in words)
        expected = {(string.replace("0", "").replace("1", ""), ())}
        for rule in plain:
            expected = {(s, (*ns, n)) for old, ns in expected for s, n in rewritten("", old, rule)}
        found = set()
        for path, cost in surfaces(string, rules, units):
            assert 0 not in path
            assert origins.setdefault(path, string) == string
            assert [x - AUXILIARY for x in path if AUXILIARY <= x < MARKER] == [
                int(x) for x in string if x in "01"
            ]
            counts = path.count(MARKER), path.count(MARKER + 1)
            paid = sum(n for n, rule in zip(counts, plain, strict=True) if rule[-1])
            assert cost == pytest.approx(paid * math.log(4), abs=1e-3)
            found.add((tuple(x for x in path if x < AUXILIARY), counts))
        assert found == {(coded(s, units), ns) for s, ns in expected if "<>" not in s}


def test_declined_sites_are_marked_when_counted_or_dear(tmp_path):
    rules = rules_of(tmp_path, "r: a -> b / _ # c ; 0.2")
    for chosen, count_sites, cost in (
        (rules, True, 0),
        (rules.with_probabilities({"r": 0.75}), False, math.log(3)),
    ):
        found = surfaces("<a><a>0<c><a>_<c>", chosen, UNITS[1], count_sites=count_sites)
        costs = {(p.count(MARKER), p.count(MARKER + 1)): c for p, c in found}
        assert costs.keys() == {(1, 0), (0, 1)}
        assert costs[0, 1] == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize("units", UNITS)
def test_a_phone_lost_at_a_boundary_tells_whose_it_was(tmp_path, units):
    rules = rules_of(tmp_path, "r: b -> 0 ; 0.2")
    one, other = ({p for p, _ in surfaces(s, rules, units)} for s in ("<ab><c>", "<a><bc>"))
    assert len(one) == len(other) == 2
    assert not one & other


def test_merged_phones_stay_determinizable(tmp_path):
    path = [coded(word, UNITS[1]) for word in ("<ab>", "<ac>")]
    arcs = make_arcs([path[0][0], path[0][1], path[1][1]], [0, 1, 2], 0, [1, 0, 0])
    lg = assemble(0, [0, math.inf], ([0, 1, 1], arcs))
    result = apply_rules(lg, rules_of(tmp_path, "r: [b c] -> 0"), UNITS[1], first_marker=MARKER)
    assert pynini.determinize(to_pynini(result)).num_states() > 0


def test_unknown_phones_and_explosions_are_refused(tmp_path, monkeypatch):
    with pytest.raises(FstasrError, match=r"r:2:15: unknown phone 'q'"):
        surfaces("<a>", rules_of(tmp_path, "\nr: A1 -> b / [q] _"), UNITS[0])
    monkeypatch.setattr(rewrite, "MOST_STATES", 30)
    with pytest.raises(FstasrError, match="more than 30 states"):
        surfaces("<a>", rules_of(tmp_path, "r: a -> b / a . . . . . . _"), UNITS[0])
