"""An assessment boiled down to the figures of summary.json."""

from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array
from pod.dynamics.drag import Drag
from pod.environment.frames import RTN
from pod.estimation.editing import rms
from pod.estimation.problem import Problem, Solution
from pod.gravity.field import degree_of


def summarise(problem: Problem, solution: Solution, assessment: xr.Dataset) -> dict[str, Any]:
    """What is not known, or was not estimated, is None."""
    a = {str(name): variable.values for name, variable in assessment.data_vars.items()}
    used, fitted = a["count_used"], a["arc_failure"] == ""
    real = not problem.options.covariance_only
    failures = zip(a["arc_number"][~fitted].tolist(), a["arc_failure"][~fitted], strict=True)
    return {
        "converged": bool(solution.converged),
        "message": solution.message,
        "covariance_only": not real,
        "observations_used": int(used.sum()),
        "observations_rejected": int((~used).sum()),
        "residual_rms_m_s": _finite(rms(a["count_residual"][used])),
        "normalized_residual_rms": _finite(rms((a["count_residual"] / a["count_sigma"])[used])),
        "k2": _parameter(a, "k2", real),
        "phase_lag_deg": _parameter(a, "phase_lag", real, np.degrees(1.0)),
        "gravity": _gravity(a, real),
        "orbit_error_m": _by_axis(a["arc_error"][fitted]),
        "orbit_sigma_m": _by_axis(a["arc_sigma"][fitted]),
        "density_error": _density_error(a, problem) if real else None,
        "other_parameters": {
            str(name): _parameter(a, name, real)
            for name in a["parameter_name"]
            if name not in ("k2", "phase_lag") and not name.startswith("gravity ")
        },
        "arcs_fitted": int(fitted.sum()),
        "arcs_left_out": [{"arc": number, "reason": str(reason)} for number, reason in failures],
    }


def solved_gravity(assessment: xr.Dataset) -> xr.Dataset:
    """The rows of the solved gravity terms, in their usual order."""
    names = assessment["parameter_name"].values.astype(str)
    rows = np.char.startswith(names, "gravity ") & ~assessment["parameter_considered"].values
    return assessment.drop_dims({"count", "arc", "orbit"} & set(assessment.dims)).isel(
        parameter=rows
    )


def _finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _parameter(
    a: dict[str, Array], name: str, real: bool, unit: float = 1.0
) -> dict[str, Any] | None:
    rows = np.flatnonzero(
        (a["parameter_name"].astype(str) == name) & ~a["parameter_considered"].astype(bool)
    )
    if not len(rows):
        return None
    figures = {
        key: _finite(unit * a[f"parameter_{key}"][rows[0]])
        for key in ("value", "sigma", "truth", "prior")
    }
    return figures if real and figures["sigma"] is not None else figures | {"value": None}


def _gravity(a: dict[str, Array], real: bool) -> dict[str, Any] | None:
    rows = np.char.startswith(a["parameter_name"].astype(str), "gravity ") & ~a[
        "parameter_considered"
    ].astype(bool)
    if not rows.any():
        return None
    errors = ((a["parameter_value"] - a["parameter_truth"]) / a["parameter_sigma"])[rows]
    return {
        "degree": degree_of(errors),
        "normalized_error_rms": _finite(rms(errors)) if real else None,
        "within_3_sigma": _finite(np.mean(np.abs(errors) < 3) + 0 * errors.sum()) if real else None,
    }


def _by_axis(values: Array) -> dict[str, float] | None:
    if not len(values) or np.isnan(values).any():
        return None
    return dict(zip(RTN, values.mean(axis=0).tolist(), strict=True))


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
    solved = {*problem.priors, *problem.arcs[0].priors} & set(Drag.parameters)
    return {"prior": prior, "estimated": estimated if solved else None}
