"""The import rule of docs/architecture.md."""

import ast

from tests.support.outside import ROOT

LAYERS = [
    "version errors text matching clock threads limits tables resources qos identity dns_names crypto",
    "outputs platforms masking",
    "protocols",
    "profile",
    "policy",
    "store",
    "journal",
    "findings faults",
    "transport",
    "nodes",
    "access",
    "endpoints wiring links extensions network",
    "control",
    "core",
    "testing",
    "scenarios",
    "cli",
    "__init__ __main__",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def imports():
    for path in (ROOT / "corenet").rglob("*.py"):
        importer = path.relative_to(ROOT / "corenet").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("corenet."):
                yield importer, tuple(node.module.split(".")[1:])


def test_a_package_imports_only_from_its_own_layer_or_below():
    assert [(a, b) for a, b in imports() if RANK[b[0]] > RANK[a[0]]] == []


def test_no_node_imports_another_and_the_access_side_imports_none():
    nodes = {"aaa", "hss", "eir", "pgw", "pcrf", "dns"}
    into_nodes = [(a, b) for a, b in imports() if b[0] == "nodes" and b[1] in nodes]
    assert into_nodes
    assert [(a, b) for a, b in into_nodes if a[0] == "access" or (a[0] == "nodes" and a[1] != b[1])] == []
