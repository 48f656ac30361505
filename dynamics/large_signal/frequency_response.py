"""How far each area's frequency strays in a simulation, and when it settles."""

import numpy as np
import pandas as pd

BAND = 0.02  # of the largest departure from the final frequency since the last shock
STILL = 1e-9  # Hz: the error of a simulation
SEEN = 0.75  # of the time after the last shock; a frequency that enters the band later is not seen to stay in it
COLUMNS = ["nadir", "nadir_time", "peak", "final", "settling_time"]


def signal(areas: pd.DataFrame, kind: str) -> pd.DataFrame:
    """One kind of column, by area."""
    own = [name for name in areas.columns if name.startswith(f"{kind}:")]
    return areas[own].set_axis([name.partition(":")[2] for name in own], axis=1)


def frequency_response(areas: pd.DataFrame, disturbed: float, ended: bool) -> pd.DataFrame:
    """In Hz from nominal, and minutes. Settling counts from `disturbed`; it is NaN unless the run `ended` calmly."""
    frequencies, rows = signal(areas, "frequency"), []
    for _, path in frequencies.items():
        gaps = (path.loc[disturbed:] - path.iloc[-1]).abs()
        outside = np.flatnonzero(gaps > max(BAND * gaps.max(), STILL))
        settling = gaps.index[outside[-1] + 1] - disturbed if len(outside) else 0.0
        settled = ended and settling <= SEEN * (path.index[-1] - disturbed)
        rows.append((path.min(), path.idxmin(), path.max(), path.iloc[-1], settling if settled else np.nan))
    return pd.DataFrame(rows, pd.Index(frequencies.columns, name="area"), COLUMNS, dtype=float)
