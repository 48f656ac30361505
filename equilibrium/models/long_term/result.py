"""The solved long-term model: its tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from equilibrium.models.long_term.fixed_points import other_starts
from equilibrium.models.long_term.meta_game import MetaGame
from equilibrium.models.long_term.period_point import PeriodIteration, PeriodPoint
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.runtime.wording import counted, listed, number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LongTermEquilibrium(Equilibrium):
    """One point for each period, with the iteration that led there and the meta-game if it was asked for."""

    points: Mapping[str, PeriodPoint] = field(kw_only=False)
    meta_game: MetaGame | None
    theta: Mapping[str, float]  # the offer parameter, by strategic firm

    @property
    def _periods(self) -> dict[str, PeriodIteration]:
        return {name: point.iteration for name, point in self.points.items()}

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
    def jumps(self) -> pd.DataFrame:
        """By period with no known fixed point: the firm whose best quantity jumps across its offer, in MW."""
        rows = [
            (name, period.firms[jump.firm], jump.below, jump.offers[jump.firm], jump.above)
            for name, period in self._periods.items()
            if (jump := period.jump)
        ]
        return pd.DataFrame(rows, columns=["point", "firm", "below", "offer", "above"]).set_index("point")

    @property
    def path(self) -> pd.DataFrame:
        """The MW that each firm offers, by period and step."""
        firms = pd.Index(self.theta, name="firm")
        paths = {name: pd.DataFrame(period.path, columns=firms) for name, period in self._periods.items()}
        return pd.concat(paths, names=["point", "step"])

    @property
    def offers(self) -> pd.DataFrame:
        """The MW that each firm finally offers in each period."""
        return self._by_firm("offers")

    @property
    def outputs(self) -> pd.DataFrame:
        """The MW that the auction accepts from each firm in each period."""
        return self._by_firm("outputs")

    @property
    def profits(self) -> pd.DataFrame:
        """Each firm's profit in each period, $/h."""
        return self._by_firm("profits")

    def _by_firm(self, attribute: str) -> pd.DataFrame:
        rows = np.array([getattr(period, attribute) for period in self._periods.values()])
        return pd.DataFrame(rows, pd.Index(self._periods, name="point"), pd.Index(self.theta, name="firm"))

    @property
    def doubt(self) -> str | None:
        periods = self._periods
        failed = [name for name, period in periods.items() if not period.converged]
        if not failed:
            return None
        where = f" in {len(failed):,} of {counted(len(periods), 'period')}" * (len(periods) > 1)
        text = f"The iteration did not converge{where}, so what follows is not an equilibrium{' there' * bool(where)}."
        for name, period in periods.items():
            if jump := period.jump:
                offers = [f"{firm} {number(mw)} MW" for firm, mw in zip(period.firms, jump.offers, strict=True)]
                del offers[jump.firm]
                return (
                    f"{text} A jump turns the offers back{f' at {name}' * bool(where)}: as the rival offers "
                    f"pass {listed(offers)}, the best quantity of {period.firms[jump.firm]} jumps between "
                    f"{number(jump.below)} and {number(jump.above)} MW, across its own offer of "
                    f"{number(jump.offers[jump.firm])} MW, so no fixed point lies there."
                )
        return text


def unsettled_warning(period: PeriodIteration, searched: bool) -> str:
    """Why a period did not settle. It holds no figure of its own, so that periods alike share one warning.

    `searched` says that its fixed point was found only by the search from other starts.
    """
    if period.smoothing_limit is None:
        cause = "No smoothing that was tried converges"
        if period.jump:
            cause += f", as the best quantity of {period.firms[period.jump.firm]} jumps across its offer"
        if starts := other_starts(len(period.firms)):
            cause += f". A search from {counted(starts, 'start')} found no fixed point elsewhere"
    elif searched:
        cause = "No smoothing that was tried converges, but there is a fixed point; leave market.smoothing out"
    elif period.smoothing >= period.smoothing_limit:
        cause = "The smoothing is not below smoothing_limit; lower market.smoothing, or leave it out"
    else:
        cause = "Another smoothing converges; leave market.smoothing out"
    return f"The offers did not converge, and the auction is run on their mean over the last steps. {cause}."
