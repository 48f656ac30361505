"""Cores, clusters and checkpoints give what a serial run gives."""

import os
import signal
import subprocess
import sys
import threading
from functools import cache

import pytest
from markets import grid_file
from sequences import hourly

from dynamics import analyse, merger, sweep
from equilibrium import Case, CaseError, NoEquilibrium, Scenario, load_case, solve
from equilibrium.models import spot
from equilibrium.runtime import checkpoint, cores
from equilibrium.runtime.checkpoint import Checkpoint
from equilibrium.runtime.progress import listening
from equilibrium.runtime.workers import Workers

VARY = {"pricing.interval": [0.2, 9], "line.*.limit*": [-1, 0.3, 0.8, 1.3]}
FIRMS = [{"name": name, "intercept": 10 + 5 * k, "slope": 0.2, "max": 300} for k, name in enumerate("ABC")]
STORE = {"name": "S", "power": 10, "energy": 30, "charge_efficiency": 0.9}


def at_loads(case, scales):
    return Case(**dict(case) | {"scenarios": [Scenario(name=f"s{i}", load_scale=x) for i, x in enumerate(scales)]})


@cache
def load_levels():
    case = at_loads(load_case(grid_file("case57"), ["grid.elasticity=0.2", "grid.firms=3"]), [0.6, 0.8, 1.0, 1.15])
    return Case(**dict(case) | {"scenarios": [*case.scenarios, Scenario(name="s4", load={"4": 1e6})]})


def linked(loads=(0, 120, 60, 150), **market):
    case = hourly(loads, [FIRMS[0] | {"ramp_limit": 0.3}, *FIRMS[1:]], [STORE], conjecture="residual", **market)
    return Case.parse(case.model_dump(by_alias=True) | {"consumer": [{"name": "D", "intercept": 100, "slope": -0.5}]})


def cycling():
    return at_loads(load_case("stable-but-cycles"), [1, 1.001])


def points_of(market):
    return [
        (p.name, p.probability, p.status, p.warnings, p.cost, [*p.prices], [*p.quantities], [*p.rho], p.at_limit)
        for p in market.points.values()
    ]


def scenarios(**options):
    stability = analyse(solve(load_levels(), keep_going=True, **options))
    assert {"kink", "exact", "unsolved"} == set(stability.summary["status"])
    return points_of(stability.equilibrium), stability.summary.to_csv(), stability.assumptions


def windows(**options):
    market = solve(linked(window=2), **options)
    stores = market.storage.to_csv(), [*market.initial_levels], market.residual
    return points_of(market), stores, market.assumptions, analyse(market).summary.to_csv()


def recovery(**options):
    stability = analyse(solve(cycling()), **options)
    assert stability.recovery is stability.weakest.recovery
    return dict(stability.recoveries)


def map_of_two(**options):
    result = sweep(load_case("periodic-five-bus"), VARY, **options)
    return result.table.to_csv(), result.solves


def speeds(**options):
    result = sweep(load_case("periodic-monopoly"), {"consumer.*.tau": [0.07, 30, 0.03, 70]}, **options)
    assert len(result.boundaries) > 1
    return result.table.to_csv(), result.boundaries.to_csv(), result.solves


def merged(**options):
    return merger(at_loads(load_case("oligopoly"), [0.9, 1.1]), "G1", "G2", **options).to_dict()


def merged_in_sequence(**options):
    return merger(linked((0, 120)), "A", "B", **options).to_dict()


def meta_game(**options):
    case = load_case("long-term-year", {"market.offer_grid": [0.5, 1]})
    return solve(case, **options).meta_game.payoffs.to_csv()


STUDIES = {  # with a step at which to interrupt each
    scenarios: ("scenarios", 2),
    windows: ("windows", 1),
    recovery: ("recovery", 1),
    map_of_two: ("sweep", 4),
    speeds: ("boundaries", 1),
    merged: ("best responses", 1),
    merged_in_sequence: ("periods' games", 1),
}


@cache
def serial(study):
    return study()


def interrupt(study, folder, jobs=1):
    def listen(name, done, total):
        if (name, done) == STUDIES[study] and done < total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), listening(listen):
        study(jobs=jobs, checkpoint=folder)


