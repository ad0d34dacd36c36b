"""A solution put to the test: its residuals, its atmosphere, and its errors if there is a truth."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array, Integers
from pod.assessment.orbits import drag_integrals, orbit_table
from pod.assessment.truth import PER_ORBIT, ArcTruth, Truth
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import WhiteAcceleration
from pod.dynamics.force import Force, Values
from pod.dynamics.kepler import period_of
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import RTN, to_rtn, unit
from pod.environment.time import NANO
from pod.errors import PropagationError
from pod.estimation.editing import rms
from pod.estimation.parameters import Prior, label, orbit_edges
from pod.estimation.problem import Arc, ArcFit, Executor, Problem, Solution, fitted
from pod.tracking.doppler import Link, Signals
from pod.tracking.observations import Observations

Tables = dict[str, dict[str, Any]]  # columns by dimension

_WHOLE_ORBIT = 0.94  # of a period
_UNITS = {
    "m/s": "count_residual count_sigma arc_residual_rms orbit_delta_v orbit_prior_delta_v "
    "orbit_true_delta_v",
    "m/s2": "count_los_acceleration",
    "m": "count_altitude arc_error arc_sigma orbit_altitude orbit_true_altitude orbit_scale_height "
    "orbit_true_scale_height",
    "kg/m3": "orbit_density orbit_density_sigma orbit_prior_density orbit_true_density",
    "kg/(m s)": "orbit_drag_integral orbit_prior_drag_integral orbit_true_drag_integral",
    "rad": "orbit_latitude",
    "s from J2000, TDB": "arc_tdb orbit_tdb",
    "s from J2000, TAI": "count_tai",
}


def assess(
    problem: Problem, solution: Solution, truth: Truth | None, executor: Executor
) -> xr.Dataset:
    """Each variable's name starts with its dimension: count, arc, orbit or parameter."""
    truths = truth.arcs if truth else [None] * len(problem.arcs)
    few = [name for name, value in solution.values.items() if name != "gravity" for _ in value]
    names = np.array([name for name, value in solution.values.items() for _ in value])
    bands = np.flatnonzero(names == "band_factors")
    covariance = solution.covariance[np.ix_(bands, bands)] if len(solution.covariance) else None
    columns = np.flatnonzero(np.array(few) == "band_factors").astype(np.int64)
    work = functools.partial(
        _assess_arc, solution.values, columns, covariance, problem.options.covariance_only
    )
    items = list(zip(problem.arcs, solution.fits, truths, strict=True))
    parts = [
        *executor.map(work, items, "scoring"),
        {"parameter": _parameters(problem, solution, truth)},
    ]

    variables = {}
    for dimension in ("count", "arc", "orbit", "parameter"):
        tables = [part[dimension] for part in parts if dimension in part]
        for name in tables[0] if tables else ():
            values = np.concatenate([table[name] for table in tables])
            variables[f"{dimension}_{name}"] = ((dimension, "rtn")[: values.ndim], values)
    dataset = xr.Dataset(variables, {"rtn": list(RTN)})
    for symbol, listed in _UNITS.items():
        for name in set(listed.split()) & set(variables):
            dataset[name].attrs["units"] = symbol
    return dataset


def doppler_rates(data: Observations, values: Array) -> Array:
    """Central differences, where a count has both its neighbours; NaN elsewhere."""
    numbers = data.passes()
    order = np.lexsort((data.tags, numbers))
    before, here, after = order[:-2], order[1:-1], order[2:]
    apart = (data.tags[after] - data.tags[before]) / NANO
    whole = (numbers[before] == numbers[after]) & np.isclose(apart, 2 * data.count_time[here], 1e-3)
    rates = np.full(len(data), np.nan)
    rates[here[whole]] = (values[after] - values[before])[whole] / apart[whole]
    return rates


def _as_doppler_rates(force: Force, link: Link, signals: Signals, trajectory: Trajectory) -> Array:
    """A force along the line of sight, smoothed as the difference of neighbouring counts
    smooths it.
    """
    middles = (signals.seconds[link.first] + signals.seconds[link.last]) / 2
    offsets = (np.arange(12) - 5.5) / 4
    total = np.zeros((len(middles), 3))
    for offset, weight in zip(offsets, np.minimum(1.5 - np.abs(offsets), 1.0) / 8, strict=True):
        seconds = np.clip(middles + offset * link.observations.count_time, *trajectory.span)
        total += weight * force.acceleration(trajectory.points(seconds))
    return np.vecdot(total, unit(signals.slope[link.first]))


def _parameters(problem: Problem, solution: Solution, truth: Truth | None) -> dict[str, Array]:
    prior = Prior.joined(problem.priors)
    true_values = []
    for name, each in problem.priors.items():
        known = truth.values.get(name, np.empty(0))[: len(each.value)] if truth else np.empty(0)
        true_values.append(known if len(known) == len(each.value) else each.value * np.nan)
    return {
        "name": np.array([label(problem.priors, k) for k in range(len(prior.value))], str),
        "value": np.concatenate([[], *solution.values.values()]),
        "sigma": np.concatenate([[], *solution.sigmas.values()]),
        "prior": prior.value,
        "truth": np.concatenate([[], *true_values]),
        "considered": prior.consider,
    }


