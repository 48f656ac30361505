"""The three pricing rules side by side: each one's spectrum, its settings and what it assumes."""

from collections.abc import Callable, Iterable, Iterator

from dynamics.rules.imbalance.spectrum import ImbalanceSpectrum
from dynamics.rules.instant.spectrum import InstantSpectrum
from dynamics.rules.periodic.spectrum import PeriodicSpectrum
from dynamics.rules.spectrum import Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import CaseError, Pricing
from equilibrium.runtime.wording import counted, listed

_SPECTRA: dict[str, Callable[[Linearisation, Pricing, bool], Spectrum]] = {
    "instant": InstantSpectrum,
    "imbalance": ImbalanceSpectrum,
    "periodic": PeriodicSpectrum,
}
_SETTINGS = {"instant": (), "imbalance": ("tau", "gain", "delay"), "periodic": ("interval", "delay")}


def worst_spectrum(sides: Iterable[Linearisation], pricing: Pricing, brief: bool = False) -> Spectrum:
    """The spectrum of the least stable side. `brief` finds only the least stable modes, which is quicker."""
    return max((_SPECTRA[pricing.rule](side, pricing, brief) for side in sides), key=lambda found: found.instability)


def rule_assumption(pricing: Pricing) -> str:
    if pricing.rule == "instant":
        return (
            "Pricing is instant: the price balances the market at every moment. Speeds set the time constants, "
            "the drivers and the margins, but not the verdict or the equilibrium."
        )
    if pricing.rule == "imbalance":
        return (
            f"The price integrates the accumulated imbalance, with tau {pricing.tau:g}, gain {pricing.gain or 0:g} "
            f"and a delay of {pricing.delay:g} minutes. On a network, the imbalance is taken up at the buses in step "
            "with their consumption. The verdict depends on everyone's speed."
        )
    return (
        f"The market clears every {pricing.interval:g} minutes, with smoothing {pricing.smoothing:g} and a delay of "
        f"{counted(int(pricing.delay), 'interval')}. Suppliers follow their dispatch at once, so of the speeds only "
        "the consumers' matter."
    )


def rule_warnings(pricing: Pricing) -> Iterator[str]:
    given = (key for key in ("tau", "gain", "interval", "delay") if getattr(pricing, key))
    if unused := [f"pricing.{key}" for key in given if key not in _SETTINGS[pricing.rule]]:
        yield f"The {pricing.rule} rule does not use {listed(unused)}; is pricing.rule as you meant it?"


def checked(pricing: Pricing) -> Pricing:
    """Refuse a rule that lacks its settings."""
    if pricing.rule == "imbalance" and pricing.tau is None:
        raise CaseError("pricing: the imbalance rule needs tau, the inertia of the price")
    if pricing.rule == "periodic" and pricing.interval is None:
        raise CaseError("pricing: the periodic rule needs an interval, in minutes")
    if pricing.rule == "periodic" and not (pricing.delay.is_integer() and pricing.delay <= 200):
        raise CaseError(
            f"pricing: under the periodic rule, delay is in whole intervals, at most 200 (got {pricing.delay:g})"
        )
    return pricing
