"""Several finished runs into one solution, in a folder like a run's."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array
from pod.assessment.scoring import of_the_shared
from pod.assessment.shared import shared_tables
from pod.dynamics.gravitation import GM, HARMONICS, HIGHER, TURNING
from pod.errors import PodError, warn_of
from pod.estimation.field.strength import strength_variables
from pod.estimation.joining.combination import Combination, Part, combined, is_far_from
from pod.estimation.joining.origin import OF_DEGREE, Origin
from pod.formats import equations
from pod.formats.icgem import write_icgem
from pod.gravity.field import degree_of
from pod.results import netcdf
from pod.results.comparison import RunLike
from pod.results.figures import IDEALISED
from pod.results.folder import FORMAT, Folder, manifest, write_json
from pod.results.run import Run, open_run
from pod.study import limits
from pod.study.estimation import solved_field
from pod.version import __version__

_ADDED = "observations_used", "observations_rejected", "arcs_fitted"
_SIGMAS_ONLY = (
    "The runs are not all fits of one Venus, real or simulated. So the result has only sigmas."
)


def combine(
    runs: Sequence[RunLike], out: str | Path, estimator: str | None = None, overwrite: bool = False
) -> Run:
    """Add the runs' normal equations, apply each prior once, and solve.

    What belongs to Venus is shared. A run that has several estimators needs one named.
    """
    from pod.report.combination import write_combination_report  # slow to import

    given = [runs] if isinstance(runs, Run | str | Path) else list(runs)
    if len(opened := [e if isinstance(e, Run) else open_run(e) for e in given]) < 2:
        raise PodError("there is nothing to combine. Name two runs or more.")
    names = [_chosen(run, estimator) for run in opened]
    homes = [run.path / "estimators" / name for run, name in zip(opened, names, strict=True)]
    parts = [
        equations.read(equations.kept_in(home), str(run.path))
        for home, run in zip(homes, opened, strict=True)
    ]
    origins, name = [origin for _, origin in parts], estimator or names[0]
    has_values = all(each.agrees_with(origins[0]) for each in origins)
    for one, other in itertools.combinations(origins, 2):
        for conflict in one.conflicts(other, has_values):
            raise PodError(conflict)
    limits.require_room_to_combine(parts)
    entries = [run.summary["estimators"][own] for run, own in zip(opened, names, strict=True)]
    sources = [home / "summary.json" for home in homes]
    folder = Folder(out, manifest("combine", [name, entries], 0, {}, sources), overwrite, [name])

    found = combined(parts, has_values)
    assessment = _assessed(found, origins if has_values else [])
    entry = _entry(found, assessment, entries, has_values)
    notices = list(_notices(parts, found, has_values))
    result = Run(folder.path, _summary(opened, names, notices) | {"estimators": {name: entry}})
    with folder.claimed():
        _write(folder.path / "estimators" / name, found, assessment, entry)
        write_json(folder.path / "summary.json", result.summary)
        write_combination_report(result)
    warn_of(notices)
    return result


def _chosen(run: Run, estimator: str | None) -> str:
    if "combined" in run.summary:
        raise PodError(f"{run.path} is a combination itself. Name its runs instead.")
    return run.chosen(estimator)


def _assessed(found: Combination, origins: Sequence[Origin]) -> xr.Dataset:
    """With the truths of those origins."""
    truth, gravity = dict[str, Array](), found.gravity
    for origin, names in zip(origins, found.names, strict=False):
        is_referred = origin.rotation.epoch == gravity.rotation.epoch
        for name, values in origin.truth.items():
            key = names.get(name, name)
            if len(values) > len(truth.get(key, ())) and (is_referred or name not in TURNING):
                truth[key] = values
    count = len(found.solution.values.get(HARMONICS.name, ()))
    truth |= {HIGHER.name: truth[HARMONICS.name][count:]} if HARMONICS.name in truth else {}
    tables = shared_tables(found.priors, found.higher, found.solution, truth or None)
    variables = {
        f"{k}_{name}": (k, values) for k, table in tables.items() for name, values in table.items()
    }
    strength = strength_variables(
        gravity.field, found.priors, found.solution, degree_of(np.empty(count))
    )
    return xr.Dataset(variables).assign(strength)


def _entry(
    found: Combination, assessment: xr.Dataset, entries: Sequence[dict[str, Any]], has_values: bool
) -> dict[str, Any]:
    """It has a run's keys. What belongs to the arcs stays in the runs, and is None here."""
    arrays = {str(name): each.values for name, each in assessment.data_vars.items()}
    return {
        **{
            key: type(each)() if isinstance(each, list) else None
            for key, each in entries[0].items()
        },
        "method": "combination",
        "idealised": any(each["idealised"] for each in entries),
        "converged": True,
        "message": "",
        "covariance_only": not has_values,
        "observables": {},
        "sums_checked": True,
        **{key: sum(each[key] for each in entries) for key in _ADDED},
        **of_the_shared(found.priors, found.gravity.rotation, found.solution, arrays, has_values),
    }