def _assess_arc(
    shared: Values,
    band_columns: Integers,
    band_covariance: Array | None,
    covariance_only: bool,
    item: tuple[Arc, ArcFit, ArcTruth | None],
) -> Tables:
    arc, fit, truth = item
    data, dynamics, failure = arc.observations, fitted(arc, fit, shared), fit.failure
    unknown, tables = np.full(len(data), np.nan), Tables()
    residuals, altitude, error, sigma = unknown, unknown, np.full(3, np.nan), np.full(3, np.nan)
    try:
        link = Link(data, arc.medium)
        trajectory = (
            None if failure else propagate(dynamics, *link.span(dynamics.epoch), arc.length)
        )
        if trajectory is not None:
            link = link.timed_by(trajectory)
            signals = link.signals(trajectory)
    except PropagationError as problem:
        trajectory, failure = None, str(problem)

    rates = unknown
    if trajectory is not None:
        residuals = unknown if covariance_only else link.residuals(signals)
        radii = np.linalg.norm(signals.states[:, :3], axis=1)
        rates = doppler_rates(data, np.where(fit.used, residuals, np.nan))
        if (white := dynamics.find(WhiteAcceleration)) and white.is_gravity:
            rates += _as_doppler_rates(white, link, signals, trajectory)
        altitude = (radii[link.first] + radii[link.last]) / 2 - VENUS_RADIUS
        if truth and not covariance_only:
            true_states = truth["states"].reshape(-1, 6)
            offsets = (trajectory.states(truth["seconds"]) - true_states)[:, None, :3]
            error = np.abs(np.vecdot(to_rtn(true_states), offsets)).mean(axis=0)
        if len(fit.orbit_seconds):
            axes = to_rtn(trajectory.states(fit.orbit_seconds))
            variances = np.einsum("nij,njk,nik->ni", axes, fit.orbit_covariance[:, :3, :3], axes)
            sigma = np.sqrt(variances).mean(axis=0)
        if dynamics.find(Drag):
            tables["orbit"] = _orbits(
                arc, fit, dynamics, trajectory, truth, band_columns, band_covariance
            )

    used = fit.used & (not failure)
    tables["count"] = {
        "arc": np.full(len(data), arc.number, np.int32),
        "tai": data.tags / NANO,
        "residual": residuals,
        "sigma": fit.sigma,
        "used": used,
        "los_acceleration": rates,
        "altitude": altitude.astype(np.float32),
    }
    tables["arc"] = {
        "number": [arc.number],
        "tdb": [dynamics.epoch.seconds],
        "failure": [failure],
        "used": [used.sum()],
        "rejected": [(~used).sum()],
        "residual_rms": [rms(residuals[used])],
        "normalized_rms": [rms((residuals / fit.sigma)[used])],
        "error": [error],
        "sigma": [sigma],
    }
    return tables


def _orbits(
    arc: Arc,
    fit: ArcFit,
    dynamics: Dynamics,
    trajectory: Trajectory,
    truth: ArcTruth | None,
    band_columns: Integers,
    band_covariance: Array | None,
) -> dict[str, Array]:
    drag, prior = dynamics.find(Drag), arc.dynamics.find(Drag)
    assert drag is not None and prior is not None
    edges = truth["edges"] if truth else orbit_edges(dynamics, arc.length)
    table = orbit_table(drag, trajectory, edges)
    seconds = table.pop("seconds")
    points, before = trajectory.points(seconds), drag_integrals(prior, trajectory, edges)
    period = period_of(dynamics.state, dynamics.gm)
    interval = np.searchsorted(drag.edges[1:-1], seconds, side="right")

    slopes = {name: drag.density_partials(points, name) for name in Drag.parameters}
    none = [np.zeros((len(seconds), 0))]
    own = np.hstack(
        none + [slopes.get(n, np.zeros((len(seconds), len(s)))) for n, s in fit.sigmas.items()]
    )
    variance = np.sum(own @ fit.covariance * own, axis=1)
    if len(band_columns) and band_covariance is not None and fit.cross_covariance.size:
        coupled = 2 * own @ fit.cross_covariance[:, band_columns]
        variance += np.sum(
            (coupled + slopes["band_factors"] @ band_covariance) * slopes["band_factors"], 1
        )

    learned = np.zeros(len(seconds))
    if "drag_scale" in fit.sigmas:
        learned = 1 - (fit.sigmas["drag_scale"] / arc.priors["drag_scale"].sigma)[interval] ** 2
    has_periapsis = (seconds > edges[:-1]) & (seconds < edges[1:])
    return table | {
        "arc": np.full(len(seconds), arc.number, np.int32),
        "interval": interval,
        "whole": np.diff(edges) > _WHOLE_ORBIT * period if period < np.inf else has_periapsis,
        "has_periapsis": has_periapsis,
        "density_sigma": np.where(variance > 0, np.sqrt(np.abs(variance)), np.nan),
        "scale_resolution": learned,
        "prior_density": prior.density(points),
        "prior_drag_integral": before,
        "prior_delta_v": before * prior.area_to_mass / 2,
        **{f"true_{name}": truth[name] if truth else seconds * np.nan for name in PER_ORBIT},
    }
