"""The Earth's ionosphere as something that a fit solves, for Doppler that has no calibration.

It is a thin shell. On each *track*, which is one station's day of tracking, its delay at the zenith
has a level and a steady change.
"""

import numpy as np

from pod.arrays import Array, Integers
from pod.environment.time import NANO
from pod.parameters import Parameter
from pod.tracking.light_time import Link
from pod.tracking.observations import Observations

DELAY = Parameter("ionosphere_delay", "ionosphere", "m")

_GROUND, _SHELL = 6371e3, 6721e3  # from the Earth's centre
_NIGHT = 5 * 3600 * NANO  # a station's gap that ends a track
_HALF_A_DAY = 12 * 3600.0


def track_count(counts: Observations) -> int:
    return len(_tracks(counts)[1])


def doppler_partials(link: Link[Observations]) -> Array:
    """By count, track, and level or change. The phase is advanced, which shortens the path."""
    data, geometry = link.observations, link.geometry
    tracks, starts = _tracks(data)
    partials, rows = np.zeros((len(data), len(starts), 2)), np.arange(len(data))
    elevations = geometry.uplink_elevation, geometry.elevation
    legs = zip(tracks, link.ionosphere_gains(), elevations, strict=True)
    for track, gain, elevation in legs:
        for end, signals in ((-1, link.first), (1, link.last)):
            seconds = (data.tags - starts[track]) / NANO + end * data.count_time / 2
            rate = -end * gain * _slant(elevation[signals]) / (2 * data.count_time)
            partials[rows, track] += np.column_stack([rate, rate * seconds / _HALF_A_DAY])
    return partials


def _slant(elevation: Array) -> Array:
    """The delay along the ray, over that at the zenith."""
    return 1 / np.sqrt(1 - (_GROUND / _SHELL * np.cos(elevation)) ** 2)


def _tracks(counts: Observations) -> tuple[Integers, Integers]:
    """The track of each count's uplink and of its downlink, and each track's first tag.

    They are numbered in order of time, so that the first part of an arc keeps its numbers.
    """
    stations, tags = np.append(counts.transmitter, counts.receiver), np.tile(counts.tags, 2)
    order = np.lexsort((tags, stations))
    is_first = np.append(True, (np.diff(stations[order]) != 0) | (np.diff(tags[order]) > _NIGHT))
    starts, tracks = tags[order][is_first], np.empty(len(tags), np.int64)
    tracks[order] = np.argsort(np.argsort(starts, kind="stable"))[np.cumsum(is_first) - 1]
    return tracks.reshape(2, -1), np.sort(starts)
