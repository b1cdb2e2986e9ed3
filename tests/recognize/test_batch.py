"""Batches on a real local cluster, and batches that are killed."""

import os
import resource
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from fstasr import FstasrError, Graph, Recognizer
from fstasr.core.executor import open_executor
from fstasr.recognize.engine import Engine
from tests.ctc import spoken, write_model

COMMAND = [sys.executable, "-m", "fstasr"]


@pytest.fixture(scope="module")
def scores(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("scores"), np.random.default_rng(0)
    for number in range(150):
        text = "|".join(rng.choice(["the", "cat", "a", "dot"], 150))
        np.save(folder / f"{number:03}.npy", spoken(text, others=-9))
    return folder


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def lines_in(path):
    return path.read_text().count("\n") if path.exists() else 0


def test_a_cluster_that_loses_a_worker_gives_the_same_output(
    cli, client, ctc_graph, scores, tmp_path
):
    np.save(tmp_path / "bad.npy", np.zeros((3, 99)))
    (tmp_path / "hot").write_text("the hot\n")
    command = (
        "decode",
        scores,
        tmp_path / "bad.npy",
        "--graph",
        ctc_graph,
        "--hotwords",
        tmp_path / "hot",
        "--format",
        "json",
    )
    alone, victim, seen = cli(*command), min(client.run(os.getpid).values()), []

    def kill_midway():
        wait_for(lambda: lines_in(tmp_path / "out.partial") >= 10)
        seen.append(lines_in(tmp_path / "out.partial"))
        os.kill(victim, signal.SIGKILL)

    (killer := threading.Thread(target=kill_midway)).start()
    shared = cli(*command, "--cluster", client.scheduler.address, "-o", tmp_path / "out")
    killer.join()
    assert seen[0] < 140
    assert (shared.code, (tmp_path / "out").read_text()) == (1, alone.out)
    assert "bad.npy: the scores have 99 columns" in shared.err


def test_each_worker_opens_the_graph_once(client, ctc_graph):
    recognizer = Recognizer(graph=ctc_graph)

    def identity(_):
        return os.getpid(), id(recognizer), recognizer.graph._data.file

    with open_executor(cluster=client.scheduler.address) as executor:
        seen = set(executor.map(identity, range(60)))
    assert len(seen) == len({pid for pid, _, _ in seen})
    assert {file for _, _, file in seen} == {ctc_graph}


def test_a_changed_graph_and_alignment_reach_the_cluster(cli, client, ctc_graph, sample, tmp_path):
    np.save(tmp_path / "s.npy", spoken("the|dot"))
    recognizer = Recognizer(graph=Graph.load(ctc_graph).add_words({"DOT": "d o t"}, probability=1))
    [(name, heard)] = recognizer.transcribe_all(tmp_path, cluster=client.scheduler.address)
    assert (name, heard.text) == ("s", "the DOT")
    command = ("align", sample.path, "--transcript", sample.text)
    assert cli(*command, "--cluster", client.scheduler.address).out == cli(*command).out != ""


def test_a_cluster_address_that_is_none():
    pytest.importorskip("distributed")
    with (
        pytest.raises(FstasrError, match="no Dask scheduler"),
        open_executor(cluster="nonsense://"),
    ):
        pass


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_batch_harms_nothing_and_resumes(
    cli, ctc_graph, scores, tmp_path, how, monkeypatch
):
    output, command = tmp_path / "out", ("decode", scores, "--graph", ctc_graph, "--format", "ctm")
    expected = cli(*command).out
    output.write_text("earlier")
    with subprocess.Popen(
        [*COMMAND, *command, "-o", output, "-j", "2"],
        stderr=subprocess.PIPE,
        # A shell's background jobs inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        wait_for(lambda: lines_in(tmp_path / "out.partial") >= 5)
        child.send_signal(how)
        assert b"Traceback" not in child.stderr.read()
    assert output.read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"out", "out.partial"}

    done, searched, decode = lines_in(tmp_path / "out.partial"), [], Engine.decode
    monkeypatch.setattr(Engine, "decode", lambda *a, **k: searched.append(1) or decode(*a, **k))
    assert "resuming" in cli(*command, "-o", output).err
    assert 150 - done <= len(searched) <= 151 - done  # the last line may be cut
    assert (output.read_text(), list(tmp_path.iterdir())) == (expected, [output])


def test_other_settings_do_not_resume(cli, ctc_graph, scores, tmp_path, monkeypatch):
    command = (
        "decode",
        scores / "000.npy",
        scores / "001.npy",
        "--graph",
        ctc_graph,
        "-o",
        tmp_path / "out",
    )
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.unlink", lambda *_, **__: None)
        cli(*command)
        assert "2 of 2 are done" in cli(*command).err
        assert cli(*command, "--beam", 9).err == ""


def test_a_full_disk_leaves_the_old_file(tmp_path, ctc_graph):  # whose kernels are then cached
    files, output = write_model(tmp_path), tmp_path / "graph"
    output.write_text("earlier")
    result = subprocess.run(
        [*COMMAND, "compile", "--model", files["model"], "--lm", files["lm"], "-o", output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, output.read_text()) == (1, "earlier")
    assert "cannot be written" in result.stderr.splitlines()[-1]
    assert not list(tmp_path.glob(".*"))


def test_two_processes_fill_the_cache_at_once(tmp_path):
    files = write_model(tmp_path)
    program = f"""
import functools, fstasr, fstasr.graph.opening as opening
opening.Recipe = functools.partial(opening.Recipe, lm={str(files["lm"])!r})
print(fstasr.Recognizer({str(files["model"])!r}).graph.num_arcs)
"""
    environment = os.environ | {"FSTASR_CACHE": str(tmp_path / "cache")}
    children = [
        subprocess.Popen([sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE)
        for _ in range(2)
    ]
    [graph] = {child.communicate()[0] for child in children}
    [stored] = (tmp_path / "cache" / "graphs").iterdir()
    assert Graph.load(stored).num_arcs == int(graph)
