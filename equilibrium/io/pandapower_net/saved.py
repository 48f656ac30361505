"""A network that any version of pandapower saved as JSON. Only tables and plain values are taken, where pandapower's
own loader would import the modules that a file names."""

import json
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.convert_format import convert_format

from equilibrium.io.text import read_text
from equilibrium.runtime.errors import CaseError

_DTYPES = {"bool", "float64", "float32", "int64", "int32", "uint32", "uint64", "Int64", "boolean"}
_TEXTS, _NUMBERS = ("name", "version", "format_version"), ("sn_mva", "sn_kva", "f_hz")
_OF_OBJECTS = ("controller", "characteristic", "protection")


def read_json(path: Path) -> Any:
    net = pandapower.create_empty_network()
    empty, content = dict(net), _content(path)
    net["format_version"] = str(_plain(content.get("version")))
    for key, value in content.items():
        if key.startswith(("_", "res_")) or key.endswith("_geodata"):
            continue
        if _is_frame(value):
            net[key] = _frame(value)
        elif key in (*_TEXTS, *_NUMBERS):
            net[key] = float(_plain(value)) if key in _NUMBERS else str(_plain(value) or "")
        elif isinstance(value, dict) and any(map(_is_frame, value.values())):
            net[key] = {name: _frame(table) for name, table in value.items() if _is_frame(table)}
    if len(net.get("piecewise_linear_cost", ())):
        raise CaseError("pandapower cannot convert the piecewise costs of its version 1; give them again as pwl_cost")
    # Objects stay unbuilt, so pandapower must not try to bring them up to date.
    unbuilt = {key: net.pop(key) for key in _OF_OBJECTS if key in net}
    net.update({key: empty[key] for key in unbuilt if key in empty})
    convert_format(net)
    net.update({key: rows.drop(columns=["object", "controller"], errors="ignore") for key, rows in unbuilt.items()})
    return net


def _content(path: Path) -> dict[str, Any]:
    """By name, as version 2.1 and later have it."""
    try:
        saved = json.loads(read_text(path))
        if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
            return json.loads(saved["_object"]) if isinstance(saved["_object"], str) else saved["_object"]
    except (ValueError, RecursionError) as error:
        raise CaseError(f"not valid JSON: {error}") from None
    if not isinstance(saved, dict) or not {"bus", "ext_grid"} <= saved.keys():
        raise CaseError("this is not a network saved by pandapower.to_json, the only JSON that is read")
    if _is_frame(saved["bus"]):
        return saved
    content = saved.pop("parameters", {}).get("parameter", {})  # before 1.6, a table is a dictionary of its columns
    for key, value in saved.items():
        if not isinstance(value, dict):
            content[key] = value
        elif not key.endswith(("std_types", "dtypes", "options")):
            content[key] = {"_class": "DataFrame", "orient": "columns", "_object": json.dumps(value)}
    return content


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, and tuples, are saved beside the name of their class."""
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _frame(saved: dict[str, Any]) -> pd.DataFrame:
    table = json.loads(saved["_object"])
    if saved["_class"] != "DataFrame":  # a map
        return pd.DataFrame()
    if saved.get("orient", "split") == "split":
        index = pd.Index(table["index"], None if table["index"] else int, tupleize_cols=False)
        frame = pd.DataFrame(table["data"], index, table["columns"], object)
    else:
        frame = pd.DataFrame(table).fillna(float("nan")).infer_objects()
        frame = frame.set_axis(frame.index.astype(int)) if all(map(str.isdigit, frame.index)) else frame
    for key in frame.columns.intersection(["points", "c"]):
        frame[key] = frame[key].map(_plain)
    if "geo" in frame:
        frame["geo"] = None
    types = {key: kind for key, kind in saved.get("dtype", {}).items() if key in frame and kind in _DTYPES}
    return frame.astype(types, errors="ignore")
