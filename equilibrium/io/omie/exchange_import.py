"""The `[exchange]` table: an exchange's step curves, as straight lines through the point where they cross."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium.case.crossings import LINES, Crossing
from equilibrium.case.overrides import Override, amend
from equilibrium.case.settings.long_term import Exchange
from equilibrium.io.document import Document, add_texts
from equilibrium.io.omie.reader import MATCHED_ROUNDING, ROUNDING, Auctioned, OmieFile, read_omie
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed, suggest
from equilibrium.solvers.arrays import Floats

WINDOWS = (0.05, 0.01, 0.02, 0.1, 0.2)  # the first is the one that commands use when they take one point
MOST_AUCTIONS = 400
_NAMES = {"supplier": "sales", "consumer": "purchases"}
_LINE = ("intercept", "slope")

# An auction's price and volume, from its curves and the offered ones. None if nothing trades.
Cross = Callable[[Auctioned, Auctioned | None], tuple[float, float] | None]


def import_exchange(document: Document, exchange: Exchange, path: Path, cross: Cross) -> None:
    """Give `document` a crossing for each period, zone and window, and the first one's lines as its participants."""
    if document.get("market", {}).get("model", "spot") != "spot" or any(map(document.get, ("scenario", "wind"))):
        raise CaseError("exchange: the curves are analysed as a spot market, with no other model and no scenarios")
    if document.get("crossing"):
        raise CaseError("exchange: the file gives the crossings, so the case can have no [[crossing]] of its own")
    file = read_omie(path)
    unit, (auctions, lacking) = exchange.unit or file.unit, _chosen(file, exchange)
    curves, dated = auctions[0].curves, len({auction.day for auction in auctions + lacking}) > 1
    offered = {(a.day, a.period, a.zone): a for a in file.auctions if a.curves == "offered"}
    windows = [exchange.window] if exchange.window else WINDOWS
    crossings, skipped = [], [f"{_place(auction, dated)}, which has no {curves} rows" for auction in lacking]
    for auction in auctions:
        place = _place(auction, dated)
        crossing = cross(auction, offered.get((auction.day, auction.period, auction.zone)))
        if crossing is None:
            skipped.append(f"{place}, whose {curves} curves do not cross")
            continue
        for window in windows:
            name, facts = f"{place} ±{100 * window:g}%", _measured(auction, *crossing, window, unit)
            if math.isnan(facts["supply_slope"] + facts["demand_slope"]):
                skipped.append(f"{name}, where one curve has only fixed volumes")
                continue
            if not facts["supply_slope"] and not facts["demand_slope"]:
                skipped.append(f"{name}, where both curves are flat (widen exchange.window)")
                continue
            crossings.append({"name": name} | facts)
    if not crossings:
        raise CaseError(f"{path}: there is nothing to analyse in {listed(skipped, 3)}")
    document["crossing"] = crossings
    for table, name in _NAMES.items():
        own = document.get(table, [])
        for given, count in Counter(str(row.get("name")) for row in own).items():
            if given != name or count > 1:
                raise CaseError(f"{table} '{given}': an exchange has one {table}{suggest(given, [name])}")
        row: Document = {"name": name, **({"strategic": False} if table == "supplier" else {})}
        row |= Crossing.parse(crossings[0]).line(table)
        amend(row, own[0] if own else {})
        document[table] = [row]
        if own:
            _amend_lines(document, table, [Override(f"{table}.*.{key}", own[0][key]) for key in _LINE if key in own[0]])
    add_texts(document, "notes", _notes(file, auctions, unit, windows))
    add_texts(document, "cautions", [f"Left out: {listed(skipped)}."] * bool(skipped))
    add_texts(document, "cautions", [*file.cautions, *_cautions(auctions, dated)])


def _place(auction: Auctioned, dated: bool) -> str:
    period = f"P{auction.label}" if auction.label.isdigit() else auction.label
    return " ".join([f"{auction.day}"] * dated + [period] + [auction.zone] * (auction.zone not in ("MI", "")))


def _cautions(auctions: Sequence[Auctioned], dated: bool) -> Iterator[str]:
    if undecided := [f"{a.undecided:,.1f} MW in {_place(a, dated)}" for a in auctions if a.undecided]:
        yield (
            "Block orders, complex orders and flows are left out where no matched rows say how much of them was "
            f"accepted: {listed(undecided, 3)}."
        )
    uneven = [
        f"{abs(a.surplus):,.1f} MW in {_place(a, dated)}"
        for a in auctions
        if a.curves == "matched" and abs(a.surplus) > MATCHED_ROUNDING * (a.sales[:, 0].sum() + a.fixed_sales)
    ]
    if uneven:
        yield f"Matched sales and purchases differ by {listed(uneven, 3)}, so rows may be missing from the file."


