"""What a report says, as titled paragraphs and tables that any medium can show."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dynamics.point_stability import PointStability
from dynamics.report.advice import margin_sentences, what_to_change
from dynamics.report.wording import duration
from dynamics.stability import Stability
from equilibrium import OperatingPoint
from equilibrium.errors import counted, listed
from equilibrium.section import ROWS, Section, number


def stability_sections(stability: Stability) -> Iterator[Section]:
    worst = stability.worst
    at = f" at {worst.point.name}" if len(stability.points) > 1 else ""
    if len(worst.eigenvalues):
        yield _modes(worst, at)
    if margins := margin_sentences(stability):
        yield Section("Margins", margins)
    if advice := what_to_change(stability, at):
        yield advice
    if at:
        yield _points(stability)
    yield _prices(worst.point, at)
    yield _suppliers(worst.point, at)
    if worst.without_market_power is not worst:
        yield _trade_off(worst, at)
    yield _limits(worst.point, at)
    yield from stability.equilibrium._sections()
    if stability.warnings:
        yield Section("Warnings", bullets=stability.warnings)
    residual = max(point.residual for point in stability.equilibrium.points.values())
    yield Section("Assumptions", bullets=stability.assumptions)
    yield Section("Check", [f"The largest KKT residual is {residual:.1e}, relative to the market's size and prices."])


def _modes(stability: PointStability, at: str) -> Section:
    drivers = stability.drivers
    shown = drivers[drivers >= 0.0005].head(6)
    shares = ", ".join(f"{name} {share:.1%}" for name, share in shown.items())
    rest = f", others {1 - shown.sum():.1%}" if shown.sum() < 0.9995 else ""
    spectrum = stability._spectrum
    table = stability._mode_table(
        [modes for modes in spectrum.repeats if spectrum.eigenvalues[modes[0]].imag >= 0][:5], once=True
    )
    table = table.assign(share=table["share"].map("{:.1%}".format))
    headings = {"mode": "mode", "real": "growth (1/min)", "time_constant": "time constant (min)"}
    if table["frequency"].any():
        headings |= {"frequency": "cycles/min", "damping": "damping"}
    headings |= {"multiplicity": "repeats", "driver": "led by", "share": "share"}
    total = "endlessly many modes" if spectrum.count is None else counted(spectrum.count, "mode")
    text = [
        f"Growth rate {number(stability.growth_rate)} per minute. Participation: {(shares + rest).lstrip(', ')}.",
        f"The least stable of {total}:",
    ]
    return Section(f"Critical mode{at}", text, table[list(headings)].rename(columns=headings))


def _points(stability: Stability) -> Section:
    summary = stability.summary.drop(columns="time_constant").reset_index()
    results, rates = list(stability.points.values()), summary["growth_rate"]
    order = np.array(sorted(range(len(results)), key=lambda i: results[i]._spectrum.badness, reverse=True))
    text = f"The probability of instability is {100 * stability.probability_unstable:.3g}%."
    if rates.notna().any():
        text += f" Growth rates run from {number(rates.min())} to {number(rates.max())} per minute."
    summary.columns = [
        "point",
        "probability",
        "status",
        "price ($/MWh)",
        "verdict",
        "growth (1/min)",
        "longest interval (min)",
    ]
    return Section("Points", [text], summary, ranking=order, ranked_by="least stable", noun="point")


def _prices(point: OperatingPoint, at: str) -> Section:
    prices = point.prices
    if np.ptp(prices.to_numpy()) <= 1e-9 * prices.abs().max():
        return Section(
            f"Prices{at}", [f"{number(prices.iloc[0], 6)} $/MWh" + " at every bus" * (len(prices) > 1) + "."]
        )
    low, high, mean = (number(price, 6) for price in (prices.min(), prices.max(), point.mean_price))
    span = f"From {low} to {high} $/MWh; {mean} weighted by consumption."
    ranked = np.argsort(-prices.to_numpy(), kind="stable")
    ends = np.column_stack([ranked, ranked[::-1]]).ravel()[: len(ranked)]
    table = prices.rename("price ($/MWh)").reset_index()
    return Section(f"Prices{at}", [span], table, ranking=ends, ranked_by="dearest and cheapest", noun="bus")


def _suppliers(point: OperatingPoint, at: str) -> Section:
    roster, names = point._state.roster, point.rho.index
    table = pd.DataFrame(
        {
            "firm": [roster.firms[firm] for firm in roster.firm[: roster.suppliers]],
            "output (MW)": point.quantities[names],
            "forward (MW)": point.forward[names],
            "ρ ($/MWh per MW)": point.rho,
            "markup ($/MWh)": point.markups,
            "held": np.where(names.isin(point.at_limit), "at limit", ""),
        },
        names,
    )
    unused = {
        "firm": (table["firm"] == names).all(),
        "forward (MW)": not point.forward.any(),
        "held": (table["held"] == "").all(),
    }
    order = np.argsort(-table["output (MW)"].to_numpy(), kind="stable")
    table = table.drop(columns=[column for column, drop in unused.items() if drop]).reset_index()
    return Section(f"Suppliers and market power{at}", table=table, ranking=order, ranked_by="largest", noun="supplier")


def _trade_off(stability: PointStability, at: str) -> Section:
    title, other = f"With and without market power{at}", stability.without_market_power
    if other is None:
        return Section(title, ["Without market power this market has no equilibrium."])

    def column(result: PointStability) -> list[str]:
        point = result.point
        return [
            number(point.mean_price, 6),
            number(point.welfare, 6),
            result.verdict,
            number(result.growth_rate),
            number(result.time_constant),
            "any" if result.margins.bears_any_interval else number(result.margins.interval or 0.0),
        ]

    rows = [
        "price ($/MWh)",
        "welfare ($/h)",
        "verdict",
        "growth rate (1/min)",
        "time constant (min)",
        "longest interval (min)",
    ]
    rise, loss = (
        stability.point.mean_price - other.point.mean_price,
        other.point.welfare - stability.point.welfare,
    )
    if abs(loss) < 1e-11 * abs(other.point.welfare):
        loss = 0.0
    text = (
        f"Market power {'raises' if rise >= 0 else 'lowers'} the price by {number(abs(rise))} $/MWh "
        f"and {'costs' if loss >= 0 else 'adds'} {number(abs(loss))} $/h of welfare."
    )
    if stability.verdict == other.verdict == "stable" and stability.time_constant and other.time_constant:
        own, plain = duration(stability.time_constant), duration(other.time_constant)
        pace = "faster" if stability.time_constant < other.time_constant else "more slowly"
        text += (
            " The slowest mode is unchanged." if own == plain else f" The market returns {pace}: {own} against {plain}."
        )
    return Section(title, [text], pd.DataFrame({"": rows, "with": column(stability), "without": column(other)}))


def _limits(point: OperatingPoint, at: str) -> Section:
    held, lines = point.at_limit, point.binding_lines
    text = [f"At a limit: {listed(held, ROWS)}." if held else "No participant is at a limit."]
    if not lines:
        return Section(f"Limits{at}", text + ["No line is full."] * bool(len(point.flows)))
    table = pd.DataFrame({"flow (MW)": point.flows[lines], "shadow price ($/MWh)": point.line_prices[lines].round(9)})
    order = np.argsort(-table.iloc[:, 1].to_numpy(), kind="stable")
    table = table.rename_axis("full line").reset_index()
    return Section(f"Limits{at}", text, table, ranking=order, ranked_by="dearest", noun="full line")
