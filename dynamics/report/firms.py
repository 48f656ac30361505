"""What a report says of the firms: their table, the large moves that pay, and the range of prices."""

import math
from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import Section
from dynamics.studies.analysis import Analysis
from equilibrium import OperatingPoint
from equilibrium.market_power.deviations import NEGLIGIBLE
from equilibrium.results.notebook import ROWS
from equilibrium.runtime.wording import apart, counted, listed, number

SAME = 1e-9  # relative: the rounding error of a price, or of a sum over the participants
HEADINGS = {
    "units": "units",
    "capacity": "capacity (MW)",
    "output": "output (MW)",
    "share": "share (%)",
    "profit": "profit ($/h)",
    "lerner": "Lerner",
    "rsi": "RSI",
    "deviation_gain": "gain ($/h)",
}


def large_move_sentence(stability: Analysis) -> str | None:
    """Of the exact points that were examined. A kink that is no equilibrium has the market's `doubt`."""
    exact = [
        p for p in stability.examined() if p.nash is False and p.status == "exact" and p.conjecture != "price-taker"
    ]
    if not exact:
        return None
    point = max(exact, key=lambda point: _paying(point)["gain"].max())
    where = f" at {point.name}" * (len(stability.equilibrium.all_points) > 1)
    others = f" A large move also pays at {listed((p.name for p in exact if p is not point), 3)}." * (len(exact) > 1)
    return f"The equilibrium{where} is only local: no small move pays, but {_best_move(point)}.{others}"


def has_gains(point: OperatingPoint) -> bool:
    """Whether there are gains to show, with no more work."""
    return point.gains_known and bool(point.description.state.participants.strategic.any())


def _paying(point: OperatingPoint) -> pd.DataFrame:
    moves = point.deviations
    return moves[moves["gain"] > moves["tolerance"]].sort_values("gain", ascending=False, kind="stable")


def _best_move(point: OperatingPoint) -> str:
    moves = _paying(point)
    firm, move, people = moves.index[0], moves.iloc[0], point.description.state.participants
    others = f"; {listed(moves.index[1:], 3)} would also gain by a move" * (len(moves) > 1)
    if move["gain"] == np.inf:
        return f"{firm} could raise the price without limit by withholding{others}"
    now = point.description.clearing.quantities[people.strategic & (people.firm == people.firms.index(firm))].sum()
    verb = "cutting" if move["output"] < now else "raising"
    action = f"{verb} its output from {number(now)} to {number(move['output'])} MW"
    if number(now) == number(move["output"]):
        action = "shifting output among its units"
    before, after = apart(point.mean_price, move["price"])
    return (
        f"{firm} would gain {number(move['gain'])} $/h by {action}, which would take the price from {before} to "
        f"{after} $/MWh{others}"
    )


def firms(point: OperatingPoint) -> Section | None:
    """None where there is nothing to tell: one price taker, or a crowd of them with a unit each."""
    figures, people = point.firm_figures, point.description.state.participants
    powerful = people.strategic.any() and point.conjecture != "price-taker"
    if not (powerful or (figures.units > 1).any() or 1 < len(figures.units) <= ROWS):
        return None
    table = largest_first(point, has_gains(point))
    text = [concentration_sentence(point), " ".join(_about_gains(point))]
    table["share"] *= 100
    table = table.round({"output": 9, "share": 1, "profit": 2, "lerner": 3, "rsi": 3, "deviation_gain": 2})
    if table["deviation_gain"].isna().all():
        table = table.drop(columns="deviation_gain")
    if (table["units"] == 1).all():
        table = table.drop(columns="units")
    table = table.rename(columns=HEADINGS).reset_index()
    return Section("Firms", [*filter(None, [*text, _about_range(point)])], table, ranked_by="largest", noun="firm")


def largest_first(point: OperatingPoint, gains: bool = False) -> pd.DataFrame:
    return point.firm_table(gains).sort_values("output", ascending=False, kind="stable")


