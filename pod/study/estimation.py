"""One estimator on one set of data."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pod.assessment.dataset import assess
from pod.assessment.scoring import summarise
from pod.assessment.truth import Truth
from pod.dynamics.gravitation import HARMONICS
from pod.environment.spice import kernels_in_use
from pod.errors import PodError, warn_of
from pod.estimation.data import Data
from pod.estimation.executor import Executor
from pod.estimation.field.strength import strength_variables
from pod.estimation.initial import chained
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution
from pod.gravity.field import GravityField, term_indices
from pod.parallel.executors import runner
from pod.results.figures import IDEALISED
from pod.results.tables import table_of
from pod.scenario.estimators import EstimatorSetup
from pod.scenario.loading import ScenarioLike
from pod.study.reading import read_data
from pod.study.setup import Study
from pod.study.simulation import Simulation, simulated

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Estimate:
    """`summary` is the estimator's entry in summary.json, and `assessment` its arrays."""

    problem: Problem
    solution: Solution
    assessment: xr.Dataset
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Estimate by {self.summary['method']}: {self.solution!r}>"

    def table(self, dimension: str) -> "pd.DataFrame":
        """One dimension of the assessment, such as "count", "arc" or "parameter"."""
        return table_of(self.assessment, dimension)

    @property
    def field(self) -> GravityField:
        """The solved gravity terms, with their sigmas."""
        degree = self.summary["gravity"]["degree"] if self.summary["gravity"] else 0
        gravity = self.problem.arcs[0].dynamics.gravity.with_values(self.solution.values)
        return solved_field(gravity.field, self.solution, degree)


def solved_field(field: GravityField, solution: Solution, degree: int) -> GravityField:
    """The field, which has the solution's values, to that degree and with their sigmas."""
    field = field.truncated(degree)
    terms = term_indices(degree)
    sigmas = np.zeros_like(field.coefficients)
    sigmas[terms] = solution.sigmas.get(HARMONICS.name, np.empty(0))[: len(terms[0])]
    return replace(field, name=f"estimate from {field.name}", sigmas=sigmas)


def estimate(
    scenario: ScenarioLike,
    data: Simulation | Data | None = None,
    estimator: str | None = None,
    workers: int | None = 1,
) -> Estimate:
    """Fit with one of the scenario's estimators, the first by default. Nothing is written.

    Without `data`, the scenario's are simulated or read. A `Simulation` is also scored.
    """
    study = Study(scenario, named=estimator)
    setup = study.chosen(estimator)[0]
    with runner(workers) as executor:
        if data is None:
            data = simulated(study, executor) if study.truth else read_data(study)
        warn_of(study.doubts())
        if isinstance(data, Simulation):
            return estimated(setup, data.data, data.truth, executor)
        return estimated(setup, data, None, executor)


def estimated(
    setup: EstimatorSetup,
    data: Data,
    truth: Truth | None,
    executor: Executor,
    for_a_map: bool = False,
    keeps_equations: bool = False,
) -> Estimate:
    """What a manoeuvre or the higher terms would take from the residuals is a map's signal."""
    problem = chained(setup.problem(data, executor), executor)
    problem = replace(problem, options=replace(problem.options, keeps_equations=keeps_equations))
    if for_a_map:
        options = replace(problem.options, finds_manoeuvres=False)
        problem = replace(problem, options=options, higher=None, earlier=None)
    solution = setup.estimator.solve(problem, executor)
    if (
        not isinstance(solution, Solution)
        or len(solution.fits) != len(problem.arcs)
        or list(solution.values) != list(problem.start)
    ):
        raise PodError(
            f"{setup.method}: solve must return a Solution for all the problem's arcs and shared "
            "parameters, such as that of pod.fit_jointly."
        )
    problem = problem.as_learnt(solution.learnt)
    truth = truth and replace(truth, values=setup.true_values(truth.values, data.arcs[0].epoch))
    assessment = assess(problem, solution, truth, executor)
    field, degree = problem.arcs[0].dynamics.gravity.field, setup.terms.solved_degree
    assessment = assessment.assign(strength_variables(field, problem.priors, solution, degree))
    if leap_seconds := kernels_in_use().leap_seconds:
        assessment.attrs["leap_seconds"] = np.ravel(leap_seconds)
    if setup.is_idealised:
        assessment.attrs["comment"] = IDEALISED
    summary = {"method": setup.method, "idealised": setup.is_idealised} | summarise(
        problem, solution, assessment
    )
    summary["sums_checked"] = True  # each sum of normal equations, for its arcs and its counts
    return Estimate(problem, solution, assessment, summary)
