"""Sizes past the limits are refused at once, outputs are whole or absent, and no input is run as code."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from markets import GRID

from equilibrium import load_case
from equilibrium.io import writing as files

ROOT = Path(__file__).parents[3]
SUPPLIER = '[[supplier]]\nname = "G{}"\nintercept = 1\nslope = 1\n'
# Runs each command in one process, with 2 GB of memory and 20 s of processor time for each.
CAPPED = """
import json, resource, sys, time
from typer.testing import CliRunner
from dynamics.cli import app
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)
for command in json.load(sys.stdin):
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 20, resource.RLIM_INFINITY))
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    print(json.dumps([result.exit_code, result.stderr]), flush=True)
"""


def oversized(folder):
    """Commands, each with a part of its refusal."""

    def written(name, text):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
        return name.partition("/")[0]

    for name in ("huge.toml", "huge.m", "huge.xlsx"):
        with (folder / name).open("wb") as file:
            file.truncate(3 * 10**9)  # sparse
    archive = zipfile.ZipFile(folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/sharedStrings.xml", "w") as part:
        for _ in range(201):
            part.write(bytes(10**6))
    os.mkfifo(folder / "pipe.toml")
    written("wide/suppliers.csv", "name,bus,intercept,slope\nG,0,1,1\n")
    written("wide/buses.csv", "name\n" + "\n".join(map(str, range(11_000))))
    written("hours.csv", "5\n" * 2_000_000)
    ones = "v = [" + "1 " * 40_000 + "];\n"
    crowd = written("crowd.toml", "[[bus]]\nname = 1\nload = 1e5\n" + "".join(map(SUPPLIER.format, range(5001))))
    days = f"--set=market.trading_days={list(range(40))}"
    return [
        (["analyse", "huge.toml"], "the limit is 50 MB"),
        (["analyse", "huge.m"], "the limit is 200 MB"),
        (["analyse", "huge.xlsx"], "the limit is 200 MB"),
        (["analyse", "packed.xlsx"], "unpacked, the workbook has 201.0 MB"),
        (["analyse", "pipe.toml"], "not an ordinary file"),
        (["analyse", written("many.toml", SUPPLIER * 100_002)], "more than the limit of 100,000"),
        (["analyse", written("deep.toml", "a" + ".a" * 200_000 + " = 1")], "nested too deeply"),
        (["analyse", written("long/scenarios.csv", "name\n" + "s\n" * 101_000)], "the limit of 100,000"),
        (["analyse", written("cells/buses.csv", "name" + "," * 41_000_000)], "more cells than the limit"),
        (["analyse", written("wide/scenarios.csv", "hour\n" + "\n".join(map(str, range(10_000))))], "results"),
        (["analyse", written("square.m", GRID + ones + "x = v(v, v);")], "computes more than the limit"),
        (["analyse", "oligopoly", f"--set=demand.file={folder / 'hours.csv'}"], "the limit of 270,000"),
        (["analyse", "futures-three-area", days, "--set=market.path=none"], "the limit is 4,096"),
        (["analyse", "long-term-cournot", f"--set=market.offer_grid={[i / 50 for i in range(50)]}"], "too large"),
        (["sweep", "oligopoly", "--vary=supplier.G1.slope=1:2:1000000000000"], "at most 250,000 points"),
        (["sweep", "oligopoly", "--vary=supplier.G1.slope=1:2:999", "--vary=supplier.G2.slope=1:2:999"], "at most"),
        (["simulate", "periodic-monopoly", "--until=1e9"], "more than 1,000,000 steps"),
        (["simulate", "oligopoly", "--until=1e8", "--demand-noise=0.01"], "more than 100,000 steps"),
        (["equations", crowd, "--set=market.conjecture=price-taker"], "written out for at most 40"),
        (["analyse", crowd, "--set=market.conjecture=price-taker", "--mat=a.mat"], "at most 5,000"),
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.thorough
def test_past_each_limit_the_refusal_comes_within_a_cap_on_memory_and_time(tmp_path):
    commands, messages = zip(*oversized(tmp_path), strict=True)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(commands),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"},
        timeout=120,
    )
    results = list(map(json.loads, done.stdout.splitlines()))
    assert done.returncode == 0, (commands[len(results) :][:1], done.stderr[-2000:])
    assert [
        (code, text) for (code, text), part in zip(results, messages, strict=True) if code != 2 or part not in text
    ] == []


@pytest.mark.parametrize("target", ["a.toml", "a.xlsx", "a", "old.json"])
@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(28, "No space left on device")], ids=["ctrl-c", "full"])
def test_a_write_that_is_stopped_leaves_nothing_half_written(run, tmp_path, monkeypatch, target, stop):
    def stopped(descriptor):
        raise stop

    (tmp_path / "old.json").write_text("old")
    monkeypatch.setattr(files.os, "fsync", stopped)
    command = ["analyse", "oligopoly", "--json"] if target == "old.json" else ["new"]
    assert run(*command, tmp_path / target).exit_code == (2 if isinstance(stop, OSError) else 130)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.json": "old"}


def test_no_output_goes_over_an_input_or_becomes_one(run, tmp_path):
    for name in ("case", "case.xlsx"):
        files.write_case(tmp_path / name, load_case("oligopoly"))
    (tmp_path / "case" / "lines.csv").unlink()
    os.link(tmp_path / "case" / "buses.csv", tmp_path / "linked.csv")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for source, flag, target in [
        ("case", "--csv", "case/suppliers.csv"),
        ("case", "--csv", "case/lines.csv"),
        ("case", "--csv", "linked.csv"),
        ("case.xlsx", "--xlsx", "case/../case.xlsx"),
    ]:
        assert run("analyse", tmp_path / source, flag, tmp_path / target).exit_code == 2
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    assert run("analyse", tmp_path / "case", "--csv", tmp_path / "case" / "results.csv").exit_code == 0


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "private.json").touch(0o600)
    mode = path.stat().st_mode
    files.write_text(path, "new")
    assert (path.read_text(), path.stat().st_mode) == ("new", mode)


def test_no_name_or_value_is_run_as_code(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "open('ran','w')"
    renamed = [f"--set={key}={code}" for key in ("name", "supplier.G.firm", "supplier.G.name")]
    for command in (["analyse"], ["simulate"], ["equations"], ["equations", "--symbols", "--latex"]):
        assert run(*command, "pair-monopoly", *renamed).exit_code == 0
    assert run("analyse", "pair-monopoly", f"--set=supplier.G.slope={code}").exit_code == 2
    assert run("sweep", "pair-monopoly", f"--vary=supplier.G.slope={code}:1:2").exit_code == 2
    Path("grid.m").write_text(GRID.replace("2 1 90", f"2 1 {code}"))
    assert run("analyse", "grid.m").exit_code == 2
    assert not Path("ran").exists()
