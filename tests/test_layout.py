"""Which folder may import which, and that no files import one another in a circle."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.commands import ROOT

MAY_IMPORT = {
    "method": "",
    "tools": "method",
    "serving": "method tools",
    "prompts": "method tools serving",
    "nodes": "method tools serving prompts",
    "graph": "method tools serving prompts nodes",
    "runs": "method tools serving prompts nodes graph report",
    "integrations": "method tools serving prompts nodes graph runs",
    "evaluation": "method tools serving prompts nodes graph runs",
    "report": "method tools",
    "simulator": "method tools",
    "cli": "method tools serving prompts nodes graph runs integrations evaluation report simulator",
}
# A released `langgraph.json` names the chat graph as `ttsp.graph:chat_graph`.
EXCEPTION = (ROOT / "graph/__init__.py", ROOT / "integrations/chat_graph.py")


def files_imported_by(path):
    """Also inside functions, where an import would otherwise hide a circle."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                places = [
                    file
                    for place in (module / name.name, module)
                    for file in (place.with_suffix(".py"), place / "__init__.py")
                ]
                found.add(next(file for file in places if file.is_file()))
    return found


IMPORTS = {
    path: files_imported_by(path) for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    imported = {
        target.relative_to(ROOT).parts[0]
        for path, targets in IMPORTS.items()
        for target in targets
        if path.is_relative_to(ROOT / folder) and (path, target) != EXCEPTION
    }
    assert imported and imported <= {folder, *MAY_IMPORT[folder].split()}


def test_no_files_import_one_another_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)
