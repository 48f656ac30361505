"""The clearing and the price chasing come from one profit, and a point that is not at rest in it is refused."""

from dataclasses import replace
from pathlib import Path

import pytest
from markets import only_point

from dynamics import analyse, equations, simulate
from equilibrium import NoEquilibrium, load_case, solve
from equilibrium.components import chasing_terms, profits


@pytest.fixture
def amend_profit(monkeypatch):
    """Add a term to every supplier's profit."""

    def amend(term):
        monkeypatch.setitem(profits.PROFITS, +1, profits.PROFITS[+1] + term)
        exec(profits.as_python(), derived := {})
        monkeypatch.setattr(chasing_terms, "supplier", derived["supplier"])

    return amend


def test_the_terms_in_use_are_those_of_the_profits():
    assert Path(chasing_terms.__file__).read_text(encoding="utf-8") == profits.as_python(), "run tools/derive.py"


def test_a_tax_in_the_profit_moves_the_clearing_and_the_modes(amend_profit):
    case = load_case("five-bus-firms")
    dearer = load_case(
        case,
        {f"supplier.{s.name}.intercept": s.intercept + 3 for s in case.suppliers}
        | {f"supplier.{s.name}.slope": s.slope + 0.02 for s in case.suppliers},
    )
    expected = analyse(solve(dearer), case.pricing)
    amend_profit(-3 * profits.q - 0.01 * profits.q**2)
    found = analyse(solve(case))
    assert found.equilibrium.prices.to_numpy() == pytest.approx(expected.equilibrium.prices.to_numpy())
    assert found.worst.eigenvalues == pytest.approx(expected.worst.eigenvalues)


def test_a_term_that_the_program_cannot_hold_is_refused(amend_profit):
    amend_profit(-1e-4 * profits.q**3)
    with pytest.raises(NoEquilibrium, match="passed its check"):
        solve(load_case("oligopoly"))


@pytest.mark.parametrize("analysis", [analyse, equations, lambda market: simulate(market, until=10)])
def test_every_analysis_refuses_a_point_that_drifts(amend_profit, analysis):
    market = solve(load_case("oligopoly"))
    amend_profit(-1e-4 * profits.q**3)
    with pytest.raises(NoEquilibrium, match=r"not at rest.*G\d has a marginal profit of -"):
        analysis(market)


def test_a_point_that_does_not_balance_is_refused():
    point = only_point(solve(load_case("oligopoly")))
    rest = point.description.rest
    state = replace(rest.clearing.state, load=rest.clearing.state.load + 1)
    with pytest.raises(NoEquilibrium, match="its balance or its limits do not hold"):
        analyse(replace(point, _rest=replace(rest, clearing=replace(rest.clearing, state=state))))
