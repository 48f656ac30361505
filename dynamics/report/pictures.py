"""A plot as an image that a page can hold within itself."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from dynamics.report.figures import PANEL


@dataclass(frozen=True)
class Picture:
    source: str
    description: str


def picture(draw: Callable[..., Figure], subject: Any, description: str) -> Picture:
    figure, data = Figure(PANEL, layout="constrained"), io.BytesIO()
    with rc_context({"svg.hashsalt": "pricechase", "svg.fonttype": "path"}):
        draw(subject, figure.add_subplot()).savefig(
            data, format="svg", dpi=170, metadata={"Date": None, "Creator": None}
        )
    return Picture("data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode(), description)
