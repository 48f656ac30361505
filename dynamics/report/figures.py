"""What every plot shares: colours, labels that stay text, and saving."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from equilibrium import CaseError
from equilibrium.runtime.wording import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette, without its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#B8B8B8"
UNSTABLE = "#D55E00"
RATE_LABEL = "Growth rate (1/min)"
PRICE_LABEL = r"Price (\$/MWh)"
PANEL = (4.8, 4.0)  # inches: narrow enough to read on a phone
FORMATS = ("png", "svg", "pdf")
FLAT = 1e-7  # relative, and in the plot's unit: a smaller change is the error of a clearing or of an integration


def literal(text: str, most: int = 40) -> str:
    """A user's name as a label: never read as mathematics, and cut if it is long."""
    shown = (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown  # a legend leaves out a label that starts so


def says_only(ax: "Axes", fact: str) -> None:
    """Note that the plot shows no more than this sentence, which a page then gives in its place."""
    ax.set_label(fact)


def is_flat(values: Any) -> bool:
    """Whether no column changes from row to row."""
    values = np.asarray(values, float)
    return bool(np.allclose(values, values[:1], rtol=FLAT, atol=FLAT))


def note_if_flat(ax: "Axes", values: Any, subject: str, unit: str) -> None:
    """Series that never change come to a sentence, such as 'The price stays at 40 $/MWh throughout.'"""
    if np.size(values) and is_flat(values):
        first = np.asarray(values, float)[0]
        first = np.where(np.abs(first) > FLAT, first, 0.0)
        low, high = number(np.min(first)), number(np.max(first))
        level = f"stays at {low} {unit}" if low == high else f"does not change, and lies from {low} to {high} {unit}"
        says_only(ax, f"{subject} {level}{' throughout' * (low == high)}.")


def remark(ax: "Axes", text: str) -> None:
    """Across a plot that has nothing else to show."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", bbox={"color": "white"}, zorder=5)
    says_only(ax, f"{text}.")


def new_axes(ax: Any, size: tuple[float, float] = (6.4, 4.8)) -> Any:
    """The axes that the caller gave, or those of a new figure."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def pair_of_axes(ax: Any, shape: tuple[int, int], size: tuple[float, float]) -> tuple[Any, Any]:
    """Two sets of axes, given or new. If the caller gave only one, the second is None."""
    import matplotlib.pyplot as plt

    if ax is None:
        ax = plt.subplots(*shape, sharex=shape[1] == 1, figsize=size, layout="constrained")[1]
    if np.size(ax) not in (1, 2):
        raise TypeError("ax should be one set of axes, or a pair")
    first, second, *_ = *np.ravel(ax), None
    return first, second


def legend_below(ax: "Axes", entries: Sequence[tuple[Any, str]] | None = None, gap: float = 36.0) -> None:
    """A legend `gap` points under the axes, where it hides nothing. It has as many columns as fit."""
    from matplotlib.transforms import offset_copy

    entries = list(zip(*ax.get_legend_handles_labels(), strict=True)) if entries is None else entries
    if entries:
        handles, labels = zip(*entries, strict=True)
        width = 72 * ax.bbox.width / ax.figure.dpi + 40
        columns = int(np.clip(width // (4.6 * max(map(len, labels)) + 30), 1, 4))
        place = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-gap, units="points")
        style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "handlelength": 1.6}
        ax.legend(
            handles, labels, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=place, ncols=columns, **style
        )


def place_legend(ax: "Axes", entries: Sequence[tuple[Any, str]], beside: bool) -> None:
    """To the right of the axes, or else under them."""
    if beside:
        ax.legend(
            *zip(*entries, strict=True), loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small"
        )
    else:
        legend_below(ax, entries)


def drop_overlaps(ax: Any, labels: Sequence[Any]) -> None:
    """Remove each label that would cover an earlier one."""
    ax.get_figure(root=True).draw_without_rendering()
    kept: list[Any] = []
    for label in labels:
        box = label.get_window_extent().padded(1)
        if any(box.overlaps(other) for other in kept):
            label.remove()
        else:
            kept.append(box)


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
    else:
        ax.locator_params(axis="x", nbins=5)
    if not roots.imag.any():
        ax.set_ylim(-1, 1)


def tidy(ax: "Axes") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#ECECEC")
    ax.set_axisbelow(True)
    ax.ticklabel_format(useOffset=False)


def figure_format(path: str) -> str:
    """The format that the file's ending asks for."""
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in FORMATS:
        raise CaseError(f"{path}: a plot's name should end in .png, .svg or .pdf")
    return ending


def figure_bytes(draw: Callable[[], "Figure"], path: str) -> bytes:
    """Draw without a screen, in the format of `path`."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, data = draw(), io.BytesIO()
    figure.savefig(data, format=figure_format(path), dpi=130)
    plt.close(figure)
    return data.getvalue()
