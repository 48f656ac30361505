import pytest


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["one-area", "imbalance-price-calm", "imbalance-price-swings", "frequency-price"])
def test_reference_case(check_reference, name):
    check_reference(name)
