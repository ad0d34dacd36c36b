"""Ground stations."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import erfa
import numpy as np

from pod.arrays import Array
from pod.compiled import Vector
from pod.environment import ephemeris
from pod.environment.constants import DAY, YEAR
from pod.environment.spice import spice_errors, toolkit
from pod.environment.time import Epoch
from pod.errors import PodError


@dataclass(frozen=True)
class Station:
    """An antenna's terrestrial position at a reference year, and its plate motion.

    One that was moved has the TDB of the move and its position before that, in `former`. One with a
    `naif_id` is wherever the kernels put it at each date. `site` resolves both.
    """

    name: str
    position: Vector
    velocity_m_yr: Vector = (0.0, 0.0, 0.0)
    year: float = 2000.0
    former: tuple[float, Vector] | None = None
    naif_id: int | None = None

    @classmethod
    def from_kernels(cls, name: str, naif_id: int, tdb: float) -> "Station":
        """With the position and the velocity that the kernels give at that time."""
        with spice_errors(f"the kernels do not place {name} at {Epoch(0).plus(tdb)}"):
            state = toolkit().spkgeo(naif_id, tdb, "ITRF93", ephemeris.EARTH)[0] * 1e3
        x, y, z, u, v, w = state.tolist()
        drift = u * YEAR, v * YEAR, w * YEAR
        position = np.subtract((x, y, z), np.multiply(drift, tdb / YEAR)).tolist()
        return cls(name, (position[0], position[1], position[2]), drift, naif_id=naif_id)

    def site(self, tdb: float) -> "Station":
        """The station as it stands around that time."""
        if self.naif_id is not None:
            return Station.from_kernels(self.name, self.naif_id, tdb)
        if self.former and tdb < self.former[0]:
            return replace(self, position=self.former[1], former=None)
        return self

    def position_at(self, tdb: float) -> Array:
        site = self.site(tdb)
        return np.add(site.position, np.multiply(site.velocity_m_yr, 2000 + tdb / YEAR - site.year))

    @property
    def zenith(self) -> Array:
        """The upward normal of the WGS84 ellipsoid."""
        longitude, latitude, _ = erfa.gc2gd(1, self.position)
        return erfa.s2c(longitude, latitude)


# The DSN, in ITRF93 at 2003.0. Today's antennas are from handbook 810-005, module 301, revision P,
# as NAIF's earth_topo_260717.tf gives it. The closed ones (12, 42 and 61), Canberra's velocity and
# the move of DSS-65 are from NAIF's earthstns_itrf93_050714.
_GOLDSTONE = (-0.018, 0.0065, -0.0038)
_CANBERRA = (-0.0334, -0.0042, 0.0393)
_MADRID = (-0.01, 0.0242, 0.0156)
_DSN = (
    (12, (-2350444.006, -4651980.762, 3665630.932), _GOLDSTONE),
    (13, (-2351112.659, -4655530.636, 3660912.728), _GOLDSTONE),
    (14, (-2353621.420, -4641341.472, 3677052.318), _GOLDSTONE),
    (15, (-2353538.958, -4641649.429, 3676669.984), _GOLDSTONE),
    (23, (-2354702.027, -4646969.709, 3669213.211), _GOLDSTONE),
    (24, (-2354906.711, -4646840.095, 3669242.325), _GOLDSTONE),
    (25, (-2355022.014, -4646953.204, 3669040.567), _GOLDSTONE),
    (26, (-2354890.797, -4647166.328, 3668871.755), _GOLDSTONE),
    (34, (-4461147.093, 2682439.238, -3674393.133), _CANBERRA),
    (35, (-4461273.090, 2682568.925, -3674152.093), _CANBERRA),
    (36, (-4461168.415, 2682814.657, -3674083.901), _CANBERRA),
    (42, (-4460981.346, 2682413.468, -3674581.653), _CANBERRA),
    (43, (-4460894.917, 2682361.507, -3674748.152), _CANBERRA),
    (45, (-4460935.578, 2682765.661, -3674380.982), _CANBERRA),
    (53, (4849338.209, -360657.812, 4114746.173), _MADRID),
    (54, (4849434.488, -360723.900, 4114618.835), _MADRID),
    (55, (4849525.256, -360606.093, 4114495.084), _MADRID),
    (56, (4849421.679, -360549.659, 4114646.987), _MADRID),
    (61, (4849245.079, -360277.948, 4114884.577), _MADRID),
    (63, (4849092.517, -360180.348, 4115109.251), _MADRID),
    (65, (4849339.634, -360427.6637, 4114750.733), _MADRID),
)
_MOVED = {65: (2009.5 * DAY, (4849336.618, -360488.635, 4114748.922))}  # on 3 July 2005

# ESTRACK: the GSFC VLBI catalogue, not ESA's official values; Malargue has no velocity here.
_ESTRACK = (
    ("Cebreros", (4846733.919, -370174.723, 4116878.862), (-0.0099, 0.02, 0.0111), 2000.0),
    ("New Norcia", (-2414066.959, 4907869.392, -3270605.378), (-0.045, 0.01, 0.047), 2000.0),
    ("Malargue", (1823343.285, -4850457.838, -3708971.913), (0.0, 0.0, 0.0), 2012.6),
)
STATIONS = {
    each.name: each
    for each in (
        *(Station(f"DSS-{n}", at, drift, 2003.0, _MOVED.get(n)) for n, at, drift in _DSN),
        *(Station(*row) for row in _ESTRACK),
    )
}
ALIASES = {
    "Cebreros": ("CEB", "CEB1", "DSA-2", "DSS-83"),
    "New Norcia": ("NNO", "NNO1", "DSA-1", "DSS-74"),
    "Malargue": ("MLG", "MLG1", "DSA-3", "DSS-84"),
}


def plain_name(name: str) -> str:
    """Without case, accents or punctuation. A DSN number alone, or its NAIF code, gains "dss"."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    plain = re.sub(r"[\s_-]", "", "".join(letters).lower())
    return re.sub(r"^(?:dss0?|3990)?(\d\d)$", r"dss\1", plain)


_BUILT_IN = {
    plain_name(alias): name for name in STATIONS for alias in (name, *ALIASES.get(name, ()))
}


def is_built_in(name: str) -> bool:
    return plain_name(name) in _BUILT_IN


def dsn_number(station: Station) -> int | None:
    names = map(plain_name, (station.name, *ALIASES.get(station.name, ())))
    return next((int(name[3:]) for name in names if re.fullmatch(r"dss\d\d", name)), None)


def station_named(
    name: str, own: Sequence[Station] = (), aliases: Mapping[str, str] | None = None
) -> Station:
    """Look a station up, whatever the case and the punctuation: "dss 14" is DSS-14.

    One of `own` with a built-in one's name takes its other names too. `aliases` are further names.
    """
    others = {plain_name(alias): target for alias, target in (aliases or {}).items()}
    name = others.get(plain_name(name), name)
    usual = _BUILT_IN.get(plain_name(name))
    named = [each for each in own if each.name.lower() == name.lower()]
    named += [each for each in own if plain_name(each.name) == plain_name(name)]
    named += [each for each in own if usual and plain_name(each.name) == plain_name(usual)]
    if named or usual:
        return named[0] if named else STATIONS[usual or ""]
    known = ", ".join([*(each.name for each in own), *STATIONS])
    raise PodError(
        f'"{name}" is not a known station. Add it under [stations] in the scenario, with a '
        f"position or as an alias, or choose from: {known}."
    )
