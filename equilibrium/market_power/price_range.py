"""The mean prices of the equilibria that were found, beside those of price taking and of Cournot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from equilibrium.clearing.market_clearing import Clearing, clear, settle_prices
from equilibrium.clearing.program import competitive
from equilibrium.market_power.deviations import mean_price
from equilibrium.market_power.tangents import conjectured_rest
from equilibrium.runtime.errors import NoEquilibrium


@dataclass(frozen=True)
class PriceRange:
    """Mean prices in $/MWh. Each is None if there is no such equilibrium, or none was found."""

    low: float | None
    """The lowest among the equilibria found."""
    high: float | None
    """The highest among them."""
    price_taking: float | None
    """If every firm took the price."""
    cournot: float | None
    """Under the Cournot conjecture."""

    @classmethod
    def around(cls, clearing: Clearing, found: Sequence[float]) -> "PriceRange":
        state = clearing.state
        return cls(
            min(found, default=None),
            max(found, default=None),
            _mean_price(lambda: clear(state, competitive(state), clearing)),
            _mean_price(lambda: conjectured_rest(state, "cournot", clearing).clearing),
        )


def _mean_price(cleared: Callable[[], Clearing]) -> float | None:
    try:
        return mean_price(settle_prices(cleared().with_tangents())[0])
    except NoEquilibrium:
        return None
