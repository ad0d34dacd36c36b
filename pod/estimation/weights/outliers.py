"""Outliers and weights, from the residuals' own scatter.

The loss is least squares, cut off at `outlier_sigma` times that scatter. Bad measurements can pull
a fit so far that none of them stands out. So the cut is approached through Cauchy's loss, whose
scale shrinks with the scatter, which is known as graduated non-convexity.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pod.arrays import Array, Integers, Mask, rms
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.problem import Arc, Options
from pod.estimation.solution import ArcFit

_MAD_TO_SIGMA = 1.4826
_ROUNDS = 10
_FEWEST = 20  # measurements whose scatter is trusted
_READMIT = 0.9  # of the threshold, so that a count at the edge does not go in and out for ever
SMALLEST_SCALE = 1e-3
_WORST = 5.0  # times the arc's scatter: a pass that has more is doubted, the more the worse it is
_ABSORBED, _ALWAYS_ALLOWED, _ENOUGH = 1000.0, 30.0, 0.2  # the last is in m/s


def reweighed(
    arc: Arc, fit: ArcFit, system: ArcSystem, options: Options, solve: Callable[[ArcFit], ArcSystem]
) -> tuple[ArcFit, ArcSystem]:
    """Weigh the measurements by what a local step would leave of them, until that settles.

    `system` is what `solve` gives for the `fit`.
    """
    scatter = _Scatter(arc, options)
    possible = _possible(arc, system) | np.isinf(options.outlier_sigma)
    # A pass that is out could not come back by itself, if only it can fit some parameter.
    used = (fit.used | scatter.in_passes_with(fit.used, 1 / 2)) & possible
    sigma = fit.sigma if options.weights == "scatter" and not options.rough else arc.sigma
    if (used != fit.used).any() or (sigma != fit.sigma).any():
        system = solve(replace(fit, sigma=sigma, used=used))
    residuals, softened, runs = system.residuals, False, scatter.runs(system.residuals)
    for _ in range(_ROUNDS if np.isfinite(options.outlier_sigma) else 0):
        if not (misfits := scatter.misfits(residuals)).any():
            break
        widened = sigma * np.sqrt(1 + (residuals / scatter.of(residuals)) ** 2 + runs**2)
        trial = solve(replace(fit, sigma=widened, used=possible)).residuals
        if not (scatter.misfits(trial) < 0.8 * misfits).any():
            break
        residuals, softened = trial, True

    new, offset = replace(fit, sigma=sigma, used=used), np.zeros_like(used)
    for _ in range(_ROUNDS):
        limit = options.outlier_sigma * np.where(fit.used, 1.0, _READMIT) * scatter.of(residuals)
        if not softened:
            offset |= scatter.offsets(system) * arc.sigma > limit
        used = possible & (np.abs(residuals) <= limit)
        used &= ~scatter.in_passes_with(used, 1 / 4) & ~offset
        sigma = scatter.sigmas(residuals, used)
        if not softened and (used == new.used).all() and np.allclose(sigma, new.sigma, 0.02, 0):
            break
        system = solve(new := replace(fit, sigma=sigma, used=used))
        residuals, softened = system.residuals, False
    counts = len(arc.observations)
    new = replace(new, normalized_rms=rms((residuals / arc.sigma)[:counts][new.used[:counts]]))
    if options.rough:
        system = solve(new := replace(new, sigma=_inflated(arc.sigma, new.normalized_rms)))
    return new, system


class _Scatter:
    """Robust scatters of an arc's residuals, which it measures in units of their stated sigmas."""

    def __init__(self, arc: Arc, options: Options) -> None:
        self._sigma, self._options = arc.sigma, options
        self._sets, self._passes = list[Integers](), list[Integers]()
        for each, rows in arc.parts():
            numbers = each.records.passes()
            self._sets.append(np.arange(rows.start, rows.stop))
            self._passes += [rows.start + np.flatnonzero(numbers == k) for k in np.unique(numbers)]
        self._unknown = np.zeros(len(arc.sigma), bool)  # only the Doppler can lack sigmas
        self._unknown[self._sets[0]] = options.weights == "scatter"
        self._floor = np.where(self._unknown, SMALLEST_SCALE, options.noise.lowest_level)

    def of(self, residuals: Array) -> Array:
        """The larger of the Doppler's in the whole arc, and that of each one's set or long pass."""
        sizes = residuals / self._sigma
        usual = np.maximum(_mad(sizes[self._sets[0]]), self._floor)
        found = usual.copy()
        for rows in [*self._sets[1:], *(each for each in self._passes if len(each) >= _FEWEST)]:
            own, worst = _mad(sizes[rows]), _WORST * usual[rows[0]]
            if self._unknown[rows[0]]:
                worst = max(worst, _WORST * jitter(sizes[rows]))
            if own > worst and not self._options.rough:  # there, a pass may not be fitted yet
                own = worst**2 / own
            found[rows] = np.maximum(found[rows], own)
        return found * self._sigma

    def misfits(self, residuals: Array) -> Array:
        """The scatter of each pass, if that is over twice its noise."""
        found = np.zeros(len(self._passes))
        for k, rows in enumerate(self._passes):
            sizes = residuals[rows] / self._sigma[rows]
            noise = max(jitter(sizes) * self._unknown[rows[0]], self._floor[rows[0]])
            found[k] = own if (own := _mad(sizes)) > 2 * noise else 0.0
        return found

    def runs(self, residuals: Array) -> Array:
        """How far jumps have taken each residual from most of its pass, in units of the least jump.

        A fit can follow much of a run of bad counts, but not the jumps at its ends.
        """
        found = np.zeros(len(residuals))
        for rows in self._passes:
            steps: Array = np.diff(residuals[rows] / self._sigma[rows])
            least = _WORST * max(_mad(steps), float(self._floor[rows[0]]))
            levels = np.append(0.0, np.cumsum(steps * (np.abs(steps) > least)))
            found[rows] = (levels - np.median(levels)) / least
        return found

    def offsets(self, system: ArcSystem) -> Array:
        """For the passes after the Doppler's: each one's mean residual, over the sigma of that.

        A bias can take up a whole pass that is wild, and leave almost none. But almost none is
        then expected.
        """
        found, result = np.zeros(len(self._sigma)), system.result
        if passes := [each for each in self._passes if each[0] >= len(self._sets[0])]:
            shifts = np.zeros((len(found), len(passes)))
            for k, rows in enumerate(passes):
                shifts[rows, k] = self._sigma[rows]
            for rows, left in zip(passes, system.unfitted(shifts).T, strict=True):
                found[rows] = abs(left @ result.rows[:, -1]) / (np.linalg.norm(left) or 1.0)
        return found

    def in_passes_with(self, used: Mask, share: float) -> Mask:
        """The measurements of the passes that use at most that share of theirs."""
        found = np.zeros_like(used)
        for rows in self._passes:
            found[rows] = used[rows].mean() <= share
        return found

    def sigmas(self, residuals: Array, used: Mask) -> Array:
        scale, sizes = np.ones(len(used)), residuals / self._sigma
        for rows in () if self._options.rough else (self._sets[0], *self._passes):
            is_long = rows is self._sets[0] or min(len(rows), 2 * used[rows].sum()) >= _FEWEST
            if self._unknown[rows[0]] and is_long:
                scale[rows] = max(rms(sizes[rows][used[rows]]), SMALLEST_SCALE)
        return self._sigma * scale


