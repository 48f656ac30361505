"""The `pricechase` command: arguments in, a library call, output out.

The libraries are imported inside each command, so that `--help` is quick.
"""

import atexit
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dynamics.cli.console import NOT_STABLE, Full, Outputs, guarded, reporting, say, spread
from dynamics.cli.fitting import fit

if TYPE_CHECKING:
    from equilibrium import Case

NEW_OBJECTS = 200_000  # between two collections of garbage; Python's 700 make imports and large cases a fifth slower

app = typer.Typer(
    help="Where an electricity market settles, whether it stays there, and who drives its swings.",
    epilog="Exit codes: 0 done; 1 not stable, under --check; 2 bad input; 3 no equilibrium; 4 unexpected error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Source = Annotated[
    str, typer.Argument(metavar="CASE", help="A TOML file, workbook, CSV folder, grid file, OMIE file or bundled case.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a case value, as in grid.firms=4 or line.*.limit*=0.7."),
]
Point = Annotated[str | None, typer.Option(metavar="NAME", help="The scenario, path or period. Default: the first.")]
Csv = Annotated[str | None, typer.Option(metavar="FILE", help="Write the table; - prints it alone.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Cores to work on; 0 for all.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the work that an interrupted run saved.")]
KeepGoing = Annotated[
    bool, typer.Option("--keep-going", help="Go on past scenarios that have no answer, and report them as such.")
]
Json = Annotated[str | None, typer.Option(metavar="FILE", help="Write the JSON report; - prints it alone.")]
Xlsx = Annotated[str | None, typer.Option(metavar="FILE", help="Write every table to a workbook.")]
Plot = Annotated[str | None, typer.Option(metavar="FILE", help="Write a plot: .png, .svg or .pdf.")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pricechase {version('pricechase')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that belong to no command."""


def _load(source: str, settings: list[str] | None) -> "Case":
    from equilibrium import load_case

    return load_case(source, settings or ())


@app.command("analyze", hidden=True)
@app.command()
def analyse(
    source: Source,
    settings: Settings = None,
    json: Json = None,
    report: Annotated[str | None, typer.Option(metavar="FILE.html", help="Write the whole report as one page.")] = None,
    csv: Csv = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="The table for --csv. Default: summary.")] = None,
    xlsx: Xlsx = None,
    mat: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the worst point's linear model for MATLAB.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 unless it is a stable equilibrium, if only a local one.")
    ] = False,
    nash: Annotated[
        bool, typer.Option("--nash", help="Look for large moves that pay at every point; --check then fails on any.")
    ] = False,
    keep_going: KeepGoing = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    full: Full = False,
) -> None:
    """Find the equilibrium, and judge its stability."""
    from dynamics.api import stability as api
    from equilibrium import solve
    from equilibrium.runtime.progress import tracked

    with reporting(), spread("analyse", source, jobs, scheduler, resume):
        case = _load(source, settings)
        outputs = Outputs(case, json=json, csv=csv, xlsx=xlsx, mat=mat, report=report)
        market = solve(case, keep_going=keep_going)
        holds = [point.nash for point in tracked(market.points.values(), "large moves")] if nash else []
        stability = api.analyse(market)
        outputs.emit(stability, full, table)
    fails = check and case.pricing.withstand is not None and stability.recovery.status == "fails"
    if fails or (check and (stability.verdict != "stable" or market.caveats or False in holds)):
        raise typer.Exit(NOT_STABLE)


@app.command()
def simulate(
    source: Source,
    settings: Settings = None,
    point: Point = None,
    until: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="Default: until the slowest mode has shown.")
    ] = None,
    start: Annotated[
        list[str] | None, typer.Option(metavar="NAME=MW", help="Start a participant at another quantity.")
    ] = None,
    demand_noise: Annotated[float, typer.Option(metavar="SHARE", help="Standard deviation of demand, as in 0.01.")] = 0,
    wind_noise: Annotated[float, typer.Option(metavar="SHARE", help="Standard deviation of each bus's wind.")] = 0,
    noise_time: Annotated[float, typer.Option(metavar="MINUTES", help="Correlation time of the noise.")] = 10,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the noise.")] = 0,
    csv: Csv = None,
    xlsx: Xlsx = None,
    plot: Plot = None,
    keep_going: KeepGoing = False,
    full: Full = False,
) -> None:
    """Follow the response to the case's shocks, or else to a 2% demand step."""
    from dynamics.api import trajectory as api
    from equilibrium import solve

    with reporting():
        case = _load(source, settings)
        outputs = Outputs(case, csv=csv, xlsx=xlsx, plot=plot)
        displaced = dict(map(_named_number, start or ()))
        noise = api.Noise(demand=demand_noise, wind=wind_noise, minutes=noise_time, seed=seed)
        noisy = noise if noise.demand or noise.wind else None
        chosen = solve(case, keep_going=keep_going).point_named(point)
        trajectory = api.simulate(chosen, until, start=displaced, noise=noisy)
        outputs.emit(trajectory, full)
        if trajectory.stopped:
            say(trajectory.stopped)


def _named_number(text: str) -> tuple[str, float]:
    from equilibrium import CaseError

    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise CaseError(f"--start {text}: write NAME=MW, as in G1=120") from None


@app.command()
def sweep(
    source: Source,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="PATH=FROM:TO:COUNT",
            help="A value to sweep, over a range or a list such as 5,15,30; give one or two.",
        ),
    ],
    settings: Settings = None,
    recovery: Annotated[bool, typer.Option("--recovery", help="Also find each shock margin, and plot that.")] = False,
    csv: Csv = None,
    xlsx: Xlsx = None,
    plot: Plot = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The table's column for --plot to draw, such as mean_price.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    full: Full = False,
) -> None:
    """Judge stability over one value (a root locus) or two (a map)."""
    from dynamics.api import sweeps as api
    from dynamics.studies.sweeps import check_column, sweep_columns
    from equilibrium import CaseError

    with reporting(), spread("sweep", source, jobs, scheduler, resume):
        case = _load(source, settings)
        outputs = Outputs(case, csv=csv, xlsx=xlsx, plot=plot)
        ranges = _ranges(vary)
        if column is not None:
            check_column(column, sweep_columns(case, list(ranges), recovery))
            if plot is None:
                raise CaseError("--column chooses what --plot draws, so add --plot FILE")
        outputs.emit(api.sweep(case, ranges, recovery=recovery), full, column=column)


