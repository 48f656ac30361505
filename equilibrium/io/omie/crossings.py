"""The `[exchange]` table: an exchange's step curves, as straight lines through the point where they cross."""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.case.overrides import Override, amend
from equilibrium.case.settings.long_term import Exchange
from equilibrium.io.omie.reader import Auctioned, OmieFile, read_omie
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed, suggest
from equilibrium.solvers.arrays import Floats, sums
from equilibrium.solvers.auction import Auction

WINDOWS = (0.05, 0.01, 0.02, 0.1, 0.2)  # the first is the one that commands use when they take one point
MOST_AUCTIONS = 400
_NAMES = {"supplier": "sales", "consumer": "purchases"}
_ROUNDING = 1e-4  # MW, far below the files' last digit


@dataclass(frozen=True, eq=False)
class Crossing:
    """One auction seen through one window: what was measured, and the market of two lines that it gives."""

    name: str
    facts: dict[str, Any]
    case: Case


def import_exchange(
    document: dict[str, Any], exchange: Exchange, path: Path, overrides: Sequence[Override]
) -> tuple[Crossing, ...]:
    """A crossing for each period, zone and window. `document` becomes the first, with its rows amended by name."""
    file = read_omie(path)
    unit, auctions = exchange.unit or file.unit, _chosen(file, exchange)
    curves, days = auctions[0].curves, {auction.day for auction in auctions}
    offered = {(a.day, a.period, a.zone): a for a in file.auctions if a.curves == "offered"}
    windows = [exchange.window] if exchange.window else WINDOWS
    crossings, documents, skipped = [], [], []
    for auction in auctions:
        parts = [f"{auction.day}"] * (len(days) > 1) + [
            f"P{auction.label}" if auction.label.isdigit() else auction.label
        ]
        place = " ".join(parts + [auction.zone] * (auction.zone not in ("MI", "")))
        crossing = _cross(auction, offered.get((auction.day, auction.period, auction.zone)))
        if crossing is None:
            skipped.append(f"{place}, whose {curves} curves do not cross")
            continue
        for window in windows:
            name, facts = f"{place} ±{100 * window:g}%", _measured(auction, *crossing, window, unit)
            if not facts["supply_slope"] and not facts["demand_slope"]:
                skipped.append(f"{name}, where both curves are flat (widen exchange.window)")
                continue
            documents.append(_with_lines(document, facts, overrides))
            crossings.append(Crossing(name, facts, Case._parse(documents[-1])))
    if not crossings:
        raise CaseError(f"{path}: there is nothing to analyse in {listed(skipped, 3)}")
    if crossings[0].case.market.model != "spot" or crossings[0].case.scenarios:
        raise CaseError("exchange: the curves are analysed as a spot market, with no other model and no scenarios")
    document.update(documents[0])
    document["notes"] = [*document.get("notes", ()), *_notes(file, auctions, unit, windows)]
    document["cautions"] = [*document.get("cautions", ()), *[f"Left out: {listed(skipped)}."] * bool(skipped)]
    return tuple(crossings)


def _chosen(file: OmieFile, exchange: Exchange) -> list[Auctioned]:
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
        auctions = [a for a in auctions if wanted in (None, getattr(a, key))]
    if len(auctions) > MOST_AUCTIONS:
        raise CaseError(
            f"exchange: {len(auctions):,} auctions are more than the limit of {MOST_AUCTIONS}; set a period"
        )
    return auctions


