"""Sections as HTML. Everything that passes through the templates is escaped."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from dynamics.report.condensed import condensed
from dynamics.report.content import Content
from dynamics.report.glossary import TermsUsed
from dynamics.report.text import cell_text, is_numeric
from equilibrium.results.notebook import ROWS


@cache
def _templates() -> Environment:
    loader = PackageLoader("dynamics.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": cell_text, "is_numeric": is_numeric, "condensed": condensed}
    return environment


def rendered(template: str, own: Iterable[str], **context: Any) -> str:
    """`own` is the user's own text, in which no term is sought."""
    return _templates().get_template(template).render(context, terms=TermsUsed(own))


def fragment(content: Content) -> str:
    """For a notebook: the warnings and the lead, with the sections and their terms folded beneath."""
    parts = list(content.sections)
    warnings = [text for part in parts if part.title == "Warnings" for text in part.bullets if text not in content.lead]
    parts = [part for part in parts if part.title != "Warnings"]
    return rendered("notebook.html", (), warnings=warnings, lead=content.lead, sections=parts, rows=ROWS)
