"""What a report says of a market that is coupled to the grid's frequency."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynamics.large_signal.trajectory import Simulation
from dynamics.report.content import Section
from dynamics.report.text import DECIMALS
from dynamics.report.wording import duration
from dynamics.rules.balancing.findings import SECONDS, SWING, Alone, Bound
from dynamics.rules.margins import rounded_down
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability, damping, frequency
from equilibrium.runtime.wording import DIGITS, listed, number

if TYPE_CHECKING:
    from dynamics.rules.balancing.coupling import Coupling

MOST_DRIVERS, LEAST_SHARE = 2, 0.05
AT_NOMINAL = 5e-5  # Hz: finer than a grid's frequency is measured
LOAD_SHEDDING = 0.02  # of the nominal frequency: about where relays begin to shed load
_BOUNDS = {
    "reserve_slope": ("reserve_slope", "$/MWh per MW"),
    "frequency_price": ("frequency_price", "$/MWh per Hz"),
    "chasing_demand": ("chasing demand", "MW"),
}
_FIGURES = {
    "kinetic_energy": "kinetic energy (MW·s)",
    "damping": "damping (MW/Hz)",
    "primary": "primary (MW/Hz)",
    "reserve_slope": "reserve slope",
    "frequency_price": "frequency price",
}


def coupling_sentence(stability: Analysis) -> str | None:
    """The three verdicts, at the worst point."""
    worst = stability.worst
    if not (coupling := worst.coupling):
        return None
    at = f"At {worst.point.name}, the" if len(stability.points) > 1 else "The"
    alone = f"{at} grid alone is {coupling.grid.verdict}, and the market alone is {coupling.market.verdict}"
    kind = f" The least stable mode is {_named(_kind(worst, 0))}." if len(worst.eigenvalues) else ""
    if coupling.coupled:
        return f"{alone}; together they are {worst.verdict}.{kind}"
    if coupling.system.priced.any():
        cause = "no one who is free to move chases a price that moves"
    elif any(area.reserve_blocks for area in coupling.system.records):
        return f"{alone}. Only the reserve's steps couple them, which small disturbances do not reach.{kind}"
    else:
        cause = "no area has a reserve_slope or a frequency_price (try --set 'area.*.reserve_slope=0.05')"
    return f"Nothing couples the market to the grid: {cause}. {alone}.{kind}"


def _kind(result: PointStability, repeat: int) -> str:
    assert result.coupling
    return result.coupling.mode_kind(result.spectrum, result.spectrum.repeats[repeat])


def _named(kind: str) -> str:
    return f"an {kind}" if kind == SWING else f"a {kind} mode"


def coupling_sections(stability: Analysis) -> Iterator[Section]:
    worst = stability.worst
    if not (coupling := worst.coupling):
        return
    at = f" at {worst.point.name}" * (len(stability.points) > 1)
    together = Alone(worst.verdict, worst.growth_rate)
    verdicts = {"the grid alone": coupling.grid, "the market alone": coupling.market, "both together": together}
    rows = [(name, found.verdict, found.growth_rate) for name, found in verdicts.items()]
    table = pd.DataFrame(rows, columns=["system", "verdict", "growth (1/min)"]).astype({"growth (1/min)": float})
    yield Section(f"Market and grid{at}", ["Each is alone while the imbalance price stands still."], table)
    yield _kinds(worst, coupling, at)
    yield from filter(None, [coupling_margins(stability)])
    system = coupling.system
    figures = {"area": system.names} | {heading: system.figures[key] for key, heading in _FIGURES.items()}
    figures["secondary control"] = tuple("yes" if has else "no" for has in system.secondary)
    yield Section(f"Areas{at}", table=pd.DataFrame(figures), noun="area")


def coupling_margins(stability: Analysis) -> Section | None:
    worst = stability.worst
    bounds = (_bound_sentence(name, unit, getattr(worst.coupling, key)) for key, (name, unit) in _BOUNDS.items())
    if not (sentences := list(filter(None, bounds))):
        return None
    at = f" at {worst.point.name}" * (len(stability.points) > 1)
    remark = "That is against small disturbances, with everything else as it is set."
    return Section(f"How much coupling it bears{at}", [" ".join(sentences), remark])


def _kinds(result: PointStability, coupling: "Coupling", at: str) -> Section:
    spectrum, rows = result.spectrum, {}
    for repeat, modes in enumerate(spectrum.repeats):
        if (kind := _kind(result, repeat)) not in rows:
            value, shares = complex(spectrum.eigenvalues[modes[0]]), spectrum.weights(modes)
            leaders = [k for k in np.argsort(-shares.round(9), kind="stable")[:MOST_DRIVERS] if shares[k] > LEAST_SHARE]
            drivers = ", ".join(f"{spectrum.states[k]} {shares[k]:.0%}" for k in leaders) or "a broad group"
            aliased = kind == SWING and result.pricing.interval and _is_aliased(coupling, result.pricing.interval)
            period = duration(1 / frequency(value)) if value.imag else ""
            rows[kind] = kind, value.real, "" if aliased else period, np.nan if aliased else damping(value), drivers
    text = ["The least stable mode of each kind, among those that are listed."]
    if len(coupling.system.names) > len(set(coupling.system.island)):
        hertz = np.abs(coupling.system.modes.imag).max() / (2 * np.pi * SECONDS)
        text[0] += f" In the grid alone, the quickest swing is at {number(hertz)} Hz."
    if result.pricing.interval and _is_aliased(coupling, result.pricing.interval):
        text[0] += " A swing shorter than two intervals is seen only at the samples, and so shows a false period."
    table = pd.DataFrame(rows.values(), columns=["kind", "growth (1/min)", "period", "damping", "driven by"])
    return Section(f"Modes by kind{at}", text, table)


def _is_aliased(coupling: "Coupling", interval: float) -> bool:
    return bool(np.abs(coupling.system.modes.imag).max() * interval > np.pi)


def _bound_sentence(name: str, unit: str, bound: Bound | None) -> str | None:
    if bound is None or not (bound.present or bound.limit):
        return None
    if bound.area:
        name += f" in {bound.area}, with any other area's in proportion,"
    elif not bound.present:
        name += ", the same in every area,"
    now = f"{name[0].upper() + name[1:] if unit == 'MW' else name} is {number(bound.present)} {unit}"
    if bound.limit == np.inf:
        return f"{now}; no value that was tried makes the system unstable."
    if not bound.limit:
        return f"{now}; the system is unstable however low that is."
    verb = "is stable up to" if bound.limit >= bound.present else "would be stable up to"
    return f"{now}; the system {verb} {number(rounded_down(bound.limit, DIGITS))}."


def coupling_data(stability: Analysis, result: PointStability) -> dict[str, Any]:
    """For a point of the JSON report. Its margins take a search, so they are given at the worst point only."""
    if not (coupling := result.coupling):
        return {}

    def bound(found: Bound | None) -> dict[str, Any] | None:
        return asdict(found) | {"limit": found.limit if found.limit < np.inf else None} if found else None

    data = {"coupled": coupling.coupled, "grid": asdict(coupling.grid), "market": asdict(coupling.market)}
    margins = {key: bound(getattr(coupling, key)) for key in _BOUNDS} if result is stability.worst else None
    return {"coupling": data | {"mode_kinds": result.mode_kinds, "margins": margins}}


def frequency_sentence(trajectory: Simulation) -> str | None:
    if (response := trajectory.frequency_response).empty:
        return None
    falls = -response["nadir"].min() >= response["peak"].max() / 2
    area = response["nadir"].idxmin() if falls else response["peak"].idxmax()
    own, nominal = response.loc[area], trajectory.pricing.frequency
    if not round(extreme := own["nadir" if falls else "peak"], DECIMALS):
        return "The frequency does not move."
    where = f" in {area}" * (len(response) > 1)
    shocks = trajectory.events.query("kind == 'shock'")["time"]
    since = own["nadir_time"] - max(shocks[shocks <= own["nadir_time"]], default=0.0)
    when = f", {duration(since)} after the {'shock' if len(shocks) else 'start'}" * bool(falls)
    reach = f"{'falls to a nadir' if falls else 'rises to a peak'} {_off(extreme, nominal)}{when}"
    if response["settling_time"].isna().any():
        end = "It is not seen to settle."
    else:
        end = f"It settles {_off(own['final'], nominal)} within {duration(response['settling_time'].max())}."
    far = response.index[response[["nadir", "peak"]].abs().max(axis=1) > LOAD_SHEDDING * nominal]
    relays = f" Relays, which are not modelled, would shed load or trip plant in {listed(far)}." if len(far) else ""
    return f"The frequency{where} {reach}. {end}{relays}"


def _off(hertz: float, nominal: float) -> str:
    if abs(hertz) < AT_NOMINAL:
        return f"at {nominal:g} Hz"
    return f"{number(abs(hertz))} Hz {'above' if hertz > 0 else 'below'} {nominal:g} Hz"


def frequency_section(trajectory: Simulation) -> Section | None:
    if (response := trajectory.frequency_response).empty:
        return None
    table = response.round(DECIMALS).reset_index()
    table.columns = ["area", "nadir (Hz)", "at (min)", "peak (Hz)", "final (Hz)", "settling (min)"]
    text = "From the nominal frequency. It has settled once it stays within 2% of its largest gap from the final value."
    return Section("Frequency response", [text], table, noun="area")
