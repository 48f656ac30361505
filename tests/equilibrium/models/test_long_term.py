"""The block auction, the iteration, and price chasing around their result."""

import json

import numpy as np
import pytest
from block_markets import best_welfare, cournot, objective, random_blocks
from scipy.interpolate import PchipInterpolator

from dynamics import analyse, simulate
from equilibrium import Bus, Case, CaseError, Consumer, Market, NoEquilibrium, Shock, Supplier, load_case, solve
from equilibrium.components.market_state import MarketState
from equilibrium.models.long_term.best_response import StrategicFirms
from equilibrium.models.long_term.order_books import OrderBooks, PeriodBlocks, strategic_firms
from equilibrium.solvers.hermite import HermiteCurves


def auction(offers, bids, load=0, **extra):
    """Price takers G0, G1, … with one block each, and one consumer."""
    suppliers = [
        Supplier(name=f"G{i}", blocks=[block], **{"strategic": False} | extra.get(f"G{i}", {}))
        for i, block in enumerate(offers)
    ]
    consumers = [Consumer(name="D", blocks=bids)] if bids else []
    buses = [Bus(name="market", load=load)]
    case = Case(market=Market(model="long-term"), buses=buses, suppliers=suppliers, consumers=consumers)
    return solve(case).points["base"]


def test_reference(check_reference):
    check_reference("long-term-cournot")


@pytest.mark.parametrize(
    ("offers", "bids", "extra", "price", "unique", "quantities"),
    [
        ([(100, 10), (300, 10)], [(200, 50)], {}, 10, True, [50, 150, 200]),  # tied offers share pro rata
        ([(100, 10), (100, 40)], [(100, 50), (50, 20)], {}, 30, False, [100, 0, 100]),  # between steps
        ([(100, 10)], [(150, 50)], {}, 50, True, [100, 100]),  # a bid sets the price
        ([(100, 30)], [(40, 50), (40, 30)], {}, 30, True, [80, 80]),  # a bid and an offer at one price trade
        ([(100, 10), (50, 90)], [(80, 50)], {"G1": {"min": 30}}, 10, True, [50, 30, 80]),  # must-run sets no price
        ([(100, 60)], [(80, 50)], {}, 55, False, [0, 0]),  # nothing trades
        ([(100, 10)], [], {"load": 100}, 10, False, [100]),  # the range has one end
    ],
)
def test_auction_rules(offers, bids, extra, price, unique, quantities):
    point = auction(offers, bids, **extra)
    assert (point.prices["market"], point.unique_prices) == (price, unique)
    assert point.quantities.to_numpy() == pytest.approx(quantities)


@pytest.mark.parametrize("seed", range(40))
def test_auction_agrees_with_a_linear_program(seed):
    case = random_blocks(seed, strategic=0.8 * (seed % 4 > 1), offer=0.5)
    market = solve(case)
    point, offers = market.points["base"], market.offers.iloc[0].to_dict()
    best = best_welfare(case, offers)
    must_run = sum(unit.min * unit.blocks[0][1] for unit in case.suppliers)
    assert point.welfare + must_run == pytest.approx(best, abs=1e-6)
    # The price lies between the welfare lost by one more MW of load, and that gained by one less.
    high, low = best - best_welfare(case, offers, 1e-3), best_welfare(case, offers, -1e-3) - best
    ends = [end / 1e-3 for end in (low, high) if np.isfinite(end)]
    assert point.prices["market"] == pytest.approx(np.mean(ends), abs=1e-4)
    assert point.residual < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_hermite_is_scipys(seed):
    rng = np.random.default_rng(seed)
    widths = rng.uniform(1, 50, (6, 8)) * (rng.random((6, 8)) < 0.5)
    widths[:, [1, 5]] += 1
    heights, origins = -np.sort(rng.uniform(-90, 10, (6, 8))), rng.uniform(-50, 50, 6)
    curves = HermiteCurves.through(origins, widths, heights, np.zeros(6))
    for i, (origin, width, height) in enumerate(zip(origins, widths, heights, strict=True)):
        knots = (origin + np.cumsum(width) - width / 2)[width > 0]
        expected, x = PchipInterpolator(knots, height[width > 0]), rng.uniform(knots[0], knots[-1], 50)
        assert np.array(curves.at(x, i)) == pytest.approx(np.array([expected(x), expected(x, 1)]))


