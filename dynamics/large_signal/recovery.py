"""Whether a market returns from shocks that are not small: by a proof, or else by a search among pulses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from dynamics.large_signal.aftermath import Cycle, Fate, Run, Trials
from dynamics.large_signal.pulses import NUDGE
from dynamics.rules.base import PricingRule
from dynamics.rules.spectrum import Spectrum
from equilibrium import OperatingPoint, Pricing
from equilibrium.runtime.wording import number

WITHSTAND = 0.1  # of consumption, unless the case says otherwise
SCAN = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1)  # of that, on each side
HELD_SCAN = (1 / 2, 1)
MOST_EDGES = 12  # steps and limits that are tried on each side, the nearest first
PRECISION = 2e-4  # relative, of the shock margin
MOST_WORK = 4000  # of all the runs of one search, after which it gives what it has
FIRST_PUSH = 0.1  # of the largest pulse: what sets off a market that is not stable

Status = Literal["proved", "searched", "fails", "skipped"]


@dataclass(frozen=True)
class Unserved:
    """The largest pulse on one side that the market can serve, as a share of consumption and in MW."""

    side: str
    """`down` or `up`."""
    share: float
    """The pulse, as a share of consumption."""
    megawatts: float
    """The same in MW."""


@dataclass(frozen=True)
class Recovery:
    """What pulses of extra load do to one point. Pulses are signed shares of its consumption. See docs/recovery.md."""

    status: Status
    """`proved`, `searched`, `fails` or `skipped`."""
    reason: str = ""
    """The proof, why it was skipped, or how a failure without a cycle ends."""
    shock_margin: float | None = None
    """The least pulse from which it does not return; 0 if it is not stable, and None if none was found."""
    cycle: Cycle | None = None
    """The `Cycle` that it ends in after such a pulse, or None."""
    returns_from: float | None = None  # the largest pulse short of the margin from which it was seen to return
    trigger: float | None = None  # the pulse after which the cycle was read
    unserved: tuple[Unserved, ...] = ()
    """An `Unserved` for each side on which larger pulses cannot be served at all."""
    pulses: int = 0
    """How many were tried."""
    minutes: float | None = None
    """How long the pulse at the margin lasts; if none fails, the longest tried."""
    held: bool = False
    """True if only a pulse that is held for longer than the rule's own fails."""


def largest_pulse(pricing: Pricing) -> float:
    return pricing.withstand or WITHSTAND


def without_search(point: OperatingPoint, rule: PricingRule, spectrum: Spectrum) -> Recovery | None:
    """What is known with no simulation. A failure then lacks its cycle."""
    values = spectrum.eigenvalues
    if spectrum.verdict == "unstable" or ((values.real == 0) & (values.imag != 0)).any():
        return Recovery("fails", shock_margin=0.0)
    return Recovery("proved", proof) if (proof := rule.proof_of_recovery(point)) else None


def find_recovery(point: OperatingPoint, rule: PricingRule, spectrum: Spectrum) -> Recovery:
    known = without_search(point, rule, spectrum)
    if known and known.status == "proved":
        return known
    if not rule.pricing.withstand and (obstacle := rule.search_obstacle(point)):
        return known or Recovery("skipped", f"{obstacle}; set pricing.withstand to search all the same")
    trials = Trials(point, rule, spectrum)
    if not trials.pulses.consumption:
        return known or Recovery("skipped", "nothing is consumed, so there is no pulse to try")
    if known:
        return _set_off(trials)
    ends, unserved = reach(trials)
    found = _Search(trials, ends, SCAN, MOST_EDGES).result()
    if found.status == "searched":  # a short interval makes for a short pulse, but real shocks are no shorter for it
        held = _Search(Trials(point, rule, spectrum, held=True), ends, HELD_SCAN, 0).result()
        found = replace(held, pulses=found.pulses + held.pulses, held=held.status == "fails")
    return replace(found, unserved=unserved)


def screen(point: OperatingPoint, rule: PricingRule, spectrum: Spectrum, shares: Sequence[float]) -> Fate:
    """Quicker than the search, and no verdict: the proof, or else these pulses and the largest, held."""
    if known := without_search(point, rule, spectrum):
        return "returns" if known.status == "proved" else "fails"
    if not rule.pricing.withstand and rule.search_obstacle(point):
        return "undecided"
    plain, held = (Trials(point, rule, spectrum, held) for held in (False, True))
    ends = reach(plain)[0]
    runs = [(plain, share) for share in shares if ends[0] <= share <= ends[1]] + [(held, end) for end in ends]
    fates = (trials(share).fate for trials, share in runs if share)
    return next((fate for fate in fates if fate != "returns"), "returns")


