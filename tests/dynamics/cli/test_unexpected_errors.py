"""Only a verdict ends the command with code 1."""

import os
import subprocess
import sys

import pytest

import equilibrium
from dynamics.cli import main


def ended(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["pricechase", *arguments])
    with pytest.raises(SystemExit) as end:
        main()
    return end.value.code


@pytest.mark.parametrize("traced", ["", "1"])
def test_a_bug_has_its_own_code_and_a_short_message(monkeypatch, capsys, traced):
    monkeypatch.setattr(equilibrium, "solve", lambda *_, **__: 1 / 0)
    monkeypatch.setenv("PRICECHASE_TRACEBACK", traced)
    assert ended(monkeypatch, "analyse", "oligopoly", "--check") == 4
    said = capsys.readouterr().err
    assert said.startswith("unexpected error: ZeroDivisionError") and ("Traceback" in said) == bool(traced)


def test_so_has_a_broken_installation(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "equilibrium.runtime.progress", None)
    assert ended(monkeypatch, "analyse", "oligopoly") == 4
    assert "equilibrium.runtime.progress" in capsys.readouterr().err


def test_a_closed_pipe_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run(
        [sys.executable, "-m", "dynamics", "analyse", "oligopoly"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")
