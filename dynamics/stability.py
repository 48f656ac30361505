"""`analyse`: whether a market stays at each of its operating points, how fast it returns, and who drives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from dynamics.forces import Linearisation
from dynamics.modes import Complexes, Spectrum
from dynamics.pricing import instant
from equilibrium import CaseError, Equilibrium, OperatingPoint
from equilibrium.progress import tracked
from equilibrium.result import by_point


@dataclass(frozen=True, eq=False, repr=False)
class PointStability:
    """The modes around one operating point. At a kink, those of its least stable side."""

    point: OperatingPoint
    _linear: Linearisation
    _spectrum: Spectrum

    @classmethod
    def _of(cls, point: OperatingPoint) -> "PointStability":
        sides = (Linearisation.about(point._clearing, side) for side in point._rest.sides)
        return max((cls(point, side, instant.spectrum(side)) for side in sides), key=lambda s: s._spectrum.badness)

    def __repr__(self) -> str:
        return f"<PointStability {self.point.name!r}: {self.verdict}, growth rate {self.growth_rate}>"

    @property
    def verdict(self) -> str:
        """`stable`, `marginal` or `unstable`."""
        return self._spectrum.verdict

    @property
    def growth_rate(self) -> float | None:
        """Of the least stable mode, in 1/min. None if there are no modes."""
        return self._spectrum.growth_rate

    @property
    def time_constant(self) -> float | None:
        """Minutes in which the least stable mode shrinks or grows by a factor e. None if it does neither."""
        return 1 / abs(self.growth_rate) if self.growth_rate else None

    @property
    def eigenvalues(self) -> Complexes:
        """In 1/min, least stable first. Past 2,000 modes, the 20 least stable."""
        return self._spectrum.eigenvalues.copy()

    @property
    def drivers(self) -> pd.Series:
        """Participation in the least stable mode, largest first. It sums to one."""
        spectrum = self._spectrum
        if not spectrum.repeats:
            return pd.Series(dtype=float, name="participation")
        shares = pd.Series(spectrum.weights(spectrum.repeats[0]), spectrum.states, name="participation")
        return shares.iloc[np.argsort(-shares.round(12).to_numpy(), kind="stable")]

    @property
    def participation(self) -> pd.DataFrame:
        """Modes by free participants. The modes of a repeated eigenvalue share their average."""
        spectrum = self._spectrum
        table = np.zeros((len(spectrum.eigenvalues), len(spectrum.states)))
        for modes in spectrum.repeats:
            table[modes] = spectrum.weights(modes)
        return pd.DataFrame(table, pd.RangeIndex(1, len(table) + 1, name="mode"), spectrum.states)

    @property
    def modes(self) -> pd.DataFrame:
        """One row per mode, with the participant that takes the largest part in it."""
        return self._mode_table(None)

    def _mode_table(self, distinct: int | None) -> pd.DataFrame:
        spectrum, rows = self._spectrum, []
        for modes in spectrum.repeats[:distinct]:
            shares = spectrum.weights(modes)
            leader = shares.round(12).argmax()
            for mode in modes:
                value = spectrum.eigenvalues[mode]
                time = 1 / abs(value.real) if value.real else np.inf
                rows.append(
                    (
                        mode + 1,
                        value.real,
                        value.imag,
                        time,
                        len(modes),
                        spectrum.states[leader],
                        shares[leader],
                    )
                )
        return pd.DataFrame(rows, columns=["mode", "real", "imag", "time_constant", "multiplicity", "driver", "share"])

    @cached_property
    def without_market_power(self) -> "PointStability | None":
        """The same market with every ρ zero. None if that has no equilibrium."""
        other = self.point._competitive
        if other is None:
            return None
        return self if other is self.point else PointStability._of(other)

    @property
    def _notes(self) -> tuple[str, ...]:
        spectrum, notes = self._spectrum, []
        if not spectrum.count:
            notes.append("There are no modes: the balance and the limits pin every quantity.")
        if spectrum.count > len(spectrum.eigenvalues):
            notes.append(f"Only the {len(spectrum.eigenvalues)} least stable modes are listed.")
        if (spectrum.eigenvalues == 0).any():
            notes.append("Units with tied flat costs share their output pro rata to their room.")
        if len(self.point._rest.sides) > 1:
            notes.append("At the kink, the verdict and the modes are those of the least stable side.")
        return tuple(notes)


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """The stability of every point of an equilibrium. `print` gives the terminal report."""

    equilibrium: Equilibrium
    points: Mapping[str, PointStability]

    def __repr__(self) -> str:
        return f"<Stability of {self.equilibrium.case.name!r}: {self.verdict}>"

    def __str__(self) -> str:
        from dynamics.report.text import stability_text

        return stability_text(self)

    @property
    def worst(self) -> PointStability:
        """The least stable point."""
        return max(self.points.values(), key=lambda point: point._spectrum.badness)

    @property
    def verdict(self) -> str:
        return self.worst.verdict

    @property
    def growth_rate(self) -> float | None:
        return self.worst.growth_rate

    @property
    def modes(self) -> pd.DataFrame:
        """Every point's modes, with a `point` column."""
        tables = pd.concat({name: point.modes for name, point in self.points.items()}, names=["point", None])
        return tables.reset_index("point").reset_index(drop=True)

    @property
    def summary(self) -> pd.DataFrame:
        """One row per point."""
        rows = [
            (
                s.point.probability,
                s.point.status,
                s.point.mean_price,
                s.verdict,
                s.growth_rate,
                s.time_constant,
            )
            for s in self.points.values()
        ]
        columns = ["probability", "status", "mean_price", "verdict", "growth_rate", "time_constant"]
        table = pd.DataFrame(rows, pd.Index(self.points, name="point"), columns)
        return table.astype({"growth_rate": float, "time_constant": float})

    @property
    def assumptions(self) -> tuple[str, ...]:
        rule = (
            "Pricing is instant: the price balances the market at every moment, and ρ stays at its equilibrium "
            "value. Speeds set the time constants and the drivers, but not the verdict or the equilibrium."
        )
        notes = by_point({name: point._notes for name, point in self.points.items()})
        return (rule, *self.equilibrium.assumptions, *notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.equilibrium.warnings

    def to_dict(self) -> dict[str, Any]:
        """The JSON report, as plain data."""
        from dynamics.report.json import report_data

        return report_data(self)

    def to_json(self, path: str | PathLike[str]) -> None:
        from dynamics.report.files import write_text
        from dynamics.report.json import report_json

        write_text(path, report_json(self), self.equilibrium.case)


def analyse(market: Equilibrium | OperatingPoint) -> Stability:
    """Linearise the price-chasing equations around each point, under the case's pricing rule."""
    if isinstance(market, OperatingPoint):
        market = Equilibrium(market.case, {market.name: market})
    if not isinstance(market, Equilibrium):
        raise TypeError(f"analyse takes an Equilibrium, such as solve gives, not {type(market).__name__}")
    if market.case.pricing.rule != "instant":
        raise CaseError(f"pricing, rule: this version cannot analyse '{market.case.pricing.rule}' pricing")
    return Stability(
        market,
        {name: PointStability._of(point) for name, point in tracked(market.points.items(), "stability")},
    )
