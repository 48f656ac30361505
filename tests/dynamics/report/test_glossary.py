"""The glossary's page, and the search for its terms."""

import runpy
from pathlib import Path

import pytest

from dynamics.report.glossary import TermsUsed, terms

ROOT = Path(__file__).parents[3]


def found(text, own=()):
    return [(text[start:end], term.name) for start, end, term in TermsUsed(own).places(text)]


def test_the_glossary_page_is_current():
    tool = runpy.run_path(str(ROOT / "tools" / "glossary.py"))
    assert tool["PAGE"].read_text("utf-8") == tool["page"](), "run make docs"


def test_explanations_are_short():
    assert [term.name for term in terms() if len(term.short) > 140] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The critical mode is one of 3 modes.", [("critical mode", "critical mode"), ("modes", "mode")]),
        ("Marginal cost is marginal.", [("Marginal cost", "marginal cost"), ("marginal", "marginal")]),
        ("It is unstable.", [("unstable", "unstable")]),
        ("Set pricing.tau, `tau` or reserve_slope in the model stable-but-cycles.", []),
    ],
)
def test_whole_terms_are_found(text, expected):
    assert found(text) == expected


def test_the_users_own_text_is_left_alone():
    text = "Nadir Power has market power at Stable Bus, and is pivotal."
    assert found(text, ["Nadir Power", "Stable Bus", "market"]) == [("market power",) * 2, ("pivotal",) * 2]
