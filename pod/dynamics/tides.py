"""The solid tides that the Sun raises on Venus."""

from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array
from pod.compiled import (
    Kernel,
    add_to,
    chain,
    combine,
    cross,
    dot,
    norm,
    vector,
)
from pod.dynamics.force import Force
from pod.environment import frames
from pod.environment.constants import ASTRONOMICAL_UNIT, GM_SUN
from pod.environment.points import POSITION, SUN, Points
from pod.gravity.field import GravityField
from pod.parameters import Values, of_venus

_LAG = 0.01  # the two tides that lag by ± this much give the part in sin 2ε
# Of the distance from the Sun: 1 / (a³ (1 − e²)^(3/2)).
_MEAN_INVERSE_CUBE = (0.723332 * ASTRONOMICAL_UNIT * np.sqrt(1 - 0.006772**2)) ** -3

K2, K3 = of_venus("k2"), of_venus("k3")
PHASE_LAG = of_venus("phase_lag", "phase lag", "deg", 180 / np.pi)


@dataclass(frozen=True, eq=False)
class SolarTide(Force):
    """The potential k₂ GM☉ R⁵ P₂(cos ψ) / (d³ r³), its permanent part included.

    ψ is measured from the bulge: the Sun's direction turned westwards about the pole by
    `phase_lag`. That is the geometric angle, half the phase of a complex k₂.

    A fit of the lag ε takes the tide as exactly linear in k₂ cos 2ε and k₂ sin 2ε: it `is_linear`.
    That differs by terms in ε², and mostly in the permanent part, which C₂₀ would have to follow.
    """

    radius: float
    k2: float
    phase_lag: float = 0.0
    is_linear: bool = False

    parameters = (K2, PHASE_LAG)
    depends_on_velocity = False

    def quick_gradient(self, points: Points) -> Array:
        """It is faint, unless data that cannot measure k2 have taken that far from any real one."""
        return self.gradient(points) if abs(self.k2) > 1 else np.zeros((len(points), 3, 6))

    def program(self) -> Array:
        if not self.is_linear:
            return self._lagged(self.k2, self.phase_lag)
        cos, sin = self.k2 * np.cos(2 * self.phase_lag), self.k2 * np.sin(2 * self.phase_lag)
        shares = (
            (cos, 0.0),
            (sin / 2 / np.sin(2 * _LAG), _LAG),
            (-sin / 2 / np.sin(2 * _LAG), -_LAG),
        )
        return chain([self._lagged(*each) for each in shares])

    def stepped(self, values: Values, steps: Values) -> Values:
        """Straight in k₂ cos 2ε and k₂ sin 2ε, so that those are what a step solves."""
        if not all(name in steps and steps[name].any() for name in (K2.name, PHASE_LAG.name)):
            return {}
        k2, lag = values[K2.name], values[PHASE_LAG.name]
        new = (k2 + steps[K2.name] + 2j * k2 * steps[PHASE_LAG.name]) * np.exp(2j * lag)
        sign = np.copysign(1.0, new.real)
        return {K2.name: sign * np.abs(new), PHASE_LAG.name: np.angle(sign * new) / 2}

    def _lagged(self, k2: float, lag: float) -> Array:
        return _tide.program(frames.POLE, k2 * GM_SUN * self.radius**5, np.cos(lag), np.sin(lag))


@dataclass(frozen=True, eq=False)
class ThirdDegreeTide(Force):
    """The potential k₃ GM☉ R⁷ P₃(cos ψ) / (d⁴ r⁴), with ψ measured from the Sun."""

    radius: float
    k3: float

    parameters = (K3,)
    depends_on_velocity = False
    is_faint = True
    known_as = "tide of degree 3"

    def program(self) -> Array:
        return _third_degree.program(self.k3 * GM_SUN * self.radius**7)


def without_permanent_tide(field: GravityField, k2: float | None) -> GravityField:
    """The field less what other forces supply: the Sun's mean pull, and Venus's response to it.

    With no `k2` there is no `SolarTide`, and the response stays. The Sun is taken to stay on the
    equator, which overstates this small term by 0.3%.
    """
    shares = {"mean_tide": 1.0 + (k2 or 0.0), "zero_tide": k2 or 0.0}
    if not shares.get(field.tide_system) or field.degree < 2:
        return field
    coefficients = field.coefficients.copy()
    pull = GM_SUN / field.gm * field.radius**3 * _MEAN_INVERSE_CUBE / (2 * np.sqrt(5))
    coefficients[0, 2, 0] += shares[field.tide_system] * pull
    system = "zero_tide" if k2 is None else "tide_free"
    return replace(field, coefficients=coefficients, tide_system=system)


@Kernel
def _tide(data: Array, points: Array, out: Array) -> None:
    pole, strength, cos, sin = vector(data, 0), data[3], data[4], data[5]
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        turned = combine(cos, sun, -sin, cross(pole, sun))
        bulge = combine(1.0, turned, (1 - cos) * dot(pole, sun), pole)
        distance, d = norm(r), norm(sun)
        c = dot(r, bulge) / (distance * d)
        direction = combine((1 - 5 * c * c) / distance, r, 2 * c / d, bulge)
        add_to(out[i], 1.5 * strength / (d**3 * distance**4), direction)


@Kernel
def _third_degree(data: Array, points: Array, out: Array) -> None:
    for i, point in enumerate(points):
        r, sun = vector(point, POSITION), vector(point, SUN)
        distance, d = norm(r), norm(sun)
        c = dot(r, sun) / (distance * d)
        direction = combine((15 - 35 * c * c) * c / distance, r, (15 * c * c - 3) / d, sun)
        add_to(out[i], 0.5 * data[0] / (d**4 * distance**5), direction)
