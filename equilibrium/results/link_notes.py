"""What a report must say about links."""

from collections.abc import Iterator

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.tolerances import TOUCHING


def link_assumptions(case: Case) -> Iterator[str]:
    if case.market.copper_plate or not case.links:
        return
    lossy = " A link's flow is the MW sent; less arrives." * any(link.efficiency < 1 for link in case.links)
    yield (
        "The operator runs the links at least cost and with no inertia. Where routes tie, links carry as little "
        f"as they can, shared by capacity.{lossy}"
    )
    if unlimited := [link.name for link in case.links if link.max is None]:
        yield f"No max is given for {listed(f'link {name}' for name in unlimited)}, so none applies."


def about_links(clearing: Clearing) -> Iterator[str]:
    """At negative prices it pays to lose power, and the program then runs a lossy link both ways."""
    links = clearing.state.links
    if not links.labels:
        return
    both, losses = links.counterflows(clearing.others), links.losses(clearing.others)
    if len(burning := np.flatnonzero(both > TOUCHING * clearing.size)):
        cases = (
            f"link {links.labels[i]} ({number(both[i])} MW each way, losing {number(losses[i])} MW)" for i in burning
        )
        yield (
            f"The flows are not physical: to be rid of power at a price of zero or less, the clearing runs "
            f"{listed(cases)} both ways at once. Only the net flow is shown. A real link would lose less, and more "
            "output would be curtailed. To rule this out, give the link one direction, with min = 0 or max = 0."
        )
