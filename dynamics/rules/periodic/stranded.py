"""Where the dispatch cannot follow those who chase, and what the price then does."""

from dataclasses import replace

import numpy as np

from dynamics.symbolic.linearisation import Linearisation
from dynamics.symbolic.sides import periodic_chasers
from equilibrium.clearing.market_clearing import Clearing, settle_prices
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import max_abs
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING


def stranded_buses(linear: Linearisation) -> list[str]:
    """The buses whose chasers the dispatch cannot follow, worst first."""
    buses = linear.state.participants.bus[linear.stranded]
    return list(dict.fromkeys(linear.state.network.buses[bus] for bus in buses))


def obstacle(linear: Linearisation) -> str | None:
    """Why no clearing interval is stable, whatever the speeds."""
    if not (buses := stranded_buses(linear)):
        return None
    rest, state = linear.about_point[0], linear.state
    chases, consume = periodic_chasers(rest), (state.participants.side[linear.stranded] < 0).all()
    minimum, upper = (np.where(chases, rest.quantities, limit) for limit in (state.minimum, state.upper))
    freedom = settle_prices(replace(rest, state=replace(state, minimum=minimum, upper=upper)), rest.prices)[1]
    if not (freedom and np.isfinite([freedom.low, freedom.high]).all()):
        who = "the demand" if consume else "those who chase"
        return f"the free suppliers cannot follow {who} at {listed((f'bus {bus}' for bus in buses), 3)}"
    where = f" at bus {state.network.buses[freedom.example]}" * (len(state.load) > 1)
    owners = dict.fromkeys(_offering(rest, freedom.example, price) for price in (freedom.low, freedom.high))
    step = "of the offers" if None in owners else "of " + " and ".join(f"{name}'s" for name in owners) + " offer"
    return (
        f"{'demand sets' if consume else 'those who chase set'} the price{where}, at a step {step}"
        f"{'s' * (None not in owners and len(owners) > 1)}, so the price will jump between {number(freedom.low)} "
        f"and {number(freedom.high)} $/MWh"
    )


def _offering(rest: Clearing, bus: int, price: float) -> str | None:
    """A dispatched participant who starts to move when this bus has that price, if one shares the bus's price."""
    state, profit, noise = rest.state, rest.marginal_profit, LARGEST_RESIDUAL * max_abs(rest.prices, np.array([price]))
    curves, near = state.curves, TOUCHING * rest.size
    x, paid = rest.quantities[curves.owner], rest.prices[state.participants.bus[curves.owner]]
    found = (x >= curves.start - near) & (x <= curves.end + near) & ~periodic_chasers(rest)[curves.owner]
    found &= np.abs(paid - rest.prices[bus]) <= noise
    found &= np.abs(profit.value + profit.by_price * (price - paid)) <= noise
    return next(iter(state.participants.named(curves.owner[found])), None)
