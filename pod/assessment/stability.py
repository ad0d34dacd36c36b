"""The Allan variance of the residuals, beside that of the noise that the fit assumed."""

import numpy as np

from pod.arrays import Array, Mask
from pod.estimation.weights.whitening import NoiseModel, series
from pod.tracking.observations import Observations

LENGTHS = 2 ** np.arange(8)  # counts in each mean


def allan_sums(data: Observations, used: Mask, residuals: Array, model: NoiseModel) -> Array:
    """By length: the number of pairs of neighbouring means, and the sums of both variances.

    `residuals` are in units of their sigmas. A pair may overlap another, but may not span a gap.
    """
    sums = np.zeros((3, len(LENGTHS)))
    for kind, rows, times in series(data[used]):
        running, noise = np.append(0.0, np.cumsum(residuals[used][rows])), model.of(kind)
        for k, length in enumerate(LENGTHS.tolist()):
            first = np.arange(max(len(rows) - 2 * length + 1, 0))
            first = first[times[first + 2 * length - 1] - times[first] < 2 * length - 0.5]
            jumps = running[first + 2 * length] - 2 * running[first + length] + running[first]
            expected = noise.level**2 * noise.allan_variance(length)
            sums[:, k] += len(first), np.sum((jumps / length) ** 2) / 2, len(first) * expected
    return sums
