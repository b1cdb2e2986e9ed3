"""The shape of the package: no import circles, and no crowded folders."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fstasr"
MOST_MODULES = 16


def imports_in(package):
    """What each module imports, even inside a function or under TYPE_CHECKING."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        found = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                above = name.split(".")[: -node.level] if node.level else []
                source = ".".join(filter(None, [*above, node.module]))
                members = (f"{source}.{alias.name}" for alias in node.names)
                found |= {member if member in modules else source for member in members}
        graph[name.removesuffix(".__init__")] = found & modules
    return graph


def circle_in(package):
    try:
        TopologicalSorter(imports_in(package)).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_modules_import_each_other():
    circle = circle_in(PACKAGE)
    assert not circle, " imports ".join(circle)


@pytest.mark.parametrize(
    "source",
    [
        "import toy.a",
        "def f():\n    from toy import a",
        "if TYPE_CHECKING:\n    from toy.a import A",
        "from .a import A",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, source):
    (package := tmp_path / "toy").mkdir()
    (package / "a.py").write_text("from toy.b import B")
    (package / "b.py").write_text(source)
    assert set(circle_in(package)) == {"toy.a", "toy.b"}


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.stem != "__init__")
    assert {str(folder): size for folder, size in sizes.items() if size > MOST_MODULES} == {}
