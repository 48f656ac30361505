"""Which tool a grid comes from, and so which reader it goes to."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from equilibrium.io.imported_grid import Imported
from equilibrium.io.matpower.reader import read_matpower
from equilibrium.runtime.errors import CaseError

IN_MEMORY = "(in memory)"  # the `grid.file` of a network that was passed as an object
_PICKLED = "can hold code that would run when it is opened, so it is not read"
_UNREAD = {
    **dict.fromkeys((".p", ".pkl", ".pickle"), f"a pickle {_PICKLED}; save the network with pandapower.to_json"),
    **dict.fromkeys((".h5", ".hdf5"), f"an HDF5 store {_PICKLED}; save the network with export_to_netcdf"),
    ".mat": "MATLAB's binary files are not read; write the case as a .m file with MATPOWER's savecase",
}


def is_network(path: Path) -> bool:
    if not path.is_dir():
        return path.suffix.lower() in (".m", ".nc", ".json", *_UNREAD)
    try:
        units = path / "generators.csv"
        if not units.is_file():
            return False
        with units.open("rb") as file:
            return (path / "network.csv").is_file() or bool(re.search(rb"\bp_nom\b", file.readline(10_000)))
    except OSError:
        return False


def read_network(path: Path, series: bool) -> Imported:
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix in _UNREAD:
        raise CaseError(f"{path}: {_UNREAD[suffix]}")
    if series and (path.name == IN_MEMORY or suffix in (".nc", ".json") or path.is_dir()):
        raise CaseError("grid, susceptance: 'series' is for MATPOWER files; other networks keep their tool's own")
    if suffix not in (".nc", ".json") and not path.is_dir():
        return read_matpower(path, series)
    with _using("pandapower" if suffix == ".json" else "pypsa", str(path)):
        if suffix == ".json":
            from equilibrium.io.pandapower_net.reader import convert
            from equilibrium.io.pandapower_net.saved import read_json

            return convert(read_json(path))
        from equilibrium.io.pypsa_network.saved import read_saved

        return read_saved(path)


def read_object(network: Any) -> tuple[str, Imported]:
    """The network's name, and its grid. The object is left as it was."""
    tools = {kind.__name__: kind.__module__.partition(".")[0] for kind in type(network).__mro__}
    if tools.get("Network") == "pypsa":
        from equilibrium.io.pypsa_network.reader import convert
    elif tools.get("pandapowerNet") == "pandapower":
        from equilibrium.io.pandapower_net.reader import convert
    else:
        kind = type(network).__name__
        raise TypeError(f"load_case takes a path, a name, a Case, or a PyPSA or pandapower network, not {kind}")
    tool = "pypsa" if "Network" in tools else "pandapower"
    with _using(tool, f"the {tool} network"):
        return str(network.name or "").strip() or tool, convert(network)


@contextmanager
def _using(tool: str, place: str) -> Iterator[None]:
    """Keep the tool's own logs out of the report, and turn its many ways of failing into one message."""
    if find_spec(tool) is None:
        raise CaseError(f"{place}: reading this needs {tool}; install pricechase with its '{tool}' extra")
    logger = logging.getLogger(tool)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except CaseError as error:
        raise error.within(place) from None
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise CaseError(f"{place}: this is not a network that {tool} can use ({cause})") from error
    finally:
        logger.setLevel(level)
