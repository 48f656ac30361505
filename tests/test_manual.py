"""The examples run as they are written, and print what the manual shows."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

import dynamics
import equilibrium
from dynamics import plots
from dynamics.cli import app
from tools import manual

ROOT = Path(__file__).parent.parent
PAGES = [page for page in manual.PAGES if "```" in page.read_text("utf-8")]
FULL_SIZE = {"belgium_price_caps"}  # over a hundred two-settlement equilibria
EXAMPLES = [  # those that no page runs already
    pytest.param(script, marks=[pytest.mark.slow] * (script.stem in FULL_SIZE), id=script.stem)
    for script in sorted(ROOT.glob("examples/*.py"))
    if not any(f"$ python examples/{script.name}" in page.read_text("utf-8") for page in PAGES)
]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", EXAMPLES)
@pytest.mark.thorough
def test_example(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page):
    differences = manual.run_page(page).differences
    assert not differences, "\n\n".join([*differences, "If the new output is right, run make docs."])


@pytest.mark.parametrize("name", ["api_reference", "case_format"])
def test_a_generated_page_is_current(name):
    tool = runpy.run_path(str(ROOT / "tools" / f"{name}.py"))
    assert tool["PAGE"].read_text("utf-8") == tool["page"](), "run make docs"


def test_the_site_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-f", ROOT / "mkdocs.yml", "-d", tmp_path / "site"]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert (tmp_path / "site" / "tutorial.html").exists()


def test_the_api_page_names_every_export():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    exports = [name for module in (equilibrium, dynamics, plots) for name in module.__all__]
    assert [name for name in exports if not re.search(rf"^(### |\| `){name}\b", text, re.M)] == []


def test_the_commands_page_names_every_command_and_flag():
    text = (ROOT / "docs" / "commands.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for given in command.params for flag in given.opts if flag[0] == "-"}
    assert [name for name in (*commands, *flags) if not re.search(rf"[ `]{name}[ `]", text)] == []


def test_the_front_page_leads_to_every_page():
    text, docs = (ROOT / "docs" / "index.md").read_text("utf-8"), ROOT / "docs"
    pages = [page.relative_to(docs).as_posix() for page in docs.glob("**/*.md")]
    assert [page for page in pages if f"]({page})" not in text] == ["index.md"]
