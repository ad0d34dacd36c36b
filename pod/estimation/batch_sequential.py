"""The batch-sequential filter (Gargiulo et al. 2024, section 2.2.2)."""

from dataclasses import dataclass, replace

import numpy as np

from pod.estimation.joint import fit_jointly
from pod.estimation.local import fit_locally
from pod.estimation.priors import Prior, Priors
from pod.estimation.problem import ArcFit, Executor, Problem, Solution


@dataclass(frozen=True)
class BatchSequential:
    """The `carried` parameters go from batch to batch, ahead of the global inversion.

    An estimate is the next step's starting point. Only a carried one is also the centre of
    its prior, and only from one batch to the next, so that no count is weighed twice.
    """

    arcs_per_batch: int = 20
    inflation: float = 10.0
    reset_every: int = 5
    reset_sigma: float = 10.0

    def solve(self, problem: Problem, executor: Executor) -> Solution:
        carried: Priors = {
            k: v for k, v in problem.priors.items() if v.parameter.carried and not v.consider.any()
        }
        fits: tuple[ArcFit, ...] = ()
        for index, first in enumerate(range(0, len(problem.arcs), self.arcs_per_batch), start=1):
            arcs = problem.arcs[first : first + self.arcs_per_batch]
            # The gravity field is still the a priori one, so the residuals set the weights.
            batch = Problem(arcs, dict(carried), problem.options).roughly()
            single = fit_locally(batch, executor, name=f"batch {index} arcs")
            joint = fit_jointly(batch, executor, single, name=f"batch {index} joint")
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
