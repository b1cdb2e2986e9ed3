import json

import numpy as np
import pytest
from scipy import stats

from fstasr import FstasrError, score
from fstasr.scoring.bootstrap import bootstrap


def test_the_interval_is_that_of_scipys_paired_bootstrap():
    rng = np.random.default_rng(1)
    before = rng.poisson(4, 200)
    after = rng.binomial(before, 0.8) + rng.poisson(0.3, 200)
    wanted = stats.bootstrap(
        (before, after),
        lambda a, b, axis: 1 - b.sum(axis) / a.sum(axis),
        paired=True,
        method="percentile",
        rng=rng,
    ).confidence_interval
    found = bootstrap(before, after)
    assert found.gain == pytest.approx(1 - after.sum() / before.sum())
    assert (found.low, found.high) == pytest.approx(wanted, abs=0.004)
    assert found.is_significant


def test_equal_systems_seldom_differ_significantly():
    rng = np.random.default_rng(2)
    draws = (rng.binomial(2, 0.3, (2, 100)) for _ in range(100))
    assert 1 <= sum(bootstrap(*pair).is_significant for pair in draws) <= 11


def test_the_command_states_no_share_of_no_errors(cli, tmp_path):
    for name, word in {"ref": "one", "hyp": "two"}.items():
        (tmp_path / name).write_text("".join(f"u-{n} {word}\n" for n in range(10)))
    said = cli("score", tmp_path / "ref", tmp_path / "hyp", "--baseline", tmp_path / "ref").out
    assert said.endswith("the baseline has no errors to remove: worse than the baseline\n")


def test_a_baseline_without_errors():
    none = np.zeros(20, int)
    assert (bootstrap(none, none).gain, bootstrap(none, none).is_significant) == (0, False)
    assert bootstrap(none, none + 1).high == -np.inf


def test_reports_must_be_of_the_same_utterances():
    with pytest.raises(FstasrError, match="only one of the two systems was scored on 'b'"):
        score({"a": "x"}, {"a": "x"}).compare(score(*[{"a": "x", "b": "y"}] * 2))


@pytest.mark.parametrize(
    ("system", "baseline", "verdict"),
    [
        ("good", "bad", "better than"),
        ("bad", "good", "worse than"),
        ("odd", "even", "within chance"),
    ],
)
def test_the_command_gives_its_verdict(cli, tmp_path, system, baseline, verdict):
    wrong = {"ref": (), "good": (0,), "bad": range(20), "odd": (1, 3, 5), "even": (0, 2, 4, 6)}
    for name, numbers in wrong.items():
        lines = (f"u-{n} one {'three' if n in numbers else 'two'}\n" for n in range(30))
        (tmp_path / name).write_text("".join(lines))
    command = "score", tmp_path / "ref", tmp_path / system, "--baseline", tmp_path / baseline
    assert verdict in cli(*command).out.splitlines()[-1]
    found = json.loads(cli(*command, "--json").out)
    assert found["baseline"]["errors"] == len(wrong[baseline])
    gain = 1 - len(wrong[system]) / len(wrong[baseline])
    assert found["comparison"]["gain"] == pytest.approx(gain, abs=1e-4)
