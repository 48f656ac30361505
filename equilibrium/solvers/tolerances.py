"""The tolerances that several modules share, each with its reason. One that a single module uses is named there."""

LARGEST_RESIDUAL = 1e-8  # the relative KKT residual that an answer may have: far above rounding, far below any data
TOUCHING = 1e-9  # a limit this close, relative to the largest quantity, counts as reached
RANK_TOLERANCE = 1e-9  # rows hold ones and PTDFs, so this is both absolute and relative
ZERO = 1e-12  # a growth rate this small, relative to the spectrum's scale, is the eigensolver's rounding
