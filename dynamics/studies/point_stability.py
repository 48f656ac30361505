"""The stability of one operating point."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dynamics.large_signal.pulses import Headroom, Pulses
from dynamics.large_signal.recovery import Recovery, find_recovery
from dynamics.numerics.step_response import StepResponse
from dynamics.rules.margins import Margins
from dynamics.rules.registry import rule_of
from dynamics.rules.spectrum import Spectrum
from dynamics.small_signal.effects import price_effects
from dynamics.small_signal.linear_model import LinearModel, linear_model
from dynamics.small_signal.sensitivities import sensitivity_table
from dynamics.symbolic.linearisation import Linearisation
from dynamics.symbolic.sides import IdleLimits
from equilibrium import OperatingPoint, Pricing
from equilibrium.results.notebook import ROWS, notebook_table
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Complexes

if TYPE_CHECKING:
    from dynamics.rules.balancing.coupling import Coupling

MODE_COLUMNS = ["mode", "real", "imag", "time_constant", "frequency", "damping", "multiplicity", "driver", "share"]


@dataclass(frozen=True, eq=False, repr=False)
class PointStability:
    """The modes around one operating point. At a kink, those of its least stable side."""

    point: OperatingPoint
    """The `OperatingPoint` that was analysed."""
    pricing: Pricing
    """The `Pricing` under which it was judged."""
    sides: tuple[Linearisation, ...]
    spectrum: Spectrum

    @classmethod
    def of(cls, point: OperatingPoint, pricing: Pricing) -> "PointStability":
        sides = Linearisation.of_sides(point)
        return cls(point, pricing, sides, rule_of(pricing).worst_spectrum(sides))

    def __repr__(self) -> str:
        return f"<PointStability {self.point.name!r}: {self.verdict}, growth rate {self.growth_rate}>"

    def _repr_html_(self) -> str:
        modes = self.mode_table(self.spectrum.repeats[:ROWS], once=True).set_index("mode")
        return notebook_table(f"Point {self.point.name} is {self.verdict}. Its least stable modes, per minute:", modes)

    @property
    def verdict(self) -> str:
        """`stable`, `marginal` or `unstable`."""
        return self.spectrum.verdict

    @property
    def growth_rate(self) -> float | None:
        """Of the least stable mode, in 1/min. None if there are no modes."""
        return self.spectrum.growth_rate

    @property
    def time_constant(self) -> float | None:
        """Minutes in which the least stable mode shrinks or grows by a factor e. None if it does neither."""
        return 1 / abs(self.growth_rate) if self.growth_rate else None

    @property
    def frequency(self) -> float | None:
        """Of the least stable mode, in cycles per minute."""
        return None if self.growth_rate is None else frequency(self.spectrum.eigenvalues[0])

    @property
    def damping(self) -> float | None:
        """The least stable mode's damping ratio: 1 without swings, 0 for lasting ones, negative if they grow."""
        return None if self.growth_rate is None else damping(self.spectrum.eigenvalues[0])

    @property
    def eigenvalues(self) -> Complexes:
        """In 1/min, least stable first. Past 2,000 modes, or under a delay, the 20 least stable."""
        return self.spectrum.eigenvalues.copy()

    @property
    def multipliers(self) -> Complexes | None:
        """Under a rule with an interval, the factor by which each mode changes in one interval, by falling modulus."""
        return None if self.spectrum.multipliers is None else self.spectrum.multipliers.copy()

    @property
    def spectral_radius(self) -> float | None:
        """The multipliers' largest modulus."""
        return spectral_radius(self.spectrum)

    @cached_property
    def margins(self) -> Margins:
        """Its `Margins`. At a kink, the tightest of its sides'."""
        return Margins.tightest(map(rule_of(self.pricing).margins, self.sides))

    @cached_property
    def coupling(self) -> "Coupling | None":
        """Under `balancing`, the `Coupling` of the grid and the market. Otherwise None."""
        return rule_of(self.pricing).coupling(self.sides)

    @property
    def mode_kinds(self) -> list[str]:
        """Of each eigenvalue: `inter-area swing`, `frequency`, `reserve` or `market`."""
        kinds = np.full(len(self.spectrum.eigenvalues), "market", object)
        if coupling := self.coupling:
            for modes in self.spectrum.repeats:
                kinds[modes] = coupling.mode_kind(self.spectrum, modes)
        return kinds.tolist()

    @cached_property
    def recovery(self) -> Recovery:
        """Its `Recovery` from shocks that are not small. Without a proof, this simulates many."""
        return find_recovery(self.point, rule_of(self.pricing), self.spectrum)

    @cached_property
    def headroom(self) -> Headroom:
        """Its `Headroom`: the MW of load to the nearest step or limit, on either side."""
        rest = self.point.description.clearing
        return Pulses(rest, rule_of(self.pricing).takes_pulse(rest.state)).headroom

    @cached_property
    def proved_interval(self) -> float:
        """Any shorter interval is proved to return from every shock, not just small ones. It may be 0 or ∞."""
        return rule_of(self.pricing).proved_interval(self.point)

    @property
    def loop_gain(self) -> float:
        """The MW that those who chase give back, in the end, for each MW that a clearing prices. It may be ∞."""
        return max(side.loop_gain for side in self.sides)

    @cached_property
    def _slowest(self) -> tuple[Linearisation, StepResponse] | None:
        """The side on which the prices take longest to settle, and their response there."""
        if self.verdict == "unstable":
            return None
        rule = rule_of(self.pricing)
        found = [(side, response) for side in self.sides if (response := rule.step_response(side))]
        return max(found, key=lambda pair: pair[1].settling_time, default=None)

    @property
    def settling_time(self) -> float | None:
        """Minutes after a small step in fixed load until the prices stay within 2%. None if they never do."""
        return self._slowest[1].settling_time if self._slowest and self._slowest[1].settling_time < np.inf else None

    @property
    def price_modes(self) -> pd.DataFrame:
        """The modes that move the prices after a step in load, by residue in $/MWh per MW. Empty if unstable."""
        values, residues = self._slowest[1].modes if self._slowest else (np.zeros(0), np.zeros(0))
        decays = np.divide(1, np.abs(values.real), out=np.full(len(values), np.inf), where=values.real != 0)
        columns = {"real": values.real, "imag": values.imag, "time_constant": decays, "residue": residues}
        return pd.DataFrame(columns)

    @cached_property
    def price_effects(self) -> pd.DataFrame:
        """The % by which the price's error after a step in load grows if a parameter is 1% larger, by group."""
        return price_effects(self._slowest and self._slowest[0], rule_of(self.pricing))

    @property
    def sensitivities(self) -> pd.DataFrame:
        """The critical eigenvalue's derivative by each parameter, with all the others held, ranked."""
        return sensitivity_table(self.spectrum, rule_of(self.pricing), self.point.rho.to_numpy())

    def linear_model(self) -> LinearModel:
        """Return its `LinearModel`: a state-space model with named signals."""
        return linear_model(self.spectrum.linear, rule_of(self.pricing), self.point.case)

    @property
    def drivers(self) -> pd.Series:
        """Participation in the least stable mode, largest first. It sums to one."""
        spectrum = self.spectrum
        if not spectrum.repeats:
            return pd.Series(dtype=float, name="participation")
        shares = spectrum.weights(spectrum.repeats[0])
        order = np.argsort(-shares.round(12), kind="stable")
        return pd.Series(shares[order], np.array(spectrum.states, object)[order], name="participation")

    @property
    def participation(self) -> pd.DataFrame:
        """Modes by states. The modes of a repeated eigenvalue share their average."""
        spectrum = self.spectrum
        table = np.zeros((len(spectrum.eigenvalues), len(spectrum.states)))
        for modes in spectrum.repeats:
            table[modes] = spectrum.weights(modes)
        return pd.DataFrame(table, pd.RangeIndex(1, len(table) + 1, name="mode"), spectrum.states)

    @property
    def modes(self) -> pd.DataFrame:
        """One row per mode, with the state that takes the largest part in it."""
        table = self.mode_table(self.spectrum.repeats).sort_values("mode", ignore_index=True)
        return table.assign(kind=self.mode_kinds) if self.coupling else table

    def mode_table(self, repeats: list[np.ndarray], once: bool = False) -> pd.DataFrame:
        spectrum, counts = self.spectrum, np.array([len(modes) for modes in repeats], int)
        leaders, shares = spectrum.leaders(repeats)
        modes = np.concatenate([np.zeros(0, int), *(modes[:1] if once else modes for modes in repeats)])
        group, values = np.repeat(np.arange(len(repeats)), 1 if once else counts), spectrum.eigenvalues[modes]
        with np.errstate(divide="ignore"):
            lives = 1 / np.abs(values.real)
        speeds = lives, *(np.array([of(value) for value in values.tolist()]) for of in (frequency, damping))
        drivers = [spectrum.states[leader] for leader in leaders[group].tolist()]
        columns = modes + 1, values.real, values.imag, *speeds, counts[group], drivers, shares[group]
        return pd.DataFrame(dict(zip(MODE_COLUMNS, columns, strict=True)))

    @cached_property
    def without_market_power(self) -> "PointStability | None":
        """The same market with every ρ zero. None if that has no equilibrium."""
        other = self.point.without_market_power
        if other is None:
            return None
        return self if other is self.point else PointStability.of(other, self.pricing)

    @property
    def pinned(self) -> bool:
        """Whether the balance and the limits leave nothing that could swing, on any side."""
        spectrum = self.spectrum
        unmoved = spectrum.count == 0 and not (spectrum.blocked or spectrum.linear.at_once.any())
        return unmoved and not any(side.released for side in self.sides)

    @property
    def notes(self) -> tuple[str, ...]:
        spectrum, notes = self.spectrum, []
        clearing = self.point.description.clearing
        if at_once := spectrum.linear.state.participants.named(spectrum.linear.free[spectrum.linear.at_once]):
            notes.append(
                f"The response of {listed(at_once, 4)} is taken as immediate; what dies at once is not listed."
            )
        if self.pinned:
            notes.append("There are no modes: the balance, the limits or the dispatch pin every quantity.")
        if spectrum.count is None or spectrum.count > len(
            spectrum.eigenvalues if self.multipliers is None else self.multipliers
        ):
            notes.append("Only the least stable modes are listed.")
        if (spectrum.eigenvalues == 0).any() and not (self.coupling and self.coupling.grid.verdict == "marginal"):
            notes.append("Units with tied flat costs share their output pro rata to their room.")
        if len(self.sides) > len(self.point.description.rest.sides) and (
            idle := IdleLimits.of(clearing, clearing.marginal_profit)
        ):
            notes.append(
                f"Nothing presses on the limit or corner of {listed(idle.names, 4)}, so both sides are judged. The "
                "verdict, the margins and the settling time are those of the worse."
            )
        if len(self.point.description.rest.sides) > 1:
            notes.append("At the kink, the verdict, the modes and the margins are those of the least stable side.")
        return (*notes, *rule_of(self.pricing).point_assumptions(clearing))


def frequency(eigenvalue: complex) -> float:
    return float(abs(eigenvalue.imag) / (2 * np.pi))


def damping(eigenvalue: complex) -> float:
    return float(-eigenvalue.real / abs(eigenvalue)) + 0.0 if eigenvalue else 0.0


def spectral_radius(spectrum: Spectrum) -> float | None:
    return None if spectrum.multipliers is None else float(np.abs(spectrum.multipliers).max(initial=0))
