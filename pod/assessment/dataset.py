"""A solution put to the test: its residuals, its atmosphere, and its errors if there is a truth."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from pod.arrays import Array, rms
from pod.assessment.orbits import delta_vs, drag_integrals, orbit_table
from pod.assessment.overlaps import joint_table
from pod.assessment.recovered_air import correction_covariance, sample_table
from pod.assessment.shared import shared_tables
from pod.assessment.stability import LENGTHS, allan_sums
from pod.assessment.tie_points import LANDMARK, SIGHTING, landmark_table, sighting_table
from pod.assessment.truth import PER_ORBIT, ArcTruth, Truth
from pod.atmosphere.corrections import SCALE, Scale
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import WhiteAcceleration
from pod.dynamics.force import Force
from pod.dynamics.kepler import period_of
from pod.dynamics.model import UNANNOUNCED, Dynamics, orbit_edges
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS
from pod.environment.frames import RTN, to_rtn, unit
from pod.environment.points import Points
from pod.environment.time import NANO
from pod.errors import PropagationError
from pod.estimation.executor import Executor
from pod.estimation.priors import each_value
from pod.estimation.problem import Arc, Options, Problem
from pod.estimation.solution import ArcFit, Kick, Solution
from pod.numerics.decompositions import root_of
from pod.parameters import Values
from pod.tracking.measurements import Rows

Tables = dict[str, dict[str, Any]]  # columns by dimension

_WHOLE_ORBIT = 0.94  # of a period
_UNITS = {
    "m/s": "arc_residual_rms orbit_delta_v orbit_prior_delta_v "
    "orbit_true_delta_v kick_delta_v kick_sigma radar_sighting_rate_residual "
    "radar_sighting_rate_sigma",
    "m/s2": "count_los_acceleration",
    "m": "count_altitude joint_difference joint_sigma "
    "arc_error arc_sigma orbit_altitude orbit_true_altitude orbit_scale_height "
    "orbit_true_scale_height sample_altitude radar_sighting_range_residual "
    "radar_sighting_range_sigma radar_landmark_height radar_landmark_error",
    "kg/m3": "orbit_density orbit_density_sigma orbit_prior_density orbit_true_density "
    "sample_density sample_prior_density sample_true_density",
    "kg/(m s)": "orbit_drag_integral orbit_prior_drag_integral orbit_true_drag_integral",
    "rad": "orbit_latitude sample_latitude radar_landmark_latitude radar_landmark_longitude",
    "s from J2000, TDB": "arc_tdb orbit_tdb joint_tdb kick_tdb kick_earliest kick_latest "
    "radar_sighting_tdb",
    "s": "orbit_period",
}


@dataclass(frozen=True, eq=False)
class _Shared:
    """The shared values; and the sizes and the covariance of those that the arcs have one with."""

    values: Values
    sizes: dict[str, int]
    covariance: Array
    correction_root: Array | None
    landmarks: Array

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "_Shared":
        few = {k: v for k, v in problem.priors.items() if v.parameter.has_cross_covariance}
        rows = np.flatnonzero(each_value(problem.priors, lambda each: each.has_cross_covariance))
        known = solution.covariance[np.ix_(rows, rows)] if len(solution.covariance) else np.empty(0)
        sizes = {name: len(prior.value) for name, prior in few.items()}
        of_correction = correction_covariance(problem, solution)
        root = None if of_correction is None else root_of(of_correction)
        return cls(solution.values, sizes, known, root, solution.landmarks)


def assess(
    problem: Problem,
    solution: Solution,
    truth: Truth | None,
    executor: Executor,
) -> xr.Dataset:
    """A variable's name starts with its dimension, such as count, arc, orbit or parameter."""
    # A simulation is scored instead: there, what a kick is only suspected of is known.
    kicks = tuple(each for each in solution.learnt.kicks if each.is_solved or not truth)
    truths = truth.arcs if truth else [None] * len(problem.arcs)
    work = functools.partial(_assess_arc, _Shared.of(problem, solution), problem.options, kicks)
    items = list(zip(problem.arcs, solution.fits, truths, strict=True))
    parts = list(executor.map(work, items, "scoring"))
    ends = [part.get("ends", {}).get("states") for part in parts]
    if joints := joint_table(problem.arcs, solution.fits, ends):
        parts.append({"joint": joints})
    shared = shared_tables(
        problem.priors, problem.higher, solution, truth.values if truth else None
    )
    parts += [shared, _stability(parts)]
    if problem.landmarks and (seen := [part[SIGHTING] for part in parts if SIGHTING in part]):
        parts.append({LANDMARK: landmark_table(problem.landmarks, solution.landmarks, seen, truth)})

    units = {each.name: each.unit for arc in problem.arcs for each in arc.measurements}
    variables = {}
    for dimension in (
        *units,
        "arc",
        "joint",
        "kick",
        "orbit",
        "sample",
        "mean",
        "parameter",
        "term",
        SIGHTING,
        LANDMARK,
    ):
        tables = [part[dimension] for part in parts if dimension in part]
        for name in tables[0] if tables else ():
            values = np.concatenate([table[name] for table in tables])
            variables[f"{dimension}_{name}"] = ((dimension, "rtn")[: values.ndim], values)
    dataset = xr.Dataset(variables, {"rtn": list(RTN)})
    for symbol, listed in _UNITS.items():
        for name in set(listed.split()) & set(variables):
            dataset[name].attrs["units"] = symbol
    for name, symbol in units.items():
        dataset[f"{name}_residual"].attrs["units"] = dataset[f"{name}_sigma"].attrs["units"] = (
            symbol
        )
        dataset[f"{name}_tai"].attrs["units"] = "s from J2000, TAI"
    return dataset


