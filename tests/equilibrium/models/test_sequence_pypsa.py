"""Seeded sequences beside PyPSA's own optimiser."""

import pytest
from pytest import approx
from support.sequences import as_pypsa, seeded_document

from equilibrium import Case, solve

pytest.importorskip("pypsa")
pytestmark = pytest.mark.thorough


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 20))])
def test_costs_and_unique_prices_agree(seed):
    document = seeded_document(seed, 8)
    for unit in document["supplier"]:
        unit["slope"] = 0  # HiGHS's quadratic solver is too rough to compare prices with
    case = Case.parse(document)
    market, network = solve(case), as_pypsa(case)
    assert network.optimize(solver_options={"output_flag": False})[1] == "optimal"
    assert market.total_cost == approx(network.objective, 1e-9)
    unique = [point.unique_prices for point in market.points.values()]
    theirs = network.buses_t.marginal_price[market.prices.columns].to_numpy()
    assert market.prices.to_numpy()[unique] == approx(theirs[unique], abs=1e-6)
