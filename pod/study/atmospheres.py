"""Work on tables of densities: evaluate a model, refit VIRA, and measure the variability."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pod.analysis import variability
from pod.analysis.refit import BIASES, SCALES, Densities, Refit, Rules, refit
from pod.analysis.synthetic_densities import synthetic_densities
from pod.analysis.variability import FEWEST, LOWEST_SCALE_HEIGHT, fit_profile
from pod.atmosphere.thermosphere import Thermosphere
from pod.atmosphere.vira import COEFFICIENTS, FITTED
from pod.compiled import Array
from pod.errors import PodError, suggest
from pod.formats import points
from pod.formats.coefficients import find_coefficients
from pod.formats.table import Table, read_table, write_table
from pod.formats.text import read_bytes
from pod.results.folder import FORMAT, Folder, manifest, write_json

_SHIFTS = range(1, 11)


def model_named(name: str, coefficients: str | None, polar_blend: bool) -> Thermosphere:
    if name.lower() == "vira":
        return Thermosphere.vira(
            find_coefficients(coefficients or "vira", [Path.cwd()]), polar_blend
        )
    if name.lower() != "hedin":
        raise PodError(f'--model: "{name}" is not a model. {suggest(name, ["vira", "hedin"])}')
    if coefficients or polar_blend:
        raise PodError(
            "--coefficients and --polar-blend are for VIRA. Leave them out, or use --model vira."
        )
    return Thermosphere.hedin()


def evaluate_table(
    path: Path, model: Thermosphere, species: bool
) -> tuple[dict[str, Any], list[Array]]:
    """The file's columns with the model's added, and the places."""
    table, place = points.read_places(path)
    air = model.at(*place)
    if len(undefined := np.flatnonzero(np.isnan(air.density))):
        raise table.error(undefined[0], model.why_undefined(place[0][undefined[0]]))
    added = {"density_kg_m3": air.density, "temperature_k": air.temperature}
    if species:
        added |= {f"n_{name}_m3": values for name, values in air.number_densities.items()}
    numeric = {table.column(names): table.numbers(names) for names in points.PLACE}
    columns = {
        f"input_{title}" if title.lower() in added else title: numeric.get(
            k, [row[k] for row in table.rows]
        )
        for k, title in enumerate(table.header)
    }
    return columns | added, place


def write_synthetic(path: Path, planted: str, seed: int) -> int:
    data = synthetic_densities(find_coefficients(planted, [Path.cwd()]), seed)
    columns = {
        "orbit": data.orbit.astype(int),
        "altitude_km": data.altitude / 1e3,
        "latitude_deg": np.degrees(data.latitude),
        **{name: getattr(data, name) for name in ("local_time_h", "f107", "f107_mean")},
        "density_kg_m3": data.density,
        "sigma_kg_m3": data.sigma,
        "source": np.where(data.wheel, "wheel", "drag"),
        "origin": ["synthetic"] * len(data),
    }
    write_table(path, columns)
    return len(data)


def fit_atmosphere(
    densities: str | Path,
    start: str = "vira",
    out: str | Path | None = None,
    overwrite: bool = False,
    **rules: Any,
) -> dict[str, Any]:
    """Refit VIRA to a table of densities. Returns what fit.json holds; with `out`, writes that too.

    `rules` are three_step, symmetric, drag_only, floor, thesis_sigmas, printed_weights,
    bias_changes_at, biases and priors.
    """
    from pod.report.atmosphere import write_refit_report  # slow to import

    path, chosen = Path(densities), Rules(**rules)
    for name, sigma in chosen.priors.items():
        if name not in SCALES or not sigma > 0:
            raise PodError(
                f'the prior "{name}" needs a fitted coefficient and a sigma above zero. {suggest(name, FITTED)}'
            )
    first = find_coefficients(start, [Path.cwd()])
    table, data = _measured(path)
    try:
        result = refit(data, first, chosen)
    except PodError as error:
        raise PodError(f"{path}: {error}") from None
    summary = _fit_summary(result, data, first, start, chosen, points.origins(table))
    if out is not None:
        folder = _folder(
            out,
            "atmosphere fit",
            path,
            [first, asdict(chosen)],
            ("fit.json", "residuals.csv"),
            overwrite,
        )
        with folder.claimed():
            write_json(folder.path / "fit.json", summary)
            rows = {
                "line": table.lines,
                "log_residual": result.residuals,
                "sigma": result.sigmas,
                "used": result.used.astype(int),
            }
            write_table(folder.path / "residuals.csv", rows)
            write_refit_report(folder.path / "report.html", path.name, summary, result, data, first)
    return summary


def analyse_variability(
    densities: str | Path,
    out: str | Path | None = None,
    by: str = "local-time",
    bin_h: float = 2.0,
    window: float = 100.0,
    jump: float = 300.0,
    floor: float = LOWEST_SCALE_HEIGHT,
    overwrite: bool = False,
) -> dict[str, Any]:
    """The scatter of a series of periapsis densities. Returns what variability.json holds.

    Groups are `by` "local-time", in bins of `bin_h` hours, or by "arc": the file's arc column, or
    else runs between steps of over `jump`. `window`, `jump` and `floor` are in metres.
    """
    from pod.report.atmosphere import write_variability_report  # slow to import

    if by not in ("local-time", "arc") or not 0 < bin_h <= 24:
        raise PodError('group by "local-time" or "arc", with bins of up to 24 h.')
    path = Path(densities)
    table = read_table(path, [points.ALTITUDE, points.DENSITY])
    if len(table) < FEWEST:
        raise PodError(
            f"{path}: {len(table)} points are too few to measure a scatter. Give at least {FEWEST}."
        )
    altitude, density = table.quantity(points.ALTITUDE, "m"), points.positive(table, points.DENSITY)
    hours = points.local_times(table) if table.has(points.HOUR) else None
    orbit = (
        table.numbers(points.ORBIT)
        if table.has(points.ORBIT)
        else np.arange(len(table), dtype=float)
    )
    if table.has(points.ORBIT):
        table.require(
            np.diff(orbit, prepend=-np.inf) > 0,
            points.ORBIT,
            "above the row before: one row an orbit",
        )

    labels = np.zeros(len(table)) if hours is None else hours // bin_h
    if by == "arc":
        labels = (
            table.numbers(points.ARC)
            if table.has(points.ARC)
            else variability.split_at_trims(altitude, jump)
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
        )
        for rows in members
    ]
    ratios = [(k, *variability.ratio_scatter(orbit, altitude, density, k, window)) for k in _SHIFTS]
    notices = points.origins(table)
    if dropped := len(table) - sum(map(len, members)):
        notices.append(
            f"{dropped} points are in groups with too few points to fit, under {FEWEST}."
        )
    if all(group["exponential"]["scale_height"] is None for group in groups):
        notices.append(f"No group gives a scale height: {groups[0]['exponential']['note']}.")
    summary = {"format": FORMAT, "notices": notices, "window_m": window, "groups": groups}
    summary["ratios"] = [
        dict(zip(("shift", "sigma", "pairs"), each, strict=True)) for each in ratios
    ]
    if out is not None:
        folder = _folder(
            out,
            "atmosphere variability",
            path,
            [by, bin_h, window, jump, floor],
            ("variability.json", "scatter.csv"),
            overwrite,
        )
        with folder.claimed():
            write_json(folder.path / "variability.json", summary)
            if hours is not None:
                write_table(folder.path / "scatter.csv", _scatter_columns(groups))
            series = [(altitude[rows], density[rows]) for rows in members]
            write_variability_report(folder.path / "report.html", path.name, summary, series)
    return summary


def _folder(
    out: str | Path, kind: str, source: Path, settings: Any, files: tuple[str, ...], overwrite: bool
) -> Folder:
    checksums = {source.name: hashlib.sha256(read_bytes(source)).hexdigest()}
    return Folder(out, manifest(kind, settings, 0, checksums), (*files, "report.html"), overwrite)


def _measured(path: Path) -> tuple[Table, Densities]:
    table, place = points.read_places(path, points.DENSITY, points.SIGMA)
    table.require(
        (place[0] >= 115e3) & (place[0] <= 1e6), points.ALTITUDE, "in VIRA's range, 115 to 1000 km"
    )
    wheel = points.from_wheels(table)
    orbit = (
        table.numbers(points.ORBIT)
        if wheel.any() or table.has(points.ORBIT)
        else np.full(len(table), np.nan)
    )
    measured = (points.positive(table, names) for names in (points.DENSITY, points.SIGMA))
    return table, Densities(*place, *measured, wheel, orbit)  # type: ignore[misc]


def _fit_summary(
    result: Refit,
    data: Densities,
    first: Mapping[str, float],
    start: str,
    rules: Rules,
    notices: list[str],
) -> dict[str, Any]:
    def entry(name: str) -> dict[str, float | None]:
        return {"value": result.values[name], "sigma": result.sigma(name)}

    def statistics(rows: np.ndarray) -> dict[str, Any]:
        weighted = (result.residuals / result.sigmas)[rows & result.used]
        spread = float(weighted.std(ddof=1)) if len(weighted) > 1 else None
        mean = float(weighted.mean()) if len(weighted) else None
        return {
            "used": len(weighted),
            "rejected": int((rows & ~result.used).sum()),
            "mean": mean,
            "std": spread,
        }

    if result.undetermined:
        notices.append(
            f"The data cannot determine {', '.join(result.undetermined)}. They keep their starting values."
        )
    if not result.converged:
        notices.append(
            "The fit did not converge. Give the weakest coefficients a prior, or start nearer."
        )
    sigmas = np.sqrt(np.diag(result.covariance))
    biases = [name for name in BIASES if name in result.solved or rules.biases]
    return {
        "format": FORMAT,
        "start": start,
        "converged": result.converged,
        "notices": notices,
        "coefficients": {name: entry(name) | {"start": first[name]} for name in FITTED},
        "fixed": {name: first[name] for name in COEFFICIENTS[len(FITTED) :]},
        "undetermined": result.undetermined,
        "biases": {
            name: entry(name)
            | dict(
                zip(
                    ("from_neighbours", "passes"),
                    result.neighbour_biases.get(name, (None, 0)),
                    strict=True,
                )
            )
            for name in biases
        },
        "weighted_residuals": {
            "all": statistics(data.density > 0),
            "drag": statistics(~data.wheel),
            "wheel": statistics(data.wheel),
        },
        "correlations": {
            "names": result.solved,
            "matrix": (result.covariance / np.outer(sigmas, sigmas)).tolist(),
        },
    }


def _group(
    orbit: Array, altitude: Array, density: Array, hours: Array | None, floor: float
) -> dict[str, Any]:
    middle = (
        None
        if hours is None
        else float((hours[0] + np.mean((hours - hours[0] + 12) % 24 - 12)) % 24)
    )
    sloped = hours is not None and np.ptp(hours) > 0
    return {
        "orbits": [float(orbit[0]), float(orbit[-1])],
        "local_time_h": middle,
        "exponential": asdict(fit_profile(altitude, density, None, floor)),
        "with_gradient": asdict(fit_profile(altitude, density, hours, floor)) if sloped else None,
    }


def _scatter_columns(groups: list[dict[str, Any]]) -> dict[str, list[float]]:
    """About the fit with a gradient, because a model atmosphere has that gradient of its own."""
    by_hour = {g["local_time_h"]: (g["with_gradient"] or g["exponential"])["sigma"] for g in groups}
    return {
        "local_time_h": sorted(by_hour),
        "sigma_log_density": [by_hour[h] for h in sorted(by_hour)],
    }
