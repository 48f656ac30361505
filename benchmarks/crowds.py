"""Modes, margins and simulation in markets of many participants, no two of them alike."""

from collections.abc import Callable, Iterator

import numpy as np
from harness import Row, agree, peak_memory, timed
from scipy.integrate import solve_ivp

from dynamics import analyse, simulate
from dynamics.rules.registry import rule_of
from dynamics.small_signal.linear_model import linear_model
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Bus, Case, Consumer, Equilibrium, Line, Pricing, Supplier, solve


def crowd(count: int, rows: int = 1) -> Equilibrium:
    """Half suppliers and half consumers, on a chain of buses whose lines are all full."""
    rng = np.random.default_rng(0)

    def curve(i: int, intercept: float, slope: float) -> dict:
        return {"bus": str(i % rows), "intercept": intercept, "slope": slope, "response_time": 30 ** rng.random()}

    case = Case(
        buses=[Bus(name=str(i)) for i in range(rows)],
        lines=[Line(name=f"L{i}", from_bus=str(i), to_bus=str(i + 1), reactance=1, limit=10) for i in range(rows - 1)],
        suppliers=[
            Supplier(
                name=f"G{i}", strategic=False, **curve(i, rng.uniform(5, 20) + 8 * (i % rows), rng.uniform(0.3, 1))
            )
            for i in range(count // 2)
        ],
        consumers=[
            Consumer(name=f"D{i}", **curve(i, rng.uniform(280, 300), -rng.uniform(0.1, 0.5))) for i in range(count // 2)
        ],
    )
    market = solve(case)
    assert (market.points["base"].at_limit, len(market.points["base"].binding_lines)) == ([], rows - 1)
    return market


def modes() -> Iterator[Row]:
    for rows, target in ((1, 15), (10, 4)):
        market = crowd(2000, rows)
        ours, values = timed(lambda market=market: analyse(market).worst.eigenvalues)
        theirs, poles = timed(analyse(market).worst.linear_model().to_control().poles, budget=6, most=3)
        agree(values.real, np.sort(poles.real)[::-1], 1e-9)
        yield Row(
            f"all modes, 2,000 participants, {'one row' if rows == 1 else 'ten rows'}",
            ours,
            "python-control's `poles`",
            theirs,
            target,
        )


def scaling() -> Iterator[Row]:
    def slowest(market: Equilibrium) -> float:
        worst = analyse(market).worst
        assert (worst.verdict, len(worst.drivers)) == ("stable", len(worst.point.quantities))
        return worst.growth_rate

    times = []
    for count in (10_000, 100_000):
        market = crowd(count)
        seconds, rate = timed(lambda market=market: slowest(market))
        people = market.case.participants
        poles, weights = np.array([(1 / p.response_time, 1 / (p.response_time * abs(p.slope))) for p in people]).T
        terms = weights / (poles + rate)  # the secular equation holds, and no pole but the first is slower
        assert abs(terms.sum()) < 1e-6 * np.abs(terms).sum() and (poles < -rate).sum() == 1
        times.append(seconds)
    yield Row(
        "verdict and slowest mode, 100,000 participants",
        times[1],
        "the same at 10,000",
        times[0],
        1 / 15,
        peak_memory(),
    )


def _bisect(unstable: Callable[[float], bool], low: float, high: float) -> float:
    """To 1e-6, from a bracket a factor of four wide."""
    at_low = unstable(low)
    while high - low > 1e-6 * low:
        middle = (low + high) / 2
        low, high = (middle, high) if unstable(middle) == at_low else (low, middle)
    return (low + high) / 2


def margins() -> Iterator[Row]:
    market = crowd(2000)
    (side,) = Linearisation.of_sides(market.points["base"])
    rules = {"interval": Pricing(rule="periodic", interval=1), "gain": Pricing(rule="imbalance", tau=1e4, gain=0.05)}
    for key, pricing in rules.items():
        ours, found = timed(lambda pricing=pricing: analyse(market, pricing).margins)
        spent: list[float] = []

        def unstable(value: float, key: str = key, pricing: Pricing = pricing, spent: list[float] = spent) -> bool:
            """Only the eigenvalues are timed, not the building of the matrix."""
            model = linear_model(side, rule_of(pricing).changed(key, value), market.case)
            seconds, values = timed(lambda: np.linalg.eigvals(model.A), most=1)
            spent.append(seconds)
            return bool(np.abs(values).max() > 1 if model.dt else values.real.max() > 0)

        margin = getattr(found, key)
        agree(margin, _bisect(unstable, margin / 2.1, margin * 1.9), 2e-6)
        beside = f"bisection on dense eigenvalues, for the {key} alone"
        yield Row(f"`{pricing.rule}` modes and margins, 2,000 participants", ours, beside, sum(spent), 20)


def simulation() -> Iterator[Row]:
    market = crowd(1000)
    point, model = market.points["base"], analyse(market).worst.linear_model()
    start = dict(point.quantities * (1 + 0.05 * np.random.default_rng(1).standard_normal(1000)))
    ours, run = timed(lambda: simulate(point, 120, start=start))
    moves = (run.quantities - point.quantities).to_numpy()
    times, first = run.quantities.index.to_numpy(), moves[0, 1:]
    values, vectors = np.linalg.eig(model.A)
    exact = ((vectors * np.linalg.solve(vectors, first)) @ np.exp(np.outer(values, times))).real.T
    accuracy = max(np.abs(moves[:, 1:] - exact).max() / np.abs(exact).max(), 1e-10)
    agree(moves[:, 1:], exact, 1e-7)
    results = {}
    for method in ("RK45", "DOP853", "LSODA"):
        for tolerance in 10.0 ** -np.arange(5, 14):  # the loosest that is as accurate as we are

            def integrate(method: str = method, tolerance: float = tolerance) -> np.ndarray:
                options = {"t_eval": times, "rtol": tolerance, "atol": tolerance * np.abs(first).max()}
                return solve_ivp(lambda _, p: model.A @ p, (0, 120), first, method, **options).y.T

            if np.abs(integrate() - exact).max() / np.abs(exact).max() <= accuracy:
                results[method] = timed(integrate)[0]
                break
    best = min(results, key=results.__getitem__)
    yield Row(
        "simulation, 1,000 participants",
        ours,
        f"`solve_ivp`, {best}, the best of three",
        results[best],
        10,
        f"all within {accuracy:.0e}; " + ", ".join(f"{method} {1e3 * time:.0f} ms" for method, time in results.items()),
    )
