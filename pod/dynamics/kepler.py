"""Osculating elements, referred to the Venus equator."""

from dataclasses import dataclass

import erfa
import numpy as np

from pod.arrays import Array
from pod.environment.frames import TO_EQUATOR, unit


@dataclass(frozen=True)
class Elements:
    """An ellipse. `periapsis` and `apoapsis` are distances from the centre of Venus."""

    periapsis: float
    apoapsis: float
    inclination: float
    node: float
    argument_of_periapsis: float
    mean_anomaly: float

    @classmethod
    def of(cls, state: Array, gm: float) -> "Elements":
        r, v = TO_EQUATOR @ state[:3], TO_EQUATOR @ state[3:]
        a = -gm / (2 * energy(state, gm))
        e_cos, e_sin = 1 - np.linalg.norm(r) / a, r @ v / np.sqrt(gm * a)
        e, eccentric = min(np.hypot(e_cos, e_sin), 1.0), np.arctan2(e_sin, e_cos)
        true = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)
        pole = unit(np.cross(r, v))
        node = np.arctan2(pole[0], -pole[1])
        towards_node = np.array([np.cos(node), np.sin(node), 0.0])
        from_node = np.arctan2(r @ np.cross(pole, towards_node), r @ towards_node)
        inclination = np.arctan2(np.hypot(pole[0], pole[1]), pole[2])
        return cls(a * (1 - e), a * (1 + e), inclination, node, from_node - true, eccentric - e_sin)

    @property
    def semi_major_axis(self) -> float:
        return (self.periapsis + self.apoapsis) / 2

    def period(self, gm: float) -> float:
        return float(2 * np.pi * np.sqrt(self.semi_major_axis**3 / gm))

    def state(self, gm: float) -> Array:
        a = self.semi_major_axis
        e = 1 - self.periapsis / a
        b = np.sqrt(self.periapsis * self.apoapsis)
        anomaly = _eccentric_anomaly(self.mean_anomaly % (2 * np.pi), e)
        cos, sin = np.cos(anomaly), np.sin(anomaly)
        rate = np.sqrt(gm / a**3) / (1 - e * cos)
        in_plane = np.array([[a * (cos - e), b * sin, 0], [-a * sin * rate, b * cos * rate, 0]])
        to_plane = erfa.rx(self.inclination, erfa.rz(self.node, TO_EQUATOR))
        return (in_plane @ erfa.rz(self.argument_of_periapsis, to_plane)).ravel()


def energy(state: Array, gm: float) -> float:
    return float(state[3:] @ state[3:] / 2 - gm / np.linalg.norm(state[:3]))


def is_closed(state: Array, gm: float) -> bool:
    return energy(state, gm) < 0


def period_of(state: Array, gm: float) -> float:
    """Infinite for an open orbit."""
    return Elements.of(state, gm).period(gm) if is_closed(state, gm) else np.inf


def periapsis_of(state: Array, gm: float) -> float:
    """The distance from the centre, for any conic."""
    semi_latus_rectum = np.sum(np.cross(state[:3], state[3:]) ** 2) / gm
    e_squared = 1 + 2 * energy(state, gm) * semi_latus_rectum / gm
    return float(semi_latus_rectum / (1 + np.sqrt(max(e_squared, 0.0))))


def shifted(state: Array, seconds: float, gm: float) -> Array:
    """The state a small fraction of a second later."""
    pull = -gm * state[:3] / np.linalg.norm(state[:3]) ** 3
    return state + seconds * np.append(state[3:] + pull * seconds / 2, pull)


def apoapsis_times(state: Array, gm: float, start: float, end: float) -> Array:
    """The apoapses of the osculating ellipse, from the last before `start` to the first after
    `end`.

    Times count from the state's. They split a span into orbits with one periapsis each. An open
    orbit is one pass, from `start` to `end`.
    """
    if not is_closed(state, gm):
        return np.array([start, end])
    elements = Elements.of(state, gm)
    period = elements.period(gm)
    first = (0.5 - elements.mean_anomaly / (2 * np.pi)) * period
    turns = np.arange(np.floor((start - first) / period), np.ceil((end - first) / period) + 1)
    return first + period * turns


def _eccentric_anomaly(mean: float, e: float) -> float:
    anomaly = np.pi  # Newton's method converges from here for every ellipse
    for _ in range(60):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    return float(anomaly)


def periapsis_direction(state: Array, gm: float) -> Array:
    """A unit vector, or zero for a circle."""
    r, v = state[:3], state[3:]
    eccentricity = np.cross(v, np.cross(r, v)) / gm - r / np.linalg.norm(r)
    return eccentricity / max(float(np.linalg.norm(eccentricity)), 1e-12)
