"""Arc-wise least squares (Gargiulo et al. 2024, section 2.2.1)."""

from pod.estimation.joint import fit_jointly
from pod.estimation.local import fit_locally
from pod.estimation.problem import Executor, Problem, Solution


class LeastSquares:
    def solve(self, problem: Problem, executor: Executor) -> Solution:
        return fit_jointly(problem, executor, fit_locally(problem.roughly(), executor))
