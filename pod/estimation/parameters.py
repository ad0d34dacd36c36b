"""What is estimated, and what is known of it beforehand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pod.arrays import Array, Mask
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import OncePerOrbit
from pod.dynamics.force import Values
from pod.dynamics.kepler import apoapsis_times, energy, periapsis_direction, period_of
from pod.dynamics.model import Dynamics
from pod.environment.constants import DAY
from pod.errors import PodError
from pod.gravity.field import degree_of, term_indices

Per = Literal["mission", "arc", "day", "orbit"]


@dataclass(frozen=True, eq=False)
class Parameter:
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

    `correlation` is that of each value with the one before it.
    """

    value: Array
    centre: Array
    sigma: Array
    correlation: Array
    consider: Mask

    @classmethod
    def of(cls, value: Array, sigma: ArrayLike, consider: ArrayLike = False) -> "Prior":
        sigmas, flags = (np.resize(each, len(value)) for each in (sigma, consider))
        return cls(value, value, sigmas.astype(float), np.zeros(len(value)), flags.astype(bool))

    @classmethod
    def joined(cls, priors: "Mapping[str, Prior]") -> "Prior":
        parts = [cls.of(np.empty(0), np.inf), *priors.values()]
        names = ("value", "centre", "sigma", "correlation", "consider")
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def square_root(self) -> tuple[Array, Array]:
        """The diagonal of the root of the information matrix, and the entries to its left."""
        diagonal = 1 / (self.sigma * np.sqrt(1 - self.correlation**2))
        return diagonal, -self.correlation * diagonal

    def misfit(self, values: Array) -> Array:
        """How far the prior is from `values`, whitened."""
        diagonal, left = self.square_root()
        return diagonal * (self.centre - values) + left * np.roll(self.centre - values, 1)


Priors = Mapping[str, Prior]


def flat(values: Values, priors: Priors) -> Array:
    return np.concatenate([np.empty(0), *(values[name] for name in priors)])


def by_name(vector: Array, priors: Priors) -> dict[str, Array]:
    ends = np.cumsum([len(prior.value) for prior in priors.values()], dtype=int)
    return dict(zip(priors, np.split(vector, ends), strict=False))


def label(priors: Priors, index: int) -> str:
    """The name of one value among those of `priors`."""
    for name, prior in priors.items():
        if index >= len(prior.value):
            index -= len(prior.value)
        elif name == "gravity":
            kind, n, m = (each[index] for each in term_indices(degree_of(prior.value)))
            return f"gravity {'CS'[kind]}({n},{m})"
        elif name == "state":
            return f"state {('x', 'y', 'z', 'vx', 'vy', 'vz')[index]}"
        else:
            return name if len(prior.value) == 1 else f"{name}[{index}]"
    raise IndexError(index)


def orbit_edges(dynamics: Dynamics, length: float) -> Array:
    """The arc's ends, and the apoapses of its first osculating ellipse that are well inside
    them.
    """
    times = apoapsis_times(dynamics.state, dynamics.gm, 0.0, length)
    margin = (times[1] - times[0]) / 20
    return np.r_[0.0, times[(times > margin) & (times < length - margin)], length]


def subdivide(dynamics: Dynamics, length: float, parameters: Sequence[Parameter]) -> Dynamics:
    """Give the forces values of their own for each day or orbit in which they are estimated."""
    for each in parameters:
        edges = np.array([0.0, length])
        if each.per == "orbit":
            edges = orbit_edges(dynamics, length)
        elif each.per == "day":
            edges = np.append(np.arange(0.0, max(length - DAY / 20, 1.0), DAY), length)

        if each.name == "periodic":
            if (period := period_of(dynamics.state, dynamics.gm)) == np.inf:
                raise PodError(
                    "periodic accelerations need a closed orbit. Set parameters.periodic = false."
                )
            none = OncePerOrbit(period, edges[[0, -1]], np.zeros((1, 3, 2)))
            dynamics = dynamics.with_force((dynamics.find(OncePerOrbit) or none).split(edges))
        elif each.name in ("drag_scale", "drag_rate") and (drag := dynamics.find(Drag)):
            dynamics = dynamics.with_force(drag.split(edges) if len(edges) > 2 else drag)
        elif each.name == "drag_dipole" and (drag := dynamics.find(Drag)):
            # A dipole that acted at periapsis would stand in for the scale, and defeat its prior.
            origin = periapsis_direction(dynamics.state, dynamics.gm)
            dynamics = dynamics.with_force(replace(drag, dipole_origin=origin))
    return dynamics


def priors_of(dynamics: Dynamics, parameters: Sequence[Parameter]) -> dict[str, Prior]:
    """Centred on the dynamics' own values. The state, if it is estimated, comes first."""
    values, priors = dynamics.values(), {}
    for each in sorted(parameters, key=lambda each: each.name != "state"):
        prior = Prior.of(values[each.name], each.sigma, each.consider)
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


def corrected(values: Values, steps: Values, gm: float) -> dict[str, Array]:
    """`values` plus `steps`."""
    new = dict(values) | {name: values[name] + step for name, step in steps.items()}
    for name in steps.keys() & {"state", "restarts"}:
        pairs = zip(values[name].reshape(-1, 6), steps[name].reshape(-1, 6), strict=True)
        new[name] = np.ravel([_corrected_state(state, step, gm) for state, step in pairs])
    return new


def _corrected_state(state: Array, step: Array, gm: float) -> Array:
    """Keep the energy's change linear.

    Doppler fixes the period to microseconds but the orbit's plane only to kilometres. A straight
    step of that size would change the period in the second order, and spoil the fit.
    """
    r, v, new = state[:3], state[3:], state + step
    wanted = energy(state, gm) + v @ step[3:] + gm * (r @ step[:3]) / np.linalg.norm(r) ** 3
    excess = 2 * (wanted - energy(new, gm)) / (new[3:] @ new[3:])
    return np.append(new[:3], new[3:] * np.sqrt(1 + excess)) if abs(excess) < 0.5 else new
