"""An assessment boiled down to the figures of summary.json."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array, rms
from pod.assessment.learnt import learnt_summary
from pod.assessment.linear_forms import linear_forms
from pod.assessment.overlaps import overlap
from pod.assessment.recovered_air import point_errors
from pod.assessment.summary_keys import (
    FIGURES,
    NOT_MEASURED,
    OWN_KEYS,
    Estimate,
    described,
    key_of,
    with_the_tide_checked,
)
from pod.assessment.tie_points import tie_point_summary
from pod.dynamics.drag import Drag
from pod.dynamics.gravitation import HARMONICS, MOMENT_OF_INERTIA
from pod.environment.frames import RTN
from pod.environment.rotation import Rotation
from pod.environment.time import Epoch, format_utc
from pod.estimation.priors import Priors, each_value
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution
from pod.estimation.ties.assembly import joints_of
from pod.gravity.field import degree_of
from pod.tracking.plug_ins import PlugInSet
from pod.tracking.ranging import RangeSet

_MOST_CORRELATIONS = 8
_KICK_TIMES = {"time": "tdb", "earliest": "earliest", "latest": "latest"}


def summarise(problem: Problem, solution: Solution, assessment: xr.Dataset) -> dict[str, Any]:
    """What is not known, or was not estimated, is None."""
    a = {str(name): variable.values for name, variable in assessment.data_vars.items()}
    used, fitted = a["count_used"], a["arc_failure"] == ""
    real = not problem.options.covariance_only
    failures = zip(a["arc_number"][~fitted].tolist(), a["arc_failure"][~fitted], strict=True)
    rotation = problem.arcs[0].dynamics.gravity.rotation
    sets = (each for arc in problem.arcs for each in arc.measurements)
    plug_ins = dict.fromkeys(each.name for each in sets if isinstance(each, PlugInSet))
    return {
        "converged": bool(solution.converged),
        "message": solution.message,
        "covariance_only": not real,
        "observations_used": int(used.sum()),
        "observations_rejected": int((~used).sum()),
        "residual_rms_m_s": _finite(rms(a["count_residual"][used])),
        "normalized_residual_rms": _finite(rms((a["count_residual"] / a["count_sigma"])[used])),
        **of_the_shared(problem.priors, rotation, solution, a, real),
        "range": _fit_of(a, RangeSet.name),
        "tie_points": tie_point_summary(a),
        "linked_joints": len(joints_of(problem, solution)),
        "observables": {name: _fit_of(a, name) for name in plug_ins},
        "orbit_error_m": _by_axis(a["arc_error"][fitted]),
        "orbit_sigma_m": _by_axis(a["arc_sigma"][fitted]),
        "orbit_normalized_error": _by_axis(a["arc_normalized_error"][fitted], rms),
        "overlap": overlap(a),
        "unannounced_manoeuvres": _kicks(a),
        "density_error": _density_error(a, problem) if real else None,
        "density_normalized_error": _normalized_density_error(a) if real else None,
        "atmosphere_error": point_errors(a),
        "learnt": learnt_summary(problem, solution.learnt),
        "arcs_fitted": int(fitted.sum()),
        "arcs_left_out": [{"arc": number, "reason": str(reason)} for number, reason in failures],
    }


def of_the_shared(
    priors: Priors, rotation: Rotation, solution: Solution, a: dict[str, Array], real: bool
) -> dict[str, Any]:
    """The figures of the global parameters. A covariance study is not `real`."""
    in_si, shown = _shared(priors, rotation, solution, a, real)
    return {
        **{key: _among(shown.get(key), FIGURES) for key in OWN_KEYS},
        "gravity": _gravity(a, real),
        "higher_gravity": _higher_gravity(a, real),
        "parameters": shown,
        "strongest_correlations": _strongest(priors, solution, a["parameter_name"]),
        "other_parameters": {key: each for key, each in in_si.items() if key not in OWN_KEYS},
    }


def solved_gravity(assessment: xr.Dataset) -> xr.Dataset:
    """The rows of the solved gravity terms, in their usual order."""
    rows = _is_solved_term(*(assessment[f"parameter_{k}"].values for k in ("name", "considered")))
    return assessment.drop_dims({"count", "arc", "orbit"} & set(assessment.dims)).isel(
        parameter=rows
    )


def whole_gravity(assessment: xr.Dataset) -> dict[str, Array]:
    """The columns of those terms, and then of any higher ones."""
    solved = solved_gravity(assessment)
    return {
        name: np.append(solved[f"parameter_{name}"], assessment.get(f"term_{name}", []))
        for name in FIGURES
    }


def _fit_of(a: dict[str, Array], name: str) -> dict[str, Any] | None:
    """Of one set of measurements. Its unit is in the key, if it is metres."""
    if f"{name}_used" not in a:
        return None
    used, residuals = a[f"{name}_used"], a[f"{name}_residual"]
    return {
        "used": int(used.sum()),
        "rejected": int((~used).sum()),
        "residual_rms" + "_m" * (name == RangeSet.name): _finite(rms(residuals[used])),
        "normalized_residual_rms": _finite(rms((residuals / a[f"{name}_sigma"])[used])),
    }


def _kicks(a: dict[str, Array]) -> list[dict[str, Any]]:
    def utc(tdb: float) -> str:
        return format_utc(np.array([Epoch(0).plus(tdb).tag]), 0)[0]

    return [
        {
            "arc": int(number),
            **{f"{key}_utc": utc(a[f"kick_{name}"][k]) for key, name in _KICK_TIMES.items()},
            "delta_v_m_s": dict(zip(RTN, a["kick_delta_v"][k].tolist(), strict=True)),
            "sigma_m_s": _by_axis(a["kick_sigma"][k : k + 1]),
            "solved": bool(a["kick_solved"][k]),
            "share_of_residuals": float(a["kick_share"][k]),
        }
        for k, number in enumerate(a.get("kick_arc", ()))
    ]


def _strongest(priors: Priors, solution: Solution, names: Array) -> list[dict[str, Any]]:
    """Of each shared parameter that is listed by itself, with any other."""
    if not solution.covariance.size:
        return []
    rows = np.flatnonzero(each_value(priors, lambda each: not each.numerous))
    sigmas = np.sqrt(np.diag(solution.covariance))
    found = solution.covariance[rows] / np.outer(sigmas[rows], sigmas)
    found[:, rows] = np.triu(found[:, rows], 1)
    order = np.unravel_index(
        np.argsort(-np.abs(found), axis=None)[:_MOST_CORRELATIONS], found.shape
    )
    return [
        {"between": [str(names[rows[i]]), str(names[j])], "correlation": float(found[i, j])}
        for i, j in zip(*order, strict=True)
        if found[i, j]
    ]


def _finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _among(estimate: Estimate | None, keys: tuple[str, ...]) -> Estimate | None:
    return estimate and {key: estimate[key] for key in keys}


def _shared(
    priors: Priors, rotation: Rotation, solution: Solution, a: dict[str, Array], real: bool
) -> tuple[dict[str, Estimate | None], dict[str, Estimate]]:
    """Each value that is not numerous: in SI (None if only considered), and as described."""
    in_si: dict[str, Estimate | None] = {}
    shown, first = {}, 0
    for name, prior in priors.items():
        size, parameter = len(prior.value), replace(prior.parameter, name=name)
        for index in () if parameter.numerous else range(size):
            suffix = parameter.suffix(index, size)
            key = key_of(name) + suffix
            figures = {each: _finite(a[f"parameter_{each}"][first + index]) for each in FIGURES}
            if not real or figures["sigma"] is None:
                figures["value"] = None
            in_si[key] = None if prior.consider[index] else figures
            if not prior.consider[index]:
                shown[key] = described(parameter, suffix, figures, prior.sigma[index])
        first += size
    shown = with_the_tide_checked(shown) | linear_forms(priors, rotation, solution, in_si)
    if shown.get(key := MOMENT_OF_INERTIA.name, {}).get("warning") == NOT_MEASURED and in_si[key]:
        in_si[key] = _among(shown[key], FIGURES)
    return in_si, {key: shown[key] for key in sorted(shown, key=lambda key: key not in OWN_KEYS)}


def _is_solved_term(names: Array, considered: Array) -> Array:
    return np.char.startswith(names.astype(str), f"{HARMONICS.name} ") & ~considered.astype(bool)


def _gravity(a: dict[str, Array], real: bool) -> dict[str, Any] | None:
    rows = _is_solved_term(a["parameter_name"], a["parameter_considered"])
    if not rows.any():
        return None
    errors = ((a["parameter_value"] - a["parameter_truth"]) / a["parameter_sigma"])[rows]
    return _of_terms(errors, degree_of(errors), real)


def _higher_gravity(a: dict[str, Array], real: bool) -> dict[str, Any] | None:
    if "term_value" not in a:
        return None
    errors = (a["term_value"] - a["term_truth"]) / a["term_sigma"]
    rows = _is_solved_term(a["parameter_name"], a["parameter_considered"])
    return _of_terms(errors, degree_of(np.append(rows[rows], errors)), real)


def _of_terms(errors: Array, degree: int, real: bool) -> dict[str, Any]:
    return {
        "degree": degree,
        "normalized_error_rms": _finite(rms(errors)) if real else None,
        "within_3_sigma": _finite(np.mean(np.abs(errors) < 3) + 0 * errors.sum()) if real else None,
    }


def _by_axis(values: Array, mean: Callable[[Array], float] = np.mean) -> dict[str, float] | None:
    if not len(values) or np.isnan(values).any():
        return None
    return {axis: float(mean(column)) for axis, column in zip(RTN, values.T, strict=True)}


def _normalized_density_error(a: dict[str, Array]) -> float | None:
    """At each periapsis where the density has a sigma and a truth."""
    if "orbit_whole" not in a:
        return None
    errors = (a["orbit_density"] - a["orbit_true_density"]) / a["orbit_density_sigma"]
    return _finite(rms(errors[a["orbit_has_periapsis"].astype(bool) & ~np.isnan(errors)]))


def _density_error(a: dict[str, Array], problem: Problem) -> dict[str, float | None] | None:
    if "orbit_whole" not in a:
        return None
    rows = a["orbit_whole"].astype(bool) & (a["orbit_true_drag_integral"] > 0)
    if not rows.any():
        return None
    prior, estimated = (
        float(np.mean(np.abs(a[name][rows] / a["orbit_true_drag_integral"][rows] - 1)))
        for name in ("orbit_prior_drag_integral", "orbit_drag_integral")
    )
    drag = problem.arcs[0].dynamics.find(Drag)
    solved = drag and {*problem.priors, *problem.arcs[0].priors} & set(drag.parameters)
    return {"prior": prior, "estimated": estimated if solved else None}
