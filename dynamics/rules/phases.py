"""A simulation as a run of phases, in each of which the same limits are held."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from dynamics.numerics.events import TIME_RESOLUTION, Stalled, Step, Undefined, steps
from dynamics.rules.movers import Movers, Position
from dynamics.rules.recorder import Recorder
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, Ints


class Motion(Protocol):
    """How a pricing rule moves a market on. A run may be cut into as many calls of `run` as suit the caller."""

    state: MarketState
    quantities: Floats
    balances: bool  # it can rest only where the market clears; a price that only leans on the imbalance cannot

    @property
    def others(self) -> Floats:
        """The links' variables."""

    def displace(self, quantities: Floats, named: Bools) -> bool:
        """Start the named participants at these quantities. False if the rule had to move them."""

    def shock(self, state: MarketState) -> None:
        """The market changes to this state now."""

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        """Move on to `end`, unless the recorder is told to stop first."""


class Phase(Protocol):
    """A stretch of time in which the same limits are held."""

    position: Position  # at its start
    held: ActiveSet

    def ends_by(self, end: float) -> float:
        """`end`, or an earlier time at which the equations are known to jump."""

    def advance(self, start: float, end: float, recorder: Recorder) -> float:
        """Move the market on to `end` or to the next event, record the way there, and give the time reached."""


def follow(begin: Callable[[float], Phase], start: float, end: float, recorder: Recorder) -> None:
    """Run one phase after another. `begin` makes the phase that starts at a given time."""
    now = start
    while now < end and not recorder.stopped:
        with np.errstate(all="ignore"):  # the integrator looks for values that are not finite
            phase = begin(now)
            recorder.limits(now, phase.position.state, phase.held, phase.position.quantities)
            until = phase.ends_by(end)
            now = phase.advance(now, until, recorder)
        if now == until < end:
            recorder.jump()
        elif now < until and not recorder.stopped:
            recorder.switched(now)


class IntegratedPhase(ABC):
    """A phase that SciPy integrates. Its state starts with the movers' moves; a rule may add states after them."""

    longest_step = np.inf
    extrapolates = False
    paused_at: Floats | None = None  # its last state, if time ran out before any event
    undefined = "a curve is not defined at the quantity reached"

    def __init__(self, movers: Movers, lines: Ints, others: Ints) -> None:
        self.movers, self.position = movers, movers.position
        self.held = ActiveSet(movers.held_segments, lines, others)
        self.start: Floats = np.zeros(movers.count)
        self.scales: Floats = np.full(movers.count, movers.position.size)

    @abstractmethod
    def rates(self, time: float, z: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, time: float, z: Floats) -> Any: ...

    @abstractmethod
    def guards(self, times: Floats, states: Floats) -> Floats:
        """What must stay positive, each relative to its own scale: times by guards, from times by states."""

    @abstractmethod
    def prices_and_flows(self, states: Floats) -> tuple[Floats, Floats]:
        """Times by buses, and times by flows: the lines', then the links' variables."""

    @abstractmethod
    def leave(self, z: Floats) -> None:
        """Hand the last state back to the motion."""

    def passed(self, step: Step) -> None:  # noqa: B027 (most rules keep no history)
        """Take note of a step."""

    def steps(self, start: float, end: float) -> Iterator[Step]:
        return steps(self, start, end)

    def notable(self, step: Step) -> Floats:
        """Times within a step that deserve a sample of their own."""
        return np.zeros(0)

    def signals(self, states: Floats) -> Floats:
        """Times by whatever else the rule records."""
        return np.zeros((len(states), 0))

    def runaway(self, z: Floats) -> str | None:
        """What else than a quantity has grown out of all proportion. A guard must end the phase soon after."""
        return None

    def fastest_rate(self, z: Floats) -> float:
        return self.movers.fastest_rate(z[: self.movers.count])

    def ends_by(self, end: float) -> float:
        return end

    def resumes(self, now: float) -> bool:
        """Make ready to go on from where it paused, which costs less than a new phase. False if it cannot."""
        return False

    def advance(self, start: float, end: float, recorder: Recorder) -> float:
        times, now, z, trouble = recorder.due(start, end), start, self.start, None
        states: list[Floats] = [np.empty((0, len(z)))]
        if not len(z) or end - start <= TIME_RESOLUTION * end:
            now, states = end, [np.tile(z, (len(times), 1))]
        else:
            taken = 0
            try:
                for step in self.steps(start, end):
                    self.passed(step)
                    now, z = step.end, step.state
                    if recorder.detailed and len(more := self.notable(step)):
                        times = np.union1d(times, more[more < times[-1]])
                    due = len(times) if now == end else int(times.searchsorted(now))
                    if due > taken:
                        states.append(step.at(times[taken:due]))
                        taken = due
            except Undefined:
                trouble = self.undefined
            except Stalled as reason:
                trouble = f"the integrator could not go on ({reason})"
        self._record(times, np.concatenate(states), recorder)
        if trouble := trouble or self.runaway(z):
            recorder.stop(now, trouble)
        if trouble or recorder.runaway(now, self.position.state, self.movers.quantities(z)):
            self._record(np.array([now]), z[None], recorder)
        self.leave(z)
        self.paused_at = z if now == end else None
        return now

    def _record(self, times: Floats, states: Floats, recorder: Recorder) -> None:
        if len(states):
            prices, flows = self.prices_and_flows(states)
            defined = np.isfinite(prices).all(axis=1)
            tables = (
                table[defined].T for table in (self.movers.quantities(states), prices, flows, self.signals(states))
            )
            recorder.add(times[: len(states)][defined], *tables)
