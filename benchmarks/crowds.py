"""Modes, margins and simulation in markets of many participants, no two of them alike."""

from collections.abc import Iterator

import numpy as np
from harness import Row, agree, peak_memory, timed
from scipy import linalg
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from dynamics import analyse, simulate
from equilibrium import Bus, Case, Consumer, Equilibrium, Line, Pricing, Supplier, solve

FINEST = 1e-12  # about the least error that `solve_ivp` can be asked for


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
    """Ours is the whole table, with each mode's driver. The peer is handed the matrix, and finds only the poles."""
    for rows, target in ((1, 20), (10, None)):
        market = crowd(2000, rows)
        ours, table = timed(lambda market=market: analyse(market).modes)
        theirs, poles = timed(analyse(market).worst.linear_model().to_control().poles, budget=4, most=3)
        agree(table["real"], np.sort(poles.real)[::-1], 1e-9)
        work = f"`.modes` with their drivers, 2,000 participants, {'one row' if rows == 1 else 'ten rows'}"
        yield Row(work, ours, "python-control's `poles`", theirs, target, "the peer finds no drivers")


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


def margins() -> Iterator[Row]:
    """No peer has these margins. The baseline is ours: Brent's method on dense eigenvalues, from a close bracket."""
    market = crowd(500)
    rules = {"interval": Pricing(rule="periodic", interval=1), "gain": Pricing(rule="imbalance", tau=1e4, gain=0.05)}
    for key, pricing in rules.items():
        ours, found = timed(lambda pricing=pricing: analyse(market, pricing).margins)
        spent: list[float] = []

        def growth(value: float, key: str = key, pricing: Pricing = pricing, spent: list[float] = spent) -> float:
            """Only the eigenvalues are timed, not the building of the matrix."""
            model = analyse(market, pricing.model_copy(update={key: value})).worst.linear_model()
            seconds, values = timed(lambda: np.linalg.eigvals(model.A), most=1)
            spent.append(seconds)
            return float(np.abs(values).max() - 1 if model.dt else values.real.max())

        margin = getattr(found, key)
        agree(margin, brentq(growth, margin / 2.1, margin * 1.9, xtol=1e-6 * margin), 2e-6)
        beside = f"our own baseline: Brent's method on dense eigenvalues, for the {key} alone"
        yield Row(f"`{pricing.rule}` verdict and margins, 500 participants", ours, beside, sum(spent))


def simulation() -> Iterator[Row]:
    """The peer's right-hand side costs O(n). It follows the quantities alone, with no prices and no limits."""
    market = crowd(1000)
    point, people = market.points["base"], market.case.participants
    start = dict(point.quantities * (1 + 0.05 * np.random.default_rng(1).standard_normal(1000)))
    ours, run = timed(lambda: simulate(point, 120, start=start), most=20)
    moves, times = (run.quantities - point.quantities).to_numpy(), run.quantities.index.to_numpy()
    rates, slopes = np.array([(1 / p.response_time, p.slope) for p in people]).T
    pulls, sides = rates / slopes, np.sign(slopes)
    to_price = sides / (sides @ pulls)

    def velocities(_: float, x: np.ndarray) -> np.ndarray:
        decay = rates * x
        return pulls * to_price.dot(decay) - decay

    root = np.sqrt(np.abs(pulls))  # in x / root, the equations are symmetric
    along = linalg.null_space((sides * root)[None])
    values, vectors = np.linalg.eigh(along.T @ (rates[:, None] * along))
    shapes = along @ vectors
    exact = (np.exp(-np.outer(times, values)) * (moves[0] / root @ shapes)) @ shapes.T * root

    def error(path: np.ndarray) -> float:
        return np.abs(path - exact).max() / np.abs(exact).max()

    agree(moves, exact, 1e-9)
    for accuracy, label in ((max(error(moves), FINEST), "at our accuracy"), (1e-10, "to 1e-10")):
        results = {}
        for method in ("RK45", "DOP853", "LSODA"):  # the stiff ones are far slower here
            for tolerance in 10.0 ** -np.arange(9, 13.6, 0.25):  # the loosest that is accurate enough

                def integrate(method: str = method, tolerance: float = tolerance) -> np.ndarray:
                    options = {"t_eval": times, "rtol": tolerance, "atol": tolerance * np.abs(moves[0]).max()}
                    return solve_ivp(velocities, (0, 120), moves[0], method, **options).y.T

                if error(integrate()) <= accuracy:
                    results[method] = timed(integrate, most=20)[0]
                    break
        best = min(results, key=results.__getitem__)
        each = ", ".join(f"{method} {1e3 * time:.0f} ms" for method, time in results.items())
        beside = f"`solve_ivp`, {best}, with an O(n) right-hand side, {label}"
        yield Row("simulation, 1,000 participants", ours, beside, results[best], 5, f"{accuracy:.0e}; {each}")
