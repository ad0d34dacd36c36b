"""Ground stations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import erfa
import numpy as np

from pod.compiled import Array, Vector
from pod.environment.constants import YEAR
from pod.errors import PodError


@dataclass(frozen=True)
class Station:
    """An antenna's terrestrial position at a reference year, and its plate motion."""

    name: str
    position: Vector
    velocity_m_yr: Vector = (0.0, 0.0, 0.0)
    year: float = 2000.0

    def position_at(self, tdb: float) -> Array:
        return np.add(self.position, np.multiply(self.velocity_m_yr, 2000 + tdb / YEAR - self.year))

    @property
    def zenith(self) -> Array:
        """The upward normal of the WGS84 ellipsoid."""
        longitude, latitude, _ = erfa.gc2gd(1, self.position)
        return erfa.s2c(longitude, latitude)


# DSN: NAIF's earthstns_itrf93_050714; DSS-65 is that antenna's site before 2005.
# ESTRACK: the GSFC VLBI catalogue, not ESA's official values; Malargue has no velocity here.
_CATALOGUE = (
    ("DSS-12", (-2350444.006, -4651980.762, 3665630.932), (-0.018, 0.0065, -0.0038), 2003.0),
    ("DSS-14", (-2353621.420, -4641341.472, 3677052.318), (-0.018, 0.0065, -0.0038), 2003.0),
    ("DSS-15", (-2353538.958, -4641649.429, 3676669.984), (-0.018, 0.0065, -0.0038), 2003.0),
    ("DSS-25", (-2355022.014, -4646953.204, 3669040.567), (-0.018, 0.0065, -0.0038), 2003.0),
    ("DSS-34", (-4461147.093, 2682439.238, -3674393.133), (-0.0334, -0.0042, 0.0393), 2003.0),
    ("DSS-42", (-4460981.346, 2682413.468, -3674581.653), (-0.0334, -0.0042, 0.0393), 2003.0),
    ("DSS-43", (-4460894.917, 2682361.507, -3674748.152), (-0.0334, -0.0042, 0.0393), 2003.0),
    ("DSS-45", (-4460935.578, 2682765.661, -3674380.982), (-0.0334, -0.0042, 0.0393), 2003.0),
    ("DSS-54", (4849434.488, -360723.900, 4114618.835), (-0.01, 0.0242, 0.0156), 2003.0),
    ("DSS-61", (4849245.079, -360277.948, 4114884.577), (-0.01, 0.0242, 0.0156), 2003.0),
    ("DSS-63", (4849092.517, -360180.348, 4115109.251), (-0.01, 0.0242, 0.0156), 2003.0),
    ("DSS-65", (4849336.618, -360488.635, 4114748.922), (-0.01, 0.0242, 0.0156), 2003.0),
    ("Cebreros", (4846733.919, -370174.723, 4116878.862), (-0.0099, 0.02, 0.0111), 2000.0),
    ("New Norcia", (-2414066.959, 4907869.392, -3270605.378), (-0.045, 0.01, 0.047), 2000.0),
    ("Malargue", (1823343.285, -4850457.838, -3708971.913), (0.0, 0.0, 0.0), 2012.6),
)
STATIONS = {row[0]: Station(*row) for row in _CATALOGUE}


def station_named(name: str, own: Sequence[Station] = ()) -> Station:
    """Look a station up, whatever the case and the punctuation: "dss 14" is DSS-14."""
    known = (*own, *STATIONS.values())
    for station in known:
        if _plain(station.name) == _plain(name):
            return station
    raise PodError(
        f'"{name}" is not a known station. Add it under [stations] in the scenario, or choose '
        f"from: {', '.join(station.name for station in known)}."
    )


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower().replace("ü", "u"))