def reach(trials: Trials) -> tuple[tuple[float, float], tuple[Unserved, ...]]:
    """The largest pulses to try downwards and upwards, and where serving them sets that bound."""
    most, pulses = largest_pulse(trials.rule.pricing), trials.pulses
    down, up = pulses.servable(-most), pulses.servable(most)
    unserved = tuple(
        Unserved(side, abs(share), abs(share) * pulses.consumption)
        for side, share in (("down", down), ("up", up))
        if abs(share) < most
    )
    return (down if down == -most else min(down + NUDGE, 0), up if up == most else max(up - NUDGE, 0)), unserved


def _set_off(trials: Trials) -> Recovery:
    """The cycle of a market that the least disturbance leaves."""
    ends = reach(trials)[0]
    shares = [part * end for part in (FIRST_PUSH, 1) for end in ends[::-1] if end]
    for count, share in enumerate(shares, 1):
        if (run := trials(share)).fate != "returns":
            return Recovery("fails", run.stopped, 0.0, run.cycle, pulses=count, minutes=trials.minutes, trigger=share)
    return Recovery("fails", shock_margin=0.0, pulses=len(shares))


class _Search:
    """Recovery is not monotone in the pulse. So scan from the smallest up, and bisect below the first that fails."""

    def __init__(self, trials: Trials, ends: tuple[float, float], parts: Sequence[float], edges: int) -> None:
        self._trials, self._ends, self._runs = trials, ends, dict[float, Run]()
        self._edges = {share for end in ends for share in islice(trials.pulses.past_edges(end), edges)}
        shares = self._edges | {end * part for end in ends for part in parts if end}
        self._scan = sorted(shares, key=lambda share: (abs(share), share))

    def result(self) -> Recovery:
        self._pass_over_copies()
        failing = next((share for share in self._scan if not self._spent and self._fate(share) == "fails"), None)
        if failing is None:
            doubt = self._doubt()
            status: Status = "skipped" if doubt else "searched"
            return Recovery(status, doubt, pulses=len(self._runs), minutes=self._trials.minutes)
        failing = self._bisected(failing)
        mirrored = -failing * (1 - PRECISION)
        if self._ends[0] <= mirrored <= self._ends[1] and self._fate(mirrored) == "fails":
            failing = self._bisected(mirrored)
        run = self._runs[failing]
        found = Recovery("fails", run.stopped, failing, run.cycle, self._below(failing), trigger=failing)
        return replace(found, pulses=len(self._runs), minutes=self._trials.minutes)

    def _pass_over_copies(self) -> None:
        """Follow the largest pulse that should meet no limit. If it returns so, all smaller ones do."""
        if not self._scan or self._fate(first := self._scan[0]) != "returns":
            return
        bound = self._trials.linear_up_to(first, self._runs[first])
        largest = max((share for share in self._scan if abs(share) < bound), key=abs, default=first)
        if self._fate(largest) == "returns" and self._trials.linear_up_to(largest, run := self._runs[largest]):
            self._runs |= {share: run for share in self._scan if abs(share) <= abs(largest)}

    @property
    def _spent(self) -> bool:
        return self._trials.work + self._trials.switching > MOST_WORK

    def _fate(self, share: float) -> str:
        if share not in self._runs:
            self._runs[share] = self._trials(share)
        return self._runs[share].fate

    def _below(self, failing: float) -> float:
        returned = (share for share, run in self._runs.items() if run.fate == "returns" and 0 < share / failing < 1)
        return max(returned, key=abs, default=0.0)

    def _bisected(self, failing: float) -> float:
        safe = self._below(failing)
        # The fate mostly changes at the edge itself.
        middle = failing - np.sign(failing) * 2 * NUDGE if failing in self._edges else (safe + failing) / 2
        while abs(failing - safe) > max(PRECISION * abs(failing), 3 * NUDGE) and not self._spent:
            safe, failing = (safe, middle) if self._fate(float(middle)) == "fails" else (middle, failing)
            middle = (safe + failing) / 2
        return float(failing)

    def _doubt(self) -> str:
        for share, run in self._runs.items():
            if run.fate == "undecided":
                ending = run.stopped or f"it had neither returned nor settled into a swing in {number(run.now)} minutes"
                return f"after a pulse of {100 * share:+.3g}%, {ending}"
        if len(self._runs) == len(self._scan):
            return ""
        reached = max(map(abs, self._runs))
        return f"it returns so slowly that only pulses of up to {100 * reached:.3g}% were followed"
