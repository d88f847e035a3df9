"""The import rules of docs/architecture.md. Imports for types and imports inside functions count too."""

import ast
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support.outside import ROOT

PACKAGE = ROOT / "corenet"
LAYERS = [
    "errors version",
    "runtime",
    "crypto",
    "protocols",
    "profile",
    "policy",
    "journal",
    "transport store findings faults",
    "nodes access",
    "control extensions",
    "core",
    "client",
    "verify load demo testing",
    "cli",
    "__init__ __main__",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def module_at(parts):
    """The parts of the path of the module or package of that name, if there is one."""
    for candidate in (tuple(parts), (*parts, "__init__")):
        if candidate and PACKAGE.joinpath(*candidate).with_suffix(".py").is_file():
            return candidate
    return None


def imported_by(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, *parts in (name.split(".") for name in names):
            if top == "corenet":
                yield module_at(parts) or module_at(parts[:-1])


@cache
def graph():
    return {
        path.relative_to(PACKAGE).with_suffix("").parts: set(imported_by(path.read_text()))
        for path in PACKAGE.rglob("*.py")
    }


def imports():
    return [(importer, imported) for importer, all_imported in graph().items() for imported in all_imported]


def circle_in(edges):
    sorter = TopologicalSorter()
    for importer, imported in edges:
        sorter.add(importer, imported)
    try:
        sorter.prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_every_kind_of_import_is_seen():
    source = "if TYPE_CHECKING:\n from corenet.core import Core\n"
    source += "def f():\n from corenet.runtime import text\n import corenet.errors"
    assert set(imported_by(source)) == {("core", "__init__"), ("runtime", "text"), ("errors",)}
    assert circle_in(["ab", "bc", "ca"])


def test_a_package_imports_only_from_lower_layers():
    assert {module[0] for module in graph()} == set(RANK)
    assert [(a, b) for a, b in imports() if a[0] != b[0] and RANK[b[0]] >= RANK[a[0]]] == []


def test_no_modules_import_each_other_in_a_circle():
    assert circle_in(imports()) is None


def test_nor_do_the_packages_inside_a_package():
    folders = {(a[:-1], b[:-1]) for a, b in imports()}
    assert circle_in((a, b) for a, b in folders if a[: len(b)] != b and b[: len(a)] != a) is None


def test_few_modules_are_loose_at_the_top():
    assert sorted(path.stem for path in PACKAGE.glob("*.py")) == ["__init__", "__main__", "errors", "version"]


def test_no_node_imports_another():
    nodes = {path.parent.name for path in PACKAGE.glob("nodes/*/__init__.py")}
    into_nodes = [(a, b) for a, b in imports() if b[0] == "nodes" and b[1] in nodes]
    assert into_nodes
    assert [(a, b) for a, b in into_nodes if a[0] == "nodes" and a[1] != b[1]] == []


def test_the_transport_reaches_the_journal_only_through_the_tap():
    sources = [path.read_text() for path in (PACKAGE / "transport").rglob("*.py")]
    names = {node.name for source in sources for node in ast.walk(ast.parse(source)) if isinstance(node, ast.alias)}
    assert "Tap" in names
    assert not names & {"Journal", "JournalTap"}


@pytest.mark.parametrize("package", sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py")))
def test_the_tests_mirror_the_layout(package):
    assert list((ROOT / "tests" / package).rglob("test_*.py"))


def test_the_architecture_page_names_every_package_and_only_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text()
    picture = page.split("```")[1].split()
    assert [name for name in RANK if name not in picture and not name.startswith("__")] == []
    paths = [word for word in page.split("`")[1::2] if "/" in word and word.endswith((".py", ".yaml", ".txt"))]
    assert len(paths) > 30
    assert [path for path in paths if not ((PACKAGE / path).exists() or (ROOT / path).exists())] == []
