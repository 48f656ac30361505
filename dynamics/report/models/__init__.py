"""What each market model adds to the reports: one file per model, which ends with its `REPORT`."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import pandas as pd

from dynamics.report.content import ModelReport, Section
from equilibrium import Equilibrium, OperatingPoint

# The file for each class of result. Both go by name, so that only the model in use is imported.
REPORT_FILES = {
    "ContractEquilibrium": "forward",
    "FuturesEquilibrium": "futures",
    "TwoSettlementEquilibrium": "two_settlement",
    "TwoSettlementPoint": "two_settlement",
    "LongTermEquilibrium": "long_term",
    "PeriodPoint": "long_term",
    "ExchangeEquilibrium": "exchange",
    "SequenceEquilibrium": "sequence",
    "SequencePoint": "sequence",
}


def model_report(result: Equilibrium | OperatingPoint) -> ModelReport:
    """That of the model which gave this result. A plain `Equilibrium` or `OperatingPoint` adds nothing."""
    for kind in type(result).__mro__:
        if file := REPORT_FILES.get(kind.__name__):
            return import_module(f"{__name__}.{file}").REPORT
    return ModelReport()


def model_sections(market: Equilibrium) -> Iterator[Section]:
    """More sections of the readable reports."""
    return iter(model_report(market).sections(market))


def model_tables(market: Equilibrium) -> dict[str, pd.DataFrame]:
    """More tables to export, whose index means nothing."""
    return model_report(market).tables(market)


def model_data(result: Equilibrium | OperatingPoint) -> dict[str, Any]:
    """More keys of the JSON report, or of one of its points, as plain finite data."""
    report = model_report(result)
    return report.point_data(result) if isinstance(result, OperatingPoint) else report.data(result)