def altitudes_at(rows: Rows, trajectory: Trajectory) -> Array:
    radii = np.linalg.norm(trajectory.states(rows.seconds)[:, :3], axis=1)
    return radii[rows.signals].mean(axis=1) - VENUS_RADIUS


def _stability(parts: list[Tables]) -> Tables:
    """Allan deviations in units of a count's sigma, for means of each number of counts."""
    sums = [part["allan"]["sums"] for part in parts if "allan" in part]
    if not sums or not (whole := np.sum(sums, axis=0))[0].any():
        return {}
    pairs, found, expected = whole[:, whole[0] > 0]
    deviations = {"allan": np.sqrt(found / pairs), "model_allan": np.sqrt(expected / pairs)}
    return {"mean": {"counts": LENGTHS[whole[0] > 0], **deviations}}


def _as_doppler_rates(force: Force, arc: Arc, rows: Rows, trajectory: Trajectory) -> Array:
    """A force along the line of sight, smoothed as the difference of neighbouring counts
    smooths it.
    """
    middles, offsets = rows.seconds[rows.signals].mean(axis=1), (np.arange(12) - 5.5) / 4
    total = np.zeros((len(middles), 3))
    for offset, weight in zip(offsets, np.minimum(1.5 - np.abs(offsets), 1.0) / 8, strict=True):
        seconds = np.clip(middles + offset * arc.observations.count_time, *trajectory.span)
        total += weight * force.acceleration(trajectory.points(seconds))
    return np.vecdot(total, unit(rows.slopes[rows.signals[:, 0], :3]))


