"""`pricechase fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dynamics.cli.console import Full, Outputs, reporting, say


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The heading of the {meaning}, if it is not recognised.")


def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="CSV files or workbooks, in any order.")],
    region: Annotated[
        str | None, typer.Option(metavar="NAME", help="The region, where the files hold several.")
    ] = None,
    time: Annotated[str | None, _column("times")] = None,
    price: Annotated[str | None, _column("prices")] = None,
    demand: Annotated[str | None, _column("demand")] = None,
    clip: Annotated[str, typer.Option(metavar="LOW:HIGH", help="Prices are clipped to this range.")] = "-100:300",
    json: Annotated[str | None, typer.Option(metavar="FILE", help="Write the JSON report; - prints it alone.")] = None,
    report: Annotated[str | None, typer.Option(metavar="FILE.html", help="Write the report as one page.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="CASE.toml", help="Write a case with the fitted demand.")] = None,
    case: Annotated[str | None, typer.Option("--case", metavar="CASE", help="Your own supply, for --out.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="PATH=VALUE", help="Change a value of the case for --out.")
    ] = None,
    full: Full = False,
) -> None:
    """Measure how much demand responds to the price, and how fast, from published prices and demand."""
    from dynamics.api import fit as api
    from equilibrium import Case, CaseError, load_case
    from equilibrium.io.writing import check_new_case, write_case

    with reporting():
        if (case or settings) and not out:
            raise CaseError("--case and --set shape the case that --out writes; give --out too")
        supply = load_case(case) if case else None
        inputs: list[Case | Path] = [*files, *filter(None, [supply])]
        outputs = Outputs(*inputs, json=json, report=report)
        if out and check_new_case(out, *inputs) in [Path(path).resolve() for path in (json, report) if path]:
            raise CaseError(f"{out}: two outputs have this name")
        try:
            low, high = map(float, clip.split(":"))
        except ValueError:
            raise CaseError(f"--clip {clip}: write LOW:HIGH, as in -100:300") from None
        found = api.fit(files, region=region, time=time, price=price, demand=demand, clip=(low, high))
        if out:
            write_case(out, load_case(found.to_case(supply), settings or ()))
        outputs.emit(found, full)
        if out:
            say(f"Wrote {out}")
