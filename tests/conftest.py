"""Fixtures that run the command and compare with the reference cases."""

import gc
import json
import os
from collections import Counter
from pathlib import Path

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already run on every core

import pytest
from typer.testing import CliRunner

from dynamics.cli.commands import NEW_OBJECTS, app

REFERENCE = Path(__file__).parent / "reference"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test with `quick_cases(n)` is `thorough` after its first n cases."""
    seen = Counter()
    for item in items:
        if quick := item.get_closest_marker("quick_cases"):
            seen[item.function] += 1
            if seen[item.function] > quick.args[0]:
                item.add_marker("thorough")


def pytest_collection_finish():
    """Keep the garbage collector off the libraries that the tests import, which cost a tenth of their time."""
    gc.freeze()
    gc.set_threshold(NEW_OBJECTS)


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """Long runs save their work in the user's cache; the tests keep out of it."""
    folder = tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: folder / name)


@pytest.fixture
def unrendered(monkeypatch):
    """A page's pictures are drawn but not rendered, which is most of their cost. For tests that read its text."""
    blank = b'<svg xmlns="http://www.w3.org/2000/svg" width="48" height="40"/>'
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, file, **options: file.write(blank))


@pytest.fixture
def run():
    """Run `pricechase` with these arguments. An exception that would show a traceback fails the test."""
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def check_reference(run):
    """Analyse a reference case, bundled or in tests/reference, and compare with its expected values."""

    def check(name):
        spec = json.loads((REFERENCE / f"{name}.expected.json").read_text())
        own = REFERENCE / f"{name}.toml"
        result = run("analyse", own if own.exists() else name, "--json", "-")
        assert result.exit_code == spec.get("exit", 0), result.stderr
        assert all(word in result.stderr for word in spec.get("mentions", []))
        if not result.exit_code:
            _compare(spec["expect"], json.loads(result.stdout), spec.get("rtol", 1e-6), spec.get("atol", 1e-6), name)

    return check


def _compare(expected, found, rtol, atol, place):
    if isinstance(expected, dict):
        for key, value in expected.items():
            _compare(value, found[key], rtol, atol, f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for i, pair in enumerate(zip(expected, found, strict=True)):
            _compare(*pair, rtol, atol, f"{place}[{i}]")
    elif isinstance(expected, int | float):
        assert abs(found - expected) <= atol + rtol * abs(expected), f"{place}: {found} against {expected}"
    else:
        assert found == expected, place
