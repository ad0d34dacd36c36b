"""A gravity map from a scenario's tracking, and the topography as the same data would show it."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from pod.arrays import Array
from pod.dynamics.kepler import apoapsis_times
from pod.dynamics.propagator import propagate
from pod.environment import files, frames
from pod.environment.constants import VENUS_RADIUS
from pod.errors import EstimationError, warn_of
from pod.estimation.problem import Arc, fitted
from pod.estimation.solution import ArcFit
from pod.formats.sao import write_sao
from pod.formats.topography import read_topography
from pod.parallel.executors import Runner, runner
from pod.parameters import Values
from pod.products.maps import layers
from pod.products.maps.inversion import Inversion, Layout, Soundings, invert
from pod.results import netcdf
from pod.results.checkpoints import Checkpoints
from pod.results.folder import FORMAT, Folder, write_json
from pod.scenario.loading import ScenarioLike
from pod.scenario.product_settings import MappingSettings
from pod.study.estimation import Estimate, estimated
from pod.study.reading import read_data
from pod.study.setup import Study
from pod.study.simulation import simulated
from pod.tracking.light_time import Link

BEST_LATITUDES_DEG = (-5.0, 35.0)

_NO_TOPOGRAPHY = (
    "There is no topography map, because {name} was not found {where}. It is the shape of Venus in "
    "spherical harmonics (Wieczorek 2007); mapping.topography names another such file."
)


def map_gravity(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    estimator: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Fit the tracking, and invert what the model leaves of the line-of-sight accelerations.

    Returns what map.nc holds: thicknesses of a layer of half the mean density, in metres.
    """
    study = Study(scenario, progress, estimator)
    setup, given = study.chosen(estimator)[0], study.settings.mapping
    layout, notices, shape = _layout(study, given), [], None
    if (
        files.find(given.topography, study.scenario.folders)
        or "topography" in given.model_fields_set
    ):
        shape = study.inputs.read("mapping.topography", given.topography, read_topography)
    else:
        notices.append(_NO_TOPOGRAPHY.format(name=given.topography, where=files.places_searched()))
    folder = None if out is None else Folder(out, study.manifest("map", setup.name), overwrite)

    with runner(workers, scheduler, progress) as executor:
        data = simulated(study, executor).data if study.truth else read_data(study, executor)
        notices = [*study.notices(), *notices]
        warn_of(study.doubts())
        fitted = functools.partial(estimated, setup, data, None, for_a_map=True)
        if folder is None:
            return _mapped(study, fitted(executor), layout, shape, notices, executor)
        with folder.claimed():
            checkpoints = Checkpoints(folder.path / "checkpoints")
            fit = fitted(replace(executor, checkpoints=checkpoints))
            result = _mapped(study, fit, layout, shape, notices, executor)
            _write(folder.path, result, study)
    return result


def _layout(study: Study, given: MappingSettings) -> Layout:
    south, north = given.latitudes
    if not south < north:
        raise study.scenario.error("mapping.latitudes", "the southern one comes first. Swap them.")
    if not given.cell <= given.overlap <= np.pi / given.patches:
        low, high = np.degrees([given.cell, np.pi / given.patches])
        cause = f"it must be from one cell to half a patch, {low:g} to {high:g} deg. Correct it."
        raise study.scenario.error("mapping.overlap", cause)
    return Layout(
        round(np.pi / given.cell),
        (south, north),
        given.patches,
        given.overlap,
        given.prior,
        given.correlation,
    )


def _mapped(
    study: Study,
    fit: Estimate,
    layout: Layout,
    shape: Array | None,
    notices: list[str],
    executor: Runner,
) -> xr.Dataset:
    if not fit.summary["converged"]:
        raise EstimationError(
            f"the orbit fit did not converge, so there is no map: {fit.summary['message']}"
        )
    notices += [
        f"Arc {each['arc']} is left out: {each['reason']}" for each in fit.summary["arcs_left_out"]
    ]
    soundings, measured, orbits = _soundings(study, fit, executor)
    planet = fit.problem.arcs[0].dynamics.gravity.with_values(fit.solution.values).field
    # The residuals lack whatever field the model already has, so that is put back.
    columns = {"gravity": measured + layers.along_line_of_sight(planet, soundings)}
    if shape is not None:
        columns["topography"] = layers.along_line_of_sight(
            layers.field_of_layer(planet, shape), soundings
        )
    known = layers.thickness_of(study.truth.field, layout) if study.truth else None
    result = invert(
        soundings, np.transpose(list(columns.values())), layout, planet, executor, known
    )

    dataset = _dataset(layout, result, list(columns), known)
    about = {
        "scenario": study.scenario.name,
        "simulated": int(known is not None),
        "orbits": orbits,
        "soundings": len(measured),
    }
    return dataset.assign_attrs(about, notices="\n".join(notices), **_statistics(dataset))


