"""A plot as an image that a page can hold within itself, or as a sentence if it shows no more than that."""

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
    """With no `source`, the text is the fact that takes the picture's place. Otherwise it says how to read it."""

    text: str
    source: str = ""
    title: str = ""


def picture(draw: Callable[..., Figure], subject: Any, caption: str) -> Picture:
    figure, data = Figure(PANEL, layout="constrained"), io.BytesIO()
    with rc_context({"svg.hashsalt": "pricechase", "svg.fonttype": "path"}):
        draw(subject, ax := figure.add_subplot())
        if fact := ax.get_label():  # see `says_only`
            return Picture(str(fact))
        figure.savefig(data, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()
    return Picture(caption, source, ax.get_title(loc="left").replace(r"\$", "$"))
