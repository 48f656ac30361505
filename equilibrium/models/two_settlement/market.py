"""`solve_two_settlement`: from a case to forward positions and the spot market of each state."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.case.settings.contracts import ContractSettings
from equilibrium.components.market_state import MarketState
from equilibrium.models.spot import BEHAVIOUR, in_scenario
from equilibrium.models.two_settlement.forward_game import AT_BOUND, ForwardGame, SpotOutcome
from equilibrium.models.two_settlement.offers import CournotOffers
from equilibrium.models.two_settlement.pieces import PiecewiseSpotMarket
from equilibrium.models.two_settlement.result import TwoSettlementEquilibrium
from equilibrium.models.two_settlement.search import EquilibriumSearch
from equilibrium.models.two_settlement.spot_point import TwoSettlementPoint
from equilibrium.models.two_settlement.zones import PositionIndex, Zones, about_hosts
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import apart, listed
from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.tolerances import TOUCHING

MOST_POSITIONS = 200
MOST_SCENARIOS = 1000
_ANTICIPATED = 1e-5  # the search steps a NUDGE past guards, so its prices match a fresh clearing's only this closely


def solve_two_settlement(case: Case) -> TwoSettlementEquilibrium:
    """Positions from which no firm gains by moving, as it anticipates each spot market (Yao, Oren and Adler)."""
    game = forward_game(case)
    search = EquilibriumSearch(game, case.market.starts)
    chosen, index = search.chosen, game.index
    pressure = game.exact_pressure(chosen.outcome)
    points = _points(case, game, chosen.outcome, pressure)
    firms, zones = game.spots[0].offers.costs.participants.firms, pd.Index(index.zones.names, name="zone")
    sellers, row = np.unique(index.firm, return_inverse=True)
    names = pd.Index([firms[firm] for firm in sellers], name="firm")

    def by_firm(values: Floats) -> Floats:
        table = np.zeros((len(names), len(zones)))
        table[row, index.zone] = np.where(values > AT_BOUND * game.size, values, 0)
        return table

    found = pd.RangeIndex(1, len(search.equilibria) + 1, name="equilibrium")
    positions = np.reshape(
        [by_firm(e.outcome.positions) for e in search.equilibria], (len(found), *by_firm(game.bounds).shape)
    )
    market = TwoSettlementEquilibrium(
        case,
        points,
        tuple(_assumptions(case, game)),
        positions=pd.DataFrame(by_firm(chosen.outcome.positions), names, zones),
        position_limits=pd.DataFrame(by_firm(game.bounds), names, zones),
        forward_cap_multipliers=pd.Series(
            np.where(pressure > TOUCHING * game.size, pressure, 0), zones, name="multiplier"
        ),
        is_equilibrium=chosen.stands,
        deviations=pd.DataFrame(
            [(r.gain, r.lines, r.pieces, r.skipped) for r in chosen.responses.values()],
            pd.Index([firms[firm] for firm in chosen.responses], name="firm"),
            ["gain", "lines", "pieces", "skipped"],
        ),
        equilibria=pd.DataFrame(
            {"starts": [e.reached for e in search.equilibria], "total_position": positions.sum(axis=(1, 2))}, found
        ).astype({"starts": int}),
        equilibrium_positions=pd.DataFrame(
            positions.reshape(-1, len(zones)), pd.MultiIndex.from_product([found, names]), zones
        ),
        starts=len(search.starts),
        gain_tolerance=chosen.tolerance,
    )
    if doubt := market.doubt:  # a point that is analysed or simulated alone carries it too
        points = {name: replace(point, warnings=(doubt, *point.warnings)) for name, point in points.items()}
    return replace(market, points=points, own_warnings=tuple(_warnings(market)))


def forward_game(case: Case) -> ForwardGame:
    """The game that the case poses, with each state's spot market cleared once at no positions."""
    if problems := list(_problems(case)):
        raise CaseError(*problems)
    market, scenarios, base = case.market, weighted_scenarios(case), MarketState.of(case)
    base = replace(base, physical=np.zeros_like(base.physical))
    zones, states = Zones.of(case, base), [base.changed(scenario) for scenario, _ in scenarios]
    index = PositionIndex.of(zones, base, states)
    if len(index.firm) > MOST_POSITIONS:
        raise CaseError(
            f"there are {len(index.firm):,} pairs of a strategic firm and a zone, and the two-settlement model takes "
            f"{MOST_POSITIONS}; group the units into firms, or set strategic = false on the small ones"
        )
    spots, cap = [], np.inf if market.spot_cap is None else market.spot_cap
    for (scenario, _), state in zip(scenarios, tracked(states, "scenarios"), strict=True):
        with in_scenario(scenario.name if case.scenarios else None):
            slopes, hedges = index.exposure(state)
            spots.append(PiecewiseSpotMarket(CournotOffers(state, slopes, cap, slopes > 0), hedges, zones.averaging))
    probabilities = np.array([probability for _, probability in scenarios])
    return ForwardGame(index, spots, probabilities, market.max_position * index.capacity, market.forward_cap)