@pytest.mark.parametrize("seed", range(60))
def test_best_quantity_is_global(seed):
    case, rng = random_blocks(seed, strategic=1 if seed % 3 == 0 else 0.8), np.random.default_rng(seed)
    state = MarketState.of(case)
    names = [state.participants.firms[firm] for firm in strategic_firms(state)]
    book = OrderBooks.of([PeriodBlocks.of(state)])
    theta, offers = rng.choice([0, 0.3, 1], book.least.shape), rng.uniform(book.least, book.most)
    for firm, own, best in zip(names, theta[0], StrategicFirms(book, theta).best(offers)[0], strict=True):
        q, values = objective(case, dict(zip(names, offers[0], strict=True)) | {firm: best}, firm, own)
        assert np.abs(q - best).min() < 1e-9
        assert values[np.abs(q - best).argmin()] >= values.max() - 1e-4


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(40, 60))
def test_a_converged_run_is_an_equilibrium_and_any_other_says_so(seed):
    case = random_blocks(seed)
    market = solve(case)
    offers = market.offers.iloc[0].to_dict()
    assert ("not an equilibrium" in str(analyse(market))) != market.converged
    for firm in offers if market.converged else ():
        q, values = objective(case, offers, firm, 1)
        assert values[np.abs(q - offers[firm]).argmin()] >= values.max() - 1e-3


@pytest.mark.parametrize("firms", [1, 2, 3, 4, 5, 8, 20])
def test_cournot_and_its_smoothing_limit(firms):
    market = solve(cournot(firms))
    assert market.converged
    assert market.offers.to_numpy() == pytest.approx(900 / (firms + 1))
    assert market.prices.iloc[0, 0] == pytest.approx(10 + 90 / (firms + 1), abs=0.25)
    assert market.smoothing_limit == pytest.approx(4 / (firms + 1), rel=1e-5)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("firms", [4, 5, 7, 11])
def test_it_converges_just_below_the_limit_and_not_just_above(firms):
    limit = 4 / (firms + 1)
    below, above = (solve(cournot(firms, smoothing=factor * limit)) for factor in (0.98, 1.02))
    assert below.converged and not above.converged
    for market, radius in ((below, 0.96), (above, 1.04)):
        errors = market.path["G1"].to_numpy()[:4] - 900 / (firms + 1)
        assert errors[1:] / errors[:-1] == pytest.approx(-radius)
        assert market.iteration["spectral_radius"].item() == pytest.approx(radius, rel=1e-5)
        assert market.smoothing_limit == pytest.approx(limit, rel=1e-5)
    assert above.iteration["cycle_length"].item() == 2


@pytest.mark.thorough
@pytest.mark.parametrize("smoothing", [0.67, 0.7, 0.8, 0.9, 1])
def test_a_run_that_cycles_says_so_everywhere(run, smoothing):
    arguments = "analyse", "long-term-cournot", "--set", f"market.smoothing={smoothing}"
    text, data = run(*arguments, "--full").stdout, json.loads(run(*arguments, "--json", "-").stdout)
    assert text.startswith("The iteration did not converge") and "repeat every 2 steps" in text
    assert not data["converged"] and "did not converge" in data["warnings"][0]
    point = data["points"][0]
    assert point["status"] == "unsettled"
    low, high = sorted(point["iteration"]["cycle"]["G1"])
    assert high == pytest.approx((1 - smoothing) * low + smoothing * min(400, 450 - 2 * low), abs=0.01)


def test_offer_parameter_by_firm_and_forward_positions():
    """With p = 100 − Q/10, each firm has p − 10 = θ (q − f)/10."""
    case = load_case(cournot(2), {"market.offer.G1": 0.5, "supplier.G2.forward": 100})
    market = solve(case)
    assert market.offers.iloc[0].tolist() == pytest.approx([400, 300])
    assert market.rho.iloc[0].tolist() == pytest.approx([-0.05, -0.1])
    assert market.profits.iloc[0].tolist() == pytest.approx([8000, 6000])
    assert solve(cournot(3, offer=0)).prices.iloc[0, 0] == 10


def test_sloped_curves_come_close_to_the_spot_models_cournot():
    case = load_case("oligopoly", ["supplier.G3.strategic=true"])
    spot, blocks = (solve(load_case(case, [one])) for one in ("market.conjecture=cournot", "market.model=long-term"))
    assert blocks.converged
    assert blocks.prices.to_numpy() == pytest.approx(spot.prices.to_numpy(), rel=0.01)
    assert blocks.quantities.to_numpy() == pytest.approx(spot.quantities.to_numpy(), rel=0.02)


@pytest.mark.parametrize("seed", range(30))
def test_firms_that_take_the_price_reach_the_competitive_auction(seed):
    case = random_blocks(seed, offer=0)
    firms, takers = (solve(c).points["base"] for c in (case, load_case(case, ["supplier.*.strategic=false"])))
    assert (firms.mean_price, firms.welfare) == pytest.approx((takers.mean_price, takers.welfare))


