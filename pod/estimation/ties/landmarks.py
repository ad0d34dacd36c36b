"""The landmarks, fitted to orbits that are held, and then eliminated one by one.

What is left are normal equations of the arcs' probes. So the cost is linear in the landmarks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pod.arrays import Array, Integers, Mask
from pod.errors import EstimationError
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution
from pod.numerics import tiles
from pod.tracking.radar import Echoes, Landmarks, Sightings

_ROUNDS, _SETTLED = 12, 1e-3  # of Gauss–Newton for the places; the second is in metres
_MEDIAN = np.sqrt(2 * np.log(2))  # of the length of two unit errors
_FEWEST = 8  # sightings from which an arc has a scatter of its own
_ROWS_AT_ONCE = 1024
_FLOOR = 1e-12  # of the information that known landmarks would give


class Sighted(NamedTuple):
    """One arc's sightings less its bias, and the spacecraft's states then, in the body's frame."""

    sightings: Sightings
    states: Array


@dataclass(frozen=True, eq=False)
class LandmarkFit:
    """The `places` that best fit the `used` sightings. The arcs' sightings end at `ends`."""

    landmarks: Landmarks
    seen: Sighted
    ends: Integers
    used: Mask
    places: Array

    @classmethod
    def of(cls, landmarks: Landmarks, arcs: Sequence[Sighted]) -> "LandmarkFit":
        """At the a priori places."""
        every = Sightings.joined([each.sightings for each in arcs])
        seen = Sighted(every, np.vstack([each.states for each in arcs]))
        ends = np.cumsum([len(each.states) for each in arcs])
        return cls(landmarks, seen, ends, np.ones(len(every), bool), landmarks.places)

    def as_in(self, problem: Problem, point: Solution) -> "LandmarkFit":
        """With that point's places, and the sightings that it uses."""
        used = [fit.sightings_used for arc, fit in problem.still_in(point) if arc.radar]
        return replace(self, used=np.concatenate(used), places=point.landmarks)

    def without_residuals(self) -> "LandmarkFit":
        sightings = replace(self.seen.sightings, values=self._echoes().values)
        return replace(self, seen=self.seen._replace(sightings=sightings))

    def fitted(self) -> "LandmarkFit":
        fit = self
        for _ in range(_ROUNDS):
            roots, _, _, right = fit._equations()
            steps = np.vecdot(roots.mT, right[:, None])
            fit = replace(fit, places=fit.places + steps)
            if not np.abs(steps).max() > _SETTLED:
                break
        return fit

    def edited(self, limit: float) -> "LandmarkFit":
        """Less the wrong matches: those that miss by `limit` times the scatter of their arc.

        Each landmark loses its worst sighting, and is fitted again. Of two that disagree, both go.
        """
        fit, landmark, count = self.fitted(), self.seen.sightings.landmark, len(self.places)
        while True:
            misses = fit._misses()
            misses = misses / fit._scatters(misses) * fit.used
            worst = np.zeros(count)
            np.maximum.at(worst, landmark, misses)
            if not (is_wrong := (misses > limit) & (misses == worst[landmark])).any():
                return fit
            used = fit.used & ~is_wrong
            is_alone = (np.bincount(landmark, used, count) == 1) & (worst > limit)
            fit = replace(fit, used=used & ~is_alone[landmark]).fitted()

    @property
    def cost(self) -> float:
        """χ² of the sightings and of the a priori places."""
        return float(np.sum(self._equations()[2] ** 2) + np.sum(self._misfits**2))

    def by_arc(self, values: Array) -> list[Array]:
        return np.split(values, self.ends[:-1])

    def rows(self, sizes: Sequence[int], arcs: Iterable[tuple[Array, Array]], width: int) -> Array:
        """A triangle [R G r]: R probes + G turn = r is all that the sightings say of those.

        Each arc has so many probes, and gives its `basis` and its `turning`, of that `width`.
        """
        _, shares, residuals, right = self._equations()
        size, count = sum(sizes), len(self.places)
        normal, common = np.zeros((size + width + 1,) * 2, order="F"), slice(size, None)
        of_probes, of_common = [], np.zeros((count, 3, width + 1))
        every = (self.seen.sightings.landmark, self.used, shares, residuals)
        own = slice(0, 0)
        for (basis, turning), landmark, used, share, residual in zip(
            arcs, *map(self.by_arc, every), strict=True
        ):
            own, kept = slice(own.stop, own.stop + basis.shape[1]), np.repeat(used, 2)[:, None]
            basis, others = basis * kept, np.column_stack([turning * kept, residual.ravel()])
            normal[own, own], normal[own, common] = basis.T @ basis, basis.T @ others
            normal[common, common] += others.T @ others
            spread = _by_landmark(share, landmark, count)
            of_probes.append(spread @ sparse.csr_array(basis))
            np.add.at(of_common, landmark, share @ others.reshape(len(share), 2, -1))
        of_common[..., -1], diagonal = right, np.einsum("ii->i", normal)
        diagonal[-1] += np.sum(self._misfits**2) + 1.0  # so that it has a pivot, if data are exact
        diagonal += _FLOOR * np.where(diagonal, diagonal, 1.0)
        taken, more = sparse.hstack(of_probes, "csr"), of_common.reshape(3 * count, -1)
        for first in range(0, 3 * count, _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            tiles.add_products(normal, np.hstack([taken[some].toarray(), more[some]]), -1.0)
        if tiles.cholesky(normal) is not None:
            raise EstimationError("the landmarks cannot be solved. Check the tie points' sigmas.")
        for k, column in enumerate(normal.T):
            column[k + 1 :] = 0.0
        normal[-1, -1] = np.sqrt(max(normal[-1, -1] ** 2 - 1.0, 0.0))
        return normal

    @property
    def _misfits(self) -> Array:
        return (self.landmarks.places - self.places) / self.landmarks.sigma

    def _echoes(self) -> Echoes:
        return Echoes.of(self.seen.states, self.places[self.seen.sightings.landmark])

    def _equations(self) -> tuple[Array, Array, Array, Array]:
        """With L Lᵀ a landmark's normal matrix, and J and r a used sighting's whitened partials and
        residuals: L⁻¹, L⁻¹ Jᵀ, r, and L⁻¹ times the landmark's right-hand side.
        """
        sightings, echoes, prior = self.seen.sightings, self._echoes(), 1 / self.landmarks.sigma
        weights = self.used[:, None] / sightings.sigma
        partials = -echoes.slopes[..., :3] * weights[..., None]
        residuals = (sightings.values - echoes.values) * weights
        normal = np.tile(prior**2 * np.eye(3), (len(self.places), 1, 1))
        right = prior * self._misfits
        np.add.at(normal, sightings.landmark, partials.mT @ partials)
        np.add.at(right, sightings.landmark, np.vecdot(partials.mT, residuals[:, None]))
        roots = np.linalg.inv(np.linalg.cholesky(normal))
        return (
            roots,
            roots[sightings.landmark] @ partials.mT,
            residuals,
            np.vecdot(roots, right[:, None]),
        )

    def _misses(self) -> Array:
        """In sigmas, how far each sighting is from what its landmark's others predict."""
        _, shares, residuals, _ = self._equations()
        scaled = np.linalg.solve(np.eye(2) - shares.mT @ shares, residuals[..., None])[..., 0]
        return np.sqrt(np.abs(np.vecdot(residuals, scaled)))

    def _scatters(self, misses: Array) -> Array:
        """For each sighting. They hold the orbits' errors, until those have been corrected."""
        usual = max(np.median(misses[self.used]) / _MEDIAN, 1.0) if self.used.any() else 1.0
        arcs = zip(self.by_arc(misses), self.by_arc(self.used), strict=True)
        own = [np.median(m[used]) / _MEDIAN if used.sum() >= _FEWEST else 0.0 for m, used in arcs]
        return np.repeat(np.maximum(own, usual), np.diff(self.ends, prepend=0))


def _by_landmark(shares: Array, landmark: Integers, count: int) -> sparse.csr_array:
    """From the two rows of each sighting to the three of its landmark."""
    blocks = np.ascontiguousarray(shares.mT), landmark, np.arange(len(shares) + 1)
    return sparse.bsr_array(blocks, (2 * len(shares), 3 * count)).T.tocsr()
