"""Imports go one way, and private names stay private. docs/architecture.md gives the rules."""

import ast
import graphlib
from importlib.util import resolve_name

import pytest

from tests.support import ROOT

PACKAGES = ("consumer", "engine", "schemas")
SOURCES = [path.relative_to(ROOT) for p in PACKAGES for path in sorted((ROOT / p).rglob("*.py"))]


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def imports():
    """Each file, with the dotted name of each thing that it imports."""
    for path in SOURCES:
        package = ".".join(("rrstream", *path.parent.parts))
        for node in ast.walk(ast.parse((ROOT / path).read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, each.name.split(".")) for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path, [*module.split("."), each.name]) for each in node.names)


IMPORTS = list(imports())


def test_only_the_top_of_a_package_is_marked_private():
    for path in SOURCES:
        _, top, *below = path.parts
        assert top.startswith("_") or top == "internal.py", path
        assert not any(map(is_private, below)), path


def test_no_module_imports_a_private_name_of_another():
    for path, (root, *names) in IMPORTS:
        if root == "rrstream":
            own_package = names[0] == path.parts[0]
            assert not any(map(is_private, names[2 if own_package else 1 :])), (path, names)


def test_the_engine_and_the_schemas_import_nothing_else_of_ours():
    for path, (root, *names) in IMPORTS:
        if root == "rrstream" and path.parts[0] != "consumer":
            assert names[0] == path.parts[0], (path, names)


def test_the_consumers_folders_import_one_way():
    needs = {}
    for path, names in IMPORTS:
        if names[:2] == ["rrstream", "consumer"] and path.parts[0] == "consumer":
            folder = path.parts[1].removesuffix(".py")
            needs.setdefault(folder, set()).update({names[2]} - {folder})
    graphlib.TopologicalSorter(needs).prepare()  # raises on a cycle
    assert "_pipeline" in needs["_service"]


@pytest.mark.parametrize(
    ("library", "folder"), [("confluent_kafka", "_kafka"), ("redis", "_store"), ("ray", "_ray")]
)
def test_one_folder_imports_each_client_library(library, folder):
    users = {path.parts[:2] for path, names in IMPORTS if names[0] == library}
    assert users == {("consumer", folder)}


def test_only_the_private_cluster_uses_rays_internals():
    users = {path for path, names in IMPORTS if names[0] == "ray" and any(map(is_private, names))}
    assert {path.name for path in users} == {"supervisor.py"}


def test_only_the_commands_and_the_demo_import_the_service():
    users = {path.parts[1] for path, names in IMPORTS if names[1:3] == ["consumer", "_service"]}
    assert users == {"_service", "_cli", "_demo"}


def test_the_service_reads_the_time_only_from_its_clock():
    users = {path.parts[1] for path, names in IMPORTS if names[0] == "time"}
    assert "_clock.py" in users
    assert not users & {"_service", "_kafka", "_store", "_demo", "_feed", "_logs.py"}
