"""Factors that multiply any density source."""

from dataclasses import dataclass

import numpy as np

from pod.arrays import Array
from pod.atmosphere.source import ALTITUDE, LOCAL_TIME, TDB, Compiled, Places
from pod.compiled import Kernel, count_to, inlined, jit

_LOW, _HIGH = 140e3, 170e3
_CELL = 600.0  # seconds: shorter than any orbit
_BLOCK = 1024
_MEMORY = 12  # correlation times


@inlined
def _interpolate(x: float, nodes: Array, values: Array) -> float:
    k = min(max(count_to(nodes, x) - 1, 0), len(nodes) - 2)
    part = min(max((x - nodes[k]) / (nodes[k + 1] - nodes[k]), 0.0), 1.0)
    return values[k] + part * (values[k + 1] - values[k])


@dataclass(frozen=True, eq=False)
class AltitudeProfile(Compiled):
    """A factor whose logarithm is linear between the altitudes, and is held outside them."""

    altitudes: Array
    factors: Array

    def program(self) -> Array:
        return _profile.program(self.altitudes, np.log(self.factors))


@Kernel
def _profile(data: Array, places: Array, out: Array) -> None:
    size = len(data) // 2
    for i, place in enumerate(places):
        out[i, 0] *= np.exp(_interpolate(place[ALTITUDE], data[:size], data[size:]))


@dataclass(frozen=True, eq=False)
class Scatter:
    """σ of ln ρ by local time, at 140 and at 170 km. It is linear between, and held outside."""

    hours: Array
    low: Array
    high: Array

    @property
    def table(self) -> Array:
        return np.concatenate([self.hours, self.low, self.high])

    def at(self, altitude: float, local_time_h: float) -> float:
        return _sigma(self.table, altitude, local_time_h)


# Built from the measurements of Tolson, Prince and Konopliv.
TOLSON = Scatter(
    np.array([0.0, 5.0, 6.0, 7.0, 10.5, 11.0, 13.0, 13.5, 17.0, 18.0, 19.0, 24.0]),
    np.array([0.42, 0.34, 0.32, 0.037, 0.037, 0.055, 0.055, 0.037, 0.037, 0.35, 0.48, 0.42]),
    np.array([0.42, 0.34, 0.32, 0.12, 0.11, 0.10, 0.10, 0.11, 0.12, 0.35, 0.48, 0.42]),
)


@dataclass(frozen=True, eq=False)
class Variability(Compiled):
    """exp(σ ξ), with one deviate ξ for each orbit between `edges`, which are in TDB."""

    edges: Array
    deviates: Array
    scatter: Scatter = TOLSON

    @classmethod
    def drawn(
        cls,
        edges: Array,
        seed: list[int],
        correlation_time: float = 0.0,
        scale: float = 1.0,
        scatter: Scatter = TOLSON,
    ) -> "Variability":
        middles = (edges[:-1] + edges[1:]) / 2
        scaled = Scatter(scatter.hours, scale * scatter.low, scale * scatter.high)
        return cls(edges, deviates_at(middles, seed, correlation_time), scaled)

    def sigma(self, place: Places) -> float:
        return self.scatter.at(place.altitude[0], place.local_time_h[0])

    def program(self) -> Array:
        return _variability.program(
            len(self.deviates), self.edges, self.deviates, self.scatter.table
        )

    def breaks(self) -> Array:
        return self.edges[1:-1]


def deviates_at(tdb: Array, seed: list[int], correlation_time: float) -> Array:
    """A Gauss–Markov process of unit variance. A seed fixes it for all time, so arcs share it."""
    cells = np.floor(tdb / _CELL).astype(np.int64)
    memory = int(_MEMORY * correlation_time / _CELL)
    weights = np.exp(np.arange(-memory, 1) * _CELL / max(correlation_time, 1.0))
    first, last = (cells.min() - memory) // _BLOCK, cells.max() // _BLOCK
    streams = (np.random.default_rng([*seed, block % 2**32]) for block in range(first, last + 1))
    white = np.concatenate([stream.standard_normal(_BLOCK) for stream in streams])
    sums = [white[end - memory : end + 1] @ weights for end in cells - first * _BLOCK]
    return np.array(sums) / np.linalg.norm(weights)


@jit
def _sigma(table: Array, altitude: float, local_time_h: float) -> float:
    size = len(table) // 3
    low = _interpolate(local_time_h, table[:size], table[size : 2 * size])
    high = _interpolate(local_time_h, table[:size], table[2 * size :])
    return low + (high - low) * min(max((altitude - _LOW) / (_HIGH - _LOW), 0.0), 1.0)


@Kernel
def _variability(data: Array, places: Array, out: Array) -> None:
    orbits = int(data[0])
    inner_edges, deviates, table = data[2 : orbits + 1], data[orbits + 2 :], data[2 * orbits + 2 :]
    for i, place in enumerate(places):
        deviate = deviates[count_to(inner_edges, place[TDB])]
        out[i, 0] *= np.exp(deviate * _sigma(table, place[ALTITUDE], place[LOCAL_TIME]))
