"""The layout's rules, and installing the package outside its checkout."""

import ast
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import ttsp
from tests.commands import ROOT
from tests.conftest import variable_or_skip

CORE = ["method", "prompts", "tools", "serving", "nodes", "graph", "evaluation"]
MAY_IMPORT = {
    name: set(CORE[:at] if at > 3 else CORE[: min(at, 1)]) for at, name in enumerate(CORE)
}
MAY_IMPORT |= {"report": {"method", "tools"}, "simulator": {"method", "tools"}}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    imported = {
        node.module.partition(".")[0]
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(ROOT).parts)
    }
    assert imported <= MAY_IMPORT[folder] and bool(imported) == (folder != "method")


def test_every_public_name_loads():
    assert [name for name in ttsp.__all__ if getattr(ttsp, name) is None] == []


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_base_install_works_outside_the_checkout(tmp_path, source):
    variable_or_skip("TTSP_TEST_INSTALL")
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "--outdir", "dist", ROOT], check=True)
        (requirement,) = Path("dist").glob("*.whl")
    venv.create("env", with_pip=True)
    subprocess.run(["env/bin/pip", "install", "--quiet", requirement], check=True)
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(["env/bin/ttsp", "demo", "--rounds", "2"], check=True, env=clean)
    subprocess.run(["env/bin/ttsp", "eval", "--help"], check=True, env=clean)
    in_checkout = [tmp_path / "env/bin/python", "-c", "from ttsp import ask"]
    subprocess.run(in_checkout, check=True, env=clean, cwd=ROOT)
    assert "Simulated model" in Path("ttsp-demo.html").read_text()
    installed = {path.name for path in Path("env").glob("lib/*/site-packages/*")}
    assert "ttsp" in installed and not installed & {*CORE, "cli", "tests", "torch"}
    assert list(Path("env").rglob("ttsp/evaluation/paper_figures.csv"))
