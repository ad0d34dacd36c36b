"""The batch-sequential filter (Gargiulo et al. 2024, section 2.2.2)."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pod.estimation.executor import Executor
from pod.estimation.initial import fit_locally
from pod.estimation.methods.least_squares import LeastSquares, Parameters
from pod.estimation.priors import Prior, Priors
from pod.estimation.problem import Problem
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.solve import fit_jointly


@dataclass(frozen=True)
class BatchSequential(LeastSquares):
    """The `carried` parameters go from batch to batch, ahead of the global inversion.

    An estimate is the next step's starting point. Only a carried one is also the centre of
    its prior, and only from one batch to the next, so that no count is weighed twice.
    """

    arcs_per_batch: int = 20
    inflation: float = 10.0
    reset_every: int = 5
    reset_sigma: float = 10.0

    drag: ClassVar[Parameters] = {
        "drag_scale": {"per": "day", "sigma": 0.5},
        "drag_rate": {"sigma": "0.5 1/d"},
    }

    @classmethod
    def also_solves(cls, given: Parameters, model: Collection[str]) -> Parameters:
        has_one = "band_factors" in given or given.get("density_correction", False) is not False
        bands = {"band_factors": {"edges": ["320 km", "420 km"], "sigma": 10.0}}
        return bands if "air" in model and not has_one else {}

    def faults(self, solved: Collection[str]) -> Iterator[tuple[str, str]]:
        if not {"band_factors", "density_correction"} & set(solved):
            cause = "this method estimates band_factors or a density_correction."
            yield "method", f"{cause} Give it an atmosphere, and one of those."

    def solve(self, problem: Problem, executor: Executor) -> Solution:
        carried: Priors = {
            k: v for k, v in problem.priors.items() if v.parameter.carried and not v.consider.any()
        }
        fits: tuple[ArcFit, ...] = ()
        for index, first in enumerate(range(0, len(problem.arcs), self.arcs_per_batch), start=1):
            arcs = problem.arcs[first : first + self.arcs_per_batch]
            # The gravity field is still the a priori one, so the residuals set the weights.
            batch = replace(problem, arcs=arcs, priors=dict(carried)).roughly()
            single = fit_locally(batch, executor, name=f"batch {index} arcs")
            joint = fit_jointly(batch, executor, single, name=f"batch {index}")
            carried = self._next_priors(carried, joint, index)
            fits += joint.fits if joint.converged else single.fits

        start = Solution(problem.start | {k: v.value for k, v in carried.items()}, fits)
        refitted = fit_locally(problem.roughly(), executor, start, name="refit")
        return fit_jointly(problem, executor, refitted)

    def _next_priors(self, priors: Priors, joint: Solution, batches_done: int) -> Priors:
        if not joint.converged:
            return priors
        following = {}
        for name, prior in priors.items():
            sigma, value = self.inflation * joint.sigmas[name], joint.values[name]
            if batches_done % self.reset_every == 0:
                sigma = np.full_like(sigma, self.reset_sigma)
            if prior.parameter.numerous:  # a batch sees too few of its values to loosen the rest
                sigma = prior.sigma
            following[name] = replace(Prior.of(value, sigma), parameter=prior.parameter)
        return following
