"""Sections as HTML. Everything that passes through the templates is escaped."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from dynamics.report.content import Content
from dynamics.report.text import cell_text, is_numeric
from equilibrium.results.notebook import ROWS


@cache
def templates() -> Environment:
    loader = PackageLoader("dynamics.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": cell_text, "is_numeric": is_numeric}
    return environment


def fragment(content: Content) -> str:
    """For a notebook: the lead, with the sections folded beneath it."""
    return templates().get_template("notebook.html").render(content=content, rows=ROWS)
