"""Outliers and weights, from the residuals' own scatter."""

import numpy as np

from pod.compiled import Array, Mask
from pod.estimation.problem import Options
from pod.tracking.observations import Observations

_MAD_TO_SIGMA = 1.4826
_FEWEST = 20  # counts in a pass whose scatter is trusted
_READMIT = 0.9  # of the threshold, so that a count at the edge does not go in and out for ever
_SMALLEST_SCALE = 1e-3
_MOST_INFLATION = 30.0
_HOPELESS = 1000.0
_CORRELATED = 1000  # counts


def reweigh(
    data: Observations, residuals: Array, used: Mask, options: Options
) -> tuple[Array, Mask]:
    """New sigmas, and which counts to use.

    A count is judged against the larger of its arc's and its pass's robust scatter, so a pass that
    is not yet fitted is not thrown away whole unless it is hopeless. A rough fit has a model that
    is known to be wrong, so its sigmas grow to match its residuals, and the priors keep their say.
    """
    size = np.abs(residuals / data.sigma)
    numbers = data.passes()
    passes = [rows for k in np.unique(numbers) if (rows := numbers == k).sum() >= _FEWEST]
    floor = 1.0 if options.weights == "given" else _SMALLEST_SCALE

    usual = max(_MAD_TO_SIGMA * np.median(size), floor)
    scatter = np.full(len(size), usual)
    for rows in passes:
        own = _MAD_TO_SIGMA * np.median(size[rows])
        if usual < own and (options.rough or own < _HOPELESS * usual):
            scatter[rows] = own
    used = size <= options.outlier_sigma * scatter * np.where(used, 1.0, _READMIT)

    scale = np.ones(len(size))
    if options.rough or options.weights == "scatter":
        scale[:] = max(rms(size[used]), floor)
    if options.rough:
        # What exceeds the noise is a model error, which does not average down within a pass.
        scale = np.clip(
            np.sqrt(1 + _CORRELATED * np.maximum(scale**2 - 1, 0)), scale, _MOST_INFLATION * scale
        )
    if not options.rough and options.weights == "scatter":
        for rows in passes:
            if (rows & used).sum() >= _FEWEST // 2:
                scale[rows] = max(rms(size[rows & used]), floor)
    return data.sigma * scale, used


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
