"""Density tables: altitude profiles, grids as text or netCDF, and time series."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.atmosphere.tables import Above, Grid, Series
from pod.environment.time import SCALES, Epoch
from pod.errors import PodError
from pod.formats import headers, ledger, units
from pod.formats.compression import is_compressed
from pod.formats.headers import Names
from pod.formats.table import Table, read_table
from pod.formats.text import first_bytes, read_bytes

USUAL_NAMES = {
    "altitude": ("altitude", "alt", "height", "z"),
    "latitude": ("latitude", "lat"),
    "local_time": ("local_time", "lst", "ltst", "local_solar_time"),
    "time": ("time", "epoch", "date"),
    "density": ("density", "rho"),
    "acceleration": ("acceleration", "drag_acceleration", "drag"),
}
# What the tables of atmospheric models carry beside the density, and drag does not depend on.
COMPANIONS = (
    r"[ptca]|gamma|mu|cp|(\w+_)?(temp|temperature|pres|press|pressure|wind|sound|viscosity|"
    r"heat_capacity|mixing_ratio|mole_fraction|molar_mass|molecular_weight|scale_height)(_.+)?"
)
DENSEST = 200.0  # kg/m³: three times the density at the surface
_HARDEST_BRAKING = 100.0  # m/s²
_ALTITUDES = (-20e3, 1e9)
_ALONG_AN_ORBIT = "altitude|alt|height|latitude|lat|longitude|lon|local_time|lst|ltst|orbit|origin"
_OF_A_FIT = "relative_sigma|visited"  # beside the density of a recovered atmosphere
_OF_GRAM = ("elapsed_time", "height", "density")  # which has dozens of other columns
_AXES = ("altitude", "latitude", "local_time", "time")
_TARGETS = {"altitude": "m", "latitude": "rad", "local_time": "h", "density": "kg/m3"}
NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"\x89HDF")


@dataclass(frozen=True)
class Layout:
    """What a file calls its columns and what units they are in, where it does not say so itself.

    An axis whose column is False is passed over.
    """

    columns: Mapping[str, str | bool] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def names(self, role: str) -> Names:
        return (own,) if isinstance(own := self.columns.get(role), str) else USUAL_NAMES[role]

    def ignores(self, role: str) -> bool:
        return self.columns.get(role) is False and role in _AXES[1:]


def altitudes(table: Table, names: Names, unit: str | None = None) -> Array:
    values, (low, high) = table.quantity(names, "m", unit), _ALTITUDES
    missing = table.fills(names) & (values > 999e3)  # 999 km is an altitude like any other
    table.require((values >= low) & (values <= high) & ~missing, names, "an altitude above Venus")
    return values


def read_grid(path: Path, layout: Layout, above: Above = "refuse") -> Grid:
    """An altitude profile, or a grid that also has latitude, local time or time."""
    is_netcdf = first_bytes(path).startswith(NETCDF_MARKS)
    axes, densities = (_from_netcdf if is_netcdf else _from_text)(path, layout)
    heights, latitudes, hours, times = axes
    if len(heights) < 2:
        raise PodError(f"{path}: there is only one altitude. Give at least two.")
    if np.abs(latitudes).max() > np.pi / 2 + 1e-6:
        raise PodError(f"{path}: a latitude is beyond 90°. Check the unit.")
    if above == "extrapolate" and np.any(densities[-1] >= densities[-2]):
        raise PodError(
            f"{path}: the density does not fall at the top, so it cannot be extrapolated."
        )
    wrap = hours[0] + 24 - hours[-1]
    if len(hours) > 1 and not -1e-6 <= wrap <= 1.001 * np.diff(hours).max():
        raise PodError(
            f"{path}: the local times run from {hours[0]:g} to {hours[-1]:g} h. They must go once "
            "round the clock."
        )
    if len(hours) > 1 and wrap > 1e-6:
        hours = np.append(hours, hours[0] + 24)
        densities = np.concatenate([densities, densities[:, :, :1]], axis=2)
    return Grid(path.name, (heights, latitudes, hours, times), densities, above)


def read_series(path: Path, layout: Layout, max_gap: float | None = None) -> tuple[Series, bool]:
    """Density along an orbit, or the size of the drag acceleration; and whether it is the
    latter.
    """
    either = (*layout.names("density"), *layout.names("acceleration"))
    table = read_table(path, [layout.names("time"), either])
    is_acceleration = bool(layout.columns.get("acceleration")) or not table.has(
        layout.names("density")
    )
    role, target = ("acceleration", "m/s2") if is_acceleration else ("density", "kg/m3")
    most = _HARDEST_BRAKING if is_acceleration else DENSEST
    values = table.measured(layout.names(role), target, most, layout.units.get(role))
    table.pass_over(f"{COMPANIONS}|{_ALONG_AN_ORBIT}")
    tdb = table.tdb(layout.names("time"), layout.units.get("time"))
    table.require(np.diff(tdb, prepend=-np.inf) > 0, layout.names("time"), "after the row before")
    if len(tdb) < 2:
        raise PodError(f"{path}: there is only one time. Give at least two.")
    max_gap = 3 * float(np.median(np.diff(tdb))) if max_gap is None else max_gap
    return Series(path.name, tdb, values, max_gap), is_acceleration


def _from_text(path: Path, layout: Layout) -> tuple[list[Array], Array]:
    named = [role for role in _AXES[1:] if layout.columns.get(role)]
    table = read_table(path, [layout.names(role) for role in ("altitude", "density", *named)])
    density = table.measured(layout.names("density"), "kg/m3", DENSEST, layout.units.get("density"))
    is_of_gram = all(headers.matches(table.header, [name]) for name in _OF_GRAM)
    table.pass_over(".*" if is_of_gram else COMPANIONS)
    coordinates = [_coordinate(table, layout, role) for role in _AXES]
    if len(np.unique(coordinates[0])) == len(table):
        coordinates[1:] = _along_a_profile(table, coordinates)
    unique = [np.unique(each, return_inverse=True) for each in coordinates]
    axes, shape = [axis for axis, _ in unique], tuple(len(axis) for axis, _ in unique)
    if np.prod(shape, dtype=float) > 1000 * len(table):
        raise PodError(f"{path}: the rows do not lie on a grid. Give every combination of values.")
    cells = np.ravel_multi_index([index for _, index in unique], shape)

    order = np.argsort(cells, kind="stable")
    if len(twins := np.flatnonzero(np.diff(cells[order]) == 0)):
        first, second = order[twins[0] : twins[0] + 2]
        raise table.error(second, _twins(table, first, second))
    if len(cells) < np.prod(shape):
        missing = np.argmax(np.append(cells[order], -1) != np.arange(len(cells) + 1))
        where = _describe(axes, np.unravel_index(missing, shape))
        raise PodError(f"{path}: the grid has a gap at {where}. Add that row.")
    return axes, density[order].reshape(shape)


def _along_a_profile(table: Table, coordinates: list[Array]) -> list[Array]:
    """With one row for each altitude there is no grid, whatever else changes from row to row."""
    if moving := [
        role for role, each in zip(_AXES[1:], coordinates[1:], strict=True) if np.ptp(each)
    ]:
        changes = (
            f"the {' and the '.join(moving)} change{'s' * (len(moving) == 1)} with the altitude"
        )
        if len(set(np.sign(np.diff(coordinates[0])))) > 1:
            raise PodError(
                f"{table.path}: {changes}, which both rises and falls, so the rows are a track and "
                'not a grid. Give one profile, or a full grid, or use model = "series".'
            )
        ledger.note(table.path, f"{changes}, so the rows are read as one profile for all places.")
    return [np.zeros(len(table))] * 3


def _twins(table: Table, first: int, second: int) -> str:
    """Why two rows fall on one point of the grid."""
    cells = zip(table.header, table.rows[first], table.rows[second], strict=True)
    unknown = [f'"{title}"' for title, a, b in cells if a != b and title in table.unread()]
    if not unknown:
        return f"this is a duplicate of line {table.lines[first]}. Remove one."
    return (
        f"this row differs from line {table.lines[first]} in {' and '.join(unknown)}, which was "
        f"not understood. A grid's axes are {', '.join(_AXES)}, each with its unit in brackets; "
        "columns in the scenario can give them other names."
    )


def _coordinate(table: Table, layout: Layout, role: str) -> Array:
    names, unit = layout.names(role), layout.units.get(role)
    if layout.ignores(role):
        table.pass_over("|".join(names))
    if layout.ignores(role) or not table.has(names):
        return np.zeros(len(table))
    if role == "time":
        return table.tdb(names, unit)
    if role == "altitude":
        return altitudes(table, names, unit)
    return table.quantity(names, _TARGETS[role], unit)


def _from_netcdf(path: Path, layout: Layout) -> tuple[list[Array], Array]:
    import xarray  # slow to import

    with path.open("rb") as file:
        source = io.BytesIO(read_bytes(path)) if is_compressed(file.read(8)) else path
    try:
        dataset = xarray.load_dataset(source, decode_timedelta=False)
    except Exception as error:  # each back end has its own
        raise PodError(f"{path}: this netCDF file cannot be read: {error}") from None
    by_name = {str(name).lower(): str(name) for name in dataset.variables}
    found = {
        role: next((by_name[n.lower()] for n in layout.names(role) if n.lower() in by_name), None)
        for role in (*_AXES, "density")
    }
    for role, name in found.items():
        if name is None and (role in ("altitude", "density") or layout.columns.get(role)):
            raise PodError(
                f'{path}: there is no variable "{layout.names(role)[0]}" among '
                f"{', '.join(by_name.values())}. Name it under columns in the scenario."
            )
    density = dataset[found["density"]]
    dimensions = [name for role in _AXES if (name := found[role]) in density.dims]
    if set(density.dims) != set(dimensions) or found["altitude"] not in dimensions:
        raise PodError(
            f"{path}: the density's dimensions are {', '.join(map(str, density.dims))}. They must "
            "be altitude and any of latitude, local time and time, each with its coordinate."
        )
    _account(path, dataset, [*dimensions, found["density"]])
    density = density.transpose(*dimensions).sortby(dimensions)
    axes = [
        _variable(path, layout, role, density[found[role]])
        if found[role] in dimensions
        else np.zeros(1)
        for role in _AXES
    ]
    for role, axis in zip(_AXES, axes, strict=True):
        if not (np.all(np.diff(axis) > 0) and np.isfinite(axis).all() and len(axis)):
            raise PodError(f"{path}: {found[role]} has a duplicate or a missing value. Remove it.")
    values = _variable(path, layout, "density", density).reshape([len(axis) for axis in axes])
    if len(bad := np.argwhere(~((values > 0) & (values <= DENSEST)))):
        raise PodError(
            f"{path}: the density at {_describe(axes, bad[0])} is {values[tuple(bad[0])]:g}. It "
            f"must be above zero and at most {DENSEST:g} kg/m3; this may be a fill value."
        )
    return axes, values


def _account(path: Path, dataset: Any, used: list[str | None]) -> None:
    for name in (str(each) for each in dataset.variables if each not in used):
        if not dataset[name].ndim or re.fullmatch(f"{COMPANIONS}|{_OF_A_FIT}", headers.plain(name)):
            ledger.harmless(path, "variable", [f'"{name}"'])
        else:
            ledger.unused(
                path, "variable", [f'"{name}"'], "Only the density and its axes are read."
            )


def _time_scale(variable: Any, given: str | None) -> str:
    """The scenario's, or one that the variable's attributes or its unit name, or else UTC."""
    keys = ("time_scale", "timescale", "time_system", "scale", "long_name")
    said = [str(variable.attrs.get(key, "")) for key in keys] + [variable.encoding.get("units", "")]
    named = {each for text in said for each in headers.scales_in(text)}
    scale, *others = named | ({given.upper()} if given else set()) or {"UTC"}
    if others or scale not in SCALES:
        raise PodError(
            f"its time scale is given as {' and '.join(sorted([scale, *others]))}. Give just "
            f"one of {', '.join(SCALES)}."
        )
    return scale


def _variable(path: Path, layout: Layout, role: str, variable: Any) -> Array:
    unit = layout.units.get(role) or variable.attrs.get("units")
    try:
        if role == "time":
            if variable.dtype.kind != "M":
                raise PodError('it has no unit such as "days since 2035-01-01". Add one.')
            dates = np.datetime_as_string(variable.values)
            scale = _time_scale(variable, unit)
            return np.array([Epoch.parse(f"{date} {scale}").seconds for date in dates])
        if not unit or variable.dtype.kind not in "iuf":
            raise PodError(
                "it has no unit, or no numbers. Give the unit under units in the scenario."
            )
        return variable.values.astype(float) * units.factor(str(unit), _TARGETS[role])
    except PodError as error:
        raise PodError(f'{path}, variable "{variable.name}": {error}') from None


def _describe(axes: list[Array], index: Any) -> str:
    altitude, latitude, hour, tdb = (axis[k] for axis, k in zip(axes, index, strict=True))
    words = (
        f"altitude {altitude / 1e3:g} km",
        f"latitude {np.degrees(latitude):g}°",
        f"local time {hour:g} h",
        f"time {Epoch(0).plus(tdb)}",
    )
    return ", ".join(word for word, axis in zip(words, axes, strict=True) if len(axis) > 1)