def _points(case: Case, game: ForwardGame, outcome: SpotOutcome, pressure: Floats) -> dict[str, TwoSettlementPoint]:
    """Clear each state afresh, and check that it is the market which the search saw."""
    points, hedged = {}, game.hedged(outcome.positions, pressure)
    seen = outcome.prices[:, 0].reshape(len(hedged), -1)
    for (scenario, probability), spot, own, prices in zip(
        weighted_scenarios(case), game.spots, hedged, seen, strict=True
    ):
        with in_scenario(scenario.name if case.scenarios else None):
            point = TwoSettlementPoint.of(
                case, scenario.name, probability, spot.offers, game.index.zones, spot.hedges @ own
            )
            paid = point.prices.to_numpy()[point.description.state.participants.bus[: len(prices)]]
            if point.unique_prices and max_abs(paid - prices) > _ANTICIPATED * max_abs(paid, game.price):
                raise NoEquilibrium("the prices that the firms anticipated failed their check against the spot market")
        points[scenario.name] = point
    return points


def _problems(case: Case) -> Iterator[str]:
    """The settings that this model cannot honour."""
    market, model = case.market, "the two-settlement model"
    if market.conjecture not in (None, "nodal-cournot"):
        yield f"market, conjecture: {model} uses nodal-cournot, not {market.conjecture}; leave it out"
    if market.delivery == "physical" and "delivery" in market.model_fields_set:
        yield f"market, delivery: positions in {model} are financial; leave it out"
    for key, field in ContractSettings.model_fields.items():
        if getattr(market, key) != field.default:
            yield f"market, {key}: {model} has no use for it; leave it out"
    if len(case.scenarios) > MOST_SCENARIOS:
        yield f"there are {len(case.scenarios):,} scenarios, and {model} takes {MOST_SCENARIOS:,}"
    for side, kind, people in ((1, "supplier", case.suppliers), (-1, "consumer", case.consumers)):
        for participant in people:
            place = f"{kind} '{participant.name}'"
            if participant.forward:
                yield f"{place}, forward: {model} works out the positions itself; leave it out"
            if participant.concern:
                yield f"{place}, concern: everyone in {model} is neutral to risk; leave it out"
            if side * (participant.slope or 0) < 0:
                yield f"{place}, slope: {model} needs costs that do not fall and benefits that do not rise"


def _assumptions(case: Case, game: ForwardGame) -> Iterator[str]:
    market, base = case.market, MarketState.of(case)
    if not len(game.index.firm):
        yield "No unit is strategic, so no one sells forward."
    else:
        yield BEHAVIOUR["nodal-cournot"]
        yield from about_hosts(base)
        if market.max_position:
            yield (
                f"Positions are financial, from 0 to {market.max_position:g} × the firm's strategic capacity in the "
                "zone. Firms are neutral to risk, and the forward price is the expected zonal price."
            )
            yield from game.index.notes
        else:
            yield "There is a single settlement: max_position is 0."
    yield from game.index.zones.notes
    if market.spot_cap is not None:
        yield (
            "Under the spot cap no offer passes the cap, and no unit runs at a marginal cost above it, beyond its "
            "min. Offers at the cap share demand pro rata to their room, and a shortage falls on those who value "
            "power least."
        )
        if game.spots[0].offers.plants:
            yield (
                "In a simulation, a firm's units that share a bus and start below the spot cap keep their ρ if a "
                "shock takes them to it. To see how they swing at the cap, make that shock a scenario."
            )
    if market.forward_cap is not None:
        yield "Zones at the forward cap that share one price have equal multipliers η."


def _warnings(market: TwoSettlementEquilibrium) -> Iterator[str]:
    if len(market.equilibria) > 1:
        totals = market.equilibria["total_position"]
        low, high = apart(totals.min(), totals.max())
        span = f"each with a total position of {low}" if low == high else f"with total positions from {low} to {high}"
        yield (
            f"There are several equilibria: {len(totals)} were found, {span} MW. The one whose positions are the most "
            "even, as shares of their bounds, is reported."
        )
    profits = market.expected_profits
    if market.forward_cap_multipliers.any() and len(losers := profits.index[profits < -market.gain_tolerance]):
        yield f"The forward cap is met only at a loss: the expected profit of {listed(losers)} is negative."