RULES = [
    {},
    {"pricing.rule": "imbalance", "pricing.tau": 2000, "pricing.gain": 0.002},
    {"pricing.rule": "periodic", "pricing.interval": 5},
]


@pytest.mark.parametrize("rule", RULES)
def test_price_chasing_is_that_of_the_linear_market(rule):
    case = load_case("long-term-cournot", rule)
    blocks = solve(case)
    line = ["consumer.D.intercept=100", "consumer.D.slope=-0.1", "market.model=spot", "market.conjecture=cournot"]
    linear = solve(load_case(case, line))
    assert "Only the long-term model uses market.smoothing" in linear.warnings[0]
    assert analyse(blocks).worst.eigenvalues == pytest.approx(analyse(linear).worst.eigenvalues)
    shocks = [Shock(at=1, load_scale=1.1), Shock(at=20, max={"G1": 0})]
    ours, theirs = (simulate(market, 60, shocks=shocks).prices.to_numpy() for market in (blocks, linear))
    assert ours == pytest.approx(theirs)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(20))
def test_price_chasing_rests_at_the_auction_and_follows_a_shock(seed):
    market = solve(random_blocks(seed, offer=0.7))
    still = simulate(market, 30, shocks=[])
    assert np.abs(still.quantities - market.quantities.iloc[0]).max().max() < 1e-6
    moved = simulate(market, 300, shocks=[Shock(at=1, wind={"market": 15})]).quantities.iloc[-1]
    supply, demand = moved.filter(like="G").sum(), moved.filter(like="D").sum()
    assert supply + 15 == pytest.approx(demand + market.case.buses[0].load)


@pytest.mark.parametrize("rule", RULES[1:])
@pytest.mark.thorough
def test_every_rule_runs_on_the_periods_of_a_week(rule):
    case = load_case("long-term-year", rule | {"market.offer_grid": []})
    market = solve(case.model_copy(update={"scenarios": case.scenarios[:6]}))
    assert len(json.loads(json.dumps(analyse(market).to_dict(), allow_nan=False))["points"]) == 6
    for point in market.points.values():
        assert np.abs(simulate(point, 10, shocks=[]).quantities - point.quantities).max().max() < 1e-4


def test_vast_blocks_far_from_the_price_change_nothing():
    case = cournot(3)
    backstop = Supplier(name="B", blocks=[(1e9, 900)], strategic=False)
    dump = Consumer(name="X", blocks=[(1e9, -5)])
    market = solve(Case(market=case.market, suppliers=[*case.suppliers, backstop], consumers=[*case.consumers, dump]))
    assert market.converged and market.offers.to_numpy() == pytest.approx(225, rel=1e-5)


def test_fixed_load():
    strategic = {"G0": {"strategic": True}}
    with pytest.raises(NoEquilibrium, match="cannot be met without G0, so the price has no limit"):
        auction([(100, 10), (50, 5)], [], 120, **strategic)
    with pytest.raises(NoEquilibrium, match="30 MW short"):
        auction([(100, 10)], [], 130)
    point = auction([(200, 10)], [(50, 80), (50, 70), (50, 60)], 20, **strategic)
    assert "cannot be met without G0" in point.warnings[0]


@pytest.mark.parametrize(
    ("source", "override", "message"),
    [
        ("long-term-cournot", "market.offer.G9=1", "no strategic firm is named 'G9'"),
        ("long-term-cournot", "market.offer_grid=[1, 1]", "listed twice"),
        ("long-term-cournot", "market.offer_grid=[0, 0.2, 0.4, 0.6, 0.8, 1]", "5,000 profiles"),
        ("long-term-cournot", "market.conjecture=cournot", "conjecture: the long-term model has no use"),
        ("long-term-cournot", "market.spot_cap=50", "spot_cap"),
        ("long-term-cournot", "supplier.G1.rho=-0.1", "finds ρ itself"),
        ("five-bus-firms", "market.model=long-term", "copper_plate"),
        ("scale-economies-stable", "market.model=long-term", "falling marginal costs"),
    ],
)
def test_refusals(source, override, message):
    with pytest.raises(CaseError, match=message):
        solve(load_case(source, [override]))


@pytest.mark.thorough
def test_a_year_of_periods_matches_each_period_alone():
    case = load_case("long-term-year", ["market.offer_grid=[]"])
    market = solve(case)
    assert market.converged and len(case.suppliers) == 30
    assert (len(market.points), market.iteration["hours"].sum()) == (312, 52 * 168)
    for scenario in case.scenarios[::77]:
        alone = solve(case.model_copy(update={"scenarios": (scenario,)}))
        assert alone.quantities.iloc[0].tolist() == pytest.approx(market.quantities.loc[scenario.name].tolist())
