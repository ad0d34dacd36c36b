"""A table of the density's scatter against local time, as `pod atmosphere variability` writes
it.
"""

from pathlib import Path

import numpy as np

from pod.atmosphere.modifiers import Scatter
from pod.formats.table import read_table

_HOUR, _SIGMA = ("local_time", "lst"), ("sigma_log_density", "sigma")


def read_scatter(path: Path) -> Scatter:
    """The same at every altitude, and linear between the rows, round the clock."""
    table = read_table(path, [_HOUR, _SIGMA])
    hours, sigmas = table.quantity(_HOUR, "h"), table.numbers(_SIGMA)
    in_order = (np.diff(hours, prepend=-1.0) > 0) & (hours >= 0) & (hours < 24)
    table.require(in_order, _HOUR, "after the row before, from 0 to under 24")
    table.require((sigmas >= 0) & (sigmas < 3), _SIGMA, "from 0 to 3: a fraction, not a percentage")
    clock = np.unique(np.r_[0.0, hours, 24.0])
    curve = np.interp(clock, hours, sigmas, period=24.0)
    return Scatter(clock, curve, curve)
