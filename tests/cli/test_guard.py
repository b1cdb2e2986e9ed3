"""No command destroys a user's file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_type_hints

import numpy as np
import pytest
import soundfile
from typer.main import get_command

from fstasr.cli.main import app
from tests.ctc import spoken, write_model

SLF = "VERSION=1.0\nN=2 L=1\nI=0 t=0\nI=1 t=1\nJ=0 S=0 E=1 W=cat a=-1 l=-1\n"
WRITTEN = {"--output", "--save", "--save-transforms", "--lattices", "--class-list"}
WRITTEN |= {"--letters-output", "--rules-output", "lm select --text"}
NAMED_BY_STRINGS = {"model", "lm", "lms", "old_lm", "lexicon", "rules", "recipe", "backoff"}
NAMED_BY_STRINGS |= {"choose", "extend_vocabulary", "slot", "cluster"}


def commands(group, names=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*names, name))
        else:
            yield " ".join((*names, name)), command


def is_written(command, parameter):
    return bool({parameter.opts[0], f"{command} {parameter.opts[0]}"} & WRITTEN)


WRITERS = {
    name: command
    for name, command in commands(get_command(app))
    if any(is_written(name, each) for each in command.params)
}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch, ctc_graph):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ctc_graph, "g")
    write_model(tmp_path)
    np.save("a.npy", spoken("_the|cat_"))
    soundfile.write("a.wav", np.zeros(800), 8000)
    for name, text in {
        "mine": "the cat sat\n",
        "data/wav.scp": "a ../a.wav\n",
        "data/text": "a the cat\n",
        "lats/a.slf": SLF,
        "lats/b.slf": SLF,
        "model/means": "numbers",
        "model/lexicon.txt": "cat K AE T\n",
        "recipe.toml": 'model = "tokens.txt"\nlm = "lm.arpa"\n',
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.parametrize("command", WRITERS)
def test_every_output_of_every_command_spares_inputs_and_recordings(command):
    parameters, before = WRITERS[command].params, contents()
    outputs = [each for each in parameters if is_written(command, each)]
    inputs = [each for each in parameters if each not in outputs]
    hints = get_type_hints(WRITERS[command].callback)
    inputs = [p for p in inputs if "Path" in str(hints[p.name]) or p.name in NAMED_BY_STRINGS]

    def refusal(chosen):
        given = {each: f"new-{each.name}" for each in parameters if each.required} | chosen
        arguments = []
        for each, value in given.items():
            is_option = each.opts[0].startswith("-")
            arguments += [each.opts[0]] * is_option + [
                f"x={value}" if each.name == "slot" else value
            ]
        with pytest.raises(ValueError, match="would be lost") as caught:
            WRITERS[command].main(arguments, standalone_mode=False)
        return str(caught.value)

    assert inputs
    for output in outputs:
        assert "a.wav: is a recording" in refusal({output: "a.wav"})
        for source in inputs:
            if (command, source.name) != ("tune", "graph"):
                assert "mine: is an input" in refusal({source: "mine", output: "mine"})
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "lm train mine -o ./data/../mine",
        "lm train mine -o soft",
        "lm train soft -o mine",
        "lm train mine -o hard",
        "lm train mine -o disguised",
        "lm select mine mine -o new --text ./new",
        "decode data --graph g -o data/text",
        "decode data/wav.scp --graph g -o data/text",
        "segment data -o data/wav.scp",
        "compile --model model -o model/means",
        "compile --model model -o model/lexicon.txt",
        "compile recipe.toml -o lm.arpa",
        "train data --lexicon mine -o model",
        "tune data --graph g -o data/text",
        "lattice best lats -o lats/b.slf",
        "lattice prune lats --beam 1 -o lats",
    ],
)
def test_an_input_is_spared_however_it_is_reached(cli, line):
    Path("soft").symlink_to("mine")
    Path("hard").hardlink_to("mine")
    shutil.copy("a.wav", "disguised")
    before = contents()
    result = cli(*line.split())
    assert result.code
    assert "be lost" in result.err or "two different files" in result.err
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "lattice best lats -o lats/hyp.txt",
        "lattice draw lats --id a -o lats/a.dot",
        "lattice best lats --format srt -o lats",
        "segment data -o data/found",
        "decode a.npy --graph g -o hyp.txt",
    ],
)
def test_an_earlier_result_is_replaced(cli, line):
    assert [cli(*line.split()).code for _ in range(2)] == [0, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_graph_that_is_tuned_in_place_is_not_mapped_when_replaced(cli, monkeypatch):
    replace, mapped = Path.replace, []

    def watched(draft, target):
        mapped.append(f"{target}\n" in Path("/proc/self/maps").read_text())
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", watched)
    assert cli("tune", "a.npy", "--ref", "data/text", "--graph", "g", "-o", "g").code == 0
    assert mapped == [False]


@pytest.mark.parametrize(
    "line",
    [
        "decode a.npy --graph g",
        "lattice best lats",
        "lattice convert lats",
        "lattice convert lats --to kaldi-text",
        "lattice consensus lats",
        "lattice draw lats/a.slf",
    ],
)
def test_a_descriptor_is_appended_to_like_stdout(cli, line):
    Path("log").write_text("earlier\n")
    before = set(contents())
    with Path("log").open("a") as log:
        assert cli(*line.split(), "-o", f"/dev/fd/{log.fileno()}").code == 0
    assert set(contents()) == before
    assert Path("log").read_text() == "earlier\n" + cli(*line.split()).out


def test_a_model_on_stdout_is_not_mixed_with_the_report(cli):
    arguments = ["lm", "mix", "lm.arpa", "lm.arpa", "--weights", "0.5,0.5", "-o"]
    assert cli(*arguments, "mixed").code == 0
    program = [sys.executable, "-c", "from fstasr.cli.main import run; run()"]
    Path("log").write_text("earlier\n")
    with Path("log").open("a") as log:
        subprocess.run([*program, *arguments, "/dev/stdout"], stdout=log, check=True)
    assert Path("log").read_text() == "earlier\n" + Path("mixed").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are not UTF-8")
def test_names_with_undecodable_bytes(cli):
    name = os.fsdecode(b"caf\xe9")
    Path(f"{name}.slf").write_text(SLF)
    for ending in "slf", "ark", "mesh", "jsonl":
        assert cli("lattice", "convert", f"{name}.slf", "-o", f"{name}-2.{ending}").code == 0
        assert cli("lattice", "best", f"{name}-2.{ending}").out == "caf%E9 cat\n"
    assert "caf\\xe9: no such file" in cli("lm", "train", name, "-o", "new").err
