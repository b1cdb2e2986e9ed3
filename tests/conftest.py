import math
import os
import re
import sys
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest

import fstasr
from fstasr.cli.main import main
from tests.acoustic.kaldi.chain import chain_models  # noqa: F401 (a fixture)
from tests.ctc import write_model
from tests.lm.reference import arpa_text
from tests.train.toy import write_system


def _skipped_if_unmet(report, where):
    """pynini and pocketsphinx are oracles, but lack wheels for some platforms."""
    if report.failed and not os.environ.get("FSTASR_TEST_ALL"):
        for name in ("pynini", "pywrapfst", "pocketsphinx"):
            lacks = re.search(f"No module named '{name}'|object needs {name}", report.longreprtext)
            if lacks and not find_spec(name):
                report.outcome, report.longrepr = "skipped", (str(where), 0, f"needs {name}")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = _skipped_if_unmet((yield), collector.path)
    if report.skipped:  # half imported, it would hide the cause from a module that imports it
        sys.modules.pop(collector.nodeid.removesuffix(".py").replace("/", "."), None)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _skipped_if_unmet((yield), item.path)


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the workers finish together."""
    slowest = "test_systems", "test_package", "test_docs"
    items.sort(key=lambda item: item.path.stem not in slowest)


@pytest.fixture(scope="session")
def data():
    """The folder of public speech and other tools' files."""
    folder = os.environ.get("FSTASR_DATA")
    if not folder:
        if os.environ.get("FSTASR_TEST_ALL"):
            pytest.fail("FSTASR_TEST_ALL is set, but FSTASR_DATA is not")
        pytest.skip("needs the public test data; set FSTASR_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FSTASR_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def cli(capsys):
    """Runs the command in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def sample():
    """The synthesised recording in examples/, and what it says."""
    text = "the children went down to the river in the morning to watch the boats go by"
    return SimpleNamespace(path=Path(__file__).parents[1] / "examples" / "sample.wav", text=text)


@pytest.fixture(scope="session")
def ctc_graph(tmp_path_factory):
    """The file of a graph for `tests.ctc`."""
    folder = tmp_path_factory.mktemp("ctc")
    fstasr.compile_graph(**write_model(folder)).save(folder / "graph")
    return folder / "graph"


@pytest.fixture(scope="session")
def closed_graph(tmp_path_factory):
    """The same, without the open vocabulary."""
    folder = tmp_path_factory.mktemp("closed")
    fstasr.compile_graph(**write_model(folder), open_vocabulary=False).save(folder / "graph")
    return folder / "graph"


@pytest.fixture(scope="session")
def hmm_graph(tmp_path_factory, sample):
    """The file of a graph for the built-in model: the sample's words, and others like them."""
    folder = tmp_path_factory.mktemp("hmm")
    others = "a and boat buy two town when liver mourning wash coats goat chill drain done"
    words = {*sample.text.split(), *others.split(), "</s>"}
    table = {("<s>",): (-99, 0), **{(w,): (-math.log10(len(words)), 0) for w in sorted(words)}}
    table |= dict.fromkeys(pairwise(sample.text.split()), (-0.5, 0))
    (folder / "lm.arpa").write_text(arpa_text(table))
    fstasr.compile_graph(lm=folder / "lm.arpa").save(folder / "graph")
    return folder / "graph"


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """A folder with `tests.train.toy`'s lexicon, train and test data, and a model of them."""
    return write_system(tmp_path_factory.mktemp("toy"))


@pytest.fixture(scope="module")
def client():
    """A real Dask cluster of two processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client
