"""What a sequence of periods, and storage, ask of the rest of a case."""

from collections.abc import Iterator

from equilibrium.case.records import row_problem
from equilibrium.case.tables import CaseTables
from equilibrium.runtime.errors import Problem


def ramp_limited(case: CaseTables) -> list[str]:
    """The participants that have a ramp limit."""
    people = case.participants
    return [p.name for p in people if (p.ramp_limit, p.ramp_limit_up, p.ramp_limit_down) != (None, None, None)]


def sequence_problems(case: CaseTables) -> Iterator[Problem]:
    yield from _setting_problems(case)
    yield from _level_problems(case)
    market = case.market
    if market.model != "spot":
        cause = f"the {market.model} model cannot take storage; use the spot model, with market.sequence = true"
    else:
        cause = "storage needs consecutive periods; set market.sequence = true, and give a scenario for each period"
    if case.storage and not market.sequence:
        yield row_problem("storage", 0, case.storage[0].name, "", cause)
    if not market.sequence:
        return
    for index, scenario in enumerate(case.scenarios):
        if scenario.probability is not None:
            cause = "the periods of a sequence have hours, and no probability"
            yield row_problem("scenario", index, scenario.name, "probability", cause, "probability")
            break
        if scenario.hours == 0:
            cause = "a period of a sequence must last some time; remove it, or give it hours above 0"
            yield row_problem("scenario", index, scenario.name, "hours", cause, "hours")


def _setting_problems(case: CaseTables) -> Iterator[Problem]:
    market, causes = case.market, []
    if market.sequence and market.model != "spot":
        causes.append(("sequence", f"the {market.model} model cannot take a sequence; use the spot model"))
    if market.sequence and case.wind:
        causes.append(("sequence", "[wind] draws scenarios that have no order; give each period its own `wind`"))
    if market.sequence and case.crossings:
        causes.append(("sequence", "an exchange's crossings are cleared one by one, and cannot be a sequence"))
    if market.window and not market.sequence:
        causes.append(("window", "only a sequence is cleared in windows; set market.sequence = true"))
    if market.overlap is not None and not market.window:
        causes.append(("overlap", "only windows overlap; set market.window"))
    elif market.overlap and market.window and market.overlap >= market.window:
        causes.append(("overlap", f"should be less than the window of {market.window} (got {market.overlap})"))
    return (Problem(f"market, {key}: {cause}").about("market", key=key) for key, cause in causes)


def _level_problems(case: CaseTables) -> Iterator[Problem]:
    stores = {store.name: store for store in case.storage}
    for index, scenario in enumerate(case.scenarios if stores else ()):
        for name in (scenario.min_level.keys() | scenario.max_level.keys()) & stores.keys():
            store, key = stores[name], "min_level" if name in scenario.min_level else "max_level"
            least, most = scenario.min_level.get(name, store.min_level), scenario.max_level.get(name, store.most_held)
            if least > most:
                cause = f"'{name}' would hold at least {least:g} MWh, and at most {most:g} MWh"
                yield row_problem("scenario", index, scenario.name, key, cause, key)