@pytest.fixture
def workers_first(monkeypatch):
    """Workers start at once, and the main process leaves them all but the first piece of each task."""
    take, begun = cores._Backlog.take, set()

    def taken(backlog, count):
        if threading.current_thread() is threading.main_thread():
            count = 0 if backlog in begun else 1
            begun.add(backlog)
        return take(backlog, count)

    monkeypatch.setattr(cores, "START_AFTER", 0)
    monkeypatch.setattr(cores._Backlog, "take", taken)
    return lambda: monkeypatch.setattr(cores._Backlog, "take", take)


@pytest.mark.thorough
def test_several_cores_give_the_serial_results_even_if_a_worker_is_killed(workers_first, monkeypatch, caplog):
    import psutil

    expected, before = list(map(serial, STUDIES)), set(psutil.Process().children())
    with Workers(jobs=2).on():
        assert [study() for study in STUDIES] == expected
        too_much = [Scenario(name=f"s{load}", load={"market": load}) for load in (30, 40, 90, 100)]
        with pytest.raises(NoEquilibrium, match="scenario 's90'"):
            solve(Case(**dict(load_case("scale-economies-stable")) | {"scenarios": too_much}))
        assert not caplog.text

        (worker,) = (p for p in set(psutil.Process().children()) - before if "LokyProcess" in " ".join(p.cmdline()))
        call = cores.Cores._call

        def killed_with_pieces(self, pool, function, *arguments):
            if function is cores._run:
                worker.kill()
                workers_first()
            return call(self, pool, function, *arguments)

        monkeypatch.setattr(cores.Cores, "_call", killed_with_pieces)
        assert scenarios() == serial(scenarios)
    assert "the work goes on without one worker" in caplog.text


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker_gives_the_serial_results():
    from distributed import LocalCluster

    quiet = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, host="127.0.0.1", **quiet) as cluster:
        lost = []

        def lose_a_worker(name, done, total):
            if name == "scenarios" and done == 1 and not lost:
                lost.append(max(cluster.workers.values(), key=lambda worker: len(worker.state.tasks)))
                cluster.sync(lost[0].close, executor_wait=False)

        with listening(lose_a_worker):
            assert merged(scheduler=cluster.scheduler_address) == serial(merged)
        assert len(cluster.scheduler.workers) == 1
        for study in (windows, recovery, map_of_two):
            assert study(scheduler=cluster.scheduler_address) == serial(study)


@pytest.mark.thorough
def test_a_meta_game_on_several_cores(workers_first):
    assert meta_game(jobs=2) == meta_game()


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("study", STUDIES)
def test_a_study_resumes_and_small_work_is_offered_to_workers_but_starts_none(study, tmp_path, monkeypatch):
    offers, offer = [], cores.Cores._offer
    monkeypatch.setattr(cores, "START_AFTER", 1000)
    monkeypatch.setattr(cores.Cores, "_new_pool", lambda self: offers.append("started"))
    monkeypatch.setattr(cores.Cores, "_offer", lambda *arguments: offers.append(offer(*arguments)))
    interrupt(study, tmp_path, jobs=0)
    assert study(jobs=3, checkpoint=(saved := Checkpoint(tmp_path))) == serial(study)
    assert saved.reused >= STUDIES[study][1]
    assert set(offers) == {None}


def test_only_what_is_missing_or_damaged_is_solved_again(tmp_path, monkeypatch):
    expected, folder = serial(scenarios), tmp_path / "saved"
    interrupt(scenarios, folder)
    damaged = sorted(folder.iterdir())[0]
    damaged.write_text(damaged.read_text().replace("A", "B"))
    solved, original = [], spot.spot_point
    monkeypatch.setattr(spot, "spot_point", lambda *arguments: solved.append(arguments[1]) or original(*arguments))
    assert scenarios(checkpoint=folder) == expected
    assert solved == ["s0", "s2", "s3", "s4"]
    assert not folder.exists()


