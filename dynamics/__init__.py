"""Whether an electricity market stays where it settles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynamics.comparison import Comparison, compare
    from dynamics.derivation import Equations, equations
    from dynamics.disturbances import Noise
    from dynamics.point_stability import PointStability
    from dynamics.simulation import simulate
    from dynamics.stability import Stability, analyse
    from dynamics.sweeps import Sweep, sweep
    from dynamics.trajectory import Trajectory

__all__ = [
    "Comparison",
    "Equations",
    "Noise",
    "PointStability",
    "Stability",
    "Sweep",
    "Trajectory",
    "analyse",
    "compare",
    "equations",
    "simulate",
    "sweep",
]

# Names load on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Comparison": "comparison",
    "Equations": "derivation",
    "Noise": "disturbances",
    "PointStability": "point_stability",
    "Stability": "stability",
    "Sweep": "sweeps",
    "Trajectory": "trajectory",
    "analyse": "stability",
    "compare": "comparison",
    "equations": "derivation",
    "simulate": "simulation",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dynamics' has no attribute '{name}'")
    return getattr(import_module(f"dynamics.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