def concentration_sentence(point: OperatingPoint) -> str:
    if point.hhi is None:
        return "Nothing is supplied."
    table = largest_first(point)
    text = f"The HHI is {number(point.hhi)}."
    if len(pivotal := table.index[table["rsi"] < 1]):
        text += f" {listed(pivotal, 4)} {'is' if len(pivotal) == 1 else 'are'} pivotal, with an RSI below 1."
    return text


def power_sentence(point: OperatingPoint) -> str:
    """What market power does to the price and to welfare."""
    if (other := point.without_market_power) is None:
        return "Without it, this market has no equilibrium."
    rise, loss = _gap(point.mean_price, other.mean_price), _gap(other.welfare, point.welfare)
    price = f"{'raises' if rise > 0 else 'lowers'} the price by {number(abs(rise))} $/MWh"
    welfare = f"{'costs' if loss > 0 else 'adds'} {number(abs(loss))} $/h of welfare"
    return f"It {price if rise else 'leaves the price alone'} and {welfare if loss else 'costs no welfare'}."


def _gap(first: float, second: float) -> float:
    return 0.0 if math.isclose(first, second, rel_tol=SAME) else first - second


def _about_gains(point: OperatingPoint) -> Iterator[str]:
    if not point.gains_known:
        yield "Whether a large move pays was not examined here; --nash examines every point."
        return
    moves = point.deviations.dropna(subset="gain")
    if moves.empty:
        return
    kept = "quantities" if "cournot" in point.conjecture else "offers"
    yield f"The gain is the most that a firm makes by other outputs, while the others keep their {kept}."
    if point.nash is False:
        yield f"{'Were it not taking the price' if point.conjecture == 'price-taker' else 'Here'}, {_best_move(point)}."
    else:
        yield f"None was found to gain over {NEGLIGIBLE:.0%} of its profit."
    if not moves["exact"].all():
        paths, pieces = (counted(int(moves[f"{noun}s"].sum()), noun) for noun in ("path", "piece"))
        yield f"The search covered {pieces} of residual demand along {paths}, and may have missed a better move."


def _about_range(point: OperatingPoint) -> str:
    if not _has_range(point) or not (found := point.price_range):
        return ""
    low, high = number(found.low), number(found.high)
    marks = {"price taking": found.price_taking, "Cournot": found.cournot}
    beside = listed(f"{number(price)} under {name}" for name, price in marks.items() if price is not None)
    if found.low is None:
        return f"The mean price would be {beside}." * bool(beside)
    span = (
        f"equilibrium found has a mean price of {low}"
        if low == high
        else f"equilibria found have mean prices from {low} to {high}"
    )
    return f"The {span} $/MWh{f', beside {beside}' * bool(beside)}."


def _has_range(point: OperatingPoint) -> bool:
    """A lone exact point has none, which spares a year of hours two more clearings each."""
    return point.conjecture == "residual" and (point.status == "kink" or point.other_prices is not None)


def firm_data(point: OperatingPoint) -> dict[str, Any]:
    """A point's keys in the JSON report. They are made from arrays, as a year has thousands of points."""
    figures, names = point.firm_figures, point.description.state.participants.firms
    keys = [field.name for field in fields(figures)]
    rows = zip(names, *(_finite(getattr(figures, key)) for key in keys), strict=True)
    table = {name: dict(zip(keys, row, strict=True), deviation_gain=None) for name, *row in rows}
    moves = {}
    if has_gains(point):
        for name, move in point.deviations.dropna(subset="gain").to_dict("index").items():
            moves[name] = {key: value if math.isfinite(value) else None for key, value in move.items()}
            moves[name]["unlimited"] = math.isinf(move["gain"])
            table[name]["deviation_gain"] = moves[name]["gain"]
    return {
        "hhi": point.hhi,
        "firms": table,
        "nash": point.nash if point.gains_known else None,
        "deviations": moves,
        "price_range": asdict(point.price_range) if _has_range(point) and point.price_range else None,
    }


def _finite(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
