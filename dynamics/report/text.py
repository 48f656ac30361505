"""Reports for the terminal, as plain text that reads the same in a file."""

import io
import textwrap
from collections.abc import Iterable

import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dynamics.report.advice import interval_sentence
from dynamics.report.run_sections import sweep_sections, sweep_sentence, trajectory_sections, trajectory_sentence
from dynamics.report.sections import stability_sections
from dynamics.report.wording import verdict_sentence
from dynamics.stability import Stability
from dynamics.sweeps import Sweep
from dynamics.trajectory import Trajectory
from equilibrium.section import ROWS, Section, number

WIDTH = 100
MOST_BULLETS = 15


def stability_text(stability: Stability) -> str:
    case = stability.equilibrium.case
    about = f"Case {case.name}: {case.market.model} market, {stability.pricing.rule} pricing."
    lead = filter(
        None, [stability.equilibrium._doubt, verdict_sentence(stability), interval_sentence(stability), about]
    )
    return render("\n".join(lead), stability_sections(stability))


def trajectory_text(trajectory: Trajectory) -> str:
    point = trajectory.point
    about = f"Case {point.case.name}, from point {point.name}, under {trajectory.pricing.rule} pricing."
    return render(f"{trajectory_sentence(trajectory)}\n{about}", trajectory_sections(trajectory))


def sweep_text(result: Sweep) -> str:
    about = f"Case {result.case.name}: {result.case.market.model} market, {result.case.pricing.rule} pricing."
    return render(f"{sweep_sentence(result)}\n{about}", sweep_sections(result))


def render(lead: str, sections: Iterable[Section]) -> str:
    parts = [lead]
    for section in sections:
        cut, table = section.shortened(ROWS)
        lines = [section.title, *(_wrapped(text, "  ") for text in (*section.text, cut) if text)]
        if table is not None:
            lines.append(textwrap.indent(table_text(table), "    "))
        lines += [_wrapped(text, "  - ") for text in section.bullets[:MOST_BULLETS]]
        if len(section.bullets) > MOST_BULLETS:
            lines.append(f"  - ... and {len(section.bullets) - MOST_BULLETS:,} more.")
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def table_text(frame: pd.DataFrame) -> str:
    table = Table(box=None, pad_edge=False)
    for column, kind in frame.dtypes.items():
        table.add_column(Text(str(column)), justify="right" if kind.kind in "fi" else "left", no_wrap=True)
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(number(cell, 5) if isinstance(cell, float) else str(cell)) for cell in row))
    output = io.StringIO()
    Console(file=output, width=1000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_on_hyphens=False,
        break_long_words=False,
    )
