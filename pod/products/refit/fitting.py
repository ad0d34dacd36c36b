"""Differential correction of VIRA's coefficients to measured densities (Schellenberg 1999)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from pod.arrays import Array, Mask
from pod.atmosphere.thermosphere import Thermosphere
from pod.atmosphere.vira import FITTED
from pod.errors import PodError
from pod.numerics.decompositions import svd

BIASES = ("wheel_bias_early", "wheel_bias_late")
HIGHEST_WHEEL_POINT = 220e3

# How large each coefficient could be. One whose sigma would be larger is not determined.
SCALES = {"k_CO2": 0.5, "k_O": 0.5, "k_He": 3.0, "T_mean": 50.0, "CO2_fbar": 0.01, "O_fbar": 0.01}
SCALES |= {f"T_a{n}0": 0.3 for n in range(1, 6)}
SCALES |= {f"T_b{n}{n}": 0.3 / size for n, size in enumerate((1, 3, 15, 105, 945), start=1)}
SCALES |= dict.fromkeys(("T_fbar", "T_f", "T_alpha"), 0.003) | dict.fromkeys(BIASES, 0.5)

_PLAINEST_FIRST = (*BIASES, "k_O", "k_CO2", *FITTED[3:], "k_He")

_STEPS: tuple[tuple[Sequence[str], Callable[[Array], Mask]], ...] = (
    (("k_CO2", "k_O", *FITTED[3:14], *BIASES), lambda hour: np.abs(hour - 12) <= 12),
    (("T_mean", "T_fbar", "T_f", "CO2_fbar", "O_fbar"), lambda hour: np.abs(hour - 12) <= 5),
    (("T_mean", "T_alpha", "k_He"), lambda hour: np.abs(hour - 12) >= 7),
)
_TOLERANCE = 1e-3  # of a sigma
_MAX_ITERATIONS, _MAX_CYCLES = 100, 500
_NEIGHBOURS, _NEAR_ALTITUDE = 5, 10e3


@dataclass(frozen=True, eq=False)
class Densities:
    """Altitudes are VIRA's own.

    `wheel` marks the points from reaction wheels; `orbit` may be NaN.
    """

    altitude: Array
    latitude: Array
    local_time_h: Array
    f107: Array
    f107_mean: Array
    density: Array
    sigma: Array
    wheel: Mask
    orbit: Array

    def __len__(self) -> int:
        return len(self.density)

    def __getitem__(self, rows: Mask) -> "Densities":
        return Densities(*(getattr(self, each.name)[rows] for each in fields(self)))

    def modelled(self, values: Mapping[str, float]) -> Array:
        place = self.altitude, self.latitude, self.local_time_h, self.f107, self.f107_mean
        return Thermosphere.vira(values).at(*place).density


@dataclass(frozen=True)
class Rules:
    """`priors` are sigmas about the starting values. `biases`, if given, are not estimated."""

    three_step: bool = False
    symmetric: bool = False
    drag_only: bool = False
    floor: float = 0.05
    thesis_sigmas: bool = False
    printed_weights: bool = False
    bias_changes_at: float = 14_800
    biases: tuple[float, float] | None = None
    priors: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Refit:
    """`values` has all 24 coefficients and the two biases. `covariance` is of those `solved`.

    `residuals` are ln(measured/model), less any bias, for every point; `sigmas` are theirs.
    """

    values: dict[str, float]
    solved: list[str]
    covariance: Array
    undetermined: list[str]
    neighbour_biases: dict[str, tuple[float, int]]
    residuals: Array
    sigmas: Array
    used: Mask
    converged: bool

    def sigma(self, name: str) -> float | None:
        return (
            float(np.sqrt(np.diag(self.covariance)[self.solved.index(name)]))
            if name in self.solved
            else None
        )


def refit(data: Densities, start: Mapping[str, float], rules: Rules) -> Refit:
    """Edit, estimate the wheels' biases, fit; then drop wild wheel points and fit again.

    The biases start from neighbouring orbits. They are then solved with the coefficients, whose
    sigmas would otherwise leave out the biases' error.
    """
    used = ~data.wheel | ((data.altitude <= HIGHEST_WHEEL_POINT) & (not rules.drag_only))
    waves = [name for name in FITTED if name.startswith("T_b")] if rules.symmetric else []
    values = {
        **start,
        **dict.fromkeys(waves, 0.0),
        **dict(zip(BIASES, rules.biases or (1.0, 1.0), strict=True)),
    }
    if not np.isfinite(data.modelled(values)).all():
        raise PodError("the starting set gives no density at some points. Start from another.")
    neighbours = neighbour_biases(data[used], values, rules)
    names = [name for name in FITTED if name not in waves]
    if rules.biases is None:
        values |= {name: bias for name, (bias, _) in neighbours.items()}
        names += [
            name
            for name, rows in zip(BIASES, _eras(data, rules), strict=True)
            if (rows & used).any()
        ]

    fit = _Fit(data, values, rules)
    result = fit.solve(values, names, used)
    if (wild := data.wheel & used & (result.residuals > np.log(2))).any():
        result = fit.solve(result.values, names, used & ~wild)
    return replace(
        result, neighbour_biases=neighbour_biases(data[result.used], result.values, rules)
    )


def neighbour_biases(
    data: Densities, values: Mapping[str, float], rules: Rules
) -> dict[str, tuple[float, int]]:
    """Wheel over drag densities within five orbits, each relative to the model; and how many
    passes.
    """
    excess, found = np.log(data.density / data.modelled(values)), {}
    for name, era in zip(BIASES, _eras(data, rules), strict=True):
        differences = []
        for orbit in np.unique(data.orbit[era]):
            own = era & (data.orbit == orbit)
            own &= data.altitude <= data.altitude[own].min(initial=np.inf) + _NEAR_ALTITUDE
            if (drag := ~data.wheel & (np.abs(data.orbit - orbit) <= _NEIGHBOURS)).any():
                weights = (data.density / data.sigma)[drag] ** 2
                differences.append(
                    (
                        excess[own].mean() - np.average(excess[drag], weights=weights),
                        1 / (0.05**2 + 1 / weights.sum()),
                    )
                )
        if differences:
            gaps, trust = np.transpose(differences)
            found[name] = float(np.exp(np.average(gaps, weights=trust))), len(gaps)
    return found


def _eras(data: Densities, rules: Rules) -> tuple[Mask, Mask]:
    late = data.orbit >= rules.bias_changes_at
    return data.wheel & ~late, data.wheel & late


class _Fit:
    def __init__(self, data: Densities, start: Mapping[str, float], rules: Rules) -> None:
        self._data, self._start, self._rules = data, start, rules
        sigma = np.where(data.wheel, 4 * data.sigma, 5e-13) if rules.thesis_sigmas else data.sigma
        relative = np.maximum(sigma / data.density, rules.floor)
        self._sigmas = np.sqrt(1 + relative) if rules.printed_weights else np.log1p(relative)

    def solve(self, values: dict[str, float], names: list[str], used: Mask) -> Refit:
        steps = [(names, used)]
        if self._rules.three_step:
            hours = self._data.local_time_h % 24
            steps = [
                ([n for n in names if n in wanted], used & when(hours)) for wanted, when in _STEPS
            ]
        steps = [(self._determined(values, wanted, rows), rows) for wanted, rows in steps]
        solved = [name for name in names if any(name in each for each, _ in steps)]
        if not set(solved) - set(BIASES):
            raise PodError(
                f"these {used.sum()} points determine no coefficient. Give more, or more "
                "precise ones."
            )

        covariance, converged = np.zeros((len(solved), len(solved))), False
        for _ in range(_MAX_CYCLES):
            before, settled = np.array([values[name] for name in solved]), True
            for wanted, rows in filter(lambda step: step[0], steps):
                values, block, done = self._iterate(values, wanted, rows)
                index, settled = [solved.index(name) for name in wanted], settled and done
                covariance[index], covariance[:, index] = 0.0, 0.0
                covariance[np.ix_(index, index)] = block
            moves = np.abs([values[name] for name in solved] - before) / np.sqrt(
                np.diag(covariance)
            )
            if len(steps) == 1 or not settled or moves.max() < _TOLERANCE:
                converged = settled
                break
        held = [name for name in names if name not in solved]
        return Refit(
            values,
            solved,
            covariance,
            held,
            {},
            self._residuals(values, self._data),
            self._sigmas,
            used,
            converged,
        )

    def _residuals(self, values: Mapping[str, float], data: Densities) -> Array:
        early, late = _eras(data, self._rules)
        bias = np.where(early, values[BIASES[0]], np.where(late, values[BIASES[1]], 1.0))
        with np.errstate(all="ignore"):
            return np.log(data.density / (bias * data.modelled(values)))

    def _whitened(self, values: Mapping[str, float], names: Sequence[str], rows: Mask) -> Array:
        priors = [(self._start[n] - values[n]) / self._rules.priors.get(n, np.inf) for n in names]
        return np.append(self._residuals(values, self._data[rows]) / self._sigmas[rows], priors)

    def _design(self, values: dict[str, float], names: Sequence[str], rows: Mask) -> Array:
        """By central differences, in units of `SCALES`."""
        columns = []
        for name in names:
            up, down = (
                values | {name: values[name] + sign * 1e-5 * SCALES[name]} for sign in (1, -1)
            )
            columns.append(
                (self._whitened(down, names, rows) - self._whitened(up, names, rows)) / 2e-5
            )
        return np.transpose(columns)

    def _determined(self, values: dict[str, float], names: list[str], rows: Mask) -> list[str]:
        """Take coefficients, the plainest first, for as long as every sigma stays within its
        scale.
        """
        root = np.asarray(np.linalg.qr(self._design(values, names, rows), mode="r"))
        kept: list[int] = []
        for k in sorted(range(len(names)), key=lambda k: _PLAINEST_FIRST.index(names[k])):
            _, singular, axes = svd(root[:, [*kept, k]])
            if np.sum((axes.T / np.maximum(singular, 1e-9)) ** 2, axis=1).max() <= 1:
                kept.append(k)
        return [names[k] for k in sorted(kept)]

    def _iterate(
        self, values: dict[str, float], names: list[str], rows: Mask
    ) -> tuple[dict[str, float], Array, bool]:
        scales = np.array([SCALES[name] for name in names])
        for _ in range(_MAX_ITERATIONS):
            residuals, inverse = (
                self._whitened(values, names, rows),
                np.linalg.pinv(self._design(values, names, rows)),
            )
            step, covariance = (
                scales * (inverse @ residuals),
                np.outer(scales, scales) * (inverse @ inverse.T),
            )
            for fraction in 0.5 ** np.arange(30):
                trial = values | {
                    name: values[name] + fraction * each
                    for name, each in zip(names, step.tolist(), strict=True)
                }
                new = self._whitened(trial, names, rows)
                if (
                    min(trial[name] for name in FITTED[:4]) > 0
                    and new @ new <= residuals @ residuals
                ):
                    values = trial
                    break
            # The model has kinks, so the cost may stop falling while the step is not quite zero.
            moves = np.max(np.abs(step) / np.sqrt(np.diag(covariance)))
            if fraction * moves < _TOLERANCE:
                return values, covariance, bool(moves < 100 * _TOLERANCE)
        return values, covariance, False
