"""The normal equations that a fit keeps, with its arcs' local values eliminated."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pod.arrays import Array
from pod.dynamics.gravitation import HARMONICS
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.priors import Prior


class TermSums(NamedTuple):
    """Of the equations V u + B Δ = r of the higher terms, which may fill most of the memory.

    A short study has `blocks` of rows of V and of [B r]. A long one has Vᵀ[B r] as its `cross`, and
    the upper triangle of VᵀV in `strips` of columns, each as long as its last column.
    """

    blocks: Iterable[tuple[Array, Array]] = ()
    strips: Iterable[Array] = ()
    cross: Array = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Kept:
    """`total` is [B r]ᵀ[B r]. It lacks the `priors` of its values and of any `higher` terms.

    u counts from the centre of that last prior, in its sigmas.
    """

    total: NormalEquations
    priors: dict[str, Prior]
    higher: Prior | None = None
    sums: TermSums = TermSums()  # noqa: RUF009

    @property
    def plain_terms(self) -> int:
        return len(self.priors[HARMONICS.name].value) if HARMONICS.name in self.priors else 0
