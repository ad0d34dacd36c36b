"""The orbit that a stored run has fitted, flown again from its solution and written to a file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.cache import checksum
from pod.environment.time import format_utc
from pod.errors import PodError, warn_of
from pod.formats.oem import Piece, write_oem
from pod.formats.spk import write_spk
from pod.formats.table import write_table, write_table_in_parts
from pod.formats.writing import require_apart
from pod.results.figures import IDEALISED
from pod.results.folder import MANIFEST, json_if_sound, written_in
from pod.results.run import Run, open_run
from pod.study.orbit_files import pieces, regular_times, state_columns, stretch
from pod.study.propagation import check_output
from pod.study.stored_fit import Flown, StoredFit


def export(
    run: Run | str | Path,
    estimator: str | None = None,
    orbit: str | Path | None = None,
    residuals: str | Path | None = None,
    step: Any = "1 min",
) -> None:
    """Write a run's fitted `orbit` as .bsp, .oem or .csv, and its `residuals` as a CSV.

    `step` is between the states of an OEM or a CSV. A run of several estimators needs one named.
    """
    warn_of(
        exported(run if isinstance(run, Run) else open_run(run), estimator, orbit, residuals, step)
    )


def exported(
    run: Run,
    estimator: str | None,
    orbit: str | Path | None,
    residuals: str | Path | None,
    step: Any,
) -> list[str]:
    """Returns what the user must be warned of."""
    if orbit is None and residuals is None:
        raise PodError(
            "there is nothing to export. Name a file for the orbit or for the residuals."
        )
    if (
        orbit is not None
        and residuals is not None
        and Path(orbit).resolve() == Path(residuals).resolve()
    ):
        raise PodError(f"{orbit} cannot hold both the orbit and the residuals. Name two files.")
    name = run.chosen(estimator)
    entry = run.summary["estimators"][name]
    if entry["covariance_only"]:
        raise PodError(f"{run.path}: {name} is a covariance study, which fits nothing.")
    _require_free([Path(each) for each in (orbit, residuals) if each is not None], run)
    if orbit is not None:
        check_output(Path(orbit), stm=False)
        if not entry["converged"]:
            raise PodError(f"{run.path}: {name} did not converge, so it has no fitted orbit.")
        _write_orbit(StoredFit(run, name), Path(orbit), step)
    if residuals is not None:
        table = run.residuals(name)
        table["time_utc"] = format_utc(run.tracking()["tags"].values)
        write_table(Path(residuals), {key: _plain(table[key].to_numpy()) for key in table})
    lost = [
        f"arc {each['arc']} was left out of the fit, so it has no orbit."
        for each in entry["arcs_left_out"]
    ]
    return lost + [f"{name} did not converge."] * (not entry["converged"])


def _require_free(outputs: list[Path], run: Run) -> None:
    """The run's inputs are known by their content too, in case they have moved."""
    inputs = json_if_sound(run.path / MANIFEST).get("inputs", {})
    known = {*inputs.values(), *run.summary["data_sha256"].values()}
    moved = [each for each in outputs if each.is_file() and checksum(each) in known]
    require_apart(outputs, [*map(Path, inputs), *moved, *written_in(run.path)])


def _plain(column: Any) -> Any:
    return column.astype(int) if column.dtype == bool else column


def _write_orbit(fit: StoredFit, path: Path, step: Any) -> None:
    craft, summary = fit.study.settings.spacecraft, fit.run.summary
    seconds = regular_times(fit.study.orbit.arcs.length, step)
    origin = "simulated tracking" if summary["simulated"] else "a tracking file"
    comment = (
        f"Fitted by pod to {origin}."
        + " Stand-in gravity field." * summary["gravity_field_is_stand_in"]
        + f" {IDEALISED}" * summary["estimators"][fit.estimator].get("idealised", False)
    )
    if path.suffix.lower() == ".csv":
        parts = (
            state_columns(t, seconds) | {"arc": np.full(len(seconds), arc.number)}
            for arc, _, _, t in fit.flown()
        )
        write_table_in_parts(path, parts)
    elif path.suffix.lower() == ".oem":
        every = (piece for flown in fit.flown() for piece in _with_covariance(flown, seconds))
        write_oem(path, craft.name, every, f"{comment} The covariance is formal.")
    else:
        write_spk(
            path,
            craft.naif_id,
            (stretch(d, t, seconds) for _, _, d, t in fit.flown()),
            comment,
        )


def _with_covariance(flown: Flown, seconds: Array) -> Iterator[Piece]:
    _, fit, dynamics, trajectory = flown
    left = dict(zip(fit.orbit_seconds.tolist(), fit.orbit_covariance, strict=True))
    for piece in pieces(dynamics, trajectory, seconds):
        yield replace(
            piece, covariances={t: left.pop(t) for t in list(left) if t <= piece.seconds[-1]}
        )
