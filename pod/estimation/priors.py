"""What is estimated, and what is known of it beforehand."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Integers, Mask
from pod.parameters import Parameter, Values

_UNDESCRIBED = Parameter("")
_COLUMNS = "value", "centre", "sigma", "correlation", "consider"


class Label(NamedTuple):
    """One value of a parameter, whichever mission it comes from.

    `spacecraft` is empty for what belongs to Venus.
    """

    name: str
    component: str
    spacecraft: str = ""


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
        columns: list[Any] = [
            np.concatenate([getattr(part, k) for part in parts]) for k in _COLUMNS
        ]
        return cls(*columns)

    def __getitem__(self, some: slice) -> "Prior":
        """Of values that are independent of the others."""
        columns = (getattr(self, k)[some] for k in _COLUMNS)
        groups = {label: powers[some] for label, powers in self.groups.items()}
        return replace(
            Prior(*columns), parameter=self.parameter, groups=groups, stated=self.stated[some]
        )

    def scaled(self, factors: Mapping[str, float]) -> "Prior":
        """With those of the groups' factors; any other is 1."""
        if not self.groups:
            return self
        powers = [factors.get(label, 1.0) ** power for label, power in self.groups.items()]
        return replace(self, sigma=self.stated * np.prod(powers, axis=0))

    def widened(self, count: int, factor: float) -> "Prior":
        """So many of the first values' sigmas, which then leave their groups."""
        factors = np.where(np.arange(len(self.value)) < count, factor, 1.0)
        groups = {label: powers * (factors == 1) for label, powers in self.groups.items()}
        stated = (
            np.where(factors == 1, self.stated, factors * self.sigma) if groups else self.stated
        )
        return replace(self, sigma=factors * self.sigma, groups=groups, stated=stated)

    def rows(self) -> Array:
        """R, whose RᵀR is the information. A row ties a value to its neighbour, if it has one."""
        return self.whitened(np.eye(len(self.value)))

    def whitened(self, offsets: Array) -> Array:
        """R times a vector, or times the columns of a matrix."""
        steps = offsets.T - self.correlation * np.roll(offsets.T, 1, axis=-1)
        return (steps / (self.sigma * np.sqrt(1 - self.correlation**2))).T

    def misfit(self, values: Array) -> Array:
        """How far the prior is from `values`, whitened."""
        return self.whitened(self.centre - values)

    def information(self) -> tuple[Array, Array]:
        """The diagonal of RᵀR, and the one above it."""
        weights = 1 / (self.sigma**2 * (1 - self.correlation**2))
        return weights + np.roll(self.correlation**2 * weights, -1), -(self.correlation * weights)[
            1:
        ]

    def pull(self, values: Array) -> Array:
        """RᵀR times the way from `values` to the centre."""
        own = self.misfit(values) / (self.sigma * np.sqrt(1 - self.correlation**2))
        return own - np.roll(self.correlation * own, -1)

    def spread(self, columns: Array, some: Integers) -> Array:
        """Columns for `some` values times R⁻¹ of those, in place."""
        for k in np.flatnonzero(self.correlation[some])[::-1]:
            columns[:, k - 1] += self.correlation[some[k]] * columns[:, k]
        columns *= (self.sigma * np.sqrt(1 - self.correlation**2))[some]
        return columns


Priors = Mapping[str, Prior]


def flat(values: Values, names: Iterable[str]) -> Array:
    return np.concatenate([np.empty(0), *(values[name] for name in names)])


def cost_of(priors: Priors, values: Values) -> float:
    return sum(float(np.sum(each.misfit(values[name]) ** 2)) for name, each in priors.items())


def labels_of(priors: Priors, spacecraft: str = "") -> tuple[Label, ...]:
    return tuple(
        Label(name, about.suffix(k, len(prior.value)), "" if about.of_venus else spacecraft)
        for name, prior in priors.items()
        for about in [prior.parameter]
        for k in range(len(prior.value))
    )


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
    """Less any process noise, whose thousands of values are left to the smoother."""
    return {name: prior for name, prior in priors.items() if not prior.parameter.is_noise}
