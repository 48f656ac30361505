"""Simulated markets for `fit`. `python fitting.py` prints the tallies of the verification page."""

import sys
from itertools import product
from pathlib import Path

import numpy as np

from dynamics import fit
from dynamics.studies.fit import episodes

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from observed_markets import observed

RUNS = 50  # of each setting


def monthly_files(days: int, folder: Path) -> list[Path]:
    data = observed(0, days=days)
    for month, rows in data.groupby(data["time"].dt.to_period("M")):
        rows.to_csv(folder / f"{month}.csv", index=False)
    return sorted(folder.glob("*.csv"))


def known_responses() -> None:
    episodes.MOST_SURROGATES = 1  # this table does not use the episodes
    print("| response | minutes | response within 20% | time within 30% | response in range | time in range |")
    for setting, (response, minutes) in enumerate(product((-0.3, -1.2), (2, 5, 10))):
        found = [fit(observed(100 * setting + run, response, minutes, wild=run % 2)) for run in range(RUNS)]
        counts = np.sum(
            [
                (
                    abs(f.response / response - 1) <= 0.2,
                    abs((f.response_time or 0) / minutes - 1) <= 0.3,
                    f.response_range[0] <= response <= f.response_range[1],
                    f.response_time_range[0] <= minutes <= f.response_time_range[1],
                )
                for f in found
            ],
            axis=0,
        )
        print(f"| {response} | {minutes} | " + " | ".join(f"{count} of {RUNS}" for count in counts) + " |", flush=True)


def false_findings() -> None:
    episodes.MOST_SURROGATES = 199
    found = [fit(observed(1000 + run, response=0, wild=run % 2)) for run in range(2 * RUNS)]
    responses, swings = sum(f.responds for f in found), sum(len(f.episodes) > 0 for f in found)
    print(
        f"Of {len(found)} markets with no response and no cycle, {responses} show a response and {swings} an episode."
    )


if __name__ == "__main__":
    known_responses()
    false_findings()
