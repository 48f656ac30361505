"""`load_case`: the readers, joined to the clearing that some imports need."""

from os import PathLike
from typing import Any

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.case.overrides import Overrides
from equilibrium.clearing.market_clearing import clear, settle_prices
from equilibrium.clearing.program import competitive
from equilibrium.clearing.step_curves import cross
from equilibrium.components.market_state import MarketState
from equilibrium.io.assembly import Pricers
from equilibrium.io.loading import read_case


def load_case(source: str | PathLike[str] | Case | Any, overrides: Overrides = ()) -> Case:
    """Read a case, or derive a new case from another.

    Args:
        source: A TOML file, an xlsx workbook, a folder of CSV tables, a MATPOWER or OMIE file, a bundled case's name,
            another case, or a PyPSA or pandapower network, saved or in memory.
        overrides: Changes to make, as for `--set`: strings, as in `["line.*.limit*=0.7"]`, or a mapping, as in
            `{"supplier.G1.slope": 0.02}`.

    Returns:
        A `Case`, checked in full.

    Raises:
        CaseError: If the source cannot be read, or the case is not sound.
    """
    return read_case(source, overrides, Pricers(grid=_mean_price, auction=cross))


def _mean_price(case: Case) -> float:
    """The load-weighted price under price taking."""
    state = MarketState.of(case)
    weights = np.maximum(state.load, 0)
    prices = settle_prices(clear(state, competitive(state)))[0].prices
    return float(np.average(prices, weights=weights if weights.any() else None))
