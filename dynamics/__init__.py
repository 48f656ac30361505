"""Whether an electricity market stays where it settles."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynamics.api.comparison import Comparison, compare
    from dynamics.api.equations import Equations, equations
    from dynamics.api.fit import Fit, fit
    from dynamics.api.merger import Merger, merger
    from dynamics.api.stability import Stability, analyse
    from dynamics.api.sweeps import Sweep, sweep
    from dynamics.api.trajectory import Trajectory, simulate
    from dynamics.large_signal.disturbances import Noise
    from dynamics.studies.point_stability import PointStability

__all__ = [
    "Comparison",
    "Equations",
    "Fit",
    "Merger",
    "Noise",
    "PointStability",
    "Stability",
    "Sweep",
    "Trajectory",
    "analyse",
    "compare",
    "equations",
    "fit",
    "merger",
    "simulate",
    "sweep",
]

# Names load on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Comparison": "api.comparison",
    "Equations": "api.equations",
    "Fit": "api.fit",
    "Merger": "api.merger",
    "Noise": "large_signal.disturbances",
    "PointStability": "studies.point_stability",
    "Stability": "api.stability",
    "Sweep": "api.sweeps",
    "Trajectory": "api.trajectory",
    "analyse": "api.stability",
    "compare": "api.comparison",
    "equations": "api.equations",
    "fit": "api.fit",
    "merger": "api.merger",
    "simulate": "api.trajectory",
    "sweep": "api.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dynamics' has no attribute '{name}'")
    return getattr(import_module(f"dynamics.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