def test_a_saved_window_replaces_its_games(tmp_path):
    interrupt(windows, tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_other_inputs_and_other_versions_are_refused(tmp_path, monkeypatch):
    case = load_case("periodic-five-bus")
    interrupt(map_of_two, tmp_path)
    files = sorted(tmp_path.iterdir())
    with pytest.raises(CaseError, match="the sweep's arguments have changed"):
        sweep(case, VARY | {"pricing.interval": [1, 9]}, checkpoint=tmp_path)
    with pytest.raises(CaseError, match="the case or its settings have changed"):
        sweep(load_case(case, ["pricing.delay=1"]), VARY, checkpoint=tmp_path)
    for other in (windows, recovery, merged):
        with pytest.raises(CaseError, match="the case or its settings have changed"):
            other(checkpoint=tmp_path)
    assert solve(case, checkpoint=tmp_path).points  # an earlier step of the same script
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99.0")
    with pytest.raises(CaseError, match=r"was saved by pricechase \d.*, and this is 99.0"):
        map_of_two(checkpoint=tmp_path)
    assert sorted(tmp_path.iterdir()) == files


def test_an_interrupt_while_writing_loses_nothing_and_leaves_no_draft(tmp_path, monkeypatch):
    replace = checkpoint.Path.replace

    def interrupted_once(*arguments):
        monkeypatch.setattr(checkpoint.Path, "replace", replace)
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Path, "replace", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        map_of_two(checkpoint=tmp_path)
    assert [file.name.rpartition("_")[2] for file in tmp_path.iterdir()] == ["0-2.part"]


def test_a_folder_that_cannot_be_written_is_an_error_and_no_row_of_the_sweep(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CaseError, match="work cannot be saved in"):
        sweep(load_case("oligopoly"), {"supplier.G1.slope": [0.1]}, checkpoint=tmp_path / "file")


KILLS_ITSELF = """
import os, signal
from dynamics.cli import console, main
from equilibrium.runtime.checkpoint import Checkpoint
console.SAVE_AFTER, write = 0, Checkpoint.write
Checkpoint.write = lambda *arguments: (write(*arguments), os.kill(os.getpid(), signal.SIGKILL))
main()
"""


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache folder as Linux does")
def test_the_command_resumes_after_a_kill(run, tmp_path, monkeypatch):
    command = ["sweep", "five-bus-firms", "--vary", "line.*.limit*=0.4:1.4:3", "--csv", "-"]
    first = subprocess.run(
        [sys.executable, "-c", KILLS_ITSELF, *command], env=os.environ | {"XDG_CACHE_HOME": tmp_path}
    )
    assert first.returncode == -signal.SIGKILL
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / name)
    changed = run(*command, "--resume", "--set", "supplier.P1.slope=1")
    assert (changed.exit_code, "have changed" in changed.stderr) == (2, True)
    resumed = run(*command, "--resume")
    assert "Resumed with 1 " in resumed.stderr
    assert not list(tmp_path.glob("*/*"))
    assert resumed.stdout == run(*command).stdout


@pytest.mark.parametrize(
    ("command", "last", "saved"),
    [
        (["merger", "oligopoly", "G1", "G2"], "dynamics.api.merger.Merger.json_text", 5),
        (["analyse", "stable-but-cycles"], "dynamics.studies.analysis.find_remedies", 2),
    ],
)
def test_ctrl_c_saves_what_a_command_has_done(run, monkeypatch, command, last, saved):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("dynamics.studies.analysis.find_remedies", lambda *arguments: [])
    expected = run(*command, "--json", "-").stdout
    with monkeypatch.context() as patch:
        patch.setattr(last, interrupted)
        stopped = run(*command, "--json", "-")
    assert (stopped.exit_code, stopped.stdout, "--resume" in stopped.stderr) == (130, "", True)
    resumed = run(*command, "--json", "-", "--resume")
    assert (resumed.stdout, f"Resumed with {saved} " in resumed.stderr) == (expected, True)


@pytest.mark.parametrize(
    "flags", [["--jobs", "-5"], ["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"], ["--scheduler", "nonsense://"]]
)
def test_bad_workers_are_bad_input(run, flags):
    result = run("analyse", "oligopoly", *flags)
    assert (result.exit_code, result.stderr[:6]) == (2, "error:")
