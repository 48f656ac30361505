"""The search for the shock margin, against plain simulation."""

import numpy as np
import pytest
from support.markets import TAKERS
from support.pulses import TALLY_GRIDS, after_pulse, after_scaling, last_gap, tally_grid

from dynamics import analyse
from dynamics.large_signal import aftermath
from dynamics.large_signal.cycles import period_of
from equilibrium import Bus, Case, Consumer, Line, Pricing, Supplier, load_case, solve


def judged(case, **settings):
    return analyse(solve(load_case(case, settings))).worst


def behind_a_line():
    """Cheap flat power serves B until the line fills, 20 MW away."""
    return Case(
        market=TAKERS,
        pricing=Pricing(rule="periodic", interval=15),
        buses=[Bus(name="A", load=100), Bus(name="B", load=300)],
        lines=[Line(name="tie", from_bus="A", to_bus="B", reactance=1, limit=420)],
        suppliers=[
            Supplier(name="cheap", bus="A", blocks=[(440, 5), (500, 30)]),
            Supplier(name="dear", bus="B", intercept=70, slope=0.1),
        ],
        consumers=[Consumer(name="D", bus="B", intercept=80, slope=-0.5, response_time=3)],
    )


def curved():
    """The offer is gentle at rest and steep on both sides, so the margin lies at no step or limit."""
    return Case(
        market=TAKERS,
        pricing=Pricing(rule="periodic", interval=15),
        buses=[Bus(name="market", load=900)],
        suppliers=[Supplier(name="G", curve="50 + 0.1*(q - 1000) + 0.0002*(q - 1000)^3", min=900, max=1200)],
        consumers=[Consumer(name="D", intercept=100, slope=-0.5, response_time=3)],
    )


def hardening_law():
    """A late price that is gentle on a small imbalance, and harsh on a large one."""
    price = "-0.002*E - 0.02*imbalance - 20*tanh((imbalance/30)^3)"
    return Case(
        market=TAKERS,
        pricing=Pricing(rule="custom", states={"E": "imbalance"}, price=price, delay=4),
        buses=[Bus(name="market", load=900)],
        suppliers=[Supplier(name="G", intercept=10, slope=0.1, response_time=4)],
        consumers=[Consumer(name="D", intercept=200, slope=-0.5, response_time=4)],
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "market", [lambda: "stable-but-cycles", behind_a_line, curved, pytest.param(hardening_law, marks=pytest.mark.slow)]
)
def test_the_margin_parts_return_from_a_lasting_swing(market):
    result = judged(market())
    found, point = result.recovery, result.point
    assert (result.verdict, found.status) == ("stable", "fails")
    for share in (0.99 * found.shock_margin, -0.99 * found.shock_margin):
        assert last_gap(after_pulse(point, share, found.minutes, 900)) < 1e-2
    run = after_pulse(point, 1.001 * found.shock_margin, found.minutes, 900)
    weights = point.description.state.consumption(point.quantities.to_numpy())
    prices = np.average(run.prices.loc[500:], axis=1, weights=weights)
    assert (prices.min(), prices.max()) == pytest.approx((found.cycle.low, found.cycle.high), rel=2e-3)
    crossings = run.prices.loc[500:].index[1:][np.diff(1 * (prices > prices.mean())) > 0]
    assert np.diff(crossings).mean() == pytest.approx(found.cycle.period, rel=0.02)


def test_the_headroom_is_the_distance_to_a_step_or_a_line_limit():
    headroom = judged("stable-but-cycles").headroom
    assert (headroom.down, headroom.up) == pytest.approx((80, 100))
    headroom = judged(behind_a_line()).headroom
    assert (headroom.down, headroom.up) == pytest.approx((60, 20 * 500 / 400))
    headroom = judged(curved()).headroom
    assert (headroom.down, headroom.up) == pytest.approx((100, 200), rel=1e-4)
    assert judged("periodic-monopoly").headroom.up is None


def test_the_cost_of_a_cycle_is_the_welfare_lost():
    """Demand jumps between 0 and 733 MW. The dispatch meets it one clearing late, so on average they balance."""
    cycle = judged("stable-but-cycles", **{"consumer.D.response_time": 1e-4}).recovery.cycle
    high = (120 - 10) / 0.15

    def welfare(demand):
        cost = 10 * min(demand, 420) + 45 * np.clip(demand - 420, 0, 180) + 140 * max(demand - 600, 0)
        return 120 * demand - 0.075 * demand**2 - cost

    assert cycle.cost == pytest.approx(welfare(500) - (welfare(0) + welfare(high)) / 2, rel=1e-6)


def test_an_unstable_market_fails_at_zero_and_has_a_cycle():
    found = judged("periodic-monopoly").recovery
    assert (found.status, found.shock_margin, found.cycle.period) == ("fails", 0, 30)


