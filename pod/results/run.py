"""A run folder, opened for reading."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w
import xarray as xr

from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS
from pod.environment.earth import Earth
from pod.errors import PodError, suggest, warn_of
from pod.estimation.solution import Solution
from pod.formats.text import read_text
from pod.results import netcdf, tables
from pod.results.figures import lookup
from pod.results.folder import FORMAT, read_json
from pod.scenario.document import read_document
from pod.scenario.inputs import Inputs
from pod.scenario.loading import Finished, Scenario, validated
from pod.scenario.migration import is_of_format_1
from pod.tracking.light_time import Link, Medium
from pod.tracking.observations import Observations

if TYPE_CHECKING:
    import pandas as pd

# Where a worker of pod 0.1.0 could be restarted in the middle of a sum: see CHANGELOG.md.
LOWEST_DEGREE_AT_RISK = 57


@dataclass(frozen=True, eq=False)
class Run:
    """`summary` is summary.json. Arrays are read when they are asked for."""

    path: Path
    summary: dict[str, Any]

    def __repr__(self) -> str:
        names = ", ".join(self.estimators)
        return f"<Run {str(self.path)!r}: {self.summary.get('scenario')}; {names}>"

    def chosen(self, estimator: str | None) -> str:
        """That estimator, or the only one."""
        if estimator is None and len(self.estimators) != 1:
            raise PodError(
                f"{self.path} has {', '.join(self.estimators) or 'no estimator'}. Name one."
            )
        return self._folder(estimator or self.estimators[0]).name

    @property
    def estimators(self) -> list[str]:
        return list(self.summary["estimators"])

    @property
    def converged(self) -> bool:
        return all(each["converged"] for each in self.summary["estimators"].values())

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def scenario_text(self) -> str:
        path = self.path / "scenario.toml"
        return (
            tomli_w.dumps(read_document(path).tree)
            if is_of_format_1(self.path)
            else read_text(path)
        )

    def scenario(self) -> Scenario:
        """As it was run, with the files that it read."""
        finished = Finished(self.path, frozenset(self.summary.get("data_sha256", {}).values()))
        return validated(read_document(self.path / "scenario.toml"), finished)

    def tracking(self) -> xr.Dataset:
        return netcdf.load(self.path / "tracking.nc")

    def budget(self) -> xr.Dataset | None:
        """The noise of each pass and maps of the two atmospheres, if the data are simulated."""
        path = self.path / "budget.nc"
        return netcdf.load(path) if path.exists() else None

    def assessment(self, estimator: str) -> xr.Dataset:
        """Residuals, densities, errors and the shared parameters."""
        return netcdf.load(self._folder(estimator) / "assessment.nc")

    def atmosphere(self, estimator: str) -> xr.Dataset | None:
        """The recovered atmosphere on a grid, if that estimator has one."""
        path = self._folder(estimator) / "atmosphere.nc"
        return netcdf.load(path) if path.exists() else None

    def solution(self, estimator: str) -> Solution:
        """Every estimated value, and the covariances."""
        solution = netcdf.solution_from(netcdf.load(self._folder(estimator) / "solution.nc"))
        path = self._folder(estimator) / "covariance.nc"
        return (
            replace(solution, covariance=netcdf.mapped_covariance(path))
            if path.exists()
            else solution
        )

    def table(self, estimator: str, dimension: str) -> "pd.DataFrame":
        """One dimension of the assessment, such as "arc", "orbit" or "parameter"."""
        return tables.table_of(self.assessment(estimator), dimension)

    def residuals(self, estimator: str) -> "pd.DataFrame":
        """A row for each count. The elevation is that of the centre of Venus at the receiver."""
        tracking, inputs = self.tracking(), Inputs(self.scenario())
        stations = [inputs.station(str(name)) for name in tracking["station_name"].values]
        middles = Observations.two_way(
            stations, tracking["tags"].values, 0.0, tracking["receiver"].values
        )
        link = Link(middles, Medium(Earth()))
        return tables.residual_table(
            tracking, self.assessment(estimator), link.geometry.elevation[link.last]
        )

    def covariance(self, estimator: str) -> Array:
        """Of the shared parameters, in the assessment's order."""
        return netcdf.load_covariance(self._folder(estimator) / "covariance.nc")

    def labelled_covariance(self, estimator: str) -> xr.DataArray:
        """The same, in SI, with each row and column under its parameter's name."""
        return tables.labelled(
            self.covariance(estimator), self.assessment(estimator)["parameter_name"].values
        )

    def correlations(self, estimator: str) -> xr.DataArray:
        covariance = self.labelled_covariance(estimator)
        sigmas = np.sqrt(np.diag(covariance.values))
        return covariance / np.outer(sigmas, sigmas)

    def doubts(self) -> list[str]:
        """Warnings of results that may lack some of their arcs."""
        return [
            f"{self.path}: {name} was run by pod {self.summary.get('pod_version')}, which from "
            f"degree {LOWEST_DEGREE_AT_RISK} up could lose arcs from the normal equations if it "
            "had more than one worker. Its sums were not checked, so its values and sigmas may be "
            "wrong. Repeat the run."
            for name, entry in self.summary["estimators"].items()
            if not entry.get("sums_checked") and self._degree(name) >= LOWEST_DEGREE_AT_RISK
        ]

    def _degree(self, estimator: str) -> int:
        """Of the normal equations, which hold the considered terms as well as the solved ones."""
        solved = lookup(self.summary["estimators"][estimator], "gravity.degree") or 0
        path = self._folder(estimator) / "solution.nc"
        if not (solved and path.exists()):
            return solved
        return max(solved, math.isqrt(netcdf.length_of(path, f"shared_{HARMONICS.name}") + 4) - 1)

    def _folder(self, estimator: str) -> Path:
        if (
            estimator not in self.estimators
            or Path(estimator).name != estimator
            or estimator == ".."
        ):
            raise PodError(
                f'{self.path} has no estimator "{estimator}". {suggest(estimator, self.estimators)}'
            )
        return self.path / "estimators" / estimator


def open_run(path: str | Path) -> Run:
    """Open a folder that `pod run` wrote."""
    file = Path(path) / "summary.json"
    if not file.is_file():
        raise PodError(f"{path} has no summary.json. Give the folder of a finished pod run.")
    summary = read_json(file)
    if summary.get("format") != FORMAT:
        raise PodError(
            f"{file} is of format {summary.get('format')}, and this pod reads {FORMAT}. "
            "Upgrade pod."
        )
    estimators = summary.get("estimators")
    if not isinstance(estimators, dict) or not all(
        isinstance(e, dict) and "converged" in e for e in estimators.values()
    ):
        raise PodError(f"{file} is damaged: it does not list estimators. Run the scenario again.")
    run = Run(Path(path), summary)
    warn_of(run.doubts())
    return run
