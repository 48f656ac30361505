"""What every plot shares: colours, labels that stay text, and saving."""

import io
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.report.files import check_target, write_bytes
from equilibrium import Case, CaseError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette, without its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#B8B8B8"
UNSTABLE = "#D55E00"
RATE_LABEL = "Growth rate (1/min)"
FORMATS = ("png", "svg", "pdf")


def literal(text: str, most: int = 40) -> str:
    """A user's name as a label: never read as mathematics, and cut if it is long."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def new_axes(ax: Any, shape: tuple[int, int], size: tuple[float, float]) -> Any:
    """The axes that the caller gave, or those of a new figure."""
    count = shape[0] * shape[1]
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(*shape, sharex=shape[1] == 1, figsize=size, layout="constrained")[1]
    if np.shape(ax) != ((count,) if count > 1 else ()):
        raise TypeError(f"ax should be {'one set' if count == 1 else f'a list of {count} sets'} of axes for this plot")
    return ax


def complex_plane(ax: "Axes", roots: np.ndarray, discrete: bool) -> None:
    """Draw the edge of stability, and frame the view on the roots that matter. No unstable root is left out."""
    tidy(ax)
    if discrete:
        edge = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
        ax.plot(edge.real, edge.imag, color=UNSTABLE, lw=1.2, ls="--")
        ax.set(xlabel="Multiplier, real part (stable inside the circle)", ylabel="Multiplier, imaginary part")
        ax.set_aspect("equal", adjustable="datalim")
        return
    ax.axvline(0, color=UNSTABLE, lw=1.2, ls="--")
    ax.set(xlabel=f"{RATE_LABEL}; stable left of zero", ylabel="Angular frequency (rad/min)")
    sizes = np.abs(roots.real[roots.real != 0])
    if len(sizes) and sizes.max() > 100 * np.percentile(sizes, 20):  # fast modes would crowd the slow ones out
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(np.percentile(sizes, 20))))
        ax.xaxis.set_major_formatter("{x:g}")
    if not roots.imag.any():
        ax.set_ylim(-1, 1)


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
