"""Gauss–Newton with a line search: the only loop of a fit, and the only control of its steps.

The weights are constant from the start of a step to its end, so the costs there can be compared.
A step that is rejected is halved. That needs no new factorisation, as Levenberg's damping would.
"""

import enum
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from pod.errors import EstimationError, PropagationError, WorkLost

M = TypeVar("M")

_ENOUGH = 1 / 3  # of the gain that a step predicts
_MOST_HALVINGS = 6


class Cost(NamedTuple):
    """χ² of the measurements and of every prior, and what a linear local step would leave of it.

    Doppler fixes the period so well that a good step can raise the `whole` cost a millionfold, by
    an error of second order that the next step takes out. The `eliminated` cost does not see that.
    """

    whole: float
    eliminated: float


class Stop(enum.Enum):
    CONVERGED, DIVERGED, OUT_OF_ITERATIONS = enum.auto(), enum.auto(), enum.auto()


@dataclass(frozen=True, eq=False)
class Step(Generic[M]):
    """A `move` from a point of that `cost`, which is `predicted` to bring it down to so much."""

    move: M
    cost: Cost
    predicted: float
    stop: Stop | None = None


class Model(Protocol[M]):
    @property
    def resolution(self) -> float:
        """A rise of the eliminated cost that means nothing."""

    def linearise(self, point: Any) -> Any:
        """The equations at a point, with their `cost` under the weights of the step to it."""

    def reweigh(self, system: Any) -> Step[M]:
        """New weights from those equations, and the step that they give."""

    def plus(self, move: M, share: float) -> Any:
        """The point after that share of a move."""


Stage = Callable[[Callable[[], Step[M]]], Step[M]]  # runs one iteration, or remembers it


def minimise(
    model: Model[M], step: Step[M], iterations: int, stage: Stage[M] = lambda run: run()
) -> Step[M]:
    """From a first step to the last, which is not taken, and which says why it is the last."""
    for _ in range(iterations - 1):
        if not step.stop:
            step = stage(functools.partial(_iterate, model, step))
    return replace(step, stop=step.stop or Stop.OUT_OF_ITERATIONS)


def _iterate(model: Model[M], step: Step[M]) -> Step[M]:
    for share in 0.5 ** np.arange(_MOST_HALVINGS + 1):
        try:
            with np.errstate(all="ignore"):  # a step too far has a cost of NaN, and is rejected
                system = model.linearise(model.plus(step.move, share))
        except WorkLost:
            raise
        except (PropagationError, EstimationError):
            continue
        wanted = _ENOUGH * share * (2 - share) * (np.array(step.cost) - step.predicted)
        if (np.subtract(step.cost, system.cost) > wanted - [0.0, model.resolution]).any():
            return model.reweigh(system)
        del system  # it may be gigabytes
    return replace(step, stop=Stop.DIVERGED)
