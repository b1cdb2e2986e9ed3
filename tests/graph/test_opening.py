"""The graph that is compiled for whoever names only a model."""

import logging
from functools import partial

import pytest

from fstasr import FstasrWarning, compile_graph
from fstasr.graph import opening
from fstasr.graph.recipe import Recipe
from tests.ctc import write_model
from tests.lm import reference


def test_the_first_run_logs_one_line_and_compile_its_stages(tmp_path, monkeypatch, caplog):
    table = {("<s>",): (-99, 0), ("</s>",): (-1, 0), ("ab",): (-1, 0)}
    files = write_model(tmp_path, ["<blk>", "|", "a", "b"], reference.arpa_text(table))
    monkeypatch.setenv("FSTASR_CACHE", str(tmp_path))
    monkeypatch.setattr(opening, "Recipe", partial(Recipe, lm=files["lm"]))
    caplog.set_level(logging.INFO, "fstasr")
    opening.default_graph(files["model"])
    [message] = caplog.messages
    assert message.startswith("compiling the graph")
    compile_graph(**files)
    assert "TLG" in caplog.text


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    table = {("<s>",): (-99, 0), ("</s>",): (-1, 0), ("ab",): (-1, 0)}
    files = write_model(tmp_path, ["<blk>", "|", "a", "b"], reference.arpa_text(table))
    monkeypatch.setenv("FSTASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(opening, "Recipe", partial(Recipe, lm=files["lm"]))
    arcs = opening.default_graph(files["model"]).network.arcs.tolist()
    [kept] = (tmp_path / "cache/graphs").glob("*.graph")
    size = kept.stat().st_size
    kept.write_bytes(kept.read_bytes()[: size // 2])
    assert opening.default_graph(files["model"]).network.arcs.tolist() == arcs
    assert kept.stat().st_size == size
    monkeypatch.setenv("FSTASR_CACHE", str(kept))  # no folder can be made there
    with pytest.warns(FstasrWarning, match="again next time.* with FSTASR_CACHE"):
        assert opening.default_graph(files["model"]).network.arcs.tolist() == arcs
