"""The linearised market as a state-space model with named signals, for other tools."""

import io
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from dynamics.rules.base import PricingRule
from dynamics.rules.state_space import named
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, CaseError
from equilibrium.io.writing import write_bytes
from equilibrium.solvers.arrays import Floats

MOST_PARTICIPANTS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """ż = A z + A_delayed z(t − delay) + B u and y = C z + D u, in deviations from the equilibrium.

    With an interval it is z' = A z + B u from one price to the next, `dt` minutes later. The
    inputs are the free participants' intercepts; the outputs, their quantities and the bus prices.
    Under `balancing`, each area adds its extra load as an input, and its frequency and export as outputs.
    """

    A: Floats
    """The state matrix. Under `instant`, the state is the P of `Equations`."""
    A_delayed: Floats
    """The matrix of the delayed state, for a continuous price with a delay."""
    B: Floats
    """From the inputs to the states."""
    C: Floats
    """From the states to the outputs. Under `imbalance` and `custom`, its prices are those before the delay."""
    D: Floats
    """From the inputs to the outputs."""
    states: list[str]
    """The states' names, in order."""
    inputs: list[str]
    """The inputs' names."""
    outputs: list[str]
    """The outputs' names."""
    dt: float
    """The step in minutes, through which the inputs are held. It is 0 if the model is continuous."""
    delay: float
    """The minutes by which `A_delayed` acts late."""
    _case: Case

    def __repr__(self) -> str:
        return f"<LinearModel: {len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs>"

    def to_control(self) -> Any:
        """Return a python-control `StateSpace`. That library cannot hold `A_delayed`, so a `delay` is refused.

        It keeps dots for itself, so those in names become `_`. A name that would then be another's gets `_2`, `_3`
        and so on.
        """
        if self.delay:
            raise CaseError("python-control has no exact delay; use A, A_delayed and delay, or set pricing.delay = 0")
        try:
            import control
        except ImportError:
            raise CaseError("this needs python-control; install it with: pip install control") from None
        names = {key: _without_dots(getattr(self, key)) for key in ("states", "inputs", "outputs")}
        return control.ss(self.A, self.B, self.C, self.D, dt=self.dt, remove_useless_states=False, **names)

    def to_mat(self, path: str | PathLike[str]) -> None:
        """Write a MATLAB file to `path`, with the matrices, `dt`, `delay`, and the names as cell arrays."""
        write_bytes(path, self.mat_bytes(), self._case)

    def mat_bytes(self) -> bytes:
        from scipy.io import savemat

        content = {
            key: np.array(v, object) if isinstance(v, list) else v for key, v in vars(self).items() if key[0] != "_"
        }
        data = io.BytesIO()
        savemat(data, content, do_compression=True, oned_as="column")
        return data.getvalue()


def _without_dots(names: list[str]) -> list[str]:
    """Distinct labels. A name with no dot keeps its own."""
    taken, labels = {name for name in names if "." not in name}, dict[str, None]()
    for name in names:
        label = base = name.replace(".", "_")
        number = 1
        while label in labels or (label != name and label in taken):
            number += 1
            label = f"{base}_{number}"
        labels[label] = None
    return list(labels)


def linear_model(linear: Linearisation, rule: PricingRule, case: Case) -> LinearModel:
    if len(linear.free) > MOST_PARTICIPANTS:
        raise CaseError(f"a linear model is dense, and is built for at most {MOST_PARTICIPANTS:,} free participants")
    model = rule.state_space(linear)
    size, linear = len(model.states), model.linear or linear
    outputs = np.vstack([model.quantities, linear.bus_rows.T @ model.row_prices, *model.more_outputs.values()])
    return LinearModel(
        model.motion[:, :size],
        np.zeros((size, size)) if model.delayed is None else model.delayed,
        model.motion[:, size:],
        outputs[:, :size],
        outputs[:, size:],
        model.states,
        [*named("intercept", linear.names), *model.more_inputs],
        named("quantity", linear.names) + named("price", linear.state.network.buses) + list(model.more_outputs),
        model.dt,
        model.delay,
        case,
    )
