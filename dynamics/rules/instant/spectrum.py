"""The modes under `instant` pricing.

With y = √τ x, the pencil (C, T) is the symmetric matrix −τ^(−½) K τ^(−½) restricted to the null
space of A τ^(−½). So its eigenvalues are real, and a participant's participation is its y².
"""

from dataclasses import replace

import numpy as np

from dynamics.numerics.projected_pencil import ProjectedPencil
from dynamics.numerics.step_response import StepResponse
from dynamics.rules.spectrum import ALL_MODES_UP_TO, LEAST_STABLE, Derivatives, Spectrum, rounding_of_rates
from dynamics.symbolic.inertia import UNRESOLVED
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.solvers.arrays import Floats, Ints, max_abs

MOSTLY = 0.5  # of a mode's inertia must be real, for the quotient to refine its rate


class InstantSpectrum(Spectrum):
    def __init__(self, linear: Linearisation, brief: bool = False) -> None:
        linear = _on_own_scale(linear)
        count = len(linear.free) - len(linear.rows)
        reduced = linear.reduced(apart=False) if count else linear.unreduced()
        super().__init__(linear, reduced, linear.names)
        self.count = count
        everything = self.count <= (LEAST_STABLE if brief else ALL_MODES_UP_TO)
        self._pencil = ProjectedPencil(reduced.poles, reduced.columns, self.count if everything else LEAST_STABLE)
        rates = self._true_rates() if linear.at_once.any() else self._pencil.values
        if (least := reduced.poles.min(initial=np.inf)) > 0 and (reduced.hidden > 0).all():  # no rate lies below that
            self._rank(-np.maximum(rates, least).astype(complex), 0.0, everything)
        else:
            self._rank(-rates.astype(complex), rounding_of_rates(reduced.scale), everything)

    def _true_rates(self) -> Floats:
        """Rayleigh's quotient with τ as it is, which squares the error of having raised it."""
        linear, rates = self.linear, self._pencil.values.copy()
        if len(slow := np.flatnonzero(np.abs(rates) * linear.unresolved < 1)):
            x = self.reduced.lifted(self._pencil.vectors(slow)) / np.sqrt(linear.inertia)[:, None]
            inertia = linear.tau @ x**2
            felt = inertia > MOSTLY  # the rest are trades among flat curves that all respond at once
            rates[slow[felt]] = (x * (linear.stiffness @ x)).sum(axis=0)[felt] / inertia[felt]
        return rates

    def _coupled_projector(self, coupled: Ints) -> Floats:
        return np.square(self.reduced.lifted(self._pencil.vectors(coupled))).sum(axis=1)

    def _weight_table(self, repeats: list[Ints]) -> Floats:
        sources = self._sources[np.concatenate(repeats)]
        if len(sources) > len(repeats) or (sources < 0).any():
            return super()._weight_table(repeats)
        return np.square(self.reduced.lifted(self._pencil.vectors(sources)).T, order="C")

    def derivatives(self, modes: Ints) -> Derivatives:
        return Derivatives(*self._inertial_derivatives(modes))


def instant_step(linear: Linearisation) -> StepResponse:
    """Quantities jump to the new balance by the least Σ τ Δx², and then relax along it."""
    linear = _on_own_scale(linear)
    reduced, (demand, buses) = linear.reduced(merge=True, apart=False), linear.demand_step()
    poles, count = reduced.poles[:, None], len(demand)
    basis, triangle = np.linalg.qr(reduced.columns, mode="complete")
    normals, along, undo = basis[:, :count], basis[:, count:], np.linalg.inv(triangle[:count])
    rates, turn = np.linalg.eigh(along.T @ (poles * along))
    felt = np.abs(rates) > rounding_of_rates(reduced.scale)  # tied flat units trade places unseen
    shapes, rates = along @ turn[:, felt], rates[felt]
    jump, prices = normals @ (undo.T @ demand), buses @ undo @ (poles * normals).T
    start = shapes.T @ (reduced.poles * jump) / rates
    final, unresolved = prices @ (jump - shapes @ start), linear.unresolved
    # A flat curve that responds at once pins the price, but for its least inertia.
    flat = linear.at_once & (linear.stiffness.diagonal == 0)
    noise = UNRESOLVED * max_abs(linear.inertia[flat]) * max_abs(rates[np.abs(rates) * unresolved < 1])
    return StepResponse(-rates, start, prices @ shapes, final, unresolved=unresolved, noise=noise)


def _on_own_scale(linear: Linearisation) -> Linearisation:
    """This price has no time scale of its own, so in a market that is quick throughout, "at once" is quicker still."""
    if linear.at_once.any() and 0 < (slowest := (linear.tau / linear.timing_slopes).max()) < 1:
        return replace(linear, quickest=linear.quickest * slowest)
    return linear
