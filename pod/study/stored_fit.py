"""A fit as a run folder has it, checked against the files and the model of today."""

import functools
from collections.abc import Iterator

from pod.dynamics.model import STATE, Dynamics
from pod.dynamics.propagator import propagate
from pod.dynamics.trajectory import Trajectory
from pod.errors import PodError
from pod.estimation.editing import rms
from pod.estimation.local import chained
from pod.estimation.problem import Arc, ArcFit, Executor, Problem, fitted
from pod.results import netcdf
from pod.results.run import Run
from pod.scenario.loading import load_scenario
from pod.study.reading import read_data
from pod.study.setup import Study

_SAME_FIT = 0.1  # sigmas, RMS, by which the residuals may differ from the run's own

Flown = tuple[Arc, ArcFit, Dynamics, Trajectory]


class StoredFit:
    def __init__(self, run: Run, estimator: str) -> None:
        self.run, self.estimator = run, estimator
        for path in (run.path / "scenario.toml", run.path / "tracking.nc"):
            if not path.is_file():
                raise PodError(
                    f"{path} is missing, and the orbit cannot be flown again without it."
                )
        self.solution = run.solution(estimator)
        self.study = Study(load_scenario(run.path / "scenario.toml"), named=estimator)
        self._check_files()

    def _check_files(self) -> None:
        then, now = self.run.summary["data_sha256"], self.study.inputs.checksums()
        for name in (each for each in then.keys() & now.keys() if then[each] != now[each]):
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
        study = self.study
        if study.truth:
            data = netcdf.simulated_data_from(self.run.tracking(), study.inputs.schedule.stations)
        else:
            data = read_data(study)
        problem = study.chosen(self.estimator)[0].problem(data)
        return problem if STATE.name in problem.arcs[0].priors else chained(problem, Executor())

    def flown(self) -> Iterator[Flown]:
        """Each arc is checked to leave the residuals that the run has stored."""
        stored, arcs = (
            self.run.assessment(self.estimator),
            {arc.number: arc for arc in self.problem.arcs},
        )
        numbers, residuals, sigmas, used = (
            stored[f"count_{k}"].values for k in ("arc", "residual", "sigma", "used")
        )
        for fit in (each for each in self.solution.fits if not each.failure):
            rows, arc = numbers == fit.number, arcs.get(fit.number)
            if arc is None or rows.sum() != (~arc.observations.is_range).sum():
                raise self._not_the_same(fit, "has other counts than it had")
            dynamics, link = fitted(arc, fit, self.solution.values), arc.observable()
            trajectory = propagate(dynamics, *link.span(dynamics.epoch), arc.length)
            again = link.rows(trajectory).residuals[~arc.observations.is_range]
            if (apart := rms(((again - residuals[rows]) / sigmas[rows])[used[rows]])) > _SAME_FIT:
                raise self._not_the_same(fit, f"misses its stored residuals by {apart:.2g}σ")
            yield arc, fit, dynamics, trajectory

    def _not_the_same(self, fit: ArcFit, how: str) -> PodError:
        return PodError(
            f"{self.run.path}: flown again, arc {fit.number} {how}. The scenario, a data file or "
            "pod's model has changed since the run. Repeat the run."
        )
