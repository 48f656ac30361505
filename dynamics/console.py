"""What the commands share: loading, progress, errors as exit codes, and output."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from equilibrium import Case

NOT_STABLE, BAD_INPUT, NO_EQUILIBRIUM = 1, 2, 3


def say(message: str) -> None:
    print(("\r\x1b[K" if sys.stderr.isatty() else "") + message, file=sys.stderr)


class _Progress:
    """Shows the outermost running task once it has taken a while: in place on a terminal, else line by line."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._pause = 0.2 if self._live else 2.0
        self._last, self._task, self._shown = time.monotonic(), "", False

    def __call__(self, task: str, done: int, total: int) -> None:
        if total < 2 or self._task not in ("", task):
            return
        self._task = task if done < total else ""
        if done == total and self._shown:
            say(f"{task}: {done:,} of {total:,}")
            self._shown = False
        elif done < total and time.monotonic() - self._last > self._pause:
            print(
                f"{task}: {done:,} of {total:,}",
                end="\x1b[K\r" if self._live else "\n",
                file=sys.stderr,
                flush=True,
            )
            self._last, self._shown = time.monotonic(), True


@contextmanager
def session(
    source: str, settings: list[str] | None, data: str | None = None, plot: str | None = None
) -> Iterator["Case"]:
    """Load the case and check the outputs' paths; then turn what goes wrong into a message and an exit code."""
    from dynamics.report.figures import check_figure_target
    from dynamics.report.files import check_target
    from equilibrium import CaseError, NoEquilibrium, load_case
    from equilibrium.progress import listening

    try:
        case = load_case(source, settings or ())
        target = check_target(data, case) if data not in (None, "-") else None
        if plot is not None:
            check_figure_target(plot, case)
            if check_target(plot, case) == target:
                raise CaseError(f"{plot}: two outputs have this name")
        with listening(_Progress()):
            yield case
    except CaseError as error:
        for line in str(error).splitlines():
            say(f"error: {line}")
        raise typer.Exit(BAD_INPUT) from None
    except NoEquilibrium as error:
        say(f"no equilibrium: {error}")
        raise typer.Exit(NO_EQUILIBRIUM) from None


def emit(
    case: "Case",
    result: object,
    data: str | None,
    text: Callable[[], str],
    plot: str | None = None,
    draw: Callable[[], "Figure"] | None = None,
) -> None:
    """Write the files asked for, and print the report, or the data alone if its file is `-`."""
    from dynamics.report.figures import save_figure
    from dynamics.report.files import write_text

    written = []
    if data not in (None, "-"):
        write_text(data, text(), case)
        written.append(data)
    if plot and draw:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")
        save_figure(figure := draw(), plot, case)
        plt.close(figure)
        written.append(plot)
    print(text().removesuffix("\n") if data == "-" else result, flush=True)
    for path in written:
        say(f"Wrote {path}")
