"""What an estimator is given, and what it returns. Nothing here knows the truth."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, TypeVar, runtime_checkable

import numpy as np

from pod.arrays import Array, Mask
from pod.dynamics.manoeuvres import Manoeuvre
from pod.dynamics.model import Dynamics
from pod.estimation.normal import NormalEquations, Sum
from pod.estimation.priors import Prior, by_name
from pod.estimation.whitening import Noise, NoiseModel
from pod.parameters import Values, sizes_of
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Medium
from pod.tracking.observable import Observable
from pod.tracking.observations import Observations

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of tracking, the model of the forces on it, and the priors of its own parameters.

    `number` counts the scenario's arcs from 1. If `follows`, the state is only a placeholder, and
    the previous arc's solution gives the a priori one. `onward` are the manoeuvres from the end
    of this arc to the next one that follows it. `kind` is what the observations measure. If it
    `meets` another arc, a fit keeps the covariance of the states at its two ends.
    """

    number: int
    length: float
    dynamics: Dynamics
    observations: Observations
    medium: Medium
    priors: dict[str, Prior]
    follows: bool = False
    onward: tuple[Manoeuvre, ...] = ()
    kind: type[Observable] = Doppler
    meets: bool = False

    def observable(self) -> Observable:
        return self.kind(self.observations, self.medium)

    def __str__(self) -> str:
        return f"arc {self.number} ({self.dynamics.epoch})"


@dataclass(frozen=True)
class Options:
    """How to fit. `eliminate` solves for an arc's own parameters; None is by least squares.

    A `rough` fit is a step on the way: it weighs the counts by their residuals, and stops once it
    is within reach of a linear correction.

    A joint fit learns the priors that have groups, and the `noise` too if it `learns_noise`. If
    the data are simulated and `noise_free`, it learns what a fit with noise would, on average.
    """

    max_iterations: int = 20
    outlier_sigma: float = 5.0
    weights: Literal["given", "scatter"] = "given"
    orbit_samples: int = 16
    covariance_only: bool = False
    rough: bool = False
    eliminate: Callable[..., Any] | None = None
    noise: NoiseModel = field(default_factory=NoiseModel)
    learns_noise: bool = False
    noise_free: bool = False


@dataclass(frozen=True)
class Component:
    """What a group's stated sigmas are multiplied by, and the sigma of that factor's logarithm.

    `freedom` is how many of the group's values the data determine. A group that they do not
    determine is `kept` at 1.
    """

    factor: float
    log_sigma: float
    freedom: float
    kept: bool


@dataclass(frozen=True)
class Learnt:
    """The priors and the noise that a fit has found, and whether they had stopped changing."""

    priors: dict[str, Component] = field(default_factory=dict)
    noise: dict[str, Noise] = field(default_factory=dict)
    settled: bool = True

    @property
    def is_final(self) -> bool:
        """Once two linearisations agree, to learn more would only keep the fit from converging."""
        return self.settled and bool(self.priors or self.noise)

    @property
    def factors(self) -> dict[str, float]:
        return {label: each.factor for label, each in self.priors.items()}


@dataclass(frozen=True, eq=False)
class Problem:
    """Arcs, and the priors of the parameters that they share."""

    arcs: tuple[Arc, ...]
    priors: dict[str, Prior]
    options: Options = field(default_factory=Options)

    def __repr__(self) -> str:
        return f"<Problem: {len(self.arcs)} arcs; shared {sizes_of(self.start)}>"

    @property
    def start(self) -> dict[str, Array]:
        return {name: prior.value for name, prior in self.priors.items()}

    @property
    def has_groups(self) -> bool:
        every = self.priors, *(arc.priors for arc in self.arcs)
        return any(prior.groups for priors in every for prior in priors.values())

    @property
    def learns(self) -> bool:
        if self.options.rough or self.options.covariance_only:
            return False
        return self.options.learns_noise or self.has_groups

    def roughly(self) -> "Problem":
        return replace(self, options=replace(self.options, rough=True, noise=NoiseModel()))

    def as_learnt(self, learnt: Learnt) -> "Problem":
        if not (learnt.priors or learnt.noise):
            return self
        factors, noise = learnt.factors, replace(self.options.noise, kinds=learnt.noise)

        def scaled(priors: dict[str, Prior]) -> dict[str, Prior]:
            return {name: prior.scaled(factors) for name, prior in priors.items()}

        arcs = tuple(replace(arc, priors=scaled(arc.priors)) for arc in self.arcs)
        return Problem(arcs, scaled(self.priors), replace(self.options, noise=noise))


