"""Programs and files made with a release keep working. Anything may be added, and nothing taken away."""

import gzip
import json
from pathlib import Path

import pytest
import surface

from equilibrium import load_case

RELEASES = sorted(Path(__file__).parent.glob("released-*"))
REPORTS = [report for release in RELEASES for report in sorted(release.glob("reports/*"))]
PROSE = {"version", "summary", "assumptions", "warnings"}  # these keep their type, and may be reworded

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def assert_accepts_old_calls(old, new, place):
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional, place
    assert all(p in new for p in old), place
    assert all(p in old or p[2] != "required" for p in new), place


def assert_keeps(old, new, place):
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{place}.{key}"
            if key in PROSE:
                assert type(new[key]) is type(value), f"{place}.{key}"
            elif key == "remedies":  # a new kind of remedy is an addition
                paths = [remedy["path"] for remedy in value]
                assert_keeps(value, [remedy for remedy in new[key] if remedy["path"] in paths], f"{place}.{key}")
            else:
                assert_keeps(value, new[key], f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for i, pair in enumerate(zip(old, new, strict=True)):
            assert_keeps(*pair, f"{place}[{i}]")
    else:
        assert new == (pytest.approx(old, rel=1e-6, abs=1e-6) if isinstance(old, float) else old), place


@every_release
def test_the_api_keeps_its_names_and_arguments(release):
    present = surface.api()
    for name, old in json.loads((release / "api.json").read_text()).items():
        if isinstance(old, list):
            assert_accepts_old_calls(old, present[name], name)
            continue
        assert old.keys() <= present[name].keys(), name
        for member, parameters in old.items():
            if parameters:
                assert_accepts_old_calls(parameters, present[name][member], f"{name}.{member}")


@every_release
def test_the_commands_keep_their_flags(release):
    assert_keeps(json.loads((release / "flags.json").read_text()), surface.flags(), "flags")


@pytest.mark.parametrize(
    "path",
    [pytest.param(p, marks=[pytest.mark.thorough] * ("year" in p.name)) for p in REPORTS],
    ids=lambda path: f"{path.parts[-3]}-{path.name.split('.')[0]}",
)
def test_a_bundled_case_keeps_its_report(path):
    name = path.name.split(".")[0]
    assert_keeps(json.loads(gzip.decompress(path.read_bytes())), surface.report(name), name)


@every_release
@pytest.mark.parametrize("stored", ["case.toml", "case.xlsx", "case"])
def test_a_stored_case_opens_whole(release, stored):
    assert load_case(release / stored) == load_case(surface.STORED_CASE)
