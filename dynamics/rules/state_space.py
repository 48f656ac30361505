"""A linearised market's matrices over the participants themselves, for export."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import expm

from dynamics.numerics.open_loop import MOST_PAST_STATES, OpenLoop
from dynamics.numerics.sampled_map import SampledMap
from dynamics.rules.controller import Controller
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import CaseError
from equilibrium.solvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The first three matrices act on the state followed by the inputs, which are the intercepts and any more."""

    states: list[str]
    motion: Floats  # the rates; or with `dt`, the state that much later
    quantities: Floats
    row_prices: Floats
    delayed: Floats | None = None  # acts on the state of `delay` minutes before
    delay: float = 0.0
    dt: float = 0.0
    linear: Linearisation | None = None  # if the rule sees the market otherwise than it was given
    more_inputs: tuple[str, ...] = ()
    more_outputs: Mapping[str, Floats] = field(default_factory=dict)


def named(kind: str, names: Iterable[str]) -> list[str]:
    return [f"{kind}:{name}" for name in names]


def pull_of_intercepts(linear: Linearisation) -> Floats:
    return -np.diag(linear.state.participants.side[linear.free])


def loop_state_space(
    linear: Linearisation,
    controller: Controller,
    delay: float,
    interval: float | None,
    more: Mapping[str, Floats] | None = None,
) -> StateSpace:
    """The prices are those that the law works out, before any delay. `more` inputs each push the rates so."""
    count, tau = len(linear.free), linear.inertia[:, None]
    market = OpenLoop(-linear.stiffness.dense() / tau, linear.rows.T / tau, linear.rows)
    loop = controller.around(market, market.hears * linear.supplies[:, None])
    inputs = np.pad(pull_of_intercepts(linear) / tau, ((0, loop.size - count), (0, 0)))
    inputs = np.column_stack([inputs, *(more or {}).values()])
    states = named("quantity", linear.names)
    # "price:" is how the outputs begin.
    states += [f"{'row price' if state == 'price' else state}:{place}" for state, place in controller.state_labels]
    if interval:
        motion, memory = _sampled(loop, inputs, delay, interval)
        states += [name for age in range(1, memory + 1) for name in named(f"row price {age} back", linear.row_names)]
    else:
        motion = np.hstack([loop.own if delay else loop.closed(), inputs])
    prices = np.pad(loop.sends, ((0, 0), (0, motion.shape[1] - loop.size)))
    model = StateSpace(
        states, motion, np.eye(count, motion.shape[1]), prices, dt=interval or 0.0, more_inputs=tuple(more or ())
    )
    return replace(model, delayed=loop.hears @ loop.sends, delay=delay) if delay and not interval else model


def _sampled(loop: OpenLoop, inputs: Floats, delay: float, interval: float) -> tuple[Floats, int]:
    """The map over one interval, through which the inputs are held, and how many past samples it keeps."""
    step = SampledMap.of(loop, interval, delay)
    if step.memory * loop.signals > MOST_PAST_STATES:
        raise CaseError(f"a linear model holds at most {MOST_PAST_STATES:,} past prices, and this delay needs more")
    pushed = expm(np.pad(np.hstack([loop.own, inputs]), ((0, inputs.shape[1]), (0, 0))) * interval)
    pushed = np.pad(pushed[: loop.size, loop.size :], ((0, step.memory * loop.signals), (0, 0)))
    return np.hstack([step.matrix, pushed]), step.memory
