"""What the report of a fit says, in words and as JSON."""

from collections.abc import Iterator
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import Content, Section
from dynamics.report.wording import duration
from dynamics.studies.fit.estimates import Estimates
from equilibrium.runtime.wording import counted, number

FORMAT = 1
_KEYS = "interval responds response response_range response_time response_time_range critical_slope"
_MORE_KEYS = "critical_slope_range offer_slope offer_slope_range clip assumptions warnings"


def fit_sentences(found: Estimates) -> list[str]:
    low, high = found.response_range
    if found.responds:
        size = f"Demand gives up {number(-found.response)} MW per $/MWh ({_span(-high, -low)})"
        sentences = [f"{size}, {_speed(found)}.", _about_slopes(found)]
    elif low > 0:
        sentences = ["A fall in demand with the price cannot be told from zero: if anything, demand rises afterwards."]
    else:
        sentences = [f"Demand's response to the price cannot be told from zero: it is {_span(low, high)} MW per $/MWh."]
    if count := len(found.episodes):
        return [*sentences, f"The price oscillated, beyond chance, in {counted(count, 'episode')}."]
    return [*sentences, "No episode of oscillation stands out from chance."]


def _speed(found: Estimates) -> str:
    low, high = found.response_time_range or (0, None)
    if found.response_time is None:
        if found.projections.time[0] < 1:
            return "faster than these data can show" + (f" (in under {duration(high)})" if high else "")
        return "more slowly than these data can show, so that its size is a rough figure"
    span = f"{number(low)} to {duration(high)}" if low and high and high < 600 else None
    span = span or (f"at most {duration(high)}" if high else "it may be far slower")
    faster = ", and perhaps faster than these data can show" * (not low)
    return f"with a response time of {duration(found.response_time)} ({span}{faster})"


def _about_slopes(found: Estimates) -> str:
    return (
        f"Cleared every {duration(found.interval)}, it oscillates where offers are steeper than "
        f"{number(found.critical_slope)} $/MWh per MW ({_span(*found.critical_slope_range or (0, 0))}). On average "
        f"the price rose by {number(found.offer_slope)} for each MW of unexpected demand."
    )


def _span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def about_data(found: Estimates) -> str:
    history = found.history
    rows = counted(int(history.times.notna().sum()), "interval")
    span = f"from {history.times[0]:%Y-%m-%d %H:%M} to {history.times[-1]:%Y-%m-%d %H:%M}"
    return f"{history.region or 'Data'}: {rows} of {duration(found.interval)}, {span}. Ranges are 95% ones."


def fit_content(found: Estimates) -> Content:
    low, high = found.clip
    return Content(
        fit_sentences(found),
        chain(_sections(found), [Section("Assumptions", bullets=found.assumptions)]),
        _sections(found),
        Section("Rests on", [f"prices clipped to the range {low:g} to {high:g} $/MWh."], bullets=found.assumptions),
        found.warnings,
        about=about_data(found),
        more="--full prints everything; --report FILE.html adds plots.",
    )


def _sections(found: Estimates) -> Iterator[Section]:
    yield path_section(found)
    if len(found.episodes):
        yield episodes_section(found)


def path_section(found: Estimates) -> Section:
    table = found.path.round(3).reset_index()
    table.columns = ["minutes", "price ($/MWh)", "demand (MW)", "from", "to", "fitted (MW)"]
    text = "What follows when the price is 1 $/MWh higher than the recent past and the present demand would suggest."
    return Section("After a price surprise", [text], table if found.responds else table.iloc[:, :-1])


def episodes_section(found: Estimates) -> Section:
    episodes = found.episodes
    columns = {
        "start": episodes["start"].dt.strftime("%Y-%m-%d %H:%M"),
        "minutes": (episodes["end"] - episodes["start"]) / pd.Timedelta(minutes=1),
        "period (min)": episodes["period"],
        "price swing ($/MWh)": episodes["price_swing"].round(1),
        "demand swing (MW)": episodes["demand_swing"].round(1),
        "p-value": episodes["p_value"].round(3),
    }
    text = (
        "A swing is from one turn of the price to the next. Demand's is its mean move in step with the price, and is "
        "negative if it moves against it. The p-value is how often chance alone would give such an episode."
    )
    return Section("Episodes", [text], pd.DataFrame(columns), (), strongest_first(found), "strongest", "episode")


def strongest_first(found: Estimates) -> np.ndarray:
    episodes = found.episodes
    return np.lexsort((episodes["start"] - episodes["end"], episodes["p_value"]))


def fit_data(found: Estimates) -> dict[str, Any]:
    """The JSON report, as plain data."""
    values = {key: getattr(found, key) for key in f"{_KEYS} {_MORE_KEYS}".split()}
    times = found.history.times
    return {
        "format": FORMAT,
        "version": version("pricechase"),
        "summary": fit_sentences(found),
        "region": found.history.region,
        "start": times[0].isoformat(),
        "end": times[-1].isoformat(),
        **{key: list(value) if isinstance(value, tuple) else value for key, value in values.items()},
        "episodes": [
            row | {key: row[key].isoformat() for key in ("start", "end")} for row in found.episodes.to_dict("records")
        ],
        "path": found.path.reset_index().to_dict("records"),
    }
