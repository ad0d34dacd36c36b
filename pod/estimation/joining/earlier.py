"""An earlier fit's equations, as equations of another fit's values, about that one's point."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import erfa
import numpy as np
from scipy import sparse

from pod.arrays import Array
from pod.dynamics.gravitation import (
    HARMONICS,
    HIGHER,
    MERIDIAN,
    MOMENT_OF_INERTIA,
    POLE,
    SIDEREAL_DAY,
    turned,
    turning_values,
)
from pod.dynamics.tides import K2, PHASE_LAG
from pod.environment.rotation import Rotation
from pod.estimation.field.rows import in_double, tiles_of
from pod.estimation.joining.kept import Kept
from pod.estimation.linear.normal import NormalEquations
from pod.estimation.priors import Prior, Priors, by_name
from pod.parameters import Values

# The values that the data are not linear in, or that depend on an epoch.
_NUDGES = {K2.name: 1e-4, PHASE_LAG.name: 1e-4, POLE.name: 1e-5, MERIDIAN.name: 1e-4}
_NUDGES |= {SIDEREAL_DAY.name: 10.0, MOMENT_OF_INERTIA.name: 1e-5}


class SumOfTerms(Protocol):
    def add(self, block: tuple[Array, Array]) -> None: ...

    def add_strip(self, first: int, strip: Array, cross: Array) -> None: ...


@dataclass(frozen=True, eq=False)
class Earlier:
    """The other fit has its parameters under those `names`, and at least its gravity terms.

    The `rotation` is the other fit's, and the earlier one had its own at that `epoch`.
    """

    kept: Kept
    names: Mapping[str, str]
    rotation: Rotation
    epoch: float

    def cost(self, values: Values) -> float:
        """Its χ² at the other fit's values."""
        own = np.append(-self._steps(values), 1.0)
        found = float(own @ self.kept.total.mirrored() @ own)
        if self.kept.higher:
            offset = self._offset(
                np.append(values.get(HARMONICS.name, []), values.get(HIGHER.name, []))
            )
            cross, times = self._products(offset[:, None], own[:, None])
            found += float(offset @ (times - 2 * cross)[:, 0])
        return found

    def change_of(self, priors: Priors, values: Values) -> sparse.csr_array:
        """W, by which its [B r] becomes the other fit's, whose global values have those priors."""
        size = sum(len(each.value) for each in priors.values())
        rows = by_name(np.arange(self.kept.total.size), self.kept.priors)
        columns = by_name(np.arange(size), priors)
        found = sparse.lil_array((self.kept.total.size + 1, size + 1))
        for name, own in rows.items():
            found[own, columns[self.names[name]][: len(own)]] = 1.0
        curved = np.concatenate(
            [[], *(own for name, own in rows.items() if name in _NUDGES)]
        ).astype(int)
        for name in _NUDGES.keys() & priors if len(curved) else ():
            for column, nudge in zip(
                columns[name], _NUDGES[name] * np.eye(len(columns[name])), strict=True
            ):
                above, below = (
                    self._steps({**values, name: values[name] + k * nudge}) for k in (1, -1)
                )
                found[curved, column] = ((above - below) / (2 * _NUDGES[name]))[curved, None]
        found[:, size] = np.append(-self._steps(values), 1.0)[:, None]
        return found.tocsr()

    def add_to(
        self,
        total: NormalEquations,
        sums: SumOfTerms | None,
        priors: Priors,
        higher: Prior | None,
        values: Values,
    ) -> None:
        """The other fit has its `total` about those values, and `sums` of any `higher` terms."""
        kept, change = self.kept, self.change_of(priors, values)
        total.matrix += change.T @ (change.T @ kept.total.mirrored()).T
        total.counts += kept.total.counts
        if not kept.higher:
            return

        # Its u is `scale` times the other's, plus `shift` times [Δ; −1] in the `columns` of those.
        plain, sigma = np.asarray(values.get(HARMONICS.name, [])), kept.higher.sigma
        moved = min(len(plain) - self.kept.plain_terms, len(sigma))
        shift = np.zeros((len(sigma), moved + 1))
        shift[:, -1] = -self._offset(np.append(plain, higher.centre if higher else []))
        np.fill_diagonal(shift[:moved], 1 / sigma[:moved])
        places = by_name(np.arange(total.size), priors).get(HARMONICS.name, np.arange(0))
        columns = np.append(places[self.kept.plain_terms :][:moved], total.size)
        cross, times = self._products(shift, change)
        total.matrix[columns] += (coupling := shift.T @ cross)
        total.matrix[:, columns] += coupling.T
        total.matrix[np.ix_(columns, columns)] += shift.T @ times
        if not (sums and higher and moved < len(sigma)):
            return
        scale = higher.sigma[: len(sigma) - moved] / sigma[moved:]
        for rows, others in kept.sums.blocks:
            others = others @ change
            others[:, columns] += in_double(rows, shift.T)
            rows = np.multiply(rows[:, moved:], scale, dtype=np.float32)
            sums.add((np.pad(rows, [(0, 0), (0, len(higher.sigma) - len(scale))]), others))
        cross[:, columns] += times
        for at, strip in self._strips():
            if (first := max(at.start, moved)) < at.stop:
                own = scale[first - moved : at.stop - moved]
                strip = strip[moved:, first - at.start :] * scale[: at.stop - moved, None] * own
                sums.add_strip(first - moved, strip, own[:, None] * cross[first : at.stop])

    def _steps(self, values: Values) -> Array:
        """From its point to those values, along the curves on which its data change linearly."""
        point = by_name(self.kept.total.point, self.kept.priors)
        ours = {name: values[self.names[name]][: len(each)] for name, each in point.items()}
        if self.epoch != self.rotation.epoch:
            there = turning_values(turned(self.rotation, values).referred_to(self.epoch))
            ours |= {name: there[name] for name in there.keys() & point}
        steps = {name: ours[name] - point[name] for name in point}
        for name in steps.keys() & {POLE.name, MERIDIAN.name}:
            steps[name] = erfa.anpm(steps[name])
        if (name := MOMENT_OF_INERTIA.name) in steps:
            steps[name] *= point[name] / ours[name]
        if {K2.name, PHASE_LAG.name} <= steps.keys():
            tide = ours[K2.name] * np.exp(2j * steps[PHASE_LAG.name]) - point[K2.name]
            steps |= {K2.name: tide.real, PHASE_LAG.name: tide.imag / (2 * point[K2.name])}
        return np.concatenate([[], *steps.values()])

    def _offset(self, terms: Array) -> Array:
        """Its u, for a field that has those terms from degree 2."""
        assert self.kept.higher is not None
        centre, sigma = self.kept.higher.centre, self.kept.higher.sigma
        return (terms[self.kept.plain_terms :][: len(sigma)] - centre) / sigma

    def _products(self, columns: Array, change: Any) -> tuple[Array, Array]:
        """Vᵀ[B r] times a `change` of those, and VᵀV times the columns."""
        sums, times = self.kept.sums, np.zeros(columns.shape)
        cross = (
            sums.cross @ change if sums.cross.size else np.zeros((len(columns), change.shape[1]))
        )
        for rows, others in sums.blocks:
            moved, others = in_double(rows, columns.T), others @ change
            for at in tiles_of(len(columns)):
                own = rows[:, at].astype(float).T
                cross[at] += own @ others
                times[at] += own @ moved
        for at, strip in self._strips():
            times[: at.stop] += strip @ columns[at]
            times[at] += strip.T @ columns[: at.stop] - np.diag(strip[at])[:, None] * columns[at]
        return cross, times

    def _strips(self) -> Iterator[tuple[slice, Array]]:
        return ((slice(len(s) - s.shape[1], len(s)), s) for s in self.kept.sums.strips)