def _soundings(study: Study, fit: Estimate, executor: Runner) -> tuple[Soundings, Array, int]:
    """The low counts of the passes whose periapsis the Earth sees best."""
    given, counts = study.settings.mapping, fit.assessment
    rates = np.split(
        counts["count_los_acceleration"].values, np.flatnonzero(np.diff(counts["count_arc"])) + 1
    )
    items = [
        each
        for each in zip(fit.problem.arcs, fit.solution.fits, rates, strict=True)
        if not each[1].failure
    ]
    work = functools.partial(_low_passes, fit.solution.values, given.highest)
    passes = sorted(
        (p for found in executor.map(work, items, "passes") for p in found), key=lambda p: p[0]
    )
    chosen = [rows for angle, rows in passes if angle <= given.earth_angle][: given.orbits]
    if not chosen:
        cause = (
            "no tracked pass is below highest and within earth_angle. Raise them, or track "
            "the periapsis."
        )
        raise study.scenario.error("mapping", cause)
    rows = np.vstack(chosen)
    return (
        Soundings(rows[:, :3], rows[:, 3:6], np.hypot(rows[:, 6], given.model_error)),
        rows[:, 7],
        len(chosen),
    )


def _low_passes(
    shared: Values, highest: float, item: tuple[Arc, ArcFit, Array]
) -> list[tuple[float, Array]]:
    """For each pass: the Earth–Venus–spacecraft angle at its lowest count, and a row for each
    count.
    """
    arc, fit, rates = item
    link, dynamics = Link(arc.observations, arc.medium), fitted(arc, fit, shared)
    trajectory = propagate(dynamics, *link.span(dynamics.epoch))
    signals = link.signals(trajectory)
    points = trajectory.points((signals.seconds[link.first] + signals.seconds[link.last]) / 2)
    vectors = points.position, frames.unit(signals.slope[link.first])
    turn = dynamics.gravity.rotation.to_body(points.tdb)
    position, direction = (np.vecdot(turn, each[:, None]) for each in vectors)
    table = np.column_stack(
        [position, direction, fit.sigma / (np.sqrt(2) * arc.observations.count_time), rates]
    )

    radii = np.linalg.norm(position, axis=1)
    low = np.flatnonzero((radii < VENUS_RADIUS + highest) & np.isfinite(rates))
    orbit = np.searchsorted(
        apoapsis_times(dynamics.state, dynamics.gm, 0.0, arc.length), points.seconds[low]
    )
    passes = [low[orbit == k] for k in np.unique(orbit)]
    angles = frames.angle_between(position, -direction)
    return [(float(angles[rows[radii[rows].argmin()]]), table[rows]) for rows in passes]


def _dataset(
    layout: Layout, result: Inversion, names: list[str], known: Array | None
) -> xr.Dataset:
    latitude, longitude = (np.degrees(each[layout.mapped_rows]) for each in layout.grid)
    grids = dict(zip(names, result.maps, strict=True)) | {"sigma": result.sigma}
    if known is not None:
        grids |= {"truth": known[layout.mapped_rows], "truth_at_resolution": result.blurred}
    axes = {"latitude_deg": latitude[:, 0], "longitude_deg": longitude[0]}
    dataset = xr.Dataset(
        {name: (tuple(axes), grid, {"units": "m"}) for name, grid in grids.items()}, axes
    )
    dataset["resolution"] = tuple(axes), np.degrees(result.resolution), {"units": "deg"}
    dataset["seam"] = "latitude_deg", result.seam, {"units": "m"}
    return dataset.assign_attrs(latitudes_deg=np.degrees(layout.latitudes).round(6))


def _statistics(dataset: xr.Dataset) -> dict[str, float]:
    """In the band that Pioneer Venus resolves best, or over the whole map if that misses it."""
    band = dataset.sel(latitude_deg=slice(*BEST_LATITUDES_DEG))
    band = band if band.sizes["latitude_deg"] else dataset
    gravity = band["gravity"].values.ravel()
    figures = {
        "rms_m": gravity.std(),
        "seam_rms_m": np.sqrt(np.mean(band["seam"].values ** 2)),
        "median_sigma_m": np.median(band["sigma"]),
        "median_resolution_deg": np.median(band["resolution"]),
    }
    for name in ("topography", "truth_at_resolution", "truth"):
        if name in band and (other := band[name].values.ravel()).any():
            figures[f"correlation_with_{name}"] = np.corrcoef(gravity, other)[0, 1]
            figures[f"slope_against_{name}"] = np.polyfit(other, gravity, 1)[0]
    return {name: float(value) for name, value in figures.items()}


def _write(out: Path, dataset: xr.Dataset, study: Study) -> None:
    from pod.products.maps.report import write_map_report  # slow to import

    netcdf.save(out / "map.nc", dataset)
    summary: dict[str, Any] = {
        key: np.asarray(value).tolist() for key, value in dataset.attrs.items()
    }
    write_json(out / "summary.json", {"format": FORMAT} | summary)
    south, north = dataset.attrs["latitudes_deg"]
    latitudes, longitudes = np.arange(south, north + 0.25, 0.5), np.arange(0, 360, 0.5)
    for name, file in (("gravity", "VGRAV.SAO"), ("topography", "VTOPO.SAO")):
        if name in dataset:
            around = np.add.outer([-360, 0, 360], dataset["longitude_deg"].values).ravel()
            smooth = RegularGridInterpolator(
                (dataset["latitude_deg"].values, around),
                np.tile(dataset[name], 3),
                "linear",
                False,
                None,
            )
            write_sao(
                out / file,
                latitudes,
                longitudes,
                smooth(tuple(np.meshgrid(latitudes, longitudes, indexing="ij"))),
            )
    write_map_report(out / "report.html", dataset, BEST_LATITUDES_DEG, study.scenario.to_toml())