@dataclass(frozen=True, eq=False)
class ArcFit:
    """An arc's own parameters, and the sigma and the use of each of its counts.

    `sigmas` and the covariances include the uncertainty of the shared parameters. `covariance` is
    of the parameters in `sigmas`, in that order; `orbit_covariance` is of the state at each of
    `orbit_seconds`; `cross_covariance` is of those parameters with the shared ones, less most that
    are numerous. An arc that was left out has a `failure`, which says why.

    An arc that meets another has the `end_covariance` of its first and of its last state. Through
    the shared parameters, the first also has a covariance `with_previous` arc's last.
    """

    number: int
    values: dict[str, Array]
    sigma: Array
    used: Mask
    normalized_rms: float = np.nan
    failure: str = ""
    sigmas: dict[str, Array] = field(default_factory=dict)
    covariance: Array = field(default_factory=lambda: np.empty((0, 0)))
    cross_covariance: Array = field(default_factory=lambda: np.empty((0, 0)))
    orbit_seconds: Array = field(default_factory=lambda: np.empty(0))
    orbit_covariance: Array = field(default_factory=lambda: np.empty((0, 6, 6)))
    end_covariance: Array = field(default_factory=lambda: np.empty((0, 6, 6)))
    with_previous: Array = field(default_factory=lambda: np.zeros((6, 6)))

    def __repr__(self) -> str:
        outcome = self.failure or f"{self.used.sum():,} of {len(self.used):,} measurements used"
        return f"<ArcFit {self.number}: {outcome}; values of {sizes_of(self.values)}>"


@dataclass(frozen=True, eq=False)
class Solution:
    """The shared parameters, their covariance in the same order, and a fit for each arc.

    If it has not converged, `message` says where. `cost` is the mean square of the normalised
    residuals before the last step, and `change` is that step's length in sigmas.
    """

    values: dict[str, Array]
    fits: tuple[ArcFit, ...]
    covariance: Array = field(default_factory=lambda: np.empty((0, 0)))
    converged: bool = False
    message: str = ""
    iterations: int = 0
    cost: float = np.nan
    change: float = np.nan
    learnt: Learnt = field(default_factory=Learnt)

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "not converged"
        return f"<Solution: {outcome}; {len(self.fits)} arcs; shared {sizes_of(self.values)}>"

    @property
    def sigmas(self) -> dict[str, Array]:
        """NaN if there is no covariance."""
        layout = {name: Prior.of(value, np.inf) for name, value in self.values.items()}
        size = sum(len(value) for value in self.values.values())
        variances = np.diag(self.covariance) if len(self.covariance) else np.full(size, np.nan)
        return by_name(np.sqrt(variances), layout)


def fitted(arc: Arc, fit: ArcFit, shared: Values) -> Dynamics:
    return arc.dynamics.with_values({**shared, **fit.values})


class Executor:
    """Runs the work. This one does so in the calling process, and remembers nothing."""

    def map(self, function: Callable[[Any], T], items: Sequence[Any], title: str) -> Iterator[T]:
        """The function of each item, in order."""
        return map(function, items)

    def accumulate(
        self,
        function: Callable[[Any, Sum], T],
        items: Sequence[Any],
        total: NormalEquations,
        title: str,
    ) -> Iterator[T]:
        """As `map`, for a function that also adds to normal equations.

        In the end `total` has all.
        """
        return (function(item, total) for item in items)

    def counted(self, items: Iterable[T], total: int, title: str) -> Iterable[T]:
        """The same items, for a loop in this process that may be long enough to want progress."""
        return items

    def stage(self, name: str, compute: Callable[[], Solution]) -> Solution:
        """The result of `compute`, which a resumed run may read back instead."""
        return compute()


@runtime_checkable
class Estimator(Protocol):
    """An estimator may also have `prepare(problem) -> Problem`, to add forces of its own."""

    def solve(self, problem: Problem, executor: Executor) -> Solution:
        """Fit the problem's data."""
