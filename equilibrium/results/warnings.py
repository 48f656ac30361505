"""The warnings that name what is unusual about a rest point."""

from collections.abc import Iterator

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import balance_count
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.deviations import NEGLIGIBLE, is_nash, mean_price
from equilibrium.market_power.kinks import RestPoint
from equilibrium.market_power.price_range import PriceRange
from equilibrium.market_power.search import Findings
from equilibrium.runtime.wording import apart, listed, number
from equilibrium.solvers.arrays import Floats, Ints, max_abs, sums
from equilibrium.solvers.degeneracy import DualFreedom
from equilibrium.solvers.tolerances import TOUCHING

WIDE = 0.05  # a range of mean prices matters if it is this share of the highest
VERDICTS = {
    True: f"It is an equilibrium: no move was found by which a firm gains over {NEGLIGIBLE:.0%} of its profit.",
    False: "It is not an equilibrium, but the point with the least gain from deviating that the search found.",
    None: "With falling costs, whether a firm would gain by a large move could not be examined.",
}


def about_kink(rest: RestPoint, findings: Findings) -> Iterator[str]:
    """These hold no figures, so that points alike share one warning."""
    if not rest.is_kink:
        return
    people = rest.clearing.state.participants
    if rest.switching:
        text = f"The point is at a kink: firms keep {listed(rest.switching)} just at a limit or a corner, where"
        sentences = [f"{text} the price response jumps."]
    else:
        sentences = ["The point counts as a kink: the price response jumps at limits, and fits none of their sets."]
    if findings.held is not None and findings.held.any():
        firms = [people.firms[firm] for firm in np.unique(people.firm[findings.held])]
        sentences.append(f"{listed(firms)} offer{'s' * (len(firms) == 1)} fixed quantities, whatever the price.")
    if findings.deviations is not None:
        sentences.append(VERDICTS[is_nash(findings.deviations)])
    yield " ".join(sentences)


def about_other_equilibria(rest: RestPoint, findings: Findings) -> Iterator[str]:
    clearing, other = rest.clearing, findings.other_prices
    if other is None:
        return
    means = [mean_price(clearing), *findings.other_means]
    wide = np.ptp(means) > WIDE * max_abs(np.array(means))
    sentences = []
    if not rest.is_kink:
        bus = np.abs(other - clearing.prices).argmax()
        there, here = apart(other[bus], clearing.prices[bus])
        sentences.append(
            "This one is reached from price taking; from the Cournot equilibrium, "
            f"the price at bus {clearing.state.network.buses[bus]} ends at {there} $/MWh instead of {here}."
        )
    if wide:
        prices = PriceRange.around(clearing, means)
        marks = {"price taking": prices.price_taking, "Cournot": prices.cournot}
        beside = listed(f"{number(price)} under {name}" for name, price in marks.items() if price is not None)
        sentences.append(
            f"Those found have mean prices from {number(prices.low)} to {number(prices.high)} $/MWh"
            + f", beside {beside}" * bool(beside)
            + (". The lowest is shown." if rest.is_kink else ".")
        )
    if sentences:
        yield " ".join(["There are several equilibria.", *sentences])


def about_prices(clearing: Clearing, freedom: DualFreedom | None) -> Iterator[str]:
    if freedom:
        buses, (low, high) = clearing.state.network.buses, apart(freedom.low, freedom.high)
        yield (
            f"Prices are not unique at {listed(f'bus {buses[bus]}' for bus in np.flatnonzero(freedom.varies))}: "
            f"at bus {buses[freedom.example]}, any from {low} to {high} $/MWh clears the market. "
            "The valid prices nearest zero are shown."
        )


def about_rows(clearing: Clearing) -> Iterator[str]:
    state, active = clearing.state, clearing.active
    if not active.dependencies(state).size:
        return
    implied = np.setdiff1d(np.arange(len(active.binding)), active.independent_rows(state) - balance_count(state))
    if len(implied):
        yield (
            f"Dependent rows: the other limits already fix the flow on the binding "
            f"{listed(f'line {state.network.lines[line]}' for line in active.binding[implied])}, "
            "so no mode is lost there, and the split of congestion prices is not unique."
        )


def about_obligations(state: MarketState) -> Iterator[str]:
    short = (state.forward > np.maximum(state.upper, 0)) & state.physical
    if short.any():
        yield f"{listed(state.participants.named(short))} cannot deliver the forward position, and runs at its max."


def about_indispensable_firms(state: MarketState) -> Iterator[str]:
    """ρ is local, so a firm can be at rest although withholding far more would pay without limit."""
    participants, island = state.participants, state.network.island
    if not participants.strategic.any():
        return
    firms = _indispensable(state, state.pool, 0.0)
    if state.components:
        firms = np.union1d(firms, _indispensable(state, island, state.others.reach(island)[1]))
    if len(firms):
        yield (
            f"The fixed load cannot be met without {listed(participants.firms[firm] for firm in firms)}. The "
            "equilibrium is local: by withholding enough, such a firm could raise the price without limit."
        )


def _indispensable(state: MarketState, area: Ints, imports: Floats | float) -> Ints:
    """The firms without which some area falls short. `area` labels the buses."""
    participants = state.participants
    supplies, home = participants.side > 0, area[participants.bus]
    need = sums(area, state.net_load) + sums(home, ~supplies * state.lower, area.max() + 1)
    upper = np.where(supplies, np.minimum(state.upper, 2 * np.abs(need).sum() + max_abs(state.lower)), 0)
    spare = sums(home, upper, len(need)) + imports - need
    units = np.flatnonzero(participants.strategic)
    holdings, group = np.unique(np.array([participants.firm[units], home[units]]), axis=1, return_inverse=True)
    withheld = sums(group.ravel(), np.maximum(upper - np.maximum(state.lower, state.forward), 0)[units])
    return np.unique(holdings[0][withheld > spare[holdings[1]] + TOUCHING * max_abs(need)])


def about_positions(state: MarketState) -> Iterator[str]:
    sold, bought = (state.forward[state.participants.side == side].sum() for side in (1, -1))
    fixed = max(state.load.sum(), 0)
    if not bought - TOUCHING * abs(bought) <= sold <= (bought + fixed) + TOUCHING * abs(bought + fixed):
        yield f"Forward positions do not balance: suppliers have sold {sold:g} MW, and consumers bought {bought:g} MW."
