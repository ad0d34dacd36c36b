"""A fit as a run folder has it, checked against the files and the model of today."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pod.arrays import Array, rms
from pod.assessment.dataset import altitudes_at
from pod.cache import checksum
from pod.dynamics.model import STATE, Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.errors import PodError
from pod.estimation.data import Data
from pod.estimation.executor import Executor
from pod.estimation.initial import chained
from pod.estimation.problem import Arc, Problem
from pod.estimation.solution import ArcFit, Solution
from pod.results import netcdf
from pod.results.run import Run
from pod.scenario.migration import is_of_format_1
from pod.study.selection import selected
from pod.study.setup import Study

_SAME_FIT = 0.1  # sigmas, RMS, by which the residuals may differ from the run's own
_SAME_ALTITUDE = 1e-3  # metres

Flown = tuple[Arc, ArcFit, Dynamics, Trajectory]


class StoredFit:
    def __init__(self, run: Run, estimator: str) -> None:
        self.run, self.estimator = run, estimator
        for path in (run.path / "scenario.toml", run.path / "tracking.nc"):
            if not path.is_file():
                raise PodError(
                    f"{path} is missing, and the orbit cannot be flown again without it."
                )
        self._solution, self._is_old = run.solution(estimator), is_of_format_1(run.path)
        self.study = Study(run.scenario(), named=estimator)
        self._check_files()

    @property
    def fingerprint(self) -> str:
        return checksum(self.run.path / "estimators" / self.estimator / "solution.nc")

    def _check_files(self) -> None:
        then, now = self.run.summary["data_sha256"], self.study.inputs.checksums()
        for name in (each for each in then.keys() & now.keys() if then[each] not in now.values()):
            raise PodError(
                f"{self.run.path}: {name} has changed since the run. Put the old one back."
            )
        if (field := (self.study.truth or self.study.model).field).is_stand_in != self.run.summary[
            "gravity_field_is_stand_in"
        ]:
            raise PodError(
                f"{self.run.path}: the run had the field {self.run.summary['gravity_field']}, "
                f"but pod now finds {field.name}. Set POD_DATA_DIR as it was."
            )

    @functools.cached_property
    def problem(self) -> Problem:
        data = netcdf.data_from(self.run.tracking(), self.study.inputs.station)
        data = data if self.study.truth else self._as_read(data)
        problem = self.study.chosen(self.estimator)[0].problem(data)
        return problem if STATE.name in problem.arcs[0].priors else chained(problem, Executor())

    @functools.cached_property
    def solution(self) -> Solution:
        """pod 0.2 had an arc's counts and ranges in one order of time."""
        fits = []
        for arc, fit in zip(self.problem.arcs, self._solution.fits, strict=False):
            tags = np.concatenate([each.records.tags for each in arc.measurements])
            if self._is_old and len(tags) == len(fit.used):
                places = np.argsort(np.argsort(tags, kind="stable"))
                fits.append(replace(fit, sigma=fit.sigma[places], used=fit.used[places]))
        return self._solution.with_fits(fits)

    def _as_read(self, data: Data) -> Data:
        """The very counts that the run chose, with the ramps of their files."""
        read = selected(self.study)[0]
        places = {each: k for k, each in enumerate(data.arcs[0].observations.stations)}
        ramps = {
            (places[read.stations[k]], band): table
            for (k, band), table in read.ramps.items()
            if read.stations[k] in places
        }
        arcs = (
            replace(
                arc,
                observations=replace(arc.observations, ramps=ramps),
                others={name: replace(each, ramps=ramps) for name, each in arc.others.items()},
                follows=k > 0 and not self.study.orbit.ephemeris,
            )
            for k, arc in enumerate(data.arcs)
        )
        return replace(data, arcs=tuple(arcs))

    def flown(self) -> Iterator[Flown]:
        """Each arc is checked to leave the residuals that the run has stored.

        pod 0.2 read some cards and ramps otherwise, so its arcs need only have the same altitudes.
        """
        stored = self.run.assessment(self.estimator)
        arcs = {arc.number: arc for arc in self.problem.arcs}
        numbers, residuals, sigmas, used, altitudes = (
            stored[f"count_{k}"].values for k in ("arc", "residual", "sigma", "used", "altitude")
        )
        for fit in (each for each in self.solution.fits if not each.failure):
            own, arc = numbers == fit.number, arcs.get(fit.number)
            if arc is None or own.sum() != len(arc.observations):
                raise self._not_the_same(fit, "has other counts than it had")
            as_fitted = arc.with_values(self.solution.values | fit.values)
            trajectory = propagate(as_fitted.dynamics, *arc.span(), arc.length)
            rows = as_fitted.measurements[0].rows(trajectory)
            apart = rms(((rows.residuals - residuals[own]) / sigmas[own])[used[own]])
            if not apart <= _SAME_FIT and not (
                self._is_old and _are_the_same(altitudes_at(rows, trajectory), altitudes[own])
            ):
                raise self._not_the_same(fit, f"misses its stored residuals by {apart:.2g}σ")
            yield arc, fit, as_fitted.dynamics, trajectory

    def _not_the_same(self, fit: ArcFit, how: str) -> PodError:
        return PodError(
            f"{self.run.path}: flown again, arc {fit.number} {how}. The scenario, a data file or "
            "pod's model has changed since the run. Repeat the run."
        )


def _are_the_same(altitudes: Array, stored: Array) -> bool:
    """Those are rounded to single precision."""
    return bool((np.abs(altitudes - stored) <= np.spacing(stored) / 2 + _SAME_ALTITUDE).all())