def amend_crossings(document: Document, overrides: Sequence[Override]) -> None:
    """An override of a participant's intercept or slope acts on its line at every crossing."""
    for table in LINES:
        _amend_lines(document, table, [o for o in overrides if o.table == table and o.path.endswith(_LINE)])


def _amend_lines(document: Document, table: str, overrides: Sequence[Override]) -> None:
    if not overrides or len(document.get(table, ())) != 1:
        return
    for crossing in document.get("crossing", ()):
        with suppress(CaseError):  # what is wrong with a crossing or a value is reported with the rest of the case
            row = {"name": document[table][0].get("name")} | Crossing.parse(crossing).line(table)
            for override in overrides:
                override.apply({table: [row]})
            amended = crossing | {f"{LINES[table]}_line": [row.get(key) for key in _LINE]}
            Crossing.parse(amended)
            crossing.update(amended)


def _chosen(file: OmieFile, exchange: Exchange) -> tuple[list[Auctioned], list[Auctioned]]:
    """The auctions asked for, and those that the file has only in its other curves."""
    auctions = list(file.auctions)
    if period := exchange.period:
        auctions = [a for a in auctions if period.upper() in (a.label, str(a.period), f"P{a.label}")]
        if not auctions:
            labels = list(dict.fromkeys(a.label for a in file.auctions))
            span = f"{labels[0]} to {labels[-1]}" if len(labels) > 1 else f"only {labels[0]}"
            raise CaseError(f"exchange, period: the file has no period '{period}'; it has {span}")
    default = "matched" if any(a.curves == "matched" for a in auctions) else "offered"
    for key, wanted in (("zone", exchange.zone), ("curves", exchange.curves or default)):
        present = sorted({getattr(a, key) for a in auctions})
        if wanted and wanted not in present:
            raise CaseError(f"exchange, {key}: there are no '{wanted}' rows, only {listed(present)}")
        either, auctions = auctions, [a for a in auctions if wanted in (None, getattr(a, key))]
    if len(auctions) > MOST_AUCTIONS:
        raise CaseError(
            f"exchange: {len(auctions):,} auctions are more than the limit of {MOST_AUCTIONS}; set a period"
        )
    found = {(a.day, a.period, a.zone) for a in auctions}
    return auctions, [a for a in either if (a.day, a.period, a.zone) not in found]


def _measured(auction: Auctioned, price: float, volume: float, window: float, unit: str) -> dict[str, Any]:
    factor = 10 if unit == "cent/kWh" else 1
    sold, bought, reach = volume - auction.fixed_sales, volume - auction.fixed_purchases, window * volume
    return {
        "date": f"{auction.day}",
        "period": auction.label,
        "zone": auction.zone,
        "curves": auction.curves,
        "window": window,
        "price": round(factor * price, 9),
        "volume": volume,
        "supply_slope": factor * _chord(auction.sales, price, sold, reach),
        "demand_slope": -factor * _chord(auction.purchases * [1, -1], -price, bought, reach) + 0.0,
    }


def _chord(steps: Floats, price: float, volume: float, reach: float) -> float:
    """The slope of a rising staircase between `reach` MW before and after the crossing, or its ends if sooner."""
    sizes, prices = steps[np.argsort(steps[:, 1], kind="stable")].T
    edges = np.cumsum(sizes)
    start, end = max(volume - reach, 0.0), min(volume + reach, edges[-1])
    if end <= start:
        return math.nan
    first = prices[min(np.searchsorted(edges, start + ROUNDING), len(edges) - 1)]
    last = prices[np.searchsorted(edges, end - ROUNDING)]
    return float((max(last, price) - min(first, price)) / (end - start))


def _notes(file: OmieFile, auctions: Sequence[Auctioned], unit: str, windows: Sequence[float]) -> Iterator[str]:
    curves, days = auctions[0].curves, dict.fromkeys(f"{auction.day}" for auction in auctions)
    yield (
        f"The curves are OMIE's {curves} rows for {listed(days, 3)}, with prices read as {unit}. "
        "Money is in euros wherever this report writes $."
    )
    if file.from_energy:
        yield "The file's MWh per quarter-hour are multiplied by four, to give MW."
    if any(auction.fixed_sales or auction.fixed_purchases for auction in auctions):
        yield (
            "Block orders, complex orders and flows over the borders are fixed at the volumes that were matched. "
            "They count in the volume, and set neither the price nor a slope."
        )
    reach = "before the crossing, where matched curves end" if curves == "matched" else "on either side of the crossing"
    yield (
        f"Each curve is a straight line through the crossing, with the slope of its chord over "
        f"{listed(f'{100 * window:g}%' for window in sorted(windows))} of the cleared volume {reach}. "
        "Costs and welfare are those of the lines."
    )
    yield "Offers are taken as they were bid, with any market power already in them."
