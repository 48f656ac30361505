"""The examples run as they are written, and print what the manual shows."""

import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dynamics
import equilibrium
from dynamics import plots
from tools import manual

ROOT = Path(__file__).parent.parent
PAGES = [page for page in manual.PAGES if "```" in page.read_text("utf-8")]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page):
    differences = manual.run_page(page).differences
    assert not differences, "\n\n".join([*differences, "If the new output is right, run make docs."])


def test_the_case_format_page_is_that_of_the_schema():
    tool = runpy.run_path(str(ROOT / "tools" / "case_format.py"))
    assert tool["PAGE"].read_text("utf-8") == tool["page"](), "run make docs"


def test_the_site_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-f", ROOT / "mkdocs.yml", "-d", tmp_path / "site"]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert (tmp_path / "site" / "tutorial.html").exists()


def test_the_api_page_names_every_export():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        name for module in (equilibrium, dynamics, plots) for name in module.__all__ if f"`{name}" not in text
    ] == []
