"""What the commands share: loading, progress, errors as exit codes, and output."""

import hashlib
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from equilibrium import Case

NOT_STABLE, BAD_INPUT, NO_EQUILIBRIUM, UNEXPECTED = 1, 2, 3, 4
CLOSED_PIPE = 141  # as a shell reports a program that SIGPIPE ended
SAVE_AFTER = 2.0  # seconds: a shorter run is not worth resuming

Full = Annotated[bool, typer.Option("--full", help="Print the whole report, not just its first screen.")]


def say(message: str) -> None:
    print(("\r\x1b[K" if sys.stderr.isatty() else "") + message, file=sys.stderr)


class _Progress:
    """Shows the outermost running task once it has taken a while: in place on a terminal, else line by line."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._pause = 0.2 if self._live else 2.0
        self._last, self._task, self._shown, self._begun = time.monotonic(), "", False, 0

    def __call__(self, task: str, done: int, total: int) -> None:
        if total < 2 or self._task not in ("", task):
            return
        self._task = task if done < total else ""
        begun, self._begun = self._begun, done + 1
        if done == total and self._shown:  # a task also ends so if it is cut short
            say(f"{task}: {done:,} of {total:,}" if begun == total else f"{task}: stopped at {begun:,} of {total:,}")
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
def guarded() -> Iterator[None]:
    """Python ends an uncaught exception with code 1, and Typer a closed pipe, which would both read as not stable."""
    try:
        yield
    except (typer.Exit, typer.BadParameter):
        raise
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush would fail too
        sys.exit(CLOSED_PIPE)
    except Exception as error:
        cause = " ".join(traceback.format_exception_only(error)[0].split())[:300]
        say(f"unexpected error: {cause}")
        if os.environ.get("PRICECHASE_TRACEBACK"):
            traceback.print_exc()
        else:
            say("This says nothing of the market's stability. Set PRICECHASE_TRACEBACK=1 to see where it arose.")
        sys.exit(UNEXPECTED)


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress, and turn what goes wrong into a message and an exit code."""
    with guarded(), _explaining():
        yield


@contextmanager
def _explaining() -> Iterator[None]:
    from equilibrium import CaseError, NoEquilibrium
    from equilibrium.runtime.errors import PointFailure
    from equilibrium.runtime.progress import listening

    try:
        with listening(_Progress()):
            yield
    except CaseError as error:
        for line in str(error).splitlines():
            say(f"error: {line}")
        raise typer.Exit(BAD_INPUT) from None
    except NoEquilibrium as error:
        say(f"no equilibrium: {error}")
        if isinstance(error, PointFailure):
            say("Add --keep-going to report the points that have no answer as such, and to analyse the rest.")
        raise typer.Exit(NO_EQUILIBRIUM) from None


@contextmanager
def spread(command: str, source: str, jobs: int, scheduler: str | None, resume: bool) -> Iterator[None]:
    """Run the work within in parallel, and save it in the user's cache until it has ended well."""
    from platformdirs import user_cache_path

    from equilibrium.runtime.checkpoint import Checkpoint
    from equilibrium.runtime.workers import Workers

    place = os.path.realpath(source) if Path(source).exists() else source
    folder = user_cache_path("pricechase") / f"{command}-{hashlib.sha256(os.fsencode(place)).hexdigest()[:16]}"
    checkpoint = Checkpoint(folder, resume, SAVE_AFTER, warn=lambda text: say(f"warning: {text}"))
    try:
        with Workers(jobs, scheduler, checkpoint).on():
            yield
    except KeyboardInterrupt:
        say("Interrupted. To go on from the finished work, give the same command with --resume.")
        raise
    if resume:
        say(
            f"Resumed with {checkpoint.reused:,} results already saved."
            if checkpoint.reused
            else "There was no saved work to resume."
        )
    checkpoint.discard()


class Outputs:
    """The files asked for, by kind. Their paths are checked before the work, and all are made before any is written."""

    def __init__(self, *cases: "Case | Path", **paths: str | None) -> None:
        from dynamics.report.figures import figure_format
        from equilibrium import CaseError
        from equilibrium.io.writing import check_target

        self._cases, self._paths = cases, {kind: path for kind, path in paths.items() if path is not None}
        seen = set()
        for kind, path in self._paths.items():
            if path == "-" and kind not in ("json", "csv"):
                raise CaseError(f"--{kind} needs a file name")
            if kind == "plot":
                figure_format(path)
            if (target := path if path == "-" else check_target(path, *cases)) in seen:
                raise CaseError(f"{path}: two outputs have this name")
            seen.add(target)

    def emit(self, result: Any, full: bool, table: str | None = None, **drawn: Any) -> None:
        """Write the files, and print the report, or instead the one output whose file is `-`.

        `drawn` are the arguments of the result's plot.
        """
        from equilibrium.io.writing import write_bytes

        made = [(path, _made(result, kind, path, table, drawn)) for kind, path in self._paths.items()]
        alone = next((data.decode().removesuffix("\n") for path, data in made if path == "-"), None)
        printed = alone or result.text(full)
        files = [(path, data) for path, data in made if path != "-"]
        for path, data in files:
            write_bytes(path, data, *self._cases)
        print(printed, flush=True)
        for path, _ in files:
            say(f"Wrote {path}")


def _made(result: Any, kind: str, path: str, table: str | None, drawn: dict[str, Any]) -> bytes:
    if kind == "json":
        return result.json_text().encode()
    if kind == "report":
        return result.html_text().encode()
    if kind == "xlsx":
        return result.xlsx_bytes()
    if kind == "plot":
        from dynamics.report.figures import figure_bytes

        return figure_bytes(lambda: result.plot(**drawn), path)
    if kind == "mat":
        return result.worst.linear_model().mat_bytes()
    return result.csv_text(table).encode()
