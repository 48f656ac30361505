"""How a result finds its model's part of the reports."""

import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest

import equilibrium.models
from dynamics.report.content import ModelReport
from dynamics.report.models import REPORT_FILES
from equilibrium import Equilibrium, OperatingPoint


def descendants(kind):
    return {found for child in kind.__subclasses__() for found in (child, *descendants(child))}


def test_every_model_has_its_report():
    for module in pkgutil.walk_packages(equilibrium.models.__path__, "equilibrium.models."):
        import_module(module.name)
    results = descendants(Equilibrium) | descendants(OperatingPoint)
    assert {kind.__name__ for kind in results if kind.__module__.startswith("equilibrium.models.")} == {*REPORT_FILES}
    for file in REPORT_FILES.values():
        assert isinstance(import_module(f"dynamics.report.models.{file}").REPORT, ModelReport)


@pytest.mark.thorough
def test_a_report_loads_no_model_that_is_not_in_use():
    program = (
        "import sys, dynamics, equilibrium\n"
        "report = dynamics.analyse(equilibrium.solve(equilibrium.load_case('long-term-cournot')))\n"
        "str(report), report.to_dict()\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "dynamics.report.models.long_term" in loaded
    assert not [name for name in ("models.contracts", "models.two_settlement", " matplotlib") if name in loaded]
