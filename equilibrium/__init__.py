"""Where an electricity market settles."""

from equilibrium.case import Case
from equilibrium.errors import CaseError, NoEquilibrium, PricechaseError
from equilibrium.loading import load_case
from equilibrium.point import OperatingPoint
from equilibrium.result import Equilibrium
from equilibrium.schema import Bus, Consumer, Line, Market, Pricing, Scenario, Shock, Supplier
from equilibrium.solving import solve
from equilibrium.wind import Wind

__all__ = [
    "Bus",
    "Case",
    "CaseError",
    "Consumer",
    "Equilibrium",
    "Line",
    "Market",
    "NoEquilibrium",
    "OperatingPoint",
    "PricechaseError",
    "Pricing",
    "Scenario",
    "Shock",
    "Supplier",
    "Wind",
    "load_case",
    "solve",
]
