"""An analysis as tidy tables, with one row per point and bus, participant, line or mode."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from dynamics.report.firms import has_gains
from dynamics.report.models import model_tables
from dynamics.report.recovery import recovery_table
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium import OperatingPoint


def bus_table(point: OperatingPoint) -> pd.DataFrame:
    parts = {
        "price": point.prices,
        "energy": point.prices - point.congestion_prices,
        "congestion": point.congestion_prices,
    }
    return pd.DataFrame(parts).reset_index()


def participant_table(point: OperatingPoint) -> pd.DataFrame:
    state, names = point.description.state, point.quantities.index
    participants = state.participants
    firsts = 0, participants.suppliers, participants.first_consumer, len(names)
    columns = {
        "kind": np.repeat(["supplier", "storage", "consumer"], np.diff(firsts)).tolist(),
        "bus": [state.network.buses[bus] for bus in participants.bus],
        "firm": [participants.firms[firm] if firm >= 0 else "" for firm in participants.firm],
        "quantity": point.quantities,
        "forward": point.forward,
        "rho": point.rho,
        "markup": point.markups,
        "tau": state.tau,
        "at_limit": names.isin(point.at_limit),
    }
    return pd.DataFrame(columns, names).reset_index()


def line_table(point: OperatingPoint) -> pd.DataFrame:
    flows = point.flows
    columns = {"flow": flows, "limit": point.description.clearing.branch_limits, "shadow_price": point.line_prices}
    return pd.DataFrame(columns).assign(binding=flows.index.isin(point.binding_lines)).reset_index()


class StabilityTables(Mapping[str, pd.DataFrame]):
    """Each table is built only when it is asked for."""

    def __init__(self, stability: Analysis) -> None:
        def stacked(table: Callable[[PointStability], pd.DataFrame]) -> Callable[[], pd.DataFrame]:
            def build() -> pd.DataFrame:
                parts = {name: table(result) for name, result in stability.points.items()}
                return pd.concat(parts, names=["point", None]).reset_index("point").reset_index(drop=True)

            return build

        def firms() -> pd.DataFrame:
            stability.examined()
            return stacked(lambda result: result.point.firm_table(has_gains(result.point)).reset_index())()

        def notes() -> pd.DataFrame:
            rows = [("warning", text) for text in stability.warnings] + [
                ("assumption", t) for t in stability.assumptions
            ]
            return pd.DataFrame(rows, columns=["kind", "text"])

        self._builders: dict[str, Callable[[], pd.DataFrame]] = {
            "summary": lambda: stability.summary.reset_index(),
            "buses": stacked(lambda result: bus_table(result.point)),
            "participants": stacked(lambda result: participant_table(result.point)),
            "firms": firms,
            "lines": stacked(lambda result: line_table(result.point)),
            "modes": stacked(lambda result: result.modes),
            "recovery": lambda: recovery_table(stability),
            "sensitivities": lambda: stability.worst.sensitivities.reset_index(),
            **{name: table.copy for name, table in model_tables(stability.equilibrium).items()},
            "notes": notes,
        }

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._builders[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._builders

    def __iter__(self) -> Iterator[str]:
        return iter(self._builders)

    def __len__(self) -> int:
        return len(self._builders)
