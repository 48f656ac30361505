"""The integrator on its own: located events, and paths that cannot go on."""

import numpy as np
import pytest

from dynamics.numerics.events import Stalled, Undefined, steps


class Scalar:
    """ż = rate(z) from 1, while guard(z) is positive."""

    start, scales, longest_step, extrapolates = np.ones(1), np.ones(1), np.inf, False

    def __init__(self, rate, guard=np.ones_like, fastest=1.0):
        self.rate, self.guard, self.fastest = rate, guard, fastest

    def rates(self, time, z):
        return self.rate(z)

    def jacobian(self, time, z):
        return np.zeros((1, 1))

    def fastest_rate(self, z):
        return self.fastest

    def guards(self, times, states):
        return self.guard(states)


@pytest.mark.parametrize("end", [12, 1e4], ids=["explicit", "multistep"])
def test_a_run_ends_just_after_its_guard_fails(end):
    *_, last = steps(Scalar(lambda z: -z, lambda z: z - 0.25), 10, end)
    assert last.end == pytest.approx(10 + np.log(4), abs=1e-7)
    assert 0.25 - 1e-12 < last.state[0] <= 0.25


def test_a_guard_that_jumps_is_passed():
    *_, last = steps(Scalar(lambda z: -np.ones(1), lambda z: np.where(z > 0.5, 1.0, -1.0)), 0, 3)
    assert 0.5 - 1e-12 < last.state[0] <= 0.5


@pytest.mark.parametrize("fastest", [1.0, 1e3], ids=["explicit", "multistep"])
def test_a_path_is_followed_to_the_edge_of_its_domain(fastest):
    reached = []
    with np.errstate(all="ignore"), pytest.raises(Undefined):
        reached.extend(step.end for step in steps(Scalar(lambda z: -1 - np.sqrt(z), fastest=fastest), 0, 5))
    assert reached[-1] == pytest.approx(2 - 2 * np.log(2), abs=1e-7)


@pytest.mark.thorough
def test_chattering_is_given_up():
    with pytest.raises(Stalled, match="steps shrank"):
        list(steps(Scalar(lambda z: -np.sign(z)), 0, 5))
