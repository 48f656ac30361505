"""Contracts that the grid restricts, on which only Lemke's method finds the answer."""

import numpy as np
import pytest
from contract_markets import as_spot, random_market, scenario_weights
from pytest import approx

from equilibrium import NoEquilibrium, solve
from equilibrium.models.contracts import bargaining


def marginal_cost(unit, quantity):
    if not unit.blocks:
        return unit.intercept + unit.slope * quantity
    sizes, prices = np.array(unit.blocks).T
    return prices[np.searchsorted(np.cumsum(sizes), quantity)]


def deliverable(case, positions):
    try:
        as_spot(case, positions, case.scenarios)
    except NoEquilibrium as error:
        assert "infeasible" in str(error)
        return False
    return True


@pytest.mark.parametrize("seed", [1110, 1595])
@pytest.mark.thorough
def test_no_player_gains_by_changing_a_contract(seed):
    """Each player tries 1 MW more and 1 MW less with each partner, along that partner's bid."""
    case = random_market(seed, awkward=True)
    market = solve(case)
    assert market.methods == ["Lemke's method"] and market.contract_residual <= 1e-8
    assert "G0 and G1 would sell more than the grid" in market.warnings[0]
    positions = market.forward.iloc[0]
    spot = as_spot(case, positions, case.scenarios)
    assert market.quantities.to_numpy() == approx(spot.quantities.to_numpy(), abs=1e-5)
    assert market.prices.to_numpy() == approx(spot.prices.to_numpy(), abs=1e-5)

    demand_slope = 1 / sum(-1 / consumer.slope for consumer in case.consumers)
    players = {player.name: player for player in case.participants}
    blocked = set()
    for player, weights in zip(case.participants, scenario_weights(market).T, strict=True):
        sells, held = player in case.suppliers, positions[player.name]
        prices, exposure = spot.prices[player.bus], spot.quantities[player.name] - held
        if sells:  # one that produces only what it sold must make the next MW itself
            dear = np.maximum(prices, marginal_cost(player, held) + firm_markup(spot, player, demand_slope))
            worth = weights @ np.where(exposure < 1e-6, dear, prices)
        else:
            worth = weights @ (prices + demand_slope * exposure)
        own = market.contracts[market.contracts["supplier" if sells else "consumer"] == player.name]
        for row in own.itertuples():
            slope = abs(players[row.consumer if sells else row.supplier].slope or 0)
            margin = row.consumer_intercept - worth if sells else worth - row.supplier_intercept
            for step in (-min(1, row.quantity), 1):
                if step * (margin - slope * (2 * row.quantity + step)) > 1e-6:
                    assert sells and step > 0, (player.name, row)
                    if held < player.capacity - 1e-6:
                        assert not deliverable(case, dict(positions) | {player.name: held + step}), player.name
                        blocked.add(player.name)
    assert blocked == {"G0", "G1"}


def firm_markup(spot, unit, demand_slope):
    """D times what the unit's firm sells day ahead, by scenario."""
    sisters = [other.name for other in spot.case.suppliers if (other.firm or other.name) == (unit.firm or unit.name)]
    return demand_slope * (spot.quantities - spot.forward)[sisters].sum(axis=1)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(("model", "seed"), [*(("forward", seed) for seed in range(8)), ("futures", 0), ("futures", 1)])
def test_lemkes_method_alone_agrees_with_the_others(monkeypatch, model, seed):
    case = random_market(seed, model)
    usual = solve(case)
    monkeypatch.setattr(bargaining, "METHODS", {})
    alone = solve(case)
    assert alone.methods == ["Lemke's method"]
    assert alone.contracts["quantity"].to_numpy() == approx(usual.contracts["quantity"].to_numpy(), abs=1e-6)
