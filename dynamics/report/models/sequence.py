"""What a sequence of periods adds to the reports."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import ModelReport, Section
from dynamics.report.text import DECIMALS
from dynamics.studies.analysis import Analysis
from dynamics.studies.timeline import NEAR_EDGE, Timeline
from equilibrium.models.sequence.result import STORE_COLUMNS, SequenceEquilibrium, SequencePoint
from equilibrium.models.sequence.windows import overlap_of
from equilibrium.runtime.wording import counted, listed, number
from equilibrium.solvers.arrays import Floats

EDGE_ROUNDING = 1e-6  # of a period: a character that ends on its edge does not reach into it
MOST_RUNS = 3
WIDTH = 36  # characters of a time series, so that its row fits a terminal
BARS = "▁▂▃▄▅▆▇█"
_RISKS = {"unstable": "unstable", "cycles": "no recovery", "near": "near the edge"}


def _data(market: SequenceEquilibrium) -> dict[str, Any]:
    whole = {"hours": float(market.hours.sum()), "cost": market.total_cost, "residual": market.residual}
    return {"sequence": whole | {"initial_levels": market.initial_levels.to_dict()}}


def _point_data(point: SequencePoint) -> dict[str, Any]:
    stores = zip(point.case.storage, point.store_figures.T.tolist(), strict=True)
    return {"hours": point.hours, "storage": {s.name: dict(zip(STORE_COLUMNS, own, strict=True)) for s, own in stores}}


def _tables(market: SequenceEquilibrium) -> dict[str, pd.DataFrame]:
    return {"storage": market.storage.reset_index()} if market.case.storage else {}


def _sections(market: SequenceEquilibrium) -> Iterator[Section]:
    if not (stores := market.case.storage):
        return
    hours, prices, figures = market.hours.to_numpy(), market.prices, market.storage
    drawn, given, spilled, level, value = (figures[key].to_numpy().reshape(len(hours), -1) for key in STORE_COLUMNS)
    paid = prices[[store.bus or prices.columns[0] for store in stores]].to_numpy()
    columns = {
        "storage": [store.name for store in stores],
        "drawn (MWh)": hours @ drawn,
        "given (MWh)": hours @ given,
        "spilled (MWh)": hours @ spilled,
        "most held (MWh)": level.max(axis=0),
        "mean value ($/MWh)": hours @ value / hours.sum(),
        "net sales ($)": hours @ (paid * (given - drawn)),
    }
    table = pd.DataFrame(columns).round(DECIMALS).drop(columns=[] if spilled.any() else ["spilled (MWh)"])
    taken, back, sales = (number(table[key].sum()) for key in ("drawn (MWh)", "given (MWh)", "net sales ($)"))
    text = f"Over {hours.sum():,g} h, it draws {taken} MWh and gives {back}, for net sales of {sales} $."
    legend = "The value is that of one more MWh in the store."
    order = np.argsort(-(hours @ given), kind="stable")
    yield Section("Storage", [text, legend], table, ranking=order, ranked_by="busiest", noun="store")


def _defaults(market: SequenceEquilibrium) -> Iterator[str]:
    settings, stores = market.case.market, market.case.storage
    if settings.window and settings.window < len(market.hours):
        yield f"windows of {settings.window} periods that overlap by {overlap_of(settings)}"
    elif stores:
        yield "perfect foresight"
    if any(store.initial is None for store in stores):
        yield "stores end where they began"
    if any(store.initial is not None and store.final is None for store in stores):
        yield "energy left in store is worthless"


def _risk_sentence(stability: Analysis) -> str | None:
    timeline, hours = Timeline.of(stability), _hours(stability)
    names, parts = timeline.risks.index, []
    for risk, state in _states(timeline).items():
        if runs := sorted(timeline.runs(risk), key=lambda run: -hours[run].sum()):
            shown = sorted(runs[:MOST_RUNS], key=lambda run: run.start)
            spans = [names[run[0]] + f" to {names[run[-1]]}" * (len(run) > 1) for run in shown]
            spans += [counted(len(runs) - len(shown), "shorter spell")] * (len(runs) > len(shown))
            parts.append(f"{state} for {hours[timeline.risks == risk].sum():,g} h ({listed(spans)})")
    return f"Periods at risk, of {hours.sum():,g} h: {'; '.join(parts)}." if parts else None


def _states(timeline: Timeline) -> dict[str, str]:
    near = f"within {NEAR_EDGE:.0%} of the longest stable {timeline.setting}"
    return {"unstable": "unstable", "cycles": "not recovering from a shock", "near": near}


def _hours(stability: Any) -> Floats:
    return stability.equilibrium.hours.to_numpy()


def _over_time(stability: Any) -> Iterator[Section]:
    market, timeline, hours = stability.equilibrium, Timeline.of(stability), _hours(stability)
    prices, margin = np.array([p.mean_price for p in market.points.values()]), f"longest {timeline.setting} (min)"
    stored, names = market.levels.sum(axis=1).to_numpy(), timeline.risks.index
    series = {"price ($/MWh)": prices} | ({"stored (MWh)": stored} if market.case.storage else {})
    rows = [(label, own.min(), own.max(), _sparkline(own, hours, np.mean)) for label, own in series.items()]
    rows.append((margin, timeline.margins.min(), timeline.margins.max(), _sparkline(timeline.margins, hours, np.min)))
    if (at_risk := timeline.risks.to_numpy() != "").any():
        rows.append(("at risk", "", "", "".join("!" if own.any() else "·" for own in _columns(at_risk, hours))))
    table = pd.DataFrame(rows, columns=["", "least", "most", f"{names[0]} to {names[-1]}"])
    span = f"{counted(len(hours), 'period')} over {hours.sum():,g} h"
    text = f"{span}, at a cost of {number(market.total_cost)} $."
    yield Section("Over time", [text + " No period is at risk." * (not at_risk.any())], table)
    if at_risk.any():
        columns = {"period": names, "hours": hours, "risk": timeline.risks.map(_RISKS).to_numpy()}
        table = pd.DataFrame(columns | {margin: timeline.margins} | series).round(DECIMALS)[at_risk]
        order = np.argsort(table[margin].to_numpy(), kind="stable")
        yield Section("Periods at risk", table=table, ranking=order, ranked_by="tightest", noun="period")


def _columns(values: Any, hours: Floats) -> list[Any]:
    """The periods' values under each character of a line that runs evenly in time."""
    ends, width = hours.cumsum(), len(hours) if np.ptp(hours) == 0 and WIDTH / 2 <= len(hours) <= WIDTH else WIDTH
    edges = np.linspace(0, ends[-1], width + 1)
    inset = EDGE_ROUNDING * hours.min()
    first, last = ends.searchsorted(edges[:-1] + inset), ends.searchsorted(edges[1:] - inset)
    return [values[a : b + 1] for a, b in zip(first, last, strict=True)]


def _sparkline(values: Floats, hours: Floats, summary: Callable[[Floats], Any]) -> str:
    shown = np.array([summary(own) for own in _columns(values, hours)]).round(DECIMALS)
    finite = shown[np.isfinite(shown)]
    low, span = finite.min(initial=np.inf), np.ptp(finite) if len(finite) else 0
    return "".join(BARS[round((len(BARS) - 1) * (v - low) / (span or 1))] if v < np.inf else "∞" for v in shown)


REPORT = ModelReport(_sections, _defaults, _data, _tables, _point_data, lead=_risk_sentence, over_time=_over_time)
