"""Newton's method for smooth curves: the lines that stand for them at each step.

Each curve is replaced by its tangent at an anchor, and the market is cleared. The anchor then moves
to the new quantity, or only as far as the true curve takes to reach the price that the tangent
gave. So no step overshoots, however sharply a curve bends, and the last steps are Newton's own.
"""

from dataclasses import replace

import numpy as np

from equilibrium.components.curves import first_megawatt
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats

FLATTEST = 1e-7  # price over quantity times this is the least slope used, so that a flat tangent ends no search
OVERSHOOT = 1.25  # a true move up to this many times the tangent's is near enough to take whole
BRACKET = 0.01  # an anchor is only a place to linearise, so it is located this roughly
BISECTIONS = 50
FULL_STEPS = 60  # later steps are shortened, which ends a cycle around a corner of a curve


class NewtonSteps:
    """The anchors of one search, over the participants with smooth curves."""

    def __init__(self, state: MarketState, start: Floats | None) -> None:
        assert state.curves.smooth is not None
        self._state, self._smooth, self._count = state, state.curves.smooth, 0
        own = self._smooth.owners
        self._lower, self._upper, self._side = state.lower[own], state.upper[own], state.participants.side[own]
        anchors = first_megawatt(self._lower, self._upper)
        if start is not None:
            given = np.clip(start[own], self._lower, self._upper)
            anchors = np.where(np.isfinite(self._smooth.exactly(given)[0]), given, anchors)
        self._anchor(anchors)

    def _anchor(self, anchors: Floats) -> None:
        values, slopes = self._smooth.at(anchors)
        if not (defined := np.isfinite(values) & np.isfinite(slopes) | (self._lower == self._upper)).all():
            raise self._undefined(anchors, ~defined)
        fixed, least = self._lower == self._upper, FLATTEST * (1 + np.abs(values)) / (1 + np.abs(anchors))
        self._anchors, self._values = anchors, np.where(fixed, 0, values)
        self._slopes = np.where(fixed, 0, np.where(np.abs(slopes) < least, self._side * least, slopes))

    def linear_state(self) -> MarketState:
        curves = self._state.curves.with_lines(self._anchors, self._values, self._slopes)
        return replace(self._state, curves=replace(curves, smooth=None))

    def advance(self, quantities: Floats) -> None:
        """Move the anchors towards these quantities, at which the linear state cleared."""
        self._count += 1
        moves = (quantities[self._smooth.owners] - self._anchors) * min(1, (FULL_STEPS / self._count) ** 2 + 0.1)
        allowed = OVERSHOOT * np.abs(self._slopes * moves) + 4 * np.spacing(np.abs(self._values))

        def within(shares: Floats) -> Bools:
            return np.abs(self._smooth.exactly(self._anchors + shares * moves)[0] - self._values) <= allowed

        high = np.ones(len(moves))
        low = 1.0 * (within(high) | (moves == 0))
        for _ in range(BISECTIONS):
            if (high - low <= BRACKET * np.minimum(low, 1 - low)).all():
                break
            middle = (low + high) / 2
            good = within(middle)
            low, high = np.where(good, middle, low), np.where(good, high, middle)
        # The far side of a corner has the slope that is needed next.
        ends = self._anchors + high * moves
        self._anchor(np.where(np.isfinite(self._smooth.exactly(ends)[0]), ends, self._anchors + low * moves))

    def check_finite(self, quantities: Floats) -> None:
        """Refuse an answer that leaves someone who could move where its curve is infinite."""
        x = quantities[self._smooth.owners]
        if (stuck := ~np.isfinite(self._smooth.exactly(x)[0]) & (self._lower < self._upper)).any():
            raise self._undefined(x, stuck)

    def failure(self, quantities: Floats) -> NoEquilibrium:
        """Why the steps ran out."""
        x = quantities[self._smooth.owners]
        self.check_finite(quantities)
        gaps = np.abs(x - self._anchors) / (1 + np.abs(x))
        names = listed(self._state.participants.named(self._smooth.owners[gaps >= gaps.max() / 2]))
        return NoEquilibrium(
            f"no rest point was found on the curves of {names}, which had reached {x[gaps.argmax()]:.6g} MW; if they "
            "would trade without limit, give one of them a max"
        )

    def _undefined(self, x: Floats, which: Bools) -> NoEquilibrium:
        name = self._state.participants.named(self._smooth.owners[which])[0]
        return NoEquilibrium(
            f"the market takes {name} to {x[which][0]:.6g} MW, where its curve has no finite value; change its min, "
            "its max or its curve"
        )
