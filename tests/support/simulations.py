"""What the tests of simulation share."""

import numpy as np

from equilibrium import Bus, Case, Consumer, Line, Supplier


def measured_root(values, step):
    """The leading exponent of an evenly sampled series, from a two-term linear recurrence (Prony's method)."""
    fit = np.linalg.lstsq(np.column_stack([values[1:-1], values[:-2]]), values[2:], rcond=1e-7)[0]
    roots = np.roots([1, *-fit]).astype(complex)
    root = np.log(roots[np.abs(roots).argmax()]) / step
    return complex(root.real, abs(root.imag))


def two_areas():
    return Case(
        buses=[Bus(name="A"), Bus(name="B")],
        lines=[Line(name="tie", from_bus="A", to_bus="B", reactance=1, limit=60)],
        suppliers=[
            Supplier(name="cheap", bus="A", intercept=10, slope=0.2, tau=1, strategic=False),
            Supplier(name="dear", bus="B", intercept=15, slope=0.2, tau=1, strategic=False),
        ],
        consumers=[Consumer(name="D", bus="B", intercept=50, slope=-0.4, tau=4)],
    )
