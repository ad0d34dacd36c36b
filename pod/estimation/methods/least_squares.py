"""Arc-wise least squares (Gargiulo et al. 2024, section 2.2.1)."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from pod.estimation.executor import Executor
from pod.estimation.initial import fit_locally
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution
from pod.estimation.solve import fit_jointly

Parameters = dict[str, Any]  # as a scenario has them


@dataclass(frozen=True)
class LeastSquares:
    """A method's fields are its keys in a scenario."""

    learns: ClassVar[bool] = False
    drag: ClassVar[Parameters] = {"drag_scale": {"sigma": 10.0}}  # unless a drag scale is stated

    @classmethod
    def also_solves(cls, given: Parameters, model: Collection[str]) -> Parameters:
        """Beside the parameters that are `given`, for a model that has those things."""
        return {}

    def faults(self, solved: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each is a key, and what is wrong with it."""
        return iter(())

    def solve(self, problem: Problem, executor: Executor) -> Solution:
        return fit_jointly(problem, executor, fit_locally(problem.roughly(), executor))
