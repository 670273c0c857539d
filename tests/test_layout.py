"""Which part may import which, and that no files import one another in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from tests.commands import ROOT

PAPER = ("graph", "nodes", "tools", "prompts", "method")
# A part imports only from those before it, and from the plain modules at the top of `ttsp/`.
LAYERS = (
    *("answers", "media", "method", "fields", "search", "results", "tools", "simulator"),
    *("report", "serving", "prompts", "views", "own", "nodes", "hosting", "graph", "runs"),
    *("tables", "labels", "integrations", "evaluation", "cli"),
)


def installed_name(path):
    return Path(*path.relative_to(ROOT).parts[path.is_relative_to(ROOT / "ttsp") :])


SOURCES = {installed_name(p): p for top in (*PAPER, "ttsp") for p in (ROOT / top).rglob("*.py")}
del SOURCES[Path("__init__.py")], SOURCES[Path("__main__.py")]


def files_imported_by(name):
    """Also inside functions, where an import would otherwise hide a circle."""
    found = set()
    for node in ast.walk(ast.parse(SOURCES[name].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = name.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for imported in node.names:
                places = [
                    file
                    for place in (module / imported.name, module)
                    for file in (Path(f"{place}.py"), place / "__init__.py")
                ]
                found.add(next(file for file in places if file in SOURCES))
    return found


IMPORTS = {name: files_imported_by(name) for name in SOURCES}


@pytest.mark.parametrize("part", LAYERS)
def test_a_part_imports_only_from_the_layers_below_it(part):
    own = [targets for name, targets in IMPORTS.items() if name.parts[0] == part]
    imported = {target.parts[0] for targets in own for target in targets if target.parent.name}
    assert own
    assert imported <= set(LAYERS[: LAYERS.index(part) + 1])


def test_no_files_import_one_another_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_no_two_public_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCES.values())
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name in names if names.count(name) > 1 and name[0] != "_"] == []