@pytest.mark.thorough
def test_a_falling_cost_leads_to_another_rest():
    """Stable at first, but a pulse that reaches the cheaper second block leaves it in use."""
    case = Case(
        market=TAKERS,
        buses=[Bus(name="market", load=100)],
        suppliers=[
            Supplier(name="G", curve="20 + 0.5*q - 12*tanh((q - 62)/2) - 12", max=100, tau=0.5),
            Supplier(name="H", intercept=20, slope=0.5, tau=5),
        ],
    )
    result = judged(case, **{"pricing.withstand": 0.5})
    found = result.recovery
    assert (result.verdict, found.status, found.cycle.period) == ("stable", "fails", None)
    assert found.cycle.low == pytest.approx(found.cycle.high)
    assert last_gap(after_pulse(result.point, 0.99 * found.shock_margin, 15, 900)) < 1e-4
    assert last_gap(after_pulse(result.point, 1.01 * found.shock_margin, 15, 900)) > 1


def test_a_shock_that_is_held_counts_when_one_clearing_is_too_short_to_matter():
    case = load_case("stable-but-cycles", {"pricing.interval": 3, "pricing.smoothing": 0.3, "pricing.delay": 5})
    case = load_case(case, {"pricing.withstand": 0.01})
    result = judged(case)
    found = result.recovery
    assert (found.status, found.held, found.minutes) == ("fails", True, 45)
    assert last_gap(after_pulse(result.point, found.shock_margin, 3, 300)) < 1e-6
    assert last_gap(after_pulse(result.point, found.shock_margin, 45, 900)) > 1


def test_a_pulse_that_cannot_be_served_ends_the_search_on_its_side():
    found = judged(behind_a_line(), **{"supplier.dear.max": 0, "consumer.D.min": 95, "consumer.D.max": 105}).recovery
    (side,) = found.unserved
    assert (found.status, side.side) == ("searched", "up")
    assert side.megawatts == pytest.approx(25 * 500 / 400)


@pytest.mark.parametrize("minutes", [3e3, 1e6])
def test_a_slow_mode_is_no_failure(minutes):
    result = judged(behind_a_line(), **{"consumer.D.response_time": minutes})
    assert (result.time_constant, result.recovery.status) == (pytest.approx(minutes), "searched")


def test_tied_units_may_end_at_another_split():
    case = Case(
        market=TAKERS,
        pricing=Pricing(rule="custom", states={"E": "imbalance"}, price="-0.02*E - 0.2*imbalance"),
        buses=[Bus(name="market", load=190)],
        suppliers=[Supplier(name=name, intercept=20, slope=0, max=110, tau=tau) for name, tau in (("A", 1), ("B", 9))],
    )
    result = judged(case)
    assert result.recovery.status == "searched"
    run = after_pulse(result.point, 0.1, 45, 900)
    assert abs(run.quantities["A"].iloc[-1] - 95) > 0.1


def test_a_run_that_is_cut_short_is_not_counted_as_returned(monkeypatch):
    monkeypatch.setattr(aftermath, "MOST_WORK", 1)
    found = judged("stable-but-cycles").recovery
    assert found.status == "skipped"
    assert "neither returned nor settled" in found.reason


def test_a_period_is_found_only_in_motion_that_repeats():
    times = np.linspace(0, 100, 4001)
    wave = np.column_stack([np.sin(times), np.cos(times) ** 3])
    assert period_of(times, wave, None) == pytest.approx(2 * np.pi, rel=1e-4)
    assert period_of(times, wave * np.exp(-times / 2000)[:, None], None) is None
    steps = np.tile([[0.0], [1.0], [0.5]], (4, 1))
    assert period_of(5.0 * np.arange(12), steps, 5.0) == 15
    assert period_of(5.0 * np.arange(12), steps * 0.999 ** np.arange(12)[:, None], 5.0) is None


@pytest.mark.slow
def test_the_tally_on_public_grids():
    """The figures of docs/verification.md. No point is called safe and then fails a shock of 45 minutes."""
    tally = {}
    for grid in TALLY_GRIDS:
        for level, result in analyse(solve(tally_grid(grid))).points.items():
            lasting = [last_gap(after_scaling(result.point, factor)) > 0.01 for factor in (0.9, 0.95, 1.05, 1.1)]
            assert any(lasting) == (result.recovery.status == "fails"), (grid, level)
            if result.recovery.status == "fails":
                tally[grid, level] = round(100 * result.recovery.shock_margin, 2)
    assert tally == {
        ("case24_ieee_rts", "0.8"): 0.64,
        ("case24_ieee_rts", "0.9"): 0,
        ("case24_ieee_rts", "1"): -4.14,
        ("case39", "1"): 9.62,
        ("case_RTS_GMLC", "0.9"): 0,
        ("case_RTS_GMLC", "1"): 3.89,
    }
