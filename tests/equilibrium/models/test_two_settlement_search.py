"""The forward game against brute force, finite differences and the spot solver."""

from itertools import product

import numpy as np
import pytest
from two_settlement_markets import capped_profits, random_market, spot_profits

from equilibrium import Case, Consumer, Market, Scenario, Supplier, load_case, solve
from equilibrium.models.two_settlement.best_response import ForwardSeller
from equilibrium.models.two_settlement.market import forward_game
from equilibrium.models.two_settlement.spot_point import TwoSettlementPoint


def grid_gain(case, market, points):
    """The best gain on a grid over each firm's positions, with every spot market cleared by the spot model."""
    now, best = spot_profits(case, market.positions), 0
    assert now == pytest.approx(market.expected_profits.to_dict())
    for firm, limits in market.position_limits.iterrows():
        for own in product(*(np.unique(np.linspace(0, limit, points)) for limit in limits)):
            positions = market.positions.copy()
            positions.loc[firm] = own
            best = max(best, spot_profits(case, positions)[firm] - now[firm])
    return best


@pytest.mark.thorough
def test_no_point_on_a_grid_beats_a_congested_equilibrium():
    case = load_case("two-zones")
    market = solve(case)
    assert all(point.binding_lines for point in market.points.values())
    assert ((market.positions > 0) & (market.positions < market.position_limits)).all(axis=None)
    assert grid_gain(case, market, 9) <= market.deviation_gain + 1e-6


@pytest.mark.thorough
def test_a_grid_finds_a_gain_in_a_cycle_but_none_above_the_one_reported():
    case = load_case("two-zones", {"supplier.B1.bus": "Port", "market.starts": 1})
    market = solve(case)
    assert 0 < grid_gain(case, market, 11) <= market.deviation_gain + 1e-6


def test_a_hill_between_the_lines_is_found():
    """F1 gains by lowering both its positions a little."""
    game = forward_game(random_market(10))
    here = game.at(np.array([58.409868, 0, 88.722913, 17.740966, 87.25206]))
    hill = game.at(np.array([58.409868, 0, 85, 13, 87.25206]))
    gain = game.profit(hill, 1) - game.profit(here, 1)
    assert ForwardSeller(game, 1).best_response(here, [0 * game.bounds, game.bounds]).gain >= gain > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_no_point_on_a_grid_beats_the_gain_on_random_grids(seed):
    case = random_market(seed)
    market = solve(case)
    assert grid_gain(case, market, 9) <= market.deviation_gain + 1e-6


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    "caps",
    [{"spot_cap": 62}, {"spot_cap": 45}, {"forward_cap": 38}, {"spot_cap": 60, "forward_cap": 37, "max_position": 0.2}],
)
def test_no_deviation_beats_the_gain_under_caps(caps):
    units = [(10, 0.3, 60), (15, 0.2, 80), (22, 0.5, 50)]
    case = Case(
        market=Market(model="two-settlement", starts=2, **caps),
        suppliers=[Supplier(name=f"G{i}", intercept=b, slope=c, max=top) for i, (b, c, top) in enumerate(units)],
        consumers=[Consumer(name="D", intercept=100, slope=-1)],
        scenarios=[
            Scenario(name=f"s{a}", probability=p, intercept={"D": a}) for p, a in ((0.5, 100), (0.3, 190), (0.2, 60))
        ],
    )
    market = solve(case)
    positions = market.positions["all"].to_numpy()
    now = capped_profits(case, positions)
    assert market.expected_profits.to_numpy() == pytest.approx(now)
    for firm, limit in enumerate(market.position_limits["all"]):
        for own in np.linspace(0, limit, 61):
            gain = capped_profits(case, np.where(np.arange(3) == firm, own, positions))[firm] - now[firm]
            assert gain <= market.deviation_gain + 1e-4


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("cap", [None, 45])
def test_remembered_pieces_agree_with_a_fresh_clearing(seed, cap):
    game, rng = forward_game(random_market(seed, spot_cap=cap)), np.random.default_rng(seed)
    positions = rng.random(len(game.bounds)) * game.bounds / 2
    for _ in range(10):
        outcome = game.at(positions + rng.normal(0, 0.1, len(positions)) * game.bounds)
        fresh = [spot.offers.clear(spot.hedges @ outcome.positions) for spot in game.spots]
        assert outcome.outputs[:, 0] == pytest.approx(np.concatenate([c.quantities[:7] for c in fresh]), abs=1e-6)
        paid = np.concatenate([np.minimum(c.prices, cap or np.inf)[c.state.participants.bus[:7]] for c in fresh])
        assert outcome.prices[:, 0] == pytest.approx(paid, abs=1e-6)


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("caps", [{}, {"spot_cap": 48}, {"forward_cap": 50}])
def test_gradients_match_finite_differences(seed, caps):
    game = forward_game(random_market(seed, **caps))
    positions = np.random.default_rng(seed).uniform(0.1, 0.3, len(game.bounds)) * game.bounds
    for firm in game.players:
        ups, downs = (
            [game.profit(game.at(positions + d), firm) for d in h * np.eye(len(positions))] for h in (1e-3, -1e-3)
        )
        gradient = game.derivatives(game.at(positions), firm)[0]
        assert gradient == pytest.approx(np.subtract(ups, downs) / 2e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_every_unit_is_at_its_best_under_a_spot_cap(seed):
    """A plant meets Cournot's condition below the cap, runs at least that at it, and all it can in a shortage."""
    case, cap = random_market(seed, spot_cap=42), 42
    game = forward_game(case)
    for spot in game.spots:
        forward = spot.hedges @ game.bounds / 3
        point = TwoSettlementPoint.of(case, "s", 1, spot.offers, game.index.zones, forward)
        output, prices, slopes = point.quantities, point.prices, {c.bus: -c.slope for c in case.consumers}
        scale = spot.offers.costs.curves.slope[-1] / case.consumers[-1].slope
        for k, unit in enumerate(case.suppliers[:6]):
            plant = [i for i, u in enumerate(case.suppliers) if (u.firm, u.bus) == (unit.firm, unit.bus)]
            markup = scale * slopes[unit.bus] * (output.iloc[plant].sum() - forward[plant].sum())
            x, price = output[unit.name], prices[unit.bus]
            below, above = (marginal_cost(unit, x + h) for h in (-1e-6, 1e-6))
            if x > 1e-6:
                assert below <= cap + 1e-6
                assert price == pytest.approx(cap) or below + markup <= price + 1e-5
            if x < spot.offers.costs.upper[k] - 1e-6 and above < cap:
                assert above + markup >= price - 1e-5
                assert point.unserved[unit.bus] == 0


def marginal_cost(unit, output):
    if unit.blocks:
        return unit.blocks[int(output > unit.blocks[0][0])][1]
    return unit.intercept + unit.slope * output
