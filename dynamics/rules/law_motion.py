"""Motion under any `PriceLaw`, with limits.

Units stop at their limits. Islands may be out of balance and lines overloaded, and the law prices
both; a line's price is never of the wrong sign.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.numerics.events import DENSE_UP_TO, Step
from dynamics.rules.law_rows import LawOnArrays, LawRows
from dynamics.rules.movers import ACTS_FROM, Movers, Position
from dynamics.rules.phases import IntegratedPhase, follow
from dynamics.rules.price_law import PriceLaw
from dynamics.rules.publication import Publication, publication
from dynamics.rules.recorder import RUNAWAY, Recorder
from dynamics.rules.routing import Routing
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.tolerances import TOUCHING

STATE_RUNAWAY = 1e30  # times its scale; a state may wind up far behind a bounded price, but not into overflow
IMBALANCE_SLACK = 1e3  # on its tolerance: it is a sum of moves, which are already held to theirs


class LawMotion:
    """The market's present quantities, the law's states, and the prices that are still under way.

    Links stay on schedule here; in `law_links.py` they move.
    """

    def __init__(self, rest: Clearing, law: PriceLaw) -> None:
        self.state, self.quantities, self.rest = rest.state, rest.quantities, rest
        self.price_scale = max_abs(rest.prices) or 1.0
        self.law = LawOnArrays(law, rest.size, self.price_scale)
        self.rows, self.balances = LawRows(rest, self.law), self.law.integrates
        self._publish = partial(publication, rest.prices, law.delay, law.interval)
        self._publication: Publication | None = None

    @property
    def others(self) -> Floats:
        return self.rows.others

    def displace(self, quantities: Floats, named: Bools) -> bool:
        self.quantities = quantities
        return True

    def shock(self, state: MarketState) -> None:
        self.state, self.quantities = state, np.clip(self.quantities, state.lower, state.upper)
        self.rows.change(state)

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        self._publication = self._publication or self._publish(recorder.horizon)
        follow(partial(self.phase, self._publication), start, end, recorder)

    def phase(self, published: Publication, now: float) -> "LawPhase":
        return LawPhase(self, published, now)


class LawPhase(IntegratedPhase):
    """A stretch in which the same units are held and the same lines are priced.

    Its state is the moves, then the law's inputs by row. The imbalances are states too, although the
    moves settle them: a price that reads them would otherwise tie every unit to every other in the Jacobian.
    """

    undefined = "an expression of the pricing rule left the range where it is defined"
    _routing: Routing | None = None
    _offset: Floats | None = None  # by bus: a part of the prices that no row holds

    def __init__(self, motion: LawMotion, published: Publication, now: float) -> None:
        self._motion, self._published, self._law, rows = motion, published, motion.law, motion.rows
        self.longest_step, self.extrapolates = published.longest_step, published.extrapolates
        state, self._price_scale = motion.state, motion.price_scale
        position = Position(state, motion.rest.response, motion.quantities, motion.rest.size)
        self._islands, self._flows = state.network.islands, rows.flows(motion.quantities)
        inputs, covered = self._choose_rows()
        outputs = self._law(inputs)
        published.begin(now, self._bus_prices(outputs))

        supplies, buses = state.participants.side > 0, state.participants.bus
        heard = published.heard(now, partial(self._bus_prices, outputs))[buses]
        free = position.free_at(heard + supplies * (outputs[1] @ self._by_bus)[buses], self._price_scale)
        movers, lines = Movers(position, free), rows.side.copy()
        self._idle = self._anchored & (self._wrong_sign(outputs) > 0)
        lines[self._lines[self._idle]] = 0
        super().__init__(movers, lines, motion.rest.active.others)
        self._first_flows = np.concatenate([self._flows, motion.others])
        self.start = np.concatenate([self.start, inputs.ravel()])
        input_scales = np.repeat(self._law.scales, len(self._bases))
        self.scales = np.concatenate([self.scales, input_scales])
        self.scales[movers.count : movers.count + len(self._bases)] *= IMBALANCE_SLACK
        self._input_bounds = STATE_RUNAWAY * input_scales

        self._columns = self._by_bus[:, movers.bus] * movers.side  # A
        self._pulls = self._by_bus[:, movers.bus] * movers.pull
        self._signal_pulls = self._pulls * supplies[movers.who]
        self._waiting_buses = buses[movers.waiting]
        self._waiting_signals = self._by_bus[:, self._waiting_buses] * supplies[movers.waiting]
        unpriced = (lines == 0) & ~covered
        low = np.where(unpriced & (rows.side >= 0), state.flow_range[0], -np.inf)
        high = np.where(unpriced & (rows.side <= 0), state.flow_range[1], np.inf)
        self._watched = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        self._flow_room = (self._flows - low)[self._watched], (high - self._flows)[self._watched]

    def _choose_rows(self) -> tuple[Floats, Bools]:
        return self._price_lines(self._read_rows())

    def _price_lines(self, inputs: Floats) -> tuple[Floats, Bools]:
        """Release the lines whose price is back at zero, and price the overloaded ones.

        Gives the law's inputs, and the full lines that need no row.
        """
        rows = self._motion.rows
        if not len(self._flows):
            return inputs, np.zeros(0, bool)
        before = rows.side.copy()
        spent = self._line_guards(inputs, self._wrong_sign(self._law(inputs))) < TOUCHING - ACTS_FROM
        rows.release(self._lines[spent & ~self._anchored])
        covered = rows.price_overloads(self._flows)
        return self._read_rows() if spent.any() or (before != rows.side).any() else inputs, covered

    def _read_rows(self) -> Floats:
        motion, rows = self._motion, self._motion.rows
        self._lines, self._bases = rows.lines, rows.bases
        self._sides, self._anchored = rows.side[self._lines], rows.anchored[self._lines]
        self._by_bus = motion.state.network.shared_rows(rows.weights, self._lines)
        self._set_signs(np.concatenate([np.zeros(self._islands), self._sides]))
        return np.vstack([rows.imbalances(motion.quantities, self._flows), rows.states])

    def _set_signs(self, sides: Floats) -> None:
        self._floor, self._ceiling = np.where(sides < 0, 0, -np.inf), np.where(sides > 0, 0, np.inf)

    def _inputs(self, states: Floats) -> Floats:
        """Inputs by rows, or inputs by times by rows."""
        if states.ndim == 1:
            return states[self.movers.count :].reshape(-1, len(self._bases))
        return states[:, self.movers.count :].reshape(len(states), -1, len(self._bases)).swapaxes(0, 1)

    def _row_prices(self, outputs: Floats) -> Floats:
        prices = self._bases + outputs[0]
        return np.minimum(np.maximum(prices, self._floor), self._ceiling) if len(self._lines) else prices

    def _bus_prices(self, outputs: Floats) -> Floats:
        return self._at_buses(self._row_prices(outputs))

    def _at_buses(self, row_prices: Floats) -> Floats:
        prices = row_prices.dot(self._by_bus)
        return prices if self._offset is None else prices + self._offset

    def _overloads(self, inputs: Floats) -> Floats:
        """Each priced line's flow less its limit."""
        return inputs[0][..., self._islands :]

    def _flow_changes(self, states: Floats) -> Floats:
        return self.movers.flow_changes(states, self._motion.rows.weights, self._routing)

    def _carried(self, states: Floats) -> Floats:
        return self._first_flows + self._flow_changes(states)

    def _wrong_sign(self, outputs: Floats) -> Floats:
        """How far the law would take each line's price past zero."""
        return self._sides * (self._bases + outputs[0])[..., self._islands :] / self._price_scale

    def _velocities(self, time: float, z: Floats, outputs: Floats) -> Floats:
        movers = self.movers
        velocity = movers.drift(z[: movers.count]) + outputs[1].dot(self._signal_pulls)
        if self._published.immediate and self._offset is None:
            velocity += self._row_prices(outputs).dot(self._pulls)
        else:
            velocity += movers.pull * self._published.heard(time, lambda: self._bus_prices(outputs))[movers.bus]
        return movers.capped(velocity)

    def rates(self, time: float, z: Floats) -> Floats:
        outputs = self._law(self._inputs(z))
        velocity = self._velocities(time, z, outputs)
        if not self._law.is_linear and not np.isfinite(outputs[0]).all():  # even if no one hears that price yet
            return np.full(len(z), np.nan)
        return np.concatenate([velocity, self._columns.dot(velocity), outputs[2:].ravel()])

    def jacobian(self, time: float, z: Floats) -> Any:
        count, rows, inputs = self.movers.count, len(self._bases), self._inputs(z)
        slopes, outputs = self._law.slopes(inputs), self._law(inputs)
        raw = self._bases + outputs[0]
        heard = self._published.present_share(time) * ((self._floor <= raw) & (raw <= self._ceiling))
        by_input = (heard * slopes[0])[:, :, None] * self._pulls + slopes[1][:, :, None] * self._signal_pulls
        by_input, decay = by_input.reshape(inputs.size, count).T, self.movers.decay(z[:count])
        velocities = partial(self._velocities, time, z, outputs)
        by_input, decay = (self.movers.unless_capped(velocities, part) for part in (by_input, decay))
        own = np.zeros((inputs.size - rows, inputs.size))
        own.reshape(-1, rows, len(inputs), rows)[:, range(rows), :, range(rows)] = slopes[2:].transpose(2, 0, 1)
        blocks = [
            [-decay, by_input],
            [-self._columns @ decay, self._columns @ by_input],
            [np.zeros((len(own), count)), own],
        ]
        if len(z) <= DENSE_UP_TO:
            return np.block(blocks)
        return sparse.block_array([[sparse.coo_array(block) for block in row] for row in blocks], format="csc")

    def fastest_rate(self, z: Floats) -> float:
        slopes = self._law.slopes(self._inputs(z))
        pulls = self._published.immediate * slopes[0, 0, :, None] * self._pulls
        direct = ((pulls + slopes[1, 0, :, None] * self._signal_pulls) * self._columns).sum(axis=1)
        return max_abs(super().fastest_rate(z), direct, slopes[2:, 1:].diagonal())

    def guards(self, times: Floats, states: Floats) -> Floats:
        movers, inputs = self.movers, self._inputs(states)
        outputs = self._law(inputs)
        prices = self._row_prices(outputs)
        guards = [
            movers.room_guards(states),
            (1 + ACTS_FROM) - np.abs(prices) / (RUNAWAY * self._price_scale),
            2 - np.abs(states[:, movers.count :]) / self._input_bounds,
        ]
        if len(self._lines):
            guards.append(self._line_guards(inputs, np.where(self._idle, -1, 1) * self._wrong_sign(outputs)))
        if len(movers.waiting):
            heard = self._at_buses(prices)
            if not self._published.immediate:
                heard = np.array([self._published.heard(time, at.copy) for time, at in zip(times, heard, strict=True)])
            heard = heard[:, self._waiting_buses] + outputs[1] @ self._waiting_signals
            guards.append(movers.waiting_guards(states, heard, self._price_scale))
        if len(self._watched):
            changes = self._flow_changes(states)[:, self._watched]
            room = np.minimum(self._flow_room[0] + changes, self._flow_room[1] - changes)
            guards.append(TOUCHING + room / self.position.size)
        return np.concatenate(guards, axis=1)

    def _line_guards(self, inputs: Floats, wrong_sign: Floats) -> Floats:
        """A line keeps its row until its price crosses zero; if it has had no price yet, also while overloaded."""
        overload = self._sides * self._overloads(inputs) / self._motion.rest.size
        unproven = ~self._motion.rows.has_had_price[self._lines] & ~self._anchored
        return TOUCHING + np.maximum(-wrong_sign, np.where(unproven, overload, -np.inf))

    def passed(self, step: Step) -> None:
        self._published.extend(step.end, lambda time: self._bus_prices(self._law(self._inputs(step.at(time)))))
        has_had_price = self._motion.rows.has_had_price
        if len(self._lines) and not has_had_price[self._lines].all():
            has_had_price[self._lines] |= self._wrong_sign(self._law(self._inputs(step.state))) < -TOUCHING

    def ends_by(self, end: float) -> float:
        return self._published.next_jump(end)

    def runaway(self, z: Floats) -> str | None:
        if max_abs(self._row_prices(self._law(self._inputs(z)))) > RUNAWAY * self._price_scale:
            return f"prices ran away, to more than {RUNAWAY:,.0f} times their level at rest"
        if (np.abs(z[self.movers.count :]) > self._input_bounds).any():
            return "a state of the pricing rule ran away"
        return None

    def prices_and_flows(self, states: Floats) -> tuple[Floats, Floats]:
        prices = self._published.posted(self._bus_prices(self._law(self._inputs(states))))
        return prices, self._carried(states)

    def leave(self, z: Floats) -> None:
        self._motion.quantities = self.movers.quantities(z)
        self._motion.rows.store(self._inputs(z)[1:])
