"""The summary table tells a margin that is never reached from one that is lost at once."""

import numpy as np
import pytest

from dynamics import analyse
from equilibrium import load_case, solve


@pytest.mark.parametrize(
    ("name", "changes", "margin"),
    [
        ("periodic-monopoly", {}, 20 * np.arctanh(0.4)),
        ("periodic-competitive", {"consumer.D.slope": -5}, np.inf),
        ("periodic-monopoly", {"consumer.D.response_time": 0}, 0),
    ],
)
def test_the_interval_margin_is_always_a_number(name, changes, margin):
    stability = analyse(solve(load_case(name, changes)))
    assert stability.summary["interval_margin"].tolist() == pytest.approx([margin])
