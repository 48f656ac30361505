"""Cores, clusters and checkpoints give what a serial run gives."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from markets import grid_file

from dynamics import analyse, sweep
from equilibrium import Case, CaseError, NoEquilibrium, Scenario, load_case, solve
from equilibrium.models import spot
from equilibrium.runtime.progress import listening


def load_levels(count=70):
    case = load_case(grid_file("case57"), ["grid.elasticity=0.2", "grid.firms=3"])
    return Case(
        **dict(case)
        | {"scenarios": [Scenario(name=f"s{i}", load_scale=x) for i, x in enumerate(np.linspace(0.6, 1.15, count))]}
    )


VARY = {"pricing.interval": [0.2, 2, 9], "line.*.limit*": [-1, *np.linspace(0.3, 1.3, 11)]}


@pytest.fixture(scope="module")
def serial():
    report = analyse(solve(load_levels())).to_dict()
    assert "kink" in {point["status"] for point in report["points"]}
    return report, sweep(load_case("periodic-five-bus"), VARY).table


def interrupted_at(step, task):
    def listen(name, done, total):
        if name == task and done == step < total:
            raise KeyboardInterrupt

    return listening(listen)


def test_several_cores_give_the_serial_results(serial):
    assert analyse(solve(load_levels(), jobs=2)).to_dict() == serial[0]
    pd.testing.assert_frame_equal(
        sweep(load_case("periodic-five-bus"), VARY, jobs=2).table, serial[1], check_exact=True
    )


def test_a_meta_game_on_several_cores():
    case = load_case("long-term-year", {"market.offer_grid": [0.5, 1]})
    steps = []
    with listening(lambda name, done, total: steps.append(total * (name == "meta-game"))):
        alone = solve(case).meta_game.payoffs
    assert max(steps) > 1
    pd.testing.assert_frame_equal(solve(case, jobs=2).meta_game.payoffs, alone, check_exact=True)


def test_the_first_error_is_the_serial_one():
    scenarios = [Scenario(name=f"s{load}", load={"market": load}) for load in (30, 40, 90, 100)]
    with pytest.raises(NoEquilibrium, match="scenario 's90'"):
        solve(Case(**dict(load_case("scale-economies-stable")) | {"scenarios": scenarios}), jobs=2)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker_gives_the_serial_results(serial):
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "silence_logs": 100,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victims, killed = list(client.run(os.getpid).values()), []

        def kill_midway(name, done, total):
            if name == "scenarios" and done == 4 and not killed:
                killed.append(sum(map(len, client.processing().values())))
                os.kill(victims[0], signal.SIGKILL)

        with listening(kill_midway):
            market = solve(load_levels(), scheduler=cluster.scheduler_address)
        assert killed[0] > 0
        assert analyse(market).to_dict() == serial[0]
        swept = sweep(load_case("periodic-five-bus"), VARY, scheduler=cluster.scheduler_address)
        pd.testing.assert_frame_equal(swept.table, serial[1], check_exact=True)


def test_scenarios_resume_and_a_changed_case_is_refused(serial, tmp_path, monkeypatch):
    folder = tmp_path / "saved"
    with pytest.raises(KeyboardInterrupt), interrupted_at(60, "scenarios"):
        solve(load_levels(), checkpoint=folder)
    with pytest.raises(CaseError, match="have changed"):
        solve(load_case(load_levels(), ["supplier.G1.slope=0.2"]), checkpoint=folder)
    damaged = sorted(folder.iterdir())[0]
    damaged.write_text(damaged.read_text().replace("A", "B"))

    solved, original = [], spot.spot_point
    monkeypatch.setattr(spot, "spot_point", lambda *arguments: solved.append(1) or original(*arguments))
    assert analyse(solve(load_levels(), checkpoint=folder)).to_dict() == serial[0]
    assert len(solved) == 10 + 2
    assert not folder.exists()


def test_a_sweep_resumes(serial, tmp_path):
    case = load_case("periodic-five-bus")
    with pytest.raises(KeyboardInterrupt), interrupted_at(20, "sweep"):
        sweep(case, VARY, checkpoint=tmp_path)
    with pytest.raises(CaseError, match="have changed"):
        sweep(case, VARY | {"pricing.interval": [1, 2, 9]}, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(sweep(case, VARY, checkpoint=tmp_path).table, serial[1], check_exact=True)


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder as Linux does")
def test_the_command_resumes_after_a_kill(tmp_path):
    command = [
        sys.executable,
        "-m",
        "dynamics",
        "sweep",
        "five-bus-firms",
        "--vary",
        "line.*.limit*=0.4:1.4:500",
        "--csv",
        "-",
    ]
    options = {
        "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
        "text": True,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
    }
    with subprocess.Popen(command, **options) as first:
        while not list(tmp_path.glob("*/*/*-0-2.part")) and first.poll() is None:
            time.sleep(0.02)
        first.kill()
    assert first.returncode == -signal.SIGKILL
    changed = subprocess.run([*command, "--resume", "--set", "supplier.P1.slope=1"], **options)
    assert (changed.returncode, "have changed" in changed.stderr) == (2, True)
    resumed = subprocess.run([*command, "--resume"], **options)
    assert "Resumed with" in resumed.stderr
    assert not list(tmp_path.glob("*/*/*.part"))
    expected = sweep(
        load_case("five-bus-firms"), {"line.*.limit*": [float(f"{x:.13g}") for x in np.linspace(0.4, 1.4, 500)[:4]]}
    )
    assert resumed.stdout.startswith(expected.csv_text())
    assert len(resumed.stdout.splitlines()) == 501


@pytest.mark.parametrize(
    "flags", [["--jobs", "-5"], ["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"], ["--scheduler", "nonsense://"]]
)
def test_bad_workers_are_bad_input(run, flags):
    result = run("analyse", "oligopoly", *flags)
    assert (result.exit_code, result.stderr[:6]) == (2, "error:")
