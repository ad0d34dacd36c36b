"""From a series of periapsis densities to its variability, its files and its report."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from pod.arrays import Array
from pod.assessment.densities import revolutions
from pod.environment.time import NANO
from pod.errors import PodError, warn_of
from pod.formats import ledger, points
from pod.formats.density import USUAL_NAMES, altitudes
from pod.formats.ledger import Ledger
from pod.formats.table import Table, write_table
from pod.products.variability.statistics import (
    FEWEST,
    LOWEST_SCALE_HEIGHT,
    fit_profile,
    is_confounded,
    ratio_scatter,
    split_at_trims,
)
from pod.results.folder import FORMAT, folder_for_file, write_json
from pod.scenario.quantities import parse_argument

_SHIFTS = range(1, 11)
_NEIGHBOURS = 9  # intervals whose median gives the period
_CONFOUNDED = "a gradient may bias the scale height"


def analyse_variability(
    densities: str | Path,
    out: str | Path | None = None,
    by: str = "local-time",
    bin_h: Any = 2.0,
    window: Any = 100.0,
    jump: Any = 300.0,
    floor: Any = LOWEST_SCALE_HEIGHT,
    overwrite: bool = False,
) -> dict[str, Any]:
    """The scatter of a series of periapsis densities. Returns what variability.json holds.

    Groups are `by` "local-time", in bins of `bin_h` hours, or by "arc": the file's arc column, or
    else runs between steps of over `jump`. As plain numbers, `window`, `jump` and `floor` are in
    metres.
    """
    from pod.products.variability.report import write_variability_report  # slow to import

    bin_h = parse_argument(bin_h, "bin", "h", "h")
    lengths = {"window": window, "jump": jump, "floor": floor}
    window, jump, floor = (parse_argument(v, name, "m", "m", 0.0) for name, v in lengths.items())
    if by not in ("local-time", "arc") or not 0 < bin_h <= 24:
        raise PodError('group by "local-time" or "arc", with bins of up to 24 h.')
    path = Path(densities)
    with Ledger().open() as account:
        table = points.read_points(path, points.ALTITUDE, points.DENSITY)
        orbit, altitude, density, hours = _series(table)
        noise = points.positive(table, points.SIGMA) if table.has(points.SIGMA) else 0 * density
    warn_of(account.notices)

    labels: np.ndarray = np.zeros(len(table)) if hours is None else hours // bin_h
    if by == "arc":
        labels = (
            table.numbers(points.ARC) if table.has(points.ARC) else split_at_trims(altitude, jump)
        )
    members = [
        rows
        for label in np.unique(labels)
        if len(rows := np.flatnonzero(labels == label)) >= FEWEST
    ]
    if not members:
        raise PodError(
            f"{path}: every group has too few points, under {FEWEST}. Widen the bins, or give more."
        )
    groups = [
        _group(
            orbit[rows],
            altitude[rows],
            density[rows],
            None if hours is None else hours[rows],
            floor,
            noise[rows],
        )
        for rows in members
    ]
    ratios = [(k, *ratio_scatter(orbit, altitude, density, k, window, noise)) for k in _SHIFTS]
    notices = [*points.origins(table), *account.notices]
    if dropped := len(table) - sum(map(len, members)):
        notices.append(
            f"{dropped} points are in groups with too few points to fit, under {FEWEST}."
        )
    if noisy := sum(
        np.median((noise / density)[rows]) > group["exponential"]["sigma"]
        for rows, group in zip(members, groups, strict=True)
    ):
        notices.append(
            f"In {noisy} of {len(groups)} groups, the densities' noise is larger than the scatter "
            "that is left once it is taken out. That scatter is only as good as their sigmas."
        )
    if all(group["exponential"]["scale_height"] is None for group in groups):
        notices.append(f"No group gives a scale height: {groups[0]['exponential']['note']}.")
    if doubtful := sum(group["exponential"]["note"] == _CONFOUNDED for group in groups):
        notices.append(
            f"In {doubtful} of {len(groups)} groups, the fit with a local-time gradient does not "
            "confirm the plain exponential's scale height. That one may be off by many sigmas, so "
            "use the other, if there is one."
        )
    summary = {"format": FORMAT, "notices": notices, "window_m": window, "groups": groups}
    summary["ratios"] = [
        dict(zip(("shift", "sigma", "pairs"), each, strict=True)) for each in ratios
    ]
    if out is not None:
        settings = [by, bin_h, window, jump, floor]
        folder = folder_for_file(out, "atmosphere variability", [path], settings, overwrite)
        with folder.claimed():
            write_json(folder.path / "variability.json", summary)
            if hours is not None:
                write_table(folder.path / "scatter.csv", _scatter_columns(groups))
            series = [(altitude[rows], density[rows]) for rows in members]
            write_variability_report(folder.path / "report.html", path.name, summary, series)
    return summary


def _series(table: Table) -> tuple[Array, Array, Array, Array | None]:
    """The orbit numbers, the altitudes, the densities and any local times."""
    if len(table) < FEWEST:
        raise PodError(
            f"{table.path}: {len(table)} points are too few to measure a scatter. Give at least "
            f"{FEWEST}."
        )
    altitude, density = altitudes(table, points.ALTITUDE), points.positive(table, points.DENSITY)
    hours = points.local_times(table) if table.has(points.HOUR) else None
    orbit = np.arange(len(table), dtype=float)
    if table.has(points.ORBIT):
        orbit = table.numbers(points.ORBIT)
        in_order = np.diff(orbit, prepend=-np.inf) > 0
        table.require(in_order, points.ORBIT, "above the row before: one row an orbit")
    return _by_the_clock(table, orbit), altitude, density, hours


def _by_the_clock(table: Table, orbit: Array) -> Array:
    """The numbers that the times give, if there are any, where those are a few orbits apart."""
    try:
        intervals = np.diff(table.tags(USUAL_NAMES["time"])) / NANO
    except PodError:
        return orbit
    if not (intervals > 0).all():
        return orbit
    steps = np.diff(orbit)
    counted = revolutions(intervals, median_filter(intervals / steps, _NEIGHBOURS, mode="mirror"))
    wrong = (counted != steps) & (np.minimum(counted, steps) <= _SHIFTS[-1]) & (steps % 1 == 0)
    if wrong.any() and table.has(points.ORBIT):
        line = table.lines[wrong.argmax() + 1]
        cause = f"the orbit numbers do not follow the times, first on line {line}"
        ledger.note(table.path, f"{cause}. The orbits are counted from the times.")
    return orbit[0] + np.append(0, np.cumsum(np.where(wrong, counted, steps)))


def _group(
    orbit: Array, altitude: Array, density: Array, hours: Array | None, floor: float, noise: Array
) -> dict[str, Any]:
    middle = (
        None
        if hours is None
        else float((hours[0] + np.mean((hours - hours[0] + 12) % 24 - 12)) % 24)
    )
    plain, sloped = fit_profile(altitude, density, None, floor, noise), None
    if hours is not None and np.ptp(hours) > 0:
        sloped = fit_profile(altitude, density, hours, floor, noise)
        if is_confounded(plain, sloped):
            plain = replace(plain, note=_CONFOUNDED)
    return {
        "orbits": [float(orbit[0]), float(orbit[-1])],
        "local_time_h": middle,
        "exponential": asdict(plain),
        "with_gradient": asdict(sloped) if sloped else None,
    }


def _scatter_columns(groups: list[dict[str, Any]]) -> dict[str, list[float]]:
    """About the fit with a gradient, because a model atmosphere has that gradient of its own."""
    by_hour = {g["local_time_h"]: (g["with_gradient"] or g["exponential"])["sigma"] for g in groups}
    return {
        "local_time_h": sorted(by_hour),
        "sigma_log_density": [by_hour[h] for h in sorted(by_hour)],
    }
