"""The default step and the noise move demand, and leave fixed injections alone."""

import pytest
from markets import grid_file

from dynamics import Noise, simulate
from equilibrium import Bus, Case, Line, NoEquilibrium, Scenario, Shock, Supplier, load_case, solve

# The injection at A all but fills its only line.
CASE = Case(
    buses=[Bus(name="A", load=-100), Bus(name="B", load=300)],
    lines=[Line(name="L", from_bus="A", to_bus="B", reactance=0.1, limit=101)],
    suppliers=[Supplier(name="G", bus="B", intercept=10, slope=0.1, strategic=False)],
)


def test_the_default_step_leaves_an_injection_alone():
    assert simulate(solve(CASE)).quantities["G"].iloc[-1] == pytest.approx(306 - 100)


def test_noise_leaves_an_injection_alone():
    run = simulate(solve(CASE), 100, noise=Noise(demand=0.1))
    assert run.flows["L"].tolist() == pytest.approx([100] * len(run.flows)) and run.quantities["G"].max() > 210


def test_a_load_scale_of_the_users_scales_every_load():
    with pytest.raises(NoEquilibrium):
        simulate(solve(CASE), 10, shocks=[Shock(at=1, load_scale=1.02)])
    halved = CASE.model_copy(update={"scenarios": (Scenario(name="half", load_scale=0.5),)})
    assert solve(halved).quantities["G"].item() == pytest.approx(100)


def test_case89pegase_takes_the_default_step():
    case = load_case(grid_file("case89pegase"))
    output = simulate(solve(case)).quantities.sum(axis=1)
    assert output.iloc[-1] - output.iloc[0] == pytest.approx(0.02 * sum(max(bus.load, 0) for bus in case.buses))
