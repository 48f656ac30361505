"""Names stay distinct when they are changed for python-control."""

import pytest

from dynamics import analyse
from equilibrium import Case, Consumer, Pricing, Supplier, solve


@pytest.mark.parametrize("pricing", [Pricing(), Pricing(rule="imbalance", gain=1, tau=1)])
@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["a.b", "a_b"], ["a_b_2", "a_b"]),
        (["a.b", "a_b", "a_b_2"], ["a_b_3", "a_b", "a_b_2"]),
        (["a._b", "a_.b", "c.d"], ["a__b", "a__b_2", "c_d"]),
    ],
)
def test_each_signal_has_its_own_label(names, labels, pricing):
    suppliers = [Supplier(name=name, intercept=10 + i, slope=0.1) for i, name in enumerate(names)]
    case = Case(suppliers=suppliers, consumers=[Consumer(name="D", intercept=80, slope=-0.2)], pricing=pricing)
    model = analyse(solve(case)).points["base"].linear_model()
    system = model.to_control()
    assert system.input_labels == [f"intercept:{label}" for label in [*labels, "D"]]
    assert (len(system.state_labels), len(system.output_labels)) == (len(model.states), len(model.outputs))
