"""What the long-term model's meta-game adds to the reports."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import Section
from equilibrium.models.long_term.meta_game import MetaGame
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats
from equilibrium.solvers.games import NashEquilibrium

_MIXED = {
    "found": "{count}.",
    "continuum": "a continuum, as payoffs tie. One point of each set is shown.",
    "none exists": "none exists.",
    "none found": "none found.",
}


def meta_game_data(meta: MetaGame) -> dict[str, Any]:
    def by_firm(values: Any) -> dict[str, Any]:
        return dict(zip(meta.firms, np.asarray(values).tolist(), strict=True))

    def outcome(nash: NashEquilibrium) -> dict[str, Any]:
        return {"payoffs": by_firm(meta.game.values(nash.mix)), "regret": meta.game.regret(nash.mix)}

    table = zip(meta.payoffs.index, meta.payoffs.to_numpy(), meta.settled.tolist(), strict=True)
    return {
        "firms": list(meta.firms),
        "offer_grid": list(meta.grid),
        "table": [{"offers": by_firm(o), "payoffs": by_firm(p), "settled": s} for o, p, s in table],
        "pure_status": meta.pure_status,
        "pure": [{"offers": by_firm(np.dot(n.mix, meta.grid)), **outcome(n)} for n in meta.pure],
        "mixed_status": meta.mixed_status,
        "exhaustive": meta.exhaustive,
        "mixed": [{"probabilities": by_firm(n.mix), **outcome(n), "continuum": n.continuum} for n in meta.mixed],
    }


def meta_game_sections(meta: MetaGame) -> Iterator[Section]:
    def choice(mix: Floats) -> str:
        played = [(theta, share) for theta, share in zip(meta.grid, mix, strict=True) if share]
        return ", ".join(f"{theta:g}" + f" ({share:.1%})" * (len(played) > 1) for theta, share in played)

    offers = [f"θ {firm}" for firm in meta.firms]
    found = [*meta.pure, *meta.mixed]
    rows = [(n.kind, *map(choice, n.mix), round(float(meta.game.regret(n.mix)), 2)) for n in found]
    text = [
        f"Each firm picks θ from {listed(map('{:g}'.format, meta.grid), 12)} for all periods.",
        f"Pure equilibria: {len(meta.pure) or 'none exists'}.",
        "Mixed equilibria: "
        + _MIXED[meta.mixed_status].format(count=len(meta.mixed))
        + " The search was not exhaustive, so some may have been missed." * (not meta.exhaustive),
    ]
    table = pd.DataFrame(rows, columns=["kind", *offers, "regret ($)"]) if rows else None
    yield Section("Meta-game", [" ".join(text)], table, noun="result")
    payoffs = meta.payoffs
    table = payoffs.add_suffix(" ($)").rename_axis(offers).reset_index()
    if (meta.settled < 1).any():
        table["hours settled"] = [f"{share:.1%}" for share in meta.settled]
    order = np.argsort(-payoffs.sum(axis=1).to_numpy(), kind="stable")
    yield Section("Meta-game payoffs", table=table, ranking=order, ranked_by="most profitable", noun="profile")
