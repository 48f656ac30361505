"""The linearised market as a state-space model with named signals, for other tools."""

import io
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy.special import exprel

from dynamics.rules.periodic.clearing_map import LARGEST_EXPONENT, transition_parts
from dynamics.rules.periodic.spectrum import stranded_buses
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, CaseError, Pricing
from equilibrium.io.writing import write_bytes
from equilibrium.solvers.arrays import Floats
from equilibrium.solvers.rank import independent

MOST_PARTICIPANTS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """ż = A z + A_delayed z(t − delay) + B u and y = C z + D u, in deviations from the equilibrium.

    Under `periodic` it is z' = A z + B u from one clearing to the next, `dt` minutes later. The
    inputs are the free participants' intercepts; the outputs, their quantities and the bus prices.
    """

    A: Floats
    A_delayed: Floats
    B: Floats
    C: Floats
    D: Floats
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    dt: float
    delay: float
    _case: Case

    def __repr__(self) -> str:
        return f"<LinearModel: {len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs>"

    def to_control(self) -> Any:
        """A python-control `StateSpace`. That library keeps dots for itself, so those in names become `_`."""
        if self.delay:
            raise CaseError("python-control has no exact delay; use A, A_delayed and delay, or set pricing.delay = 0")
        try:
            import control
        except ImportError:
            raise CaseError("this needs python-control; install it with: pip install control") from None
        names = {
            key: [name.replace(".", "_") for name in getattr(self, key)] for key in ("states", "inputs", "outputs")
        }
        return control.ss(self.A, self.B, self.C, self.D, dt=self.dt, remove_useless_states=False, **names)

    def to_mat(self, path: str | PathLike[str]) -> None:
        """A MATLAB file with the matrices, `dt`, `delay`, and the names as cell arrays."""
        write_bytes(path, self.mat_bytes(), self._case)

    def mat_bytes(self) -> bytes:
        from scipy.io import savemat

        content = {
            key: np.array(v, object) if isinstance(v, list) else v for key, v in vars(self).items() if key[0] != "_"
        }
        data = io.BytesIO()
        savemat(data, content, do_compression=True, oned_as="column")
        return data.getvalue()


@dataclass(frozen=True, eq=False)
class _Maps:
    """Each acts on the state followed by the inputs."""

    states: list[str]
    motion: Floats
    quantities: Floats
    row_prices: Floats
    delayed: Floats | None = None


def linear_model(linear: Linearisation, pricing: Pricing, case: Case) -> LinearModel:
    if len(linear.free) > MOST_PARTICIPANTS:
        raise CaseError(f"a linear model is dense, and is built for at most {MOST_PARTICIPANTS:,} free participants")
    maps = {"instant": _instant, "imbalance": _imbalance, "periodic": _periodic}[pricing.rule](linear, pricing)
    size, outputs = len(maps.states), np.vstack([maps.quantities, linear.bus_rows.T @ maps.row_prices])
    return LinearModel(
        maps.motion[:, :size],
        np.zeros((size, size)) if maps.delayed is None else maps.delayed,
        maps.motion[:, size:],
        outputs[:, :size],
        outputs[:, size:],
        maps.states,
        _named("intercept", linear.names),
        _named("quantity", linear.names) + _named("price", list(linear.state.network.buses)),
        dt=(pricing.interval or 0.0) * (pricing.rule == "periodic"),
        delay=pricing.delay * (pricing.rule == "imbalance"),
        _case=case,
    )


def _named(kind: str, names: list[str]) -> list[str]:
    return [f"{kind}:{name}" for name in names]


def _pull_of_intercepts(linear: Linearisation) -> Floats:
    return -np.diag(linear.state.participants.side[linear.free])


def _instant(linear: Linearisation, pricing: Pricing) -> _Maps:
    """The state is the paper's P: the earliest participants that can be are eliminated, one per row."""
    rows, count = linear.rows, len(linear.free)
    gone = independent(rows.T)
    kept = np.delete(np.arange(count), gone)
    basis = np.eye(count)[:, kept]
    basis[gone] = -np.linalg.solve(rows[:, gone], rows[:, kept])
    force = np.hstack([-(linear.stiffness @ basis), _pull_of_intercepts(linear)])
    prices = -np.linalg.solve((rows / linear.tau) @ rows.T, (rows / linear.tau) @ force)
    motion = (force + rows.T @ prices) / linear.tau[:, None]
    return _Maps(
        _named("quantity", [linear.names[k] for k in kept]), motion[kept], np.pad(basis, ((0, 0), (0, count))), prices
    )


def _imbalance(linear: Linearisation, pricing: Pricing) -> _Maps:
    rows, count = linear.rows, len(linear.free)
    size = count + 2 * len(rows)
    x, errors, prices, inputs = np.split(np.eye(size + count), [count, count + len(rows), size])
    feedback = (pricing.gain or 0.0) * (rows * linear.supplies).T @ errors
    own = (_pull_of_intercepts(linear) @ inputs - linear.stiffness @ x - feedback) / linear.tau[:, None]
    motion = np.vstack([own, rows @ x, -errors / (pricing.tau or np.nan)])
    heard = np.pad((rows / linear.tau).T @ prices, ((0, size - count), (0, 0)))
    names = _named("quantity", linear.names) + _named("error", linear.row_names) + _named("row price", linear.row_names)
    return (
        _Maps(names, motion, x, prices, heard[:, :size]) if pricing.delay else _Maps(names, motion + heard, x, prices)
    )


def _periodic(linear: Linearisation, pricing: Pricing) -> _Maps:
    if buses := stranded_buses(linear):
        raise CaseError(f"there is no linear model, as the free suppliers cannot follow the demand at bus {buses[0]}")
    consumers, alpha, interval = linear.consumers, pricing.smoothing, pricing.interval or np.nan
    exponents = np.minimum(-consumers.stiffness.diagonal * interval / consumers.tau, LARGEST_EXPONENT)
    reach = interval * exprel(exponents) / consumers.tau
    kept, priced, last, measured = transition_parts(exponents, reach, consumers.rows.T, alpha < 1, int(pricing.delay))
    size, count, suppliers = len(kept), len(linear.free), int(linear.supplies.sum())
    state, offers, bids = np.split(np.eye(size + count), [size, size + suppliers])
    solved = [linear.dispatch.solve(cost, gap) for cost, gap in zip(offers.T, -(measured @ state).T, strict=True)]
    dispatch, marginal = (np.array([part[i] for part in solved]).reshape(size + count, -1).T for i in (0, 1))
    prices = (1 - alpha) * last @ state + alpha * marginal
    motion = kept @ state + priced @ prices
    motion[: len(reach)] += reach[:, None] * bids
    names = _named("quantity", consumers.names) + _named("row price", linear.row_names) * (alpha < 1)
    for back in range(1, int(pricing.delay) + 1):
        names += _named(f"measured {back} back", linear.row_names)
    return _Maps(names, motion, np.vstack([dispatch, state[: len(reach)]]), prices)