def _assess_arc(
    shared: _Shared,
    options: Options,
    kicks: tuple[Kick, ...],
    item: tuple[Arc, ArcFit, ArcTruth | None],
) -> Tables:
    arc, fit, truth = item
    as_fitted, failure = arc.with_values({**shared.values, **fit.values}), fit.failure
    dynamics, counts = as_fitted.dynamics, slice(len(arc.observations))
    covariance_only = options.covariance_only
    residuals, tables = np.full(len(fit.used), np.nan), Tables()
    altitude = rates = residuals[counts]
    error = sigma = normalized = np.full(3, np.nan)
    if not failure:
        try:
            trajectory = propagate(dynamics, *arc.span(), arc.length)
            rows, *others = (each.rows(trajectory) for each in as_fitted.measurements)
        except PropagationError as problem:
            failure = str(problem)

    if not failure:
        if not covariance_only:
            residuals = np.concatenate([each.residuals for each in (rows, *others)])
        doppler = arc.measurements[0].link()
        rates = doppler.accelerations(np.where(fit.used, residuals, np.nan)[counts])
        if (white := dynamics.find(WhiteAcceleration)) and white.is_gravity:
            rates += _as_doppler_rates(white, arc, rows, trajectory)
        altitude = altitudes_at(rows, trajectory)
        if len(fit.orbit_seconds):
            sigma = (sigmas := _orbit_sigmas(trajectory, fit)).mean(axis=0)
        if truth and not covariance_only:
            error = np.abs(errors := _orbit_errors(trajectory, truth)).mean(axis=0)
            if len(fit.orbit_seconds) and sigmas.all():
                there = CubicSpline(truth["seconds"], errors)(fit.orbit_seconds)
                normalized = np.sqrt(np.mean((there / sigmas) ** 2, axis=0))
        if not covariance_only:
            ends = fit.unlinked_ends
            tables["ends"] = {"states": ends if len(ends) else trajectory.states([0.0, arc.length])}
        if as_fitted.radar and len(fit.sightings_used):
            tables[SIGHTING] = sighting_table(
                as_fitted, fit, shared.landmarks, trajectory, covariance_only
            )
        if own := [each for each in kicks if each.arc == arc.number]:
            tables["kick"] = _kicks(own, fit, trajectory)
        if dynamics.find(Drag):
            tables["orbit"] = _orbits(arc, fit, dynamics, trajectory, truth, shared)
        if shared.correction_root is not None and not covariance_only:
            tables["sample"] = sample_table(
                arc, shared.values, shared.correction_root, trajectory, truth
            )

    kept = fit.used & (not failure)
    for each, at in arc.parts():
        tables[each.name] = {
            "arc": np.full(len(each.records), arc.number, np.int32),
            "tai": each.records.tags / NANO,
            "residual": residuals[at],
            "sigma": fit.sigma[at],
            "used": kept[at],
        }
    tables["count"] |= {"los_acceleration": rates, "altitude": altitude.astype(np.float32)}
    used, residuals, sizes = kept[counts], residuals[counts], (residuals / fit.sigma)[counts]
    if used.any() and not covariance_only:
        tables["allan"] = {"sums": allan_sums(arc.observations, used, sizes, options.noise)}
    tables["arc"] = {
        "number": [arc.number],
        "tdb": [dynamics.epoch.seconds],
        "failure": [failure],
        "used": [used.sum()],
        "rejected": [(~used).sum()],
        "residual_rms": [rms(residuals[used])],
        "normalized_rms": [rms(sizes[used])],
        "error": [error],
        "sigma": [sigma],
        "normalized_error": [normalized],
    }
    return tables


def _kicks(kicks: list[Kick], fit: ArcFit, trajectory: Trajectory) -> dict[str, Any]:
    """Those that are solved come first, and have the fit's values."""
    values = np.array([[each.seconds, *each.delta_v] for each in kicks])
    solved = fit.values.get(UNANNOUNCED.name, np.empty(0)).reshape(-1, 4)
    values[: len(solved)], start = solved, trajectory.epoch.seconds
    axes = to_rtn(trajectory.states(np.clip(values[:, 0], *trajectory.span)))
    sigmas = np.full((len(kicks), 3), np.nan)
    doubt = np.zeros(len(kicks))
    size = len(fit.covariance)
    for k in range(len(solved) * bool(size)):  # they are the last of the arc's parameters
        at = slice(size - 4 * (len(solved) - k) + 1, size - 4 * (len(solved) - k - 1))
        sigmas[k] = np.sqrt(np.diag(axes[k] @ fit.covariance[at, at] @ axes[k].T))
        doubt[k] = 3 * fit.sigmas[UNANNOUNCED.name][4 * k]
    return {
        "arc": [each.arc for each in kicks],
        "tdb": start + values[:, 0],
        "earliest": start + np.minimum([each.earliest for each in kicks], values[:, 0] - doubt),
        "latest": start + np.maximum([each.latest for each in kicks], values[:, 0] + doubt),
        "delta_v": np.vecdot(axes, values[:, None, 1:]),
        "sigma": sigmas,
        "share": [each.share for each in kicks],
        "solved": [each.is_solved for each in kicks],
    }


