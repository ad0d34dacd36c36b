"""The scatter of periapsis densities from orbit to orbit, after Tolson, Prince and Konopliv."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pod.arrays import Array, Integers

FEWEST = 5
LOWEST_SCALE_HEIGHT = 3900.0

_SIGNIFICANT = 3.0  # a slope must be this many sigmas from zero to give a scale height
_ROUNDS = 20
_LEAST_SPREAD = 100.0  # metres


@dataclass(frozen=True)
class ProfileFit:
    """ln ρ = a − (h − h₀)/H + c (LST − LST₀), about the lowest point.

    `sigma` is the scatter of ln ρ, less what the densities' own sigmas account for.

    `scale_height` is None if the points do not determine one, and `note` then says why.
    """

    points: int
    altitude: float
    density: float
    sigma: float
    scale_height: float | None = None
    scale_height_sigma: float | None = None
    gradient_per_h: float | None = None
    gradient_sigma: float | None = None
    note: str = ""


def fit_profile(
    altitude: Array,
    density: Array,
    hours: Array | None = None,
    floor: float = LOWEST_SCALE_HEIGHT,
    noise: Array | float = 0.0,
) -> ProfileFit:
    """With `hours`, the fit has a local-time gradient: their equation 3.

    `noise` is the sigma of each density.
    """
    lowest, logarithm, relative = int(np.argmin(altitude)), np.log(density), noise / density
    height = altitude - altitude[lowest]
    others = [np.ones(len(height))]
    if hours is not None:
        others.append((hours - hours[lowest] + 12) % 24 - 12)

    def result(fit: tuple[Array, Array, float], **more: Any) -> ProfileFit:
        values, sigmas, sigma = fit
        if hours is not None:
            more |= {"gradient_per_h": float(values[1]), "gradient_sigma": float(sigmas[1])}
        density = float(np.exp(values[0]))
        return ProfileFit(len(altitude), float(altitude[lowest]), density, sigma, **more)

    spread = np.ptp(height)
    if spread < _LEAST_SPREAD or np.linalg.matrix_rank(
        np.transpose([*others, height / spread])
    ) <= len(others):
        cause = (
            f"no spread in altitude ({spread:.0f} m)"
            if spread < _LEAST_SPREAD
            else "the altitude follows the local time"
        )
        return result(_regress(others, logarithm, relative), note=f"{cause}, so no scale height")
    fit = _regress([*others, height], logarithm, relative)
    fall, sigma = float(-fit[0][-1]), float(fit[1][-1])
    if not fall > _SIGNIFICANT * sigma:
        note = f"no clear fall over {spread / 1e3:.2g} km of altitude, so no scale height"
        return result(fit, note=note)
    if 1 / fall >= floor:
        return result(fit, scale_height=1 / fall, scale_height_sigma=sigma / fall**2)
    held = _regress(others, logarithm + height / floor, relative)
    return result(held, scale_height=floor, note="held at the floor")


def is_confounded(plain: ProfileFit, sloped: ProfileFit) -> bool:
    """Whether the plain fit's scale height rests on there being no gradient with local time.

    Between two trims, a periapsis drifts in altitude and in local time together. The plain fit then
    takes a gradient for a change with altitude, and its sigma leaves that out.
    """
    if plain.scale_height is None or plain.scale_height_sigma is None:
        return False
    if sloped.scale_height is None:
        return True
    return abs(sloped.scale_height - plain.scale_height) > 2 * plain.scale_height_sigma


def split_at_trims(altitude: Array, jump: float) -> Integers:
    """A number for each run of orbits between two steps in the altitude's trend."""
    changes = np.diff(altitude)
    return np.append(0, np.cumsum(np.abs(changes - np.median(changes)) > jump))


def ratio_scatter(
    orbit: Array,
    altitude: Array,
    density: Array,
    shift: int,
    window: float,
    noise: Array | float = 0.0,
) -> tuple[float | None, int]:
    """The standard deviation of ρ(n + shift)/ρ(n) among pairs within `window` in altitude;
    and their number. The densities' `noise` is taken out.

    For independent orbits it is √2 times the scatter of one density.
    """
    _, first, later = np.intersect1d(orbit + shift, orbit, return_indices=True)
    near = np.abs(altitude[later] - altitude[first]) <= window
    first, later, noise = first[near], later[near], np.broadcast_to(noise, density.shape)
    if len(first) < FEWEST:
        return None, len(first)
    ratios, errors = (
        density[later] / density[first],
        np.hypot(noise[later], noise[first]) / density[first],
    )
    return _with_scatter(np.ones((len(ratios), 1)), ratios, errors)[2], len(ratios)


def _regress(
    columns: list[Array], logarithms: Array, relative: Array
) -> tuple[Array, Array, float]:
    """The scatter is of the logarithm, but the noise, of `relative` sigma, is on the density.

    So each point is linearised about its likeliest true value, which lies between it and the fit.
    About the point itself, low densities would weigh too little.
    """
    design, likeliest = np.transpose(columns), logarithms
    for _ in range(_ROUNDS):
        ratio = np.exp(logarithms - likeliest)
        values, errors = likeliest + ratio - 1, relative * ratio
        solution, sigmas, scatter = _with_scatter(design, values, errors)
        if not relative.any():
            break
        trust = scatter**2 / (scatter**2 + errors**2)
        wanted = trust * values + (1 - trust) * (design @ solution)
        likeliest = (likeliest + wanted) / 2  # a whole step can swing from side to side
    return solution, sigmas, scatter


def _with_scatter(design: Array, values: Array, errors: Array) -> tuple[Array, Array, float]:
    """Least squares with variances s² + errors², and the s that makes χ² its degrees of freedom.

    That is the estimator of Paule and Mandel (1982). Returns the solution, its sigmas, and s.
    """
    freedom = len(values) - design.shape[1]

    def solved(sigmas: Array) -> tuple[Array, Array, float]:
        inverse = np.linalg.pinv(design / sigmas[:, None])
        solution = inverse @ (values / sigmas)
        misfit = np.linalg.norm((values - design @ solution) / sigmas) / np.sqrt(freedom)
        return solution, np.linalg.norm(inverse, axis=1), float(misfit)

    solution, sigmas, scatter = solved(np.ones(len(values)))
    if not errors.any():
        return solution, scatter * sigmas, scatter
    if solved(errors)[2] <= 1:
        return *solved(errors)[:2], 0.0
    scatter = brentq(lambda s: solved(np.hypot(s, errors))[2] - 1, 0.0, 2 * scatter)
    return *solved(np.hypot(scatter, errors))[:2], scatter