def _ranges(texts: list[str]) -> dict[str, list[float]]:
    from equilibrium import CaseError

    ranges = {}
    for text in texts:
        path, _, span = (part.strip() for part in text.partition("="))
        if path in ranges:
            raise CaseError(f"--vary {text}: {path} is varied twice")
        ranges[path] = _values(text, span)
    return ranges


def _values(text: str, span: str) -> list[float]:
    """FROM:TO:COUNT, or a list, which is put in rising order so that boundaries lie between neighbours."""
    import numpy as np

    from dynamics.studies.sweeps import check_size
    from equilibrium import CaseError

    try:
        if ":" in span:
            first, last, count = span.split(":")
            given, size = np.array([float(first), float(last)]), int(count)
        else:
            given = np.unique([float(value) for value in span.removeprefix("[").removesuffix("]").split(",")])
            size = len(given)
    except ValueError:
        forms = "PATH=FROM:TO:COUNT, as in pricing.interval=1:30:59, or a list, as in pricing.interval=5,15,30"
        raise CaseError(f"--vary {text}: write {forms}") from None
    if size < 1 or not np.abs(given).max() < 1e15:
        raise CaseError(f"--vary {text}: the values should be finite" + ", and COUNT at least 1" * (":" in span))
    check_size([size])
    return [float(f"{value:.13g}") for value in (np.linspace(given[0], given[1], size) if ":" in span else given)]


@app.command()
def compare(
    first: Annotated[str, typer.Argument(metavar="A", help="A case.")],
    second: Annotated[str, typer.Argument(metavar="B", help="Another, or the same with --set-b.")],
    settings: Settings = None,
    set_a: Annotated[list[str] | None, typer.Option(metavar="PATH=VALUE", help="As --set, for A alone.")] = None,
    set_b: Annotated[list[str] | None, typer.Option(metavar="PATH=VALUE", help="As --set, for B alone.")] = None,
    csv: Csv = None,
    xlsx: Xlsx = None,
    keep_going: KeepGoing = False,
    full: Full = False,
) -> None:
    """Set two cases side by side, on price, welfare, speed and margin."""
    from dynamics.api import comparison as api

    with reporting():
        a, b = (_load(source, [*(settings or ()), *(own or ())]) for source, own in ((first, set_a), (second, set_b)))
        outputs = Outputs(a, b, csv=csv, xlsx=xlsx)
        outputs.emit(api.compare(a, b, keep_going=keep_going), full)


@app.command()
def merger(
    source: Source,
    firms: Annotated[list[str], typer.Argument(metavar="FIRM FIRM...", help="The firms that merge.")],
    settings: Settings = None,
    json: Json = None,
    csv: Csv = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help="The table for --csv. Default: merger.")] = None,
    xlsx: Xlsx = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    resume: Resume = False,
    full: Full = False,
) -> None:
    """Screen a merger: its effect on concentration, prices, welfare and stability."""
    from dynamics.api import merger as api

    with reporting(), spread("merger", source, jobs, scheduler, resume):
        case = _load(source, settings)
        outputs = Outputs(case, json=json, csv=csv, xlsx=xlsx)
        outputs.emit(api.merger(case, firms), full, table)


app.command()(fit)


@app.command()
def equations(
    source: Source,
    settings: Settings = None,
    point: Point = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    symbols: Annotated[bool, typer.Option("--symbols", help="Keep the parameters as symbols.")] = False,
    keep_going: KeepGoing = False,
) -> None:
    """Print T, C, D and rho, the equilibrium and the stability condition of a small market."""
    from dynamics.api import equations as api
    from equilibrium import solve

    with reporting():
        case = _load(source, settings)
        result = api.equations(solve(case, keep_going=keep_going).point_named(point), symbols)
        print(result.to_latex() if latex else result)


@app.command()
def cases(settings: Annotated[list[str] | None, typer.Option("--set", hidden=True)] = None) -> None:
    """List the bundled cases."""
    from equilibrium.io.loading import bundled_cases
    from equilibrium.io.toml import read_toml

    for name, path in bundled_cases().items():
        print(f"{name:<26}{read_toml(path)['description']}")


@app.command()
def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A .toml or .xlsx file, or a folder for CSV tables.")],
    source: Annotated[str, typer.Option("--from", metavar="CASE", help="The case to start from.")] = "oligopoly",
    settings: Settings = None,
) -> None:
    """Write a case out to edit."""
    from equilibrium.io.writing import write_case

    with reporting():
        case = _load(source, settings)
        write_case(file, case)
        say(f"Wrote {file}")


def main() -> None:
    gc.set_threshold(NEW_OBJECTS)
    atexit.register(gc.freeze)  # nothing needs collecting when the process is about to end
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal without Greek letters should not end the run
            stream.reconfigure(errors="replace")
    with guarded():
        app(prog_name="pricechase")