def _notices(parts: Sequence[Part], found: Combination, has_values: bool) -> Iterator[str]:
    origins = [origin for _, origin in parts]
    if not has_values and any(each.has_values for each in origins):
        yield _SIGMAS_ONLY
    for part in (each for each in parts if has_values and is_far_from(each, found)):
        yield (
            f"{part[1].title} alone measures the rotation so poorly that its equations do not hold "
            "at the combined solution. Do not quote these sigmas. Run it again with priors on the "
            "rotation, or with the other run as its prior_run."
        )
    for each in origins:
        known = [name for other in origins for name in each.takes_as_known(other)]
        degrees = [name for name in known if name.startswith(OF_DEGREE)]
        known = [
            *dict.fromkeys(k for k in known if k not in degrees),
            *(f"{k} and above" for k in degrees[:1]),
        ]
        if known:
            yield (
                f"{each.title} does not solve {', '.join(known)}, and another run does. Its "
                "equations take those as known, so the sigmas leave out what their errors do to it."
            )


def _summary(runs: Sequence[Run], estimators: Sequence[str], notices: list[str]) -> dict[str, Any]:
    every = [run.summary for run in runs]

    def joined(key: str, between: str) -> str:
        return between.join(dict.fromkeys(each[key] for each in every if each[key]))

    return {
        "format": FORMAT,
        "scenario": joined("scenario", " and "),
        "description": f"The normal equations of {len(runs)} runs, combined",
        "pod_version": __version__,
        "seed": None,
        "data_sha256": {k: v for each in every for k, v in each["data_sha256"].items()},
        "gravity_field": joined("gravity_field", " and "),
        "gravity_degree": max(each["gravity_degree"] for each in every),
        "gravity_field_is_stand_in": any(each["gravity_field_is_stand_in"] for each in every),
        "notices": [*dict.fromkeys(k for each in every for k in each["notices"]), *notices],
        "simulated": any(each["simulated"] for each in every),
        "tracking_origin": joined("tracking_origin", " "),
        "assumptions": list(dict.fromkeys(k for each in every for k in each["assumptions"])),
        **{k: sum(each[k] for each in every) for k in ("arcs", "arcs_with_data", "observations")},
        "records_not_used": {},
        "combined": [
            {
                "run": str(run.path),
                "estimator": name,
                **{k: run.summary[k] for k in ("scenario", "simulated", "observations")},
            }
            for run, name in zip(runs, estimators, strict=True)
        ],
    }


def _write(home: Path, found: Combination, assessment: xr.Dataset, entry: dict[str, Any]) -> None:
    solution, remark = found.solution, IDEALISED * entry["idealised"]
    netcdf.save(
        home / "assessment.nc", assessment.assign_attrs({"comment": remark} if remark else {})
    )
    netcdf.save(home / "solution.nc", netcdf.solution_to_dataset(solution))
    names = assessment["parameter_name"].values.tolist()
    netcdf.save_covariance(home / "covariance.nc", solution.covariance, names, remark)
    if entry["gravity"] and not entry["covariance_only"]:
        degree = degree_of(terms := solution.values[HARMONICS.name])
        gm = float(solution.values.get(GM.name, [found.gravity.field.gm])[0])
        field = replace(found.gravity.field.padded(degree).with_terms(terms), gm=gm)
        field = replace(
            solved_field(field, solution, entry["gravity"]["degree"]), name="combination"
        )
        write_icgem(home / "gravity.gfc", field, f"Combined by pod {__version__}. {remark}".strip())
    write_json(home / "summary.json", entry)
