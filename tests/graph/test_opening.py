"""The graph that is compiled for whoever names only a model."""

import logging
from functools import partial

from fstasr import compile_graph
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
