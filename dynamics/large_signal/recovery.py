"""Whether a market returns from shocks that are not small: by a proof, or else by a search among pulses."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from dynamics.large_signal.aftermath import Cycle, Run, Trials
from dynamics.large_signal.pulses import NUDGE
from dynamics.rules.base import PricingRule
from dynamics.rules.spectrum import Spectrum
from equilibrium import OperatingPoint, Pricing
from equilibrium.runtime.wording import number

WITHSTAND = 0.1  # of consumption, unless the case says otherwise
SCAN = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1)  # of that, on each side
MOST_EDGES = 12  # steps and limits that are tried on each side, the nearest first
PRECISION = 2e-4  # relative, of the shock margin
MOST_WINDOWS = 2500  # of all the runs of one search, after which it gives what it has
FIRST_PUSHES = (0.1, -0.1, 1, -1)  # of the largest pulse: what sets off a market that is not stable

Status = Literal["proved", "searched", "fails", "skipped"]


@dataclass(frozen=True)
class Unserved:
    """The largest pulse on one side that the market can serve, as a signed share of consumption and in MW."""

    share: float
    megawatts: float


@dataclass(frozen=True)
class Recovery:
    """What pulses of extra load do to one point. Pulses are signed shares of its consumption."""

    status: Status
    reason: str = ""  # the proof, why it was skipped, or how a failure without a cycle ends
    shock_margin: float | None = None  # the least pulse from which it does not return; 0 if it is not stable
    cycle: Cycle | None = None
    returns_from: float | None = None  # the largest pulse short of the margin from which it was seen to return
    unserved: tuple[Unserved, ...] = ()
    pulses: int = 0  # how many were tried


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
    trials = Trials(point, rule, spectrum)
    if not trials.pulses.consumption:
        return known or Recovery("skipped", "nothing is consumed, so there is no pulse to try")
    return _set_off(trials) if known else PulseSearch(trials).result()


def _set_off(trials: Trials) -> Recovery:
    """The cycle of a market that the least disturbance leaves."""
    for count, push in enumerate(FIRST_PUSHES, 1):
        share = push * largest_pulse(trials.rule.pricing)
        if trials.pulses.servable(share) == share and (run := trials(share)).fate != "returns":
            return Recovery("fails", run.stopped, 0.0, run.cycle, pulses=count)
    return Recovery("fails", shock_margin=0.0, pulses=len(FIRST_PUSHES))


class PulseSearch:
    """Recovery is not monotone in the pulse. So scan from the smallest up, and bisect below the first that fails."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._runs = trials, dict[float, Run]()
        most, pulses = largest_pulse(trials.rule.pricing), trials.pulses
        served = {sign: pulses.servable(sign * most) for sign in (-1, 1)}
        short = [share for share in served.values() if abs(share) < most]
        self._unserved = tuple(Unserved(share, share * pulses.consumption) for share in short)
        self._ends = {sign: max(abs(share) - NUDGE * (share in short), 0) for sign, share in served.items()}
        self._edges: set[float] = set()

    def first_failure(self, first: Sequence[float] = ()) -> float | None:
        """A pulse after which it was not seen to return: one of `first`, or else the least of the scan."""
        for share in first:
            if abs(share) <= self._ends[1 if share > 0 else -1] and self._fate(share) != "returns":
                return share
        return next((share for share in self._scan() if self._fate(share) != "returns"), None)

    def result(self) -> Recovery:
        failing = None
        for share in self._scan():
            if self._spent:
                break
            if self._fate(share) == "fails":
                failing = share
                break
        else:
            if all(run.fate == "returns" for run in self._runs.values()):
                return Recovery("searched", unserved=self._unserved, pulses=len(self._runs))
        if failing is None:
            return Recovery("skipped", self._doubt(), unserved=self._unserved, pulses=len(self._runs))
        failing = self._bisected(failing)
        mirrored = -failing * (1 - PRECISION)
        if abs(mirrored) <= self._ends[1 if mirrored > 0 else -1] and self._fate(mirrored) == "fails":
            failing = self._bisected(mirrored)
        run = self._runs[failing]
        return Recovery("fails", run.stopped, failing, run.cycle, self._below(failing), self._unserved, len(self._runs))

    @property
    def _spent(self) -> bool:
        return self._trials.windows > MOST_WINDOWS

    def _scan(self) -> list[float]:
        shares = set[float]()
        for sign, end in self._ends.items():
            self._edges.update(islice(self._trials.pulses.past_edges(sign * end), MOST_EDGES))
            shares.update(sign * end * part for part in SCAN if end)
        return sorted(shares | self._edges, key=lambda share: (abs(share), share))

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
        reached = max(map(abs, self._runs))
        return f"it returns so slowly that only pulses of up to {100 * reached:.3g}% were followed"