def _orbit_errors(trajectory: Trajectory, truth: ArcTruth) -> Array:
    true_states = truth["states"].reshape(-1, 6)
    offsets = (trajectory.states(truth["seconds"]) - true_states)[:, None, :3]
    return np.vecdot(to_rtn(true_states), offsets)


def _orbit_sigmas(trajectory: Trajectory, fit: ArcFit) -> Array:
    axes = to_rtn(trajectory.states(fit.orbit_seconds))
    variances = np.einsum("nij,njk,nik->ni", axes, fit.orbit_covariance[:, :3, :3], axes)
    return np.sqrt(variances)


def _density_variance(drag: Drag, points: Points, fit: ArcFit, shared: _Shared) -> Array:
    """From every estimated parameter of the drag, the arc's own and the shared."""

    def slopes(sizes: dict[str, int]) -> Array:
        blocks = (
            drag.density_partials(points, name)
            if name in drag.parameters
            else np.zeros((len(points), size))
            for name, size in sizes.items()
        )
        return np.hstack([np.zeros((len(points), 0)), *blocks])

    own = slopes({name: len(sigmas) for name, sigmas in fit.sigmas.items()})
    variance = np.sum(own @ fit.covariance * own, axis=1)
    if shared.covariance.size and fit.cross_covariance.size:
        common = slopes(shared.sizes)
        by_own, by_common = own @ fit.cross_covariance, common @ shared.covariance
        variance += np.vecdot(2 * by_own + by_common, common)
    return variance


def _periods(trajectory: Trajectory, edges: Array, gm: float) -> Array:
    """Of the osculating ellipse, in the mean over each revolution."""
    seconds = np.linspace(edges[:-1], edges[1:], 8, endpoint=False, axis=1)
    periods = [period_of(state, gm) for state in trajectory.states(seconds.ravel())]
    return np.reshape(periods, seconds.shape).mean(axis=1)


def _orbits(
    arc: Arc,
    fit: ArcFit,
    dynamics: Dynamics,
    trajectory: Trajectory,
    truth: ArcTruth | None,
    shared: _Shared,
) -> dict[str, Array]:
    drag, prior = dynamics.find(Drag), arc.dynamics.find(Drag)
    assert drag is not None and prior is not None
    edges = truth["edges"] if truth else orbit_edges(dynamics, arc.length)
    table = orbit_table(drag, trajectory, edges)
    seconds = table.pop("seconds")
    points, before = trajectory.points(seconds), drag_integrals(prior, trajectory, edges)
    period = period_of(dynamics.state, dynamics.gm)
    interval = drag.correction(Scale).interval(seconds)
    variance, learned = _density_variance(drag, points, fit, shared), np.zeros(len(seconds))
    if SCALE.name in fit.sigmas:
        learned = 1 - (fit.sigmas[SCALE.name] / arc.priors[SCALE.name].sigma)[interval] ** 2
    has_periapsis = (seconds > edges[:-1]) & (seconds < edges[1:])
    return table | {
        "arc": np.full(len(seconds), arc.number, np.int32),
        "interval": interval,
        "whole": np.diff(edges) > _WHOLE_ORBIT * period if period < np.inf else has_periapsis,
        "has_periapsis": has_periapsis,
        "period": _periods(trajectory, edges, dynamics.gm),
        "density_sigma": np.where(variance > 0, np.sqrt(np.abs(variance)), np.nan),
        "scale_resolution": learned,
        "prior_density": prior.density(points),
        "prior_drag_integral": before,
        "prior_delta_v": delta_vs(prior, trajectory, edges),
        **{f"true_{name}": truth[name] if truth else seconds * np.nan for name in PER_ORBIT},
    }
