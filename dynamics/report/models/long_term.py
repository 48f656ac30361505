"""What the long-term model adds to the reports."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import ModelReport, Section
from dynamics.report.models.meta_game import meta_game_data, meta_game_sections
from dynamics.rules.margins import rounded_down
from equilibrium.models.long_term.period_point import PeriodIteration, PeriodPoint
from equilibrium.models.long_term.result import LongTermEquilibrium
from equilibrium.runtime.wording import DIGITS, counted, listed, number
from equilibrium.solvers.arrays import Floats

PATH_DECIMALS = 6  # of a MW: keeps a year of paths short


def _data(market: LongTermEquilibrium) -> dict[str, Any]:
    return {
        "converged": market.converged,
        "smoothing_limit": market.smoothing_limit,
        "offer": dict(market.theta),
        "meta_game": market.meta_game and meta_game_data(market.meta_game),
    }


def _sections(market: LongTermEquilibrium) -> Iterator[Section]:
    if market.meta_game:
        yield from meta_game_sections(market.meta_game)
    if market.theta:
        yield _firms_section(market)
        yield from _iteration_sections(market)


def _defaults(market: LongTermEquilibrium) -> Iterator[str]:
    case = market.case
    if market.theta:
        yield f"offer θ {listed(dict.fromkeys(f'{theta:g}' for theta in market.theta.values()))}"
        yield "an iteration from price taking, with " + (
            f"smoothing {case.market.smoothing:g}" if case.market.smoothing else "automatic smoothing"
        )
    if not any(scenario.hours for scenario in case.scenarios):
        yield "profits for one hour"


def _firms_section(market: LongTermEquilibrium) -> Section:
    hours = market.iteration["hours"]
    price = hours @ market.prices.iloc[:, 0] / hours.sum()
    table = pd.DataFrame(
        {
            "θ": pd.Series(market.theta),
            "mean offer (MW)": hours @ market.offers / hours.sum(),
            "mean output (MW)": hours @ market.outputs / hours.sum(),
            "profit ($)": hours @ market.profits,
        }
    )
    span = f"{counted(len(hours), 'period')} and {hours.sum():,g} h"
    text = f"Over {span}, the mean price is {number(price)} $/MWh."
    return Section("Offers and profits over all periods", [text], table.rename_axis("firm").reset_index(), noun="firm")


def _iteration_sections(market: LongTermEquilibrium) -> Iterator[Section]:
    table = market.iteration
    order = np.lexsort((-table["spectral_radius"].fillna(np.inf), table["converged"]))
    name = table.index[order[0]]
    period, at = market.points[name].iteration, f" at {name}" * (len(table) > 1)
    text = [f"It converged in {table['converged'].sum():,} of {counted(len(table), 'period')}."]
    if (limit := market.smoothing_limit) is not None:
        text.append(
            f"Near the fixed points it converges for any smoothing below {number(rounded_down(limit, DIGITS))}."
        )
    shown = table.drop(columns=["hours", "cycle_length"]).rename(columns=lambda key: key.replace("_", " "))
    shown["converged"] = np.where(table["converged"], "yes", "no")
    yield Section("Iteration", text, shown.reset_index(), ranking=order, ranked_by="slowest", noun="period")

    if len(jumps := market.jumps):
        shown = jumps.set_axis(["firm", "best below (MW)", "offer (MW)", "best above (MW)"], axis=1).reset_index()
        text = [
            "The least change by its rivals takes a firm's best quantity across its offer, so it cannot rest there."
        ]
        yield Section("Jumps", text, shown, noun="period")

    last = len(period.path) - 1
    if period.converged:
        title, text = "Path", ["The offers, from the price-taking outputs to the fixed point:"]
        steps = sorted({0, last, *(2**k for k in range(10) if 2**k < last)})
    else:
        title, text = "Cycle", [f"The offers {_motion(period)}:"]
        steps = list(range(last + 1 - len(period.swing), last + 1))
    path = pd.DataFrame(period.path[steps], pd.Index(steps, name="step"), [f"{f} (MW)" for f in period.firms])
    yield Section(title + at, text, path.reset_index(), noun="step")


def _motion(period: PeriodIteration) -> str:
    if period.cycle_length:
        return f"repeat every {period.cycle_length} steps"
    return f"still move by up to {number(np.ptp(period.swing, axis=0).max())} MW, with no exact cycle"


def _point_data(point: PeriodPoint) -> dict[str, Any]:
    period = point.iteration

    def by_firm(values: Floats) -> dict[str, Any]:
        return dict(zip(period.firms, values.T.tolist(), strict=True))

    iteration = {
        "converged": period.converged,
        "steps": len(period.path) - 1,
        "smoothing": period.smoothing,
        "spectral_radius": period.spectral_radius,
        "smoothing_limit": period.smoothing_limit,
        "path": by_firm(period.path.round(PATH_DECIMALS)),
        "cycle": by_firm(period.swing) if period.cycle_length else None,
    }
    if jump := period.jump:
        place = {"firm": period.firms[jump.firm], "offers": by_firm(jump.offers)}
        iteration["jump"] = place | {"below": jump.below, "above": jump.above}
    outcome = {"hours": period.hours, "offers": by_firm(period.offers), "profits": by_firm(period.profits)}
    return outcome | {"iteration": iteration}


REPORT = ModelReport(_sections, _defaults, _data, point_data=_point_data, plots=("iteration",))
