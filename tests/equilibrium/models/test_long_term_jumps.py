"""Long-term markets whose iteration does not settle. Best replies here come from SciPy's interpolator on a grid."""

from itertools import product

import numpy as np
import pytest
from block_markets import objective, random_blocks
from pytest import approx

from dynamics import analyse
from equilibrium import Scenario, solve
from equilibrium.runtime.wording import number


def best_reply(case, offers, firm, theta=1):
    q, values = objective(case, offers, firm, theta)
    return q[values.argmax()]


def gain(case, offers, firm, theta=1):
    """What the firm's best reply adds to its objective. An offer that is not open to it counts as the nearest."""
    q, values = objective(case, offers, firm, theta)
    return values.max() - values[np.abs(q - offers[firm]).argmin()]


def check_jump(market, theta):
    """Next to the stated offers, the firm really wants the lower quantity on one side and the higher on the other."""
    jump = analyse(market).to_dict()["points"][0]["iteration"]["jump"]
    firm, offers = jump["firm"], jump["offers"]
    nudged = [offers | {rival: offers[rival] + step} for rival, step in product(offers.keys() - {firm}, (-1e-3, 1e-3))]
    replies = np.array([best_reply(market.case, near, firm, theta) for near in nudged])
    assert jump["below"] < offers[firm] < jump["above"]
    for side in ("below", "above"):
        assert np.abs(replies - jump[side]).min() < 0.1, side
    assert market.jumps.loc["base"].tolist() == [firm, jump["below"], offers[firm], jump["above"]]
    assert (
        f"best quantity of {firm} jumps between {number(jump['below'])} and {number(jump['above'])} MW" in market.doubt
    )


@pytest.mark.parametrize(("seed", "theta"), [(53, 1), (122, 1), (140, 1), (87, 0.5), (149, 0.5), (1463, 0.5)])
@pytest.mark.thorough
def test_the_stated_jump_is_real(seed, theta):
    market = solve(random_blocks(seed, offer=theta))
    assert not market.converged
    check_jump(market, theta)


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [53, 140])
def test_a_scan_of_two_firms_finds_no_equilibrium_either(seed):
    """An equilibrium is an offer that is the best reply to the best reply to itself: a zero of `excess`."""
    case = random_blocks(seed)
    market = solve(case)
    one, other = market.offers.columns

    def excess(offer):
        reply = best_reply(case, {one: offer, other: 0}, other)
        return best_reply(case, {one: offer, other: reply}, one) - offer

    units = [unit for unit in case.suppliers if unit.strategic and unit.firm == one]
    grid = np.linspace(sum(unit.min for unit in units), sum(unit.capacity for unit in units), 60)
    rising = np.array([excess(offer) > 0 for offer in grid])
    assert rising[0] and not rising[-1]
    for k in np.flatnonzero(np.diff(rising)):
        low, high = grid[k : k + 2]
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (middle, high) if (excess(middle) > 0) == rising[k] else (low, middle)
        assert min(abs(excess(low)), abs(excess(high))) > 0.1
    assert "A search from 24 starts found no fixed point elsewhere" in market.warnings[-1]


@pytest.mark.thorough
@pytest.mark.parametrize(("seed", "theta"), [(381, 0.5), (1071, 1), (1093, 1)])
def test_a_fixed_point_that_the_iteration_misses_is_found(seed, theta):
    case = random_blocks(seed, offer=theta)
    market = solve(case)
    offers = market.offers.iloc[0].to_dict()
    assert market.converged and market.doubt is None and market.jumps.empty
    assert any("answer in turn" in warning for warning in market.warnings)
    assert max(gain(case, offers, firm, theta) for firm in offers) < 1e-3


@pytest.mark.thorough
def test_the_meta_game_counts_that_fixed_point():
    market = solve(random_blocks(381, offer=0.5, offer_grid=[0.5]))
    assert market.meta_game.settled.tolist() == [1]
    assert market.meta_game.payoffs.iloc[0].tolist() == approx(market.profits.iloc[0].tolist())


@pytest.mark.thorough
def test_a_given_smoothing_is_kept_and_told_what_else_there_is():
    missed, jumping = (solve(random_blocks(seed, offer=theta, smoothing=0.5)) for seed, theta in ((381, 0.5), (53, 1)))
    assert not missed.converged and "there is a fixed point; leave market.smoothing out" in missed.warnings[-1]
    check_jump(jumping, 1)


@pytest.mark.thorough
def test_each_period_has_its_own_jump():
    scenarios = (Scenario(name="slack", load_scale=0.2), Scenario(name="a"), Scenario(name="b"))
    market = solve(random_blocks(53).model_copy(update={"scenarios": scenarios}))
    assert market.jumps.index.tolist() == ["a", "b"]
    assert "in 2 of 3 periods" in market.doubt and "turns the offers back at a:" in market.doubt
    assert "best above (MW)" in str(analyse(market))


@pytest.mark.slow
@pytest.mark.parametrize("theta", [1, 0.5])
def test_240_random_markets_have_an_equilibrium_or_a_jump(theta):
    for seed in range(240):
        market = solve(case := random_blocks(seed, offer=theta))
        offers = market.offers.iloc[0].to_dict()
        if market.converged:
            assert all(gain(case, offers, firm, theta) < 1e-3 for firm in offers), seed
        else:
            check_jump(market, theta)
