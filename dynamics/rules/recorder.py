"""What every pricing rule's simulation shares: sampling, and the log of limits."""

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Floats, Ints, max_abs, sums
from equilibrium.solvers.tolerances import TOUCHING

RUNAWAY = 1e3  # times the market's size
BEFORE_JUMP = 1e-7  # of the run: how long before a jump its last sample is taken, too short to see in a plot
CLOSEST_SAMPLES = 1e-10  # of the run; a sample nearer than this to the last adds only rounding
EVENT_SAMPLES = 1000  # events past this many are still logged, but add no sample of their own
MOST_SWITCHES = 50_000  # of limits, between two disturbances
_EDGE = 2  # beside −1 (min), +1 (max) and 0 (free)
_IDLE, _OUT = 2, 3  # the same, for a link
_LIMITS = {-1: "its min", 1: "its max", _EDGE: "the edge of a block"}


class Recorder:
    """Collects samples at regular times and at events."""

    logs = True  # whether it needs to hear of every limit

    def __init__(self, rest: Clearing, times: Floats, detailed: bool = False) -> None:
        """If `detailed`, a motion may add samples at times of its own choosing."""
        self.detailed, self.signal_names, self.signals = detailed, list[str](), list[Floats]()
        self._grid, self._size, self._last = times, rest.size, -np.inf
        self._units, self._lines = self._held(rest.state, rest.active, rest.quantities), rest.active.lines
        self._links = _link_codes(rest.state, rest.active)
        self._fresh, self.horizon = True, float(times[-1])
        self.samples: list[tuple[Floats, ...]] = []
        self.events: list[tuple[float, str, str, str]] = []
        self.stopped: str | None = None
        self._switches = 0

    def due(self, now: float, end: float) -> Floats:
        """The times to sample from `now` on. The market may jump at `end`, so the last is just short of it."""
        final = end >= self.horizon
        times = self._grid[np.searchsorted(self._grid, now) : np.searchsorted(self._grid, end)]
        last = end if final else max(end - BEFORE_JUMP * self.horizon, now)
        return np.unique(np.concatenate([[now] * self._fresh, times[times < last], [last]]))

    def add(
        self, times: Floats, quantities: Floats, prices: Floats, flows: Floats, signals: Floats | None = None
    ) -> None:
        """Keep samples, given one column per time."""
        new = np.diff(times, prepend=self._last) > CLOSEST_SAMPLES * self.horizon
        new &= times > self._last
        if new.any():
            self.samples.append(tuple(v if new.all() else v[..., new] for v in (times, quantities, prices, flows)))
            if self.detailed and self.signal_names and signals is not None:
                self.signals.append(signals[:, new])
            self._last, self._fresh = times[new][-1], False

    def jump(self) -> None:
        """Values have just jumped, so the present moment needs a sample."""
        self._fresh = True

    def shock(self, time: float, descriptions: tuple[str, ...]) -> None:
        self.events += [(time, "shock", "", description) for description in descriptions]
        self._switches = 0
        self.jump()

    def switched(self, time: float, work: float = 1.0) -> None:
        """Some limit has been reached or left. The `work` of following that is 1 where a new phase must start."""
        self._switches += 1
        if self._switches > MOST_SWITCHES:
            self.stop(time, f"limits switched more than {MOST_SWITCHES:,} times")

    def note(self, time: float, text: str) -> None:
        self.events.append((time, "dispatch", "", text))

    def limits(self, time: float, state: MarketState, held: ActiveSet, quantities: Floats) -> None:
        """Log the participants, lines and links that have reached or left a limit."""
        units, before = self._held(state, held, quantities), len(self.events)
        for k in np.flatnonzero(units != self._units):
            what = f"reaches {_LIMITS[units[k]]}" if units[k] else f"leaves {_LIMITS[self._units[k]]}"
            self.events.append((time, "participant", state.participants.names[k], what))
        for line in np.flatnonzero(held.lines != self._lines):
            what = "reaches its limit" if held.lines[line] else "leaves its limit"
            self.events.append((time, "line", state.network.lines[line], what))
        links = _link_codes(state, held)
        for link in np.flatnonzero(links != self._links):
            if event := _link_event(self._links[link], links[link]):
                self.events.append((time, "line", state.links.labels[link], event))
        self._units, self._lines, self._links = units, held.lines, links
        self._fresh |= before < len(self.events) <= EVENT_SAMPLES

    def runaway(self, time: float, state: MarketState, quantities: Floats) -> bool:
        """Stop if quantities have grown out of all proportion."""
        if np.abs(quantities).max() <= RUNAWAY * self._size:
            return False
        gone = np.abs(quantities) > RUNAWAY * max(self._size, max_abs(state.net_load))
        if gone.any():
            self.stop(time, f"{listed(state.participants.named(gone))} ran away, with no limit to stop at")
        return bool(gone.any())

    def stop(self, time: float, reason: str) -> None:
        self.stopped = f"The simulation stopped at {number(time)} minutes: {reason}."

    def _held(self, state: MarketState, held: ActiveSet, quantities: Floats) -> Ints:
        codes = active_limits(quantities, state.lower, state.upper, 2 * TOUCHING * self._size)
        codes[codes == 0] = _EDGE
        codes[held.free(state)] = 0
        return codes


def _link_codes(state: MarketState, held: ActiveSet) -> Ints:
    links = state.links
    if not links.labels:
        return np.zeros(0, int)
    status = held.others[: len(links.owner)]
    flowing = sums(links.owner, 1.0 * (status == 0)) > 0
    way = np.where(links.flows(np.where(status > 0, links.upper, np.where(status < 0, links.lower, 0))) < 0, -1, 1)
    return np.where(~links.in_service, _OUT, np.where(links.full(status), way, np.where(flowing, 0, _IDLE)))


def _link_event(before: int, after: int) -> str | None:
    """None where the shock has said it all."""
    if abs(after) == 1:
        return "reaches its limit"
    if _OUT in (before, after):
        return None
    return "leaves its limit" if abs(before) == 1 else "falls idle" if after == _IDLE else "starts to flow"
