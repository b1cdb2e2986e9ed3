"""The ways of handling a large FST without copies, against the obvious ones."""

import numpy as np
import pytest

from fstasr.fst.arrays import assemble, make_arcs, with_arcs
from fstasr.fst.openfst import encode_fst, read_fst
from fstasr.graph.data.network import lay_out


def random_arcs(random, states, count):
    labels, targets = random.integers(3, size=(2, count)), random.integers(states, size=count)
    return random.integers(states, size=count), make_arcs(*labels, random.random(count), targets)


def random_fst(states, arcs):
    random = np.random.default_rng(0)
    return assemble(0, random.random(states), random_arcs(random, states, arcs))


@pytest.mark.parametrize("count", [0, 1, 60])
def test_added_arcs_follow_their_states_own(count):
    fst, added = random_fst(30, 20), random_arcs(np.random.default_rng(1), 30, count)
    wanted = assemble(0, fst.final_cost, (fst.sources(), fst.arcs), added)
    assert all(map(np.array_equal, with_arcs(fst, *added), wanted))


def test_a_file_of_several_blocks_is_read_whole(tmp_path):
    fst = random_fst(100_000, 500_000)
    (tmp_path / "a.fst").write_bytes(encode_fst(fst))
    assert all(map(np.array_equal, read_fst(tmp_path / "a.fst")[0], fst))


def test_a_misplaced_epsilon_is_found_in_any_block():
    network = lay_out(random_fst(100_000, 500_000), np.zeros(500_000, np.uint8))
    assert network.has_epsilons_first()
    labels, edge = network.arcs["ilabel"], int(network.bounds[1 << 16])
    for arc in 0, edge - 1, edge, -1:
        labels[arc] = not labels[arc]
        assert not network.has_epsilons_first()
        labels[arc] = not labels[arc]
