"""The README's examples run, and the docs point at things that exist."""

import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest
from openpyxl import load_workbook

from scripts.settings_page import settings_page
from tests.commands import ROOT
from ttsp.cli.main import main
from ttsp.cli.parser import CommandParser
from ttsp.evaluation.plan import plan_arms
from ttsp.settings import RunSettings

README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def readme(simulator, monkeypatch):
    """The README, in a folder with the repository's examples, and the simulator as its model."""
    monkeypatch.setenv("TTSP_BASE_URL", simulator.base_url)
    monkeypatch.setenv("TTSP_ROUNDS", "2")
    monkeypatch.setenv("TTSP_WIDTH", "4")
    Path("examples").symlink_to(ROOT / "examples")
    return README


def test_the_readmes_commands_run(readme):
    commands = re.findall(r"(?m)^pip .* && ttsp (.*)", readme)
    assert [main(shlex.split(command, comments=True)) for command in commands] == [0, 0]


def test_the_readmes_table_is_written(readme):
    (command,) = re.findall(r"(?m)^ttsp (extract .*)", readme)
    assert (
        main(shlex.split(command)) == 0 and load_workbook("seals.xlsx").active["B2"].value == "blue"
    )


@pytest.mark.parametrize(
    ("page", "answers"), [("README.md", 1), ("docs/tutorial.md", 2), ("docs/extending.md", 3)]
)
def test_a_pages_python_runs_as_one_program(readme, simulator, capsys, page, answers):
    simulator.config.model = "qwen3-vl"
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    exec("\n".join(blocks), {})
    assert capsys.readouterr().out.splitlines().count("blue") == answers


def test_the_command_for_each_of_the_papers_tables_is_valid():
    parser = CommandParser("eval", "")
    import_module("ttsp.cli.eval").configure(parser)
    commands = re.findall(r"\| `([\w-]+ --[^`]+)`", (ROOT / "docs/evaluation.md").read_text())
    for command in commands:
        arguments = parser.parse_args([*command.split(), "--out", "out"])
        assert plan_arms(arguments.method, arguments.sweep, RunSettings())
    assert len(commands) == 9


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == settings_page()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_named_functions_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert f"#-{anchor}\n" in linked.read_text().lower().replace(" ", "-"), anchor
    for file, function in re.findall(r"`(\S+\.py): (\w+)`", text):
        assert f"def {function}(" in (ROOT / file).read_text()
