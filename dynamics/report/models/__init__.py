"""What each market model adds to the reports."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dynamics.report.content import Section
from equilibrium import Equilibrium, OperatingPoint


def model_sections(market: Equilibrium) -> Iterator[Section]:
    """More sections of the readable reports."""
    return market._sections()


def model_tables(market: Equilibrium) -> dict[str, pd.DataFrame]:
    """More tables to export, whose index means nothing."""
    return market._tables()


def model_data(result: Equilibrium | OperatingPoint) -> dict[str, Any]:
    """More keys of the JSON report, or of one of its points, as plain finite data."""
    return result._data()