def _cross(auction: Auctioned, offered: Auctioned | None) -> tuple[float, float] | None:
    """The lowest price that clears the curves, and the volume. None if nothing trades."""
    prices, level = np.unique(np.append(auction.sales[:, 1], auction.purchases[:, 1]), return_inverse=True)
    offers = sums(level[: len(auction.sales)], auction.sales[:, 0], len(prices))
    bids = sums(level[len(auction.sales) :], auction.purchases[:, 0], len(prices))
    # Matched totals can differ by their rounding, which must not be read as a bid turned down.
    rounding = 1e-4 * offers.sum() if auction.curves == "matched" else _ROUNDING
    result = Auction.of(prices, offers[None], bids[None], np.zeros(1), np.array([rounding]))
    if (volume := round(float(result.sold.sum()), 6)) <= 0:
        return None
    low, high = float(result.low[0]), float(result.high[0])
    if auction.curves == "matched" and abs(offers.sum() - bids.sum()) <= rounding:
        low, high = sorted([float(prices[offers > 0][-1]), float(prices[bids > 0][0])])

    def was_cut(whole: Floats, matched: Floats, price: float) -> bool:
        return whole[whole[:, 1] == price, 0].sum() > matched[matched[:, 1] == price, 0].sum() + _ROUNDING

    # Matched curves stop at the crossing, so only the offered rows show that a bid cut short set the price.
    if offered and was_cut(offered.purchases, auction.purchases, high):
        return low if was_cut(offered.sales, auction.sales, low) else high, volume
    return low, volume


def _measured(auction: Auctioned, price: float, volume: float, window: float, unit: str) -> dict[str, Any]:
    factor = 10 if unit == "cent/kWh" else 1
    return {
        "date": f"{auction.day}",
        "period": auction.label,
        "zone": auction.zone,
        "curves": auction.curves,
        "window": window,
        "price": round(factor * price, 9),
        "volume": volume,
        "supply_slope": factor * _chord(auction.sales, price, volume, window * volume),
        "demand_slope": -factor * _chord(auction.purchases * [1, -1], -price, volume, window * volume) + 0.0,
    }


def _chord(steps: Floats, price: float, volume: float, reach: float) -> float:
    """The slope of a rising staircase between `reach` MW before and after the crossing, or its end if sooner."""
    sizes, prices = steps[np.argsort(steps[:, 1], kind="stable")].T
    edges = np.cumsum(sizes)
    start, end = volume - reach, min(volume + reach, edges[-1])
    first = prices[min(np.searchsorted(edges, start + _ROUNDING), len(edges) - 1)]
    last = prices[np.searchsorted(edges, end - _ROUNDING)]
    return float((max(last, price) - min(first, price)) / (end - start))


def _with_lines(document: dict[str, Any], facts: dict[str, Any], overrides: Sequence[Override]) -> dict[str, Any]:
    document = deepcopy(document)
    document["bus"] = document.get("bus") or [{"name": "market"}]
    for table, slope in (("supplier", facts["supply_slope"]), ("consumer", facts["demand_slope"])):
        line = {"name": _NAMES[table], "intercept": facts["price"] - slope * facts["volume"], "slope": slope}
        line |= {"strategic": False} if table == "supplier" else {}
        own = document.get(table, [])
        for name, count in Counter(str(row.get("name")) for row in own).items():
            if name != line["name"] or count > 1:
                raise CaseError(f"{table} '{name}': an exchange has one {table}{suggest(name, [_NAMES[table]])}")
        amend(line, own[0] if own else {})
        document[table] = [line]
    for override in overrides:
        override.apply(document)
    return document


def _notes(file: OmieFile, auctions: Sequence[Auctioned], unit: str, windows: Sequence[float]) -> Iterator[str]:
    curves, days = auctions[0].curves, dict.fromkeys(f"{auction.day}" for auction in auctions)
    yield (
        f"The curves are OMIE's {curves} rows for {listed(days, 3)}, with prices read as {unit}. "
        "Money is in euros wherever this report writes $."
    )
    if file.from_energy:
        yield "The file's MWh per quarter-hour are multiplied by four, to give MW."
    reach = "before the crossing, where matched curves end" if curves == "matched" else "on either side of the crossing"
    yield (
        f"Each curve is a straight line through the crossing, with the slope of its chord over "
        f"{listed(f'{100 * window:g}%' for window in sorted(windows))} of the cleared volume {reach}. "
        "Costs and welfare are those of the lines."
    )
    yield "Offers are taken as they were bid, with any market power already in them."
