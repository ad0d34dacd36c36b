"""What an estimator returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pod.arrays import Array, Mask
from pod.estimation.joining.kept import Kept
from pod.estimation.priors import Prior, by_name
from pod.estimation.weights.whitening import Noise
from pod.parameters import sizes_of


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
class Kick:
    """A manoeuvre that an arc's model lacks, as a search of its residuals finds it.

    Times are seconds from the arc's start, and `delta_v` is in ICRF. It would explain that `share`
    of the residuals' variance. One that `is_solved` has become a parameter of the arc.
    """

    arc: int
    seconds: float
    earliest: float
    latest: float
    delta_v: list[float]
    share: float
    is_solved: bool


@dataclass(frozen=True)
class Learnt:
    """What a fit has found out about its problem, and whether that had stopped changing.

    Any ties between the arcs are in force once it `is_tied`.
    """

    priors: dict[str, Component] = field(default_factory=dict)
    noise: dict[str, Noise] = field(default_factory=dict)
    settled: bool = True
    kicks: tuple[Kick, ...] = ()
    is_tied: bool = False

    @property
    def is_final(self) -> bool:
        """Once two linearisations agree, to learn more would only keep the fit from converging."""
        return self.settled and bool(self.priors or self.noise)

    @property
    def factors(self) -> dict[str, float]:
        return {label: each.factor for label, each in self.priors.items()}


@dataclass(frozen=True, eq=False)
class ArcFit:
    """An arc's local parameters, and the sigma and the use of each measurement, set by set.

    `sigmas` and the covariances include the uncertainty of the shared parameters. `covariance` is
    of the parameters in `sigmas`, in that order; `orbit_covariance` is of the state at each of
    `orbit_seconds`; `cross_covariance` is of those parameters with the shared ones, less most that
    are numerous. An arc that was left out has a `failure`, which says why.

    An arc that meets another has the `end_covariance` of its first and of its last state. Through
    the shared parameters, the first also has a covariance `with_previous` arc's last. For linked
    arcs, those are of the `unlinked_ends`: the two states that it would have with no ties.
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
    unlinked_ends: Array = field(default_factory=lambda: np.empty((0, 6)))
    sightings_used: Mask = field(default_factory=lambda: np.empty(0, bool))

    def left_out(self, why: object) -> "ArcFit":
        return ArcFit(self.number, self.values, self.sigma, self.used & False, failure=str(why))

    def __repr__(self) -> str:
        outcome = self.failure or f"{self.used.sum():,} of {len(self.used):,} measurements used"
        return f"<ArcFit {self.number}: {outcome}; values of {sizes_of(self.values)}>"


@dataclass(frozen=True, eq=False)
class Solution:
    """The global parameters, their covariance in the same order, and a fit for each arc.

    If it has not converged, `message` says why. `cost` is the mean square of the normalised
    residuals before the last step, and `change` is that step's length in sigmas.

    Any higher gravity terms are the last of the `values`. The covariance leaves them out, and they
    have `higher_sigmas`. `strength` is then the whole field's degree strength, by place.
    `landmarks` are the fitted places of any, in the body's axes. A fit that was asked to keep
    its normal `equations` has those.

    The checkpoint of an unfinished fit is the end of a step. It also has that step's `origin` and
    its `costs`, by which the next iteration judges it.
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
    origin: "Solution | None" = None
    costs: tuple[float, ...] = ()
    higher_sigmas: Array = field(default_factory=lambda: np.empty(0))
    strength: Array = field(default_factory=lambda: np.empty(0))
    landmarks: Array = field(default_factory=lambda: np.empty((0, 3)))
    equations: Kept | None = None

    def with_fits(self, fits: Iterable[ArcFit]) -> "Solution":
        """With those in place of the fits of the same arcs."""
        new = {fit.number: fit for fit in fits}
        return replace(self, fits=tuple(new.get(fit.number, fit) for fit in self.fits))

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "not converged"
        return f"<Solution: {outcome}; {len(self.fits)} arcs; shared {sizes_of(self.values)}>"

    @property
    def sigmas(self) -> dict[str, Array]:
        """NaN if there is no covariance."""
        layout = {name: Prior.of(value, np.inf) for name, value in self.values.items()}
        size = sum(len(value) for value in self.values.values())
        variances = np.diag(self.covariance) if len(self.covariance) else np.full(size, np.nan)
        return by_name(np.append(np.sqrt(variances), self.higher_sigmas), layout)
