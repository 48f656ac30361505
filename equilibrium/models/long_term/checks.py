"""What the long-term model refuses, and what it assumes."""

from collections.abc import Iterator, Mapping, Sequence

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.case.settings.contracts import ContractSettings
from equilibrium.case.settings.two_settlement import TwoSettlementSettings
from equilibrium.components.market_state import MarketState
from equilibrium.models.long_term.iteration import first_smoothing
from equilibrium.models.long_term.order_books import PRICE_STEPS
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed, suggest

MOST_FIRMS = 100
MOST_PERIODS = 10_000
MOST_CHOICES = 50
MOST_PROFILES = 5_000
MOST_RUNS = 500_000  # profiles × periods


def check_case(case: Case, state: MarketState, firms: Sequence[str]) -> None:
    """Raise `CaseError` with everything in the case that this model cannot honour."""
    if problems := [*_foreign(case, state), *_offers(case, firms), *_sizes(case, firms)]:
        raise CaseError(*problems)


def _foreign(case: Case, state: MarketState) -> Iterator[str]:
    given = case.market.model_dump(exclude_defaults=True)
    for key in ("conjecture", *ContractSettings.model_fields, *TwoSettlementSettings.model_fields):
        if key in given:
            yield f"market, {key}: the long-term model has no use for it; remove it"
    if state.network.lines or state.network.islands > 1:
        yield "the long-term model clears at one price, with no network; set market.copper_plate = true"
    for supplier in case.suppliers:
        if supplier.rho is not None:
            yield f"supplier '{supplier.name}', rho: the long-term model finds ρ itself; use market.offer"
        if (supplier.slope or 0) < 0:
            yield f"supplier '{supplier.name}', slope: the auction cannot take falling marginal costs"
    for consumer in case.consumers:
        if (consumer.slope or 0) > 0:
            yield f"consumer '{consumer.name}', slope: the auction cannot take rising bids"


def _offers(case: Case, firms: Sequence[str]) -> Iterator[str]:
    offer, grid = case.market.offer, case.market.offer_grid
    for name in offer if isinstance(offer, dict) else ():
        if name not in firms:
            yield f"market, offer: no strategic firm is named '{name}'{suggest(name, firms)}"
    if len(set(grid)) < len(grid):
        yield "market, offer_grid: a value is listed twice"
    if grid and not firms:
        yield "market, offer_grid: there is no strategic firm to play the meta-game"


def _sizes(case: Case, firms: Sequence[str]) -> Iterator[str]:
    periods, choices = len(weighted_scenarios(case)), len(case.market.offer_grid)
    if len(firms) > MOST_FIRMS:
        yield f"{len(firms):,} strategic firms are more than the limit of {MOST_FIRMS}; give units a common firm"
    if periods > MOST_PERIODS:
        yield f"{periods:,} periods are more than the limit of {MOST_PERIODS:,}"
    if choices > MOST_CHOICES:
        yield f"market, offer_grid: {choices:,} values are more than the limit of {MOST_CHOICES}"
    elif choices and max(choices, 2) ** len(firms) > min(MOST_PROFILES, MOST_RUNS // periods):
        yield (
            f"market, offer_grid: the meta-game is too large (values: {choices:,}, firms: {len(firms):,}, periods: "
            f"{periods:,}). The limits are {MOST_PROFILES:,} profiles and {MOST_RUNS:,} profiles × periods; "
            "shorten the grid, give units a common firm, or set strategic = false for small ones"
        )


def assumptions(case: Case, theta: Mapping[str, float]) -> Iterator[str]:
    yield (
        "In the auction each unit's min must run, blocks at one price share pro rata, and a bid and an offer at one "
        "price trade. A price between steps is the middle of the range that clears, or its only end."
    )
    if theta:
        values = {f"{value:g}" for value in theta.values()}
        offers = values.pop() if len(values) == 1 else listed(f"{v:g} for {firm}" for firm, v in theta.items())
        yield (
            f"The offer parameter θ is {offers}, where 0 takes the price and 1 uses all market power. Each firm "
            "offers its cheapest blocks at cost, up to its best quantity on a Hermite curve of its residual demand."
        )
        chosen = f"starts at {first_smoothing(len(theta)):.3g}, and is halved where the offers swing"
        smoothing = f"is {case.market.smoothing:g}" if case.market.smoothing else chosen
        yield f"The iteration starts from price taking, and other starts may end elsewhere. Its smoothing {smoothing}."
    if sloped := [participant.name for participant in case.participants if participant.slope]:
        yield f"For the auction, the curves of {listed(sloped, 4)} are cut into blocks at {PRICE_STEPS} even prices."
    if any(supplier.forward for supplier in case.suppliers):
        yield f"Forward positions are {case.market.delivery}, and profits value them at the auction's price."
    if not any(scenario.hours for scenario in case.scenarios):
        yield "No hours are given, so profits are those of one average hour."
    yield (
        "Price chasing uses smoothed bids and ρ = θ × the Hermite slope, with each curve shifted in price so that "
        "it rests at the auction's outcome."
    )
