"""What a report must say of bent curves."""

from collections.abc import Iterator

from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import listed


def curve_assumptions(state: MarketState) -> Iterator[str]:
    people, smooth = state.participants, state.curves.smooth
    if people.bent.any():
        yield (
            f"The equilibrium lies on the true curves of {listed(people.named(people.bent), 4)}. Market power and the "
            "modes use their tangents there."
        )
    if smooth and (late := smooth.origins > 0).any():
        starts = (
            f"{origin:g} MW for {people.names[k]}"
            for k, origin in zip(smooth.owners[late], smooth.origins[late], strict=True)
        )
        yield f"Cost and welfare are counted from {listed(starts, 4)}, as the curve has no finite area from zero."
