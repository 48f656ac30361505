"""Awkward cases, each beside an ordinary neighbour of our own. None should take more than about ten times as long."""

from collections.abc import Iterator

import numpy as np
from grids import DATA, pglib, whole_result
from harness import Row, agree, timed

from equilibrium import Case, NoEquilibrium, Scenario, load_case, solve

TARGET = 1 / 10


def _seconds(case: Case) -> float:
    return timed(lambda: whole_result(case), most=3)[0]


def ties() -> Iterator[Row]:
    case = load_case(DATA / "case8387pegase.m")
    ours, stability = timed(lambda: whole_result(case), most=3)
    remark = f"{len(case.suppliers):,} units at one cost, {len(stability.worst.point.binding_lines)} full lines"
    neighbour = _seconds(load_case(pglib("case10000_goc", "api")))
    yield Row("a large tie, case8387pegase", ours, "our own case10000_goc api", neighbour, TARGET, remark)


def _refusal(case: Case) -> str:
    try:
        solve(case)
    except NoEquilibrium as error:
        return str(error)
    raise AssertionError("the case should be infeasible")


def _shortfall(work: str, case: Case, megawatts: float, beside: str, theirs: float) -> Row:
    ours, message = timed(lambda: _refusal(case), most=3)
    found = message.removeprefix("infeasible: ").split(",")[0]
    agree(float(found.split()[0]), megawatts, 2e-3)
    return Row(f"an infeasible grid, {work}", ours, f"our own {beside}", theirs, TARGET, found)


def shortfalls() -> Iterator[Row]:
    """The MW must agree with the known shortfalls."""
    case = load_case(pglib("case20758_epigrids", "sad"))
    neighbour = load_case(pglib("case20758_epigrids", "api"), ["grid.susceptance=series"])
    yield _shortfall("PGLib case20758_epigrids sad", case, 38.1, "feasible api variant", _seconds(neighbour))
    case, neighbour = load_case(DATA / "case_SyntheticUSA.m"), _seconds(load_case(DATA / "case_ACTIVSg70k.m"))
    yield _shortfall("case_SyntheticUSA", case, 337.7, "case_ACTIVSg70k", neighbour)
    without = case.model_copy(update={"links": ()})
    yield _shortfall("the same without its DC lines", without, 337.7, "case_ACTIVSg70k", neighbour)


def _two_settlements(cap: float | None) -> Case:
    grid = {"grid.elasticity": 0.5, "grid.firms": 4, "line.*.limit": 60}
    case = load_case(DATA / "case118.m", grid | {"market.model": "two-settlement", "market.spot_cap": cap})
    buses = [dict(bus) | {"zone": "ABC"[3 * i // 118]} for i, bus in enumerate(case.buses)]
    states = [Scenario(name="normal"), Scenario(name="peak", load_scale=1.3)]
    return Case(**dict(case) | {"buses": buses, "scenarios": states})


def spot_caps() -> Iterator[Row]:
    """The lower cap binds everywhere. The higher only just binds, which makes the most pieces."""
    uncapped = _two_settlements(None)
    theirs = timed(lambda: solve(uncapped), most=3)[0]
    for cap in (60, 72):
        case = _two_settlements(cap)
        ours, market = timed(lambda case=case: solve(case), most=3)
        assert market.is_equilibrium
        capped, pieces = len(market.points["peak"].capped_buses), market.deviations["pieces"].sum()
        work, remark = (
            f"two settlements, congested case118, spot cap {cap}",
            f"{capped} buses capped, {pieces:,} pieces",
        )
        yield Row(work, ours, "our own, with no cap", theirs, TARGET, remark)


def _ring(count: int, joined_by: str) -> Case:
    """Zones in a ring with chords, each with a consumer and two of ten Cournot firms."""
    draw = np.random.default_rng(0).uniform
    pairs = [(i, i + 1) for i in range(count)] + [(i, i + int(draw(2, 12))) for i in range(0, count, 2)]
    joins = [{"name": f"K{k}", "from_bus": f"Z{a}", "to_bus": f"Z{b % count}"} for k, (a, b) in enumerate(pairs)]
    for join in joins:
        join |= {"max": draw(20, 200)} if joined_by == "links" else {"limit": draw(20, 200), "reactance": 0.1}
    suppliers = [
        {"name": f"G{i}", "bus": f"Z{i // 2}", "firm": f"F{(i + 1) // 2 % 10}"}
        | {"intercept": draw(10, 50), "slope": draw(0.01, 0.1), "max": draw(200, 600)}
        for i in range(2 * count)
    ]
    consumers = [
        {"name": f"D{i}", "bus": f"Z{i}", "intercept": draw(100, 200), "slope": -draw(0.1, 0.4)} for i in range(count)
    ]
    buses, market = [{"name": f"Z{i}"} for i in range(count)], {"conjecture": "cournot"}
    return Case(market=market, buses=buses, suppliers=suppliers, consumers=consumers, **{joined_by: joins})


def zones() -> Iterator[Row]:
    ours, theirs = (_seconds(_ring(600, joined_by)) for joined_by in ("links", "lines"))
    yield Row("600 zones joined by links, Cournot", ours, "our own, joined by lines", theirs, TARGET)
