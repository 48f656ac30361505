"""Typical figures, for what a case does not say of its areas."""

from collections.abc import Sequence

from equilibrium.case.areas import Area
from equilibrium.runtime.wording import listed

INERTIA_SECONDS = 5.0
DAMPING, PRIMARY = 1.0, 5.0  # % of the area's size for 1% of frequency
_FIXED = {"governor_s": 0.5, "turbine_s": 8.0, "agc_s": 150.0, "agc_gain": 0.1, "reserve_s": 60.0}
_PHRASES = {
    "kinetic_energy": f"{INERTIA_SECONDS:g} seconds × its size",
    "damping": f"{DAMPING:g}% of its size for 1% of frequency",
    "primary": f"{PRIMARY:g}% of its size for 1% of frequency",
    "bias": "primary + damping",
} | {key: f"{value:g}" for key, value in _FIXED.items()}
_SECONDARY = ("agc_s", "agc_gain", "bias", "reserve_s")


def assumed_keys(area: Area) -> tuple[str, ...]:
    """Those that take a typical figure. Once an area has its own kinetic energy, no damping or gain is made up."""
    keys = ["kinetic_energy", "damping", "primary", "governor_s", "turbine_s", *_SECONDARY * area.has_secondary]
    zero = ("damping", "agc_gain") if area.kinetic_energy else ()
    return tuple(key for key in keys if getattr(area, key) is None and key not in zero)


def figures_of(area: Area, size: float, share: float, frequency: float) -> dict[str, float]:
    """For this share of an area, whose size is so many MW."""
    per_hertz, assumed = size / frequency, assumed_keys(area)
    scaled = {"kinetic_energy": INERTIA_SECONDS * size, "damping": DAMPING * per_hertz, "primary": PRIMARY * per_hertz}
    figures = {key: scaled[key] if key in assumed else share * (getattr(area, key) or 0.0) for key in scaled}
    figures |= {key: getattr(area, key) or value for key, value in _FIXED.items()}
    figures["agc_gain"] = _FIXED["agc_gain"] if "agc_gain" in assumed else area.agc_gain or 0.0
    figures["bias"] = figures["primary"] + figures["damping"] if area.bias is None else share * area.bias
    figures["reserve_slope"] = area.reserve_slope / share * area.has_secondary
    return figures | {"frequency_price": area.frequency_price, "frequency": frequency}


def typical_assumptions(areas: Sequence[Area]) -> list[str]:
    """One sentence for each set of figures that some areas lack."""
    lacking: dict[tuple[str, ...], list[str]] = {}
    for area in areas:
        lacking.setdefault(assumed_keys(area), []).append(area.name)
    return [
        f"Typical figures are assumed for area{'s' * (len(names) > 1)} {listed(names, 4)}: "
        + "; ".join(f"{key} = {_PHRASES[key]}" for key in keys)
        + "."
        + " An area's size is the larger of its consumption and its generation." * (keys[0] in list(_PHRASES)[:3])
        for keys, names in lacking.items()
        if keys
    ]
