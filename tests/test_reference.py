"""The spot market's reference cases, through the command."""

import pytest


@pytest.mark.parametrize(
    "name",
    [
        "pair-price-taker",
        "stable-but-cycles",
        "recovers",
        "pair-monopoly",
        "oligopoly",
        "fixed-demand",
        "pivotal",
        "limit-pricing",
        "scale-economies-stable",
        "scale-economies-unstable",
        "three-bus-cournot",
        "five-bus-firms",
    ],
)
def test_spot_reference(check_reference, name):
    check_reference(name)
