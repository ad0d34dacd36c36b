"""Least squares whose priors and noise are learnt from the data, in the same iterations."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pod.atmosphere.drag_shape import SHAPE
from pod.dynamics.drag import Drag
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import HARMONICS
from pod.dynamics.model import MANOEUVRES, STATE
from pod.dynamics.propagator import first_orbit
from pod.errors import suggest
from pod.estimation.field.split import movable
from pod.estimation.methods.kalman import Kalman
from pod.estimation.methods.least_squares import Parameters
from pod.estimation.priors import Prior, Priors
from pod.estimation.problem import Arc, Problem
from pod.tracking import radar

_THICK = 0.01  # m/s that drag takes in an orbit: with less, the shape of a pass is not solved
_FEWEST_ARCS = 5  # from which the a priori states' errors are learnt

# What it also solves if the model has these: for the mission, and about that for each arc.
_ALSO: dict[str, Parameters] = {
    "air": {"density_correction": {}, "drag_tilt": {}, "drag_trend": {}, "drag_shape": {}},
    "solar": {
        "solar_pressure_scale": {"per": "mission", "sigma": 0.03},
        "solar_pressure_offset": {"sigma": 0.03},
    },
    "albedo": {"albedo": {"per": "mission", "sigma": 0.03}, "albedo_offset": {"sigma": 0.03}},
    "infrared": {"emitted_flux": {"per": "mission", "sigma": 10.0}},
    "light on plates": {
        "plate_area": {"sigma": 0.03},
        "plate_specular": {"sigma": 0.05},
        "plate_diffuse": {"sigma": 0.05},
    },
}


@dataclass(frozen=True)
class Adaptive(Kalman):
    """It learns every prior of the local parameters, any process noise among them, and those of the
    global nuisances and fields. The parameters named in `keep` keep their stated priors.
    """

    keep: tuple[str, ...] = ()

    learns = True
    drag: ClassVar[Parameters] = {"drag_scale": {"per": "orbit", "sigma": 0.1}}

    @classmethod
    def also_solves(cls, given: Parameters, model: Collection[str]) -> Parameters:
        return {name: each for what in model for name, each in _ALSO.get(what, {}).items()}

    def faults(self, solved: Collection[str]) -> Iterator[tuple[str, str]]:
        for name in sorted(set(self.keep) - {*solved, PROCESS_NOISE.name}):
            yield "keep", f'"{name}" is not solved. {suggest(name, solved)}'

    def prepare(self, problem: Problem) -> Problem:
        arcs, keep = super().prepare(problem).arcs, {*self.keep, radar.BIAS.name}
        if len(arcs) < _FEWEST_ARCS or any(arc.follows for arc in arcs):
            keep.add(STATE.name)
        if problem.higher or movable(problem.priors.get(HARMONICS.name), False):
            # Learning would take the higher terms' error for that of the lower ones.
            keep.add(HARMONICS.name)
        for name, prior in problem.priors.items():
            if prior.correlation.any() or not (
                prior.parameter.numerous or prior.parameter.is_nuisance
            ):
                keep.add(name)
        return replace(
            problem,
            arcs=tuple(replace(arc, priors=_grouped(arc.priors, arc, keep)) for arc in arcs),
            priors=_grouped(problem.priors, arcs[0], keep),
        )


def _grouped(priors: Priors, arc: Arc, keep: set[str]) -> dict[str, Prior]:
    orbit, found = first_orbit(arc.dynamics, arc.length), dict(priors)
    if SHAPE.name in found and (drag := arc.dynamics.find(Drag)):
        points, seconds = orbit.coarse_points()
        if seconds @ np.linalg.norm(drag.acceleration(points), axis=1) < _THICK:
            del found[SHAPE.name]
    for name in found.keys() - keep:
        prior, title = priors[name], priors[name].parameter.label or name
        has_prior = np.isfinite(prior.sigma) & ~prior.consider
        parts = arc.owner(name).prior_groups(name, orbit) or {"": np.ones(len(has_prior))}
        if name == MANOEUVRES.name:
            has_prior &= arc.dynamics.manoeuvre_sigmas == 0
        if name == STATE.name:
            parts = {"position": np.repeat([1.0, 0.0], 3), "velocity": np.repeat([0.0, 1.0], 3)}
        groups = {
            ", ".join(filter(None, [title, part])): powers * has_prior
            for part, powers in parts.items()
            if (powers * has_prior).any()
        }
        found[name] = replace(prior, groups=groups, stated=prior.sigma)
    return found
