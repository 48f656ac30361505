"""A linear system that is fed its own output, and the recent past of that output."""

from dataclasses import dataclass

import numpy as np

from equilibrium.solvers.arrays import Bools, Complexes, Floats

MOST_PAST_STATES = 1500  # nodes × signals: a dense eigenvalue problem of a few seconds
FEWEST_NODES, MOST_NODES = 16, 300
NODES_PER_RADIAN = 1.5  # of the fastest swing's phase over the delay; collocation needs at least a half
CARRIED = 1e-9  # the relative error with which nodes must reproduce a mode's past, for its root to count
FADED = 1e-3  # a past smaller than this, relative to the present, is held to the same absolute error


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """ẇ = own · w + hears · u, where u is the signal sends · w as it was some time before."""

    own: Floats
    hears: Floats
    sends: Floats

    @property
    def size(self) -> int:
        return len(self.own)

    @property
    def signals(self) -> int:
        return len(self.sends)

    def closed(self, lag: complex = 1.0) -> np.ndarray:
        """The state matrix for a mode whose signal arrives multiplied by `lag`."""
        return self.own + lag * (self.hears @ self.sends)

    def with_past(self, nodes: int) -> Floats:
        """From the state followed by the signal at some past nodes, to the signal now and at those nodes."""
        past = nodes * self.signals
        return np.block([[self.sends, np.zeros((self.signals, past))], [np.eye(past, self.size + past, self.size)]])

    def nodes_for(self, phase: float) -> int:
        """How many nodes hold a past through which a swing turns by `phase`, as far as they are affordable."""
        affordable = max(min(MOST_PAST_STATES / max(self.signals, 1), MOST_NODES), FEWEST_NODES)
        return int(min(FEWEST_NODES + NODES_PER_RADIAN * phase, affordable))


def carried(history: Floats, oldest: Floats, values: Complexes, expected: Complexes) -> Bools:
    """For which eigenvalues a present signal of 1 comes out of the past as `expected`.

    `history` moves the past on, from the present signal followed by that past. `oldest` reads its far end.
    """
    identity = np.eye(len(history))

    def comes_out(value: complex) -> complex:
        try:
            return complex(oldest @ np.linalg.solve(value * identity - history[:, 1:], history[:, 0]))
        except np.linalg.LinAlgError:  # an eigenvalue of the past alone, of a signal that is never sent or heard
            return np.nan

    found = np.array([comes_out(value) for value in values])
    return np.abs(found - expected) <= CARRIED * np.maximum(np.abs(found), FADED)
