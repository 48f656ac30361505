"""The solved long-term model: its tables, and what it adds to the reports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.models.long_term.iteration import WINDOW
from equilibrium.models.long_term.meta_game import MetaGame
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.section import Section
from equilibrium.runtime.wording import counted, number
from equilibrium.solvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class Period:
    """How one period's iteration went. Arrays run over the strategic firms."""

    firms: Sequence[str]
    hours: float
    converged: bool
    smoothing: float
    spectral_radius: float | None  # None if no fixed point is known
    smoothing_limit: float | None
    path: Floats
    cycle_length: int | None
    offers: Floats
    outputs: Floats
    profits: Floats

    @property
    def swing(self) -> Floats:
        """One turn of the cycle, or else the last steps."""
        return self.path[-(self.cycle_length or WINDOW) :]

    def data(self) -> dict[str, Any]:
        def by_firm(values: Floats) -> dict[str, Any]:
            return dict(zip(self.firms, values.T.tolist(), strict=True))

        iteration = {
            "converged": self.converged,
            "steps": len(self.path) - 1,
            "smoothing": self.smoothing,
            "spectral_radius": self.spectral_radius,
            "smoothing_limit": self.smoothing_limit,
            "path": by_firm(self.path.round(6)),
            "cycle": by_firm(self.swing) if self.cycle_length else None,
        }
        outcome = {"hours": self.hours, "offers": by_firm(self.offers), "profits": by_firm(self.profits)}
        return outcome | {"iteration": iteration}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongTermEquilibrium(Equilibrium):
    """One point for each period, with the iteration that led there and the meta-game if it was asked for."""

    meta_game: MetaGame | None
    _theta: Mapping[str, float]
    _periods: Mapping[str, Period]

    @property
    def converged(self) -> bool:
        """Whether the iteration converged in every period."""
        return all(period.converged for period in self._periods.values())

    @property
    def smoothing_limit(self) -> float | None:
        """The least of the periods' limits on α. None if some period has no known fixed point."""
        limits = self.iteration["smoothing_limit"]
        return None if limits.isna().any() else float(limits.min())

    @property
    def iteration(self) -> pd.DataFrame:
        """One row per period."""
        rows = [
            (p.hours, p.converged, len(p.path) - 1, p.smoothing, p.spectral_radius, p.smoothing_limit, p.cycle_length)
            for p in self._periods.values()
        ]
        columns = ["hours", "converged", "steps", "smoothing", "spectral_radius", "smoothing_limit", "cycle_length"]
        table = pd.DataFrame(rows, pd.Index(self._periods, name="point"), columns)
        return table.astype({"spectral_radius": float, "smoothing_limit": float, "cycle_length": "Int64"})

    @property
    def path(self) -> pd.DataFrame:
        """The MW that each firm offers, by period and step."""
        firms = pd.Index(self._theta, name="firm")
        paths = {name: pd.DataFrame(period.path, columns=firms) for name, period in self._periods.items()}
        return pd.concat(paths, names=["point", "step"])

    @property
    def offers(self) -> pd.DataFrame:
        """The MW that each firm finally offers in each period."""
        return self._by_firm("offers")

    @property
    def profits(self) -> pd.DataFrame:
        """Each firm's profit in each period, $/h."""
        return self._by_firm("profits")

    def _by_firm(self, attribute: str) -> pd.DataFrame:
        rows = np.array([getattr(period, attribute) for period in self._periods.values()])
        return pd.DataFrame(rows, pd.Index(self._periods, name="point"), pd.Index(self._theta, name="firm"))

    @property
    def doubt(self) -> str | None:
        return _doubt(self._periods)

    def _data(self) -> dict[str, Any]:
        return {
            "converged": self.converged,
            "smoothing_limit": self.smoothing_limit,
            "offer": dict(self._theta),
            "meta_game": self.meta_game and self.meta_game._data(),
        }

    def _sections(self) -> Iterator[Section]:
        if self._theta:
            yield self._firms()
            yield from self._iteration()
        if self.meta_game:
            yield from self.meta_game._sections()

    def _firms(self) -> Section:
        hours = self.iteration["hours"]
        price = hours @ self.prices.iloc[:, 0] / hours.sum()
        table = pd.DataFrame(
            {
                "θ": pd.Series(self._theta),
                "mean offer (MW)": hours @ self.offers / hours.sum(),
                "mean output (MW)": hours @ self._by_firm("outputs") / hours.sum(),
                "profit ($)": hours @ self.profits,
            }
        )
        span = f"{counted(len(hours), 'period')} and {number(hours.sum(), 6)} h"
        text = f"Over {span}, the mean price is {number(price, 6)} $/MWh."
        return Section("Firms", [text], table.rename_axis("firm").reset_index(), noun="firm")

    def _iteration(self) -> Iterator[Section]:
        table = self.iteration
        order = np.lexsort((-table["spectral_radius"].fillna(np.inf), table["converged"]))
        name = table.index[order[0]]
        period, at = self._periods[name], f" at {name}" * (len(table) > 1)
        text = [f"It converged in {table['converged'].sum():,} of {counted(len(table), 'period')}."]
        if (limit := self.smoothing_limit) is not None:
            text.append(f"Near the fixed points it converges for any smoothing below {number(limit)}.")
        shown = table.drop(columns=["hours", "cycle_length"]).rename(columns=lambda key: key.replace("_", " "))
        shown["converged"] = np.where(table["converged"], "yes", "no")
        yield Section("Iteration", text, shown.reset_index(), ranking=order, ranked_by="slowest", noun="period")

        last = len(period.path) - 1
        if period.converged:
            title, text = "Path", ["The offers, from the price-taking outputs to the fixed point:"]
            steps = sorted({0, last, *(2**k for k in range(10) if 2**k < last)})
        else:
            title, text = "Cycle", [f"The offers {_motion(period)}:"]
            steps = list(range(last + 1 - len(period.swing), last + 1))
        path = pd.DataFrame(period.path[steps], pd.Index(steps, name="step"), [f"{f} (MW)" for f in period.firms])
        yield Section(title + at, text, path.reset_index(), noun="step")


def _doubt(periods: Mapping[str, Period]) -> str | None:
    failed = [name for name, period in periods.items() if not period.converged]
    if not failed:
        return None
    where = f" in {len(failed):,} of {counted(len(periods), 'period')}" * (len(periods) > 1)
    return f"The iteration did not converge{where}, so what follows is not an equilibrium{' there' * bool(where)}."


def unsettled_warning(period: Period) -> str:
    """Why a period did not settle. It holds no figure of its own, so that periods alike share one warning."""
    if period.smoothing_limit is None:
        cause = "No smoothing that was tried converges; a best quantity may jump across the point of rest"
    elif period.smoothing >= period.smoothing_limit:
        cause = "The smoothing is not below smoothing_limit; lower market.smoothing, or leave it out"
    else:
        cause = "Another smoothing converges; leave market.smoothing out"
    return f"The offers did not converge, and the auction is run on their mean over the last steps. {cause}."


def _motion(period: Period) -> str:
    if period.cycle_length:
        return f"repeat every {period.cycle_length} steps"
    return f"still move by up to {number(np.ptp(period.swing, axis=0).max())} MW, with no exact cycle"