def _mad(values: Array) -> float:
    return _MAD_TO_SIGMA * float(np.median(np.abs(values))) if len(values) else 0.0


def jitter(values: Array) -> float:
    """The noise from one to the next, in which no error of a model shows."""
    return _mad(np.diff(values)) / np.sqrt(2)


def _possible(arc: Arc, system: ArcSystem) -> Mask:
    """What some orbit could explain. If that is under half of a set, the orbit is at fault."""
    linear, found = system.linear, []
    speed = np.linalg.norm(linear.trajectory.steps.starts[:, 3:], axis=1).max()
    for each, rows in arc.parts():
        near = np.abs(linear.residuals[rows]) < each.largest_residual(speed)
        found.append(near | (near.mean() < 0.5))
    return np.concatenate(found)


def _inflated(sigma: Array, normalized_rms: float) -> Array:
    """The sigmas of a rough fit, whose model is known to be wrong.

    What exceeds the noise is only the small part of the model's error that the parameters have not
    absorbed. Weighted as noise, that error would drive the weak parameters kilometres off. So the
    sigmas grow far beyond it, and the priors keep their say; but not so far that the orbit is lost.
    """
    wanted = 1 + _ABSORBED * np.sqrt(max(normalized_rms**2 - 1, 0))
    return np.minimum(wanted * sigma, np.maximum(_ALWAYS_ALLOWED * normalized_rms * sigma, _ENOUGH))
