"""What is estimated, and what is known of it beforehand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Mask
from pod.dynamics.kepler import apoapsis_times, periapsis_direction
from pod.dynamics.model import STATE, Dynamics
from pod.environment.constants import DAY
from pod.parameters import ArcShape, Parameter, Values

_UNDESCRIBED = Parameter("")

Per = Literal["mission", "arc", "day", "orbit"]


@dataclass(frozen=True, eq=False)
class SolveFor:
    """One of the dynamics' parameters, to be estimated anew for each `per`.

    An infinite `sigma` is no prior. Values that take turns are independent, or Gauss–Markov with
    a `correlation_time`. Those under `consider` keep their values, but their sigma enters the
    covariance.
    """

    name: str
    per: Per = "arc"
    sigma: ArrayLike = np.inf
    correlation_time: float = 0.0
    consider: ArrayLike = False


@dataclass(frozen=True, eq=False)
class Prior:
    """A fit starts from `value`, which is normally also the prior's `centre`.

    `correlation` is that of each value with the one before it. `parameter` describes them.

    A prior that is to be learnt has `groups`. Each has a label, and for each value the power of
    that group's factor in its sigma. With every factor at 1, the sigmas are the `stated` ones.
    """

    value: Array
    centre: Array
    sigma: Array
    correlation: Array
    consider: Mask
    parameter: Parameter = _UNDESCRIBED
    groups: Mapping[str, Array] = field(default_factory=dict)
    stated: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, value: Array, sigma: ArrayLike, consider: ArrayLike = False) -> "Prior":
        sigmas, flags = (np.resize(each, len(value)) for each in (sigma, consider))
        return cls(value, value, sigmas.astype(float), np.zeros(len(value)), flags.astype(bool))

    @classmethod
    def joined(cls, priors: "Mapping[str, Prior]") -> "Prior":
        parts = [cls.of(np.empty(0), np.inf), *priors.values()]
        names = ("value", "centre", "sigma", "correlation", "consider")
        columns: list[Any] = [np.concatenate([getattr(part, k) for part in parts]) for k in names]
        return cls(*columns)

    def scaled(self, factors: Mapping[str, float]) -> "Prior":
        """With those of the groups' factors; any other is 1."""
        if not self.groups:
            return self
        powers = [factors.get(label, 1.0) ** power for label, power in self.groups.items()]
        return replace(self, sigma=self.stated * np.prod(powers, axis=0))

    def square_root(self) -> tuple[Array, Array]:
        """The diagonal of the root of the information matrix, and the entries to its left."""
        diagonal = 1 / (self.sigma * np.sqrt(1 - self.correlation**2))
        return diagonal, -self.correlation * diagonal

    def misfit(self, values: Array) -> Array:
        """How far the prior is from `values`, whitened."""
        diagonal, left = self.square_root()
        return diagonal * (self.centre - values) + left * np.roll(self.centre - values, 1)


Priors = Mapping[str, Prior]


def flat(values: Values, names: Iterable[str]) -> Array:
    return np.concatenate([np.empty(0), *(values[name] for name in names)])


def by_name(vector: Array, priors: Priors) -> dict[str, Array]:
    ends = np.cumsum([len(prior.value) for prior in priors.values()], dtype=int)
    return dict(zip(priors, np.split(vector, ends), strict=False))


def locate(priors: Priors, index: int) -> tuple[str, Parameter]:
    """The name of one value among those of `priors`, and the description of its parameter."""
    for name, prior in priors.items():
        if index < len(prior.value):
            return name + prior.parameter.suffix(index, len(prior.value)), prior.parameter
        index -= len(prior.value)
    raise IndexError(index)


def label(priors: Priors, index: int) -> str:
    return locate(priors, index)[0]


def undetermined(priors: Priors, index: int) -> str:
    name, parameter = locate(priors, index)
    return f"the data do not determine {name}. {parameter.remedy}, or add data."


def each_value(priors: Priors, trait: Callable[[Parameter], Any]) -> Array:
    """Something from each parameter's description, once for each of its values."""
    sizes = np.array([len(prior.value) for prior in priors.values()], int)
    return np.repeat([trait(prior.parameter) for prior in priors.values()], sizes)


def reported(priors: Priors) -> dict[str, Prior]:
    """Less any process noise: thousands of values, which get no gain or covariance."""
    return {name: prior for name, prior in priors.items() if not prior.parameter.is_noise}


def orbit_edges(dynamics: Dynamics, length: float) -> Array:
    """The arc's ends, and the apoapses of its first osculating ellipse that are well inside
    them.
    """
    times = apoapsis_times(dynamics.state, dynamics.gm, 0.0, length)
    margin = (times[1] - times[0]) / 20
    return np.r_[0.0, times[(times > margin) & (times < length - margin)], length]


def subdivide(dynamics: Dynamics, length: float, parameters: Sequence[SolveFor]) -> Dynamics:
    """Give the forces values of their own for each day or orbit in which they are estimated."""
    periapsis = periapsis_direction(dynamics.state, dynamics.gm)
    for each in parameters:
        edges = np.array([0.0, length])
        if each.per == "orbit":
            edges = orbit_edges(dynamics, length)
        elif each.per == "day":
            edges = np.append(np.arange(0.0, max(length - DAY / 20, 1.0), DAY), length)
        dynamics = dynamics.for_estimation(each.name, ArcShape(edges, periapsis))
    return dynamics


def priors_of(dynamics: Dynamics, parameters: Sequence[SolveFor]) -> dict[str, Prior]:
    """Centred on the dynamics' own values. The state, if it is estimated, comes first."""
    values, described, priors = dynamics.values(), dynamics.descriptions(), {}
    for each in sorted(parameters, key=lambda each: each.name != STATE.name):
        sigma = np.multiply(each.sigma, dynamics.relative_sigmas(each.name))
        prior = Prior.of(values[each.name], sigma, each.consider)
        prior = replace(prior, parameter=described[each.name])
        if (
            each.correlation_time
            and (edges := dynamics.owner(each.name).edges_of(each.name)) is not None
        ):
            apart = np.diff(edges[:-1] + edges[1:]) / 2
            prior = replace(
                prior, correlation=np.append(0.0, np.exp(-apart / each.correlation_time))
            )
        if len(prior.value):
            priors[each.name] = prior
    return priors
