import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from fstasr import FstasrError
from fstasr.lattice.dag import make_links
from fstasr.lattice.data import assemble_lattice
from fstasr.lattice.lattice import public_lattice
from fstasr.lattice.view.draw import dot_to_svg
from tests.lattice.pictures import AWKWARD, CHOICES, row_of, write_slf

needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz's dot")


def edges(dot):
    found = re.findall(r'(\d+) -> (\d+) \[label="(\S+) (\S+)", (.*)\]', dot)
    return [(int(a), int(b), word, p, "weight=" in rest) for a, b, word, p, rest in found]


def texts(svg):
    return [e.text for e in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("consensus", [False, True])
def test_the_least_likely_links_go_and_the_best_path_is_marked(consensus):
    dot = row_of(CHOICES).to_dot(max_links=4, consensus=consensus)
    assert sorted(edges(dot)) == [
        (0, 1, "the", "1.00", True),
        (1, 2, "boats", "0.60", True),
        (1, 2, "coats", "0.30", False),
        (2, 3, "go", "0.80", True),
    ]
    assert "4 of 6 links" in dot
    assert len(edges(row_of(CHOICES).to_dot(max_links=1, consensus=consensus))) == 3


@pytest.mark.parametrize("seed", range(10))
def test_a_pruned_drawing_is_connected_and_capped_even_where_costs_tie(seed):
    random = np.random.default_rng(seed)
    source = np.append(np.arange(12), random.integers(0, 12, 40))
    target = np.minimum(source + np.append(np.ones(12, int), random.integers(1, 4, 40)), 12)
    links = make_links(source, target, word=1, graph_cost=random.integers(0, 1 + seed, 52))
    lattice = public_lattice(
        assemble_lattice("test", np.arange(13.0), links, 0, 12, words=("<eps>", "a"))
    )
    for cap in (12, 20, 30, 52):
        drawn = edges(lattice.to_dot(max_links=cap))
        assert len(drawn) <= cap
        assert {e[0] for e in drawn} - {0} == {e[1] for e in drawn} - {12}
    assert len(drawn) == 52


@needs_dot
@pytest.mark.parametrize("consensus", [False, True])
def test_graphviz_shows_awkward_words_as_they_are(consensus):
    lattice = row_of([{word: 1.0} for word in [*AWKWARD, "a\x00b"]])
    shown = texts(dot_to_svg(lattice.to_dot(consensus=consensus)))
    assert {f"{word} 1.00" for word in [*AWKWARD, "a\\x00b"]} <= set(shown)


@needs_dot
@pytest.mark.parametrize("consensus", [False, True])
def test_a_lattice_without_words_is_drawn(consensus):
    assert texts(dot_to_svg(row_of([{None: 1.0}], step=0).to_dot(consensus=consensus)))


def test_a_cap_below_one_is_refused():
    with pytest.raises(FstasrError, match="max_links is 0"):
        row_of(CHOICES).to_dot(max_links=0)


@needs_dot
def test_the_command_writes_svg_for_that_suffix(cli, tmp_path):
    assert cli("lattice", "draw", write_slf(tmp_path / "a.slf"), "-o", tmp_path / "a.svg").code == 0
    assert "boats 0.73" in texts((tmp_path / "a.svg").read_text())


def test_without_graphviz_dot_is_written_and_svg_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    path = write_slf(tmp_path / "a.slf")
    assert len(edges(cli("lattice", "draw", path).out)) == 3
    result = cli("lattice", "draw", path, "-o", tmp_path / "a.svg")
    assert result.code == 1 and "install graphviz" in result.err
    assert not (tmp_path / "a.svg").exists()


def test_several_lattices_need_a_folder_or_an_id(cli, tmp_path):
    paths = write_slf(tmp_path / "a.slf"), write_slf(tmp_path / "b.slf", "goats")
    assert "--id" in cli("lattice", "draw", *paths).err
    assert "goats" in cli("lattice", "draw", *paths, "--id", "b").out
    assert "choose from 'a', 'b'" in cli("lattice", "draw", *paths, "--id", "c").err
    assert ".dot or .svg" in cli("lattice", "draw", paths[0], "-o", tmp_path / "a.png").err
    assert cli("lattice", "draw", *paths, "-o", tmp_path / "out").code == 0
    assert sorted(p.name for p in (tmp_path / "out").iterdir()) == ["a.dot", "b.dot"]
