"""Sizes far beyond real use, which are refused before any work is spent on them."""

from collections.abc import Mapping

from equilibrium.runtime.errors import CaseError

MOST_BYTES = 200_000_000  # of a file, and of a workbook or a network once unpacked
MOST_TOML_BYTES = 50_000_000
MOST_CELLS = 20_000_000  # of one table
MOST_ROWS = {
    "bus": 200_000,
    "line": 400_000,
    "link": 10_000,
    "area": 200,
    "supplier": 100_000,
    "consumer": 200_000,
    "storage": 100_000,
    "scenario": 100_000,
    "shock": 100_000,
    "crossing": 100_000,
}
MOST_RESULTS = 100_000_000  # scenarios × (buses + lines + participants)
MOST_PROBLEMS = 200  # that are worth explaining at one time


def check_bytes(size: int, most: int = MOST_BYTES, what: str = "the file") -> None:
    if size > most:
        raise CaseError(f"{what} has {size / 1e6:,.1f} MB, and the limit is {most / 1e6:,.0f} MB")


def check_rows(counts: Mapping[str, int]) -> None:
    """`counts` are rows by table."""
    problems = [
        f"{table}: {count:,} rows are more than the limit of {MOST_ROWS[table]:,}"
        for table, count in counts.items()
        if count > MOST_ROWS[table]
    ]
    scenarios = counts.get("scenario", 0)
    size = sum(counts.get(table, 0) for table in ("bus", "line", "link", "supplier", "storage", "consumer"))
    if not problems and scenarios * size > MOST_RESULTS:
        problems.append(
            f"scenario: {scenarios:,} scenarios of {size:,} buses, lines and participants are more than the limit of "
            f"{MOST_RESULTS:,} results; split the scenarios over several cases"
        )
    if problems:
        raise CaseError(*problems)
