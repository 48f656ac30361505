"""How the verdict on an exchange's curves depends on the window over which slopes are taken.

Give it a file of OMIE's aggregate curves, or let it write a small invented one.
"""

import sys
from pathlib import Path

from dynamics import analyse, sweep
from equilibrium import load_case, solve


def invented_curves() -> Path:
    """Demand falls evenly, while supply climbs steeply near the crossing and gently elsewhere."""
    steps = [("C", 200, 150 - i) for i in range(150)]
    steps += [("V", 15_000, 0), ("V", 4_000, 30), *[("V", 100, 40 + i) for i in range(20)], ("V", 9_000, 61)]
    lines = [
        "OMIE - Mercado de electricidad;;;15/10/2025;Mercado diario;;;;",
        "",
        "Periodo;Fecha;Pais;Unidad;Tipo Oferta;Potencia Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);",
        *(f"H1Q1;15/10/2025;MI;;{side};{size},0;{price},00;O;" for side, size, price in steps),
    ]
    path = Path("invented-curves.TXT")
    path.write_text("\n".join(lines), encoding="latin-1")
    return path


source = sys.argv[1] if len(sys.argv) > 1 else invented_curves()
case = load_case(source, {"exchange.period": 1, "pricing.rule": "periodic", "pricing.interval": 60})
market = solve(case)
slopes = market.crossings[["window", "price", "supply_slope", "demand_slope"]]
print(slopes.join(analyse(market).summary["verdict"]).sort_values("window"))
print(sweep(case, {"exchange.window": [0.02 * i for i in range(1, 21)]}))
