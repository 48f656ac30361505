"""Where an electricity market settles."""

from equilibrium.api import load_case
from equilibrium.case.areas import Area
from equilibrium.case.links import Link
from equilibrium.case.market_case import Case
from equilibrium.case.schema import Bus, Consumer, Line, Market, Pricing, Scenario, Shock, Supplier
from equilibrium.case.storage import Storage
from equilibrium.case.wind import Wind
from equilibrium.models.solving import solve
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import CaseError, NoEquilibrium, PricechaseError

__all__ = [
    "Area",
    "Bus",
    "Case",
    "CaseError",
    "Consumer",
    "Equilibrium",
    "Line",
    "Link",
    "Market",
    "NoEquilibrium",
    "OperatingPoint",
    "PricechaseError",
    "Pricing",
    "Scenario",
    "Shock",
    "Storage",
    "Supplier",
    "Wind",
    "load_case",
    "solve",
]
