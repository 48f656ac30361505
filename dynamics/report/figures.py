"""What every plot shares: colours, labels that stay text, and saving."""

import io
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from dynamics.report.files import check_target, write_bytes
from equilibrium import Case, CaseError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette, without its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#B8B8B8"
FORMATS = ("png", "svg", "pdf")


def literal(text: str, most: int = 40) -> str:
    """A user's name as a label: never read as mathematics, and cut if it is long."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def tidy(ax: "Axes") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#ECECEC")
    ax.set_axisbelow(True)
    ax.ticklabel_format(useOffset=False)


def check_figure_target(path: str | PathLike[str], case: Case) -> str:
    """The format that the file's ending asks for."""
    check_target(path, case)
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise CaseError(f"{path}: a plot's name should end in .png, .svg or .pdf")
    return ending


def save_figure(figure: "Figure", path: str | PathLike[str], case: Case) -> None:
    data = io.BytesIO()
    figure.savefig(data, format=check_figure_target(path, case), dpi=130)
    write_bytes(path, data.getvalue(), case)
