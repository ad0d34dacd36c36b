"""What an estimator is given. Nothing here knows the truth.

A *local* parameter belongs to one arc. A *global* one is shared by them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from pod.arrays import Array
from pod.atmosphere.corrections import SCALE
from pod.dynamics.empirical import PROCESS_NOISE
from pod.dynamics.gravitation import HIGHER
from pod.dynamics.manoeuvres import Manoeuvre
from pod.dynamics.model import RESTARTS, STATE, UNANNOUNCED, Dynamics
from pod.dynamics.trajectory import Trajectory
from pod.estimation.joining.earlier import Earlier
from pod.estimation.priors import Prior, cost_of, reported
from pod.estimation.solution import ArcFit, Learnt, Solution
from pod.estimation.weights.whitening import NoiseModel, Series, series
from pod.parameters import Owner, Values, sizes_of
from pod.tracking.light_time import Medium
from pod.tracking.measurements import MeasurementSet, Rows
from pod.tracking.observations import Observations
from pod.tracking.radar import Landmarks, Radar

# A link takes the place of a prior. That is only widened, so that the arc can still be eliminated.
LOOSENED = 100.0
KICK_SIGMAS = np.array([60.0, 10.0, 10.0, 10.0])  # s, about the time that was found; m/s


@dataclass(frozen=True)
class Link:
    """An arc starts from the last state of the one before. Their drag scales may go together."""

    drag_correlation: float = 0.0
    is_in_force: bool = False


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of tracking, the model of the forces on it, and the priors of its local parameters.

    `number` counts the scenario's arcs from 1. The first of its `measurements` is the Doppler. If
    `follows`, the state is only a placeholder, and the previous arc's solution gives the a priori
    one. `onward` are the manoeuvres from the end of this arc to the next one that follows it. If it
    `meets` another arc, a fit keeps the covariance of the states at its two ends.

    Its `link` and its `radar`'s sightings are *ties*: they concern other arcs too.
    """

    number: int
    length: float
    dynamics: Dynamics
    measurements: tuple[MeasurementSet[Any], ...]
    priors: dict[str, Prior] = field(default_factory=dict)
    follows: bool = False
    onward: tuple[Manoeuvre, ...] = ()
    meets: bool = False
    link: Link | None = None
    radar: Radar | None = None

    @property
    def observations(self) -> Observations:
        return self.measurements[0].records

    @property
    def medium(self) -> Medium:
        return self.measurements[0].medium

    @property
    def sigma(self) -> Array:
        """The stated one of each measurement."""
        return np.concatenate([each.records.sigma for each in self.measurements])

    @property
    def owners(self) -> list[Owner]:
        return [self.dynamics.gravity, *self.dynamics.forces, *self._sets]

    @property
    def _sets(self) -> list[Owner]:
        return [*self.measurements, *filter(None, [self.radar])]

    def owner(self, name: str) -> Owner:
        """The state and the manoeuvres have only the defaults of any owner."""
        return next((each for each in self.owners if name in each.parameters), Owner())

    def parts(self) -> Iterator[tuple[MeasurementSet[Any], slice]]:
        """Each set, and its place among all the measurements."""
        end = 0
        for each in self.measurements:
            yield each, slice(end, end := end + len(each.records))

    def series(self) -> list[Series]:
        """The measurements of each kind, whose noise is one series."""
        return [
            found._replace(rows=found.rows + rows.start)
            for each, rows in self.parts()
            for found in series(each.records, each.name)
        ]

    def values(self) -> dict[str, Array]:
        of_sets = {k: v for each in self._sets for k, v in each.values().items()}
        return self.dynamics.values() | of_sets

    def with_values(self, values: Values) -> "Arc":
        sets = tuple(each.with_values(values) for each in self.measurements)
        dynamics = self.dynamics.with_values(values)
        radar = self.radar and self.radar.with_values(values)
        return replace(self, dynamics=dynamics, measurements=sets, radar=radar)

    def span(self) -> tuple[float, float]:
        """The seconds that a trajectory must cover."""
        spans = np.array([each.link().span(self.dynamics.epoch) for each in self.measurements])
        return float(spans.min()), float(spans.max())

    def rows(self, trajectory: Trajectory) -> Rows:
        return Rows.joined([each.rows(trajectory) for each in self.measurements])

    def tied(self) -> "Arc":
        """With any link in force."""
        if not self.link or self.link.is_in_force:
            return self
        counts = {STATE.name: 6, SCALE.name: int(bool(self.link.drag_correlation))}
        priors = {k: v.widened(counts.get(k, 0), LOOSENED) for k, v in self.priors.items()}
        return replace(self, priors=priors, link=replace(self.link, is_in_force=True))

    def unfitted(self) -> ArcFit:
        values = {name: prior.value for name, prior in self.priors.items()}
        values[RESTARTS] = np.ravel([each.state for each in self.dynamics.restarts])
        return ArcFit(self.number, values, self.sigma, np.ones(len(self.sigma), bool))

    def __str__(self) -> str:
        return f"arc {self.number} ({self.dynamics.epoch})"


@dataclass(frozen=True)
class Options:
    """How to fit.

    A `rough` fit is a step on the way: it weighs the counts by their residuals, and stops once it
    is within reach of a linear correction.

    A joint fit learns the priors that have groups, and the `noise` too if it `learns_noise`. If
    the data are simulated and `noise_free`, it learns what a fit with noise would, on average.
    """

    max_iterations: int = 20
    outlier_sigma: float = 5.0
    weights: Literal["given", "scatter"] = "given"
    orbit_samples: int = 16
    covariance_only: bool = False
    rough: bool = False
    noise: NoiseModel = field(default_factory=NoiseModel)
    learns_noise: bool = False
    noise_free: bool = False
    finds_manoeuvres: bool = True
    keeps_equations: bool = False


@dataclass(frozen=True, eq=False)
class Problem:
    """Arcs, and the priors of the global parameters.

    `higher` is the prior of the gravity terms above those, if a fit is to carry them. They are
    solved too, but have only their sigmas, and no place in the covariance.

    An `earlier` fit's data count beside these.
    """

    arcs: tuple[Arc, ...]
    priors: dict[str, Prior]
    options: Options = field(default_factory=Options)
    spacecraft: str = ""
    higher: Prior | None = None
    landmarks: Landmarks | None = None
    earlier: Earlier | None = None

    def __repr__(self) -> str:
        return f"<Problem: {len(self.arcs)} arcs; shared {sizes_of(self.start)}>"

    @property
    def start(self) -> dict[str, Array]:
        return {name: prior.value for name, prior in self.every_prior.items()}

    @property
    def every_prior(self) -> dict[str, Prior]:
        """Of the global parameters, and then of any higher terms."""
        return self.priors | ({HIGHER.name: self.higher} if self.higher else {})

    @property
    def has_groups(self) -> bool:
        """Apart from any process noise."""
        every = self.priors, *(reported(arc.priors) for arc in self.arcs)
        return any(prior.groups for priors in every for prior in priors.values())

    @property
    def learns(self) -> bool:
        if self.options.rough or self.options.covariance_only:
            return False
        noise = self.arcs[0].priors.get(PROCESS_NOISE.name)
        return self.options.learns_noise or self.has_groups or bool(noise and noise.groups)

    @property
    def has_ties(self) -> bool:
        return not self.options.rough and any(arc.link or arc.radar for arc in self.arcs)

    def with_landmarks(self, places: Array) -> "Problem":
        """With those, if there are any, as what its radars know."""
        arcs = (
            replace(arc, radar=replace(arc.radar, places=places[arc.radar.sightings.landmark]))
            if arc.radar and len(places)
            else arc
            for arc in self.arcs
        )
        return replace(self, arcs=tuple(arcs))

    def held_at(self, values: Values) -> "Problem":
        """With no global parameters."""
        gravity = self.arcs[0].dynamics.gravity.with_values(values)
        others = {k: v for k, v in values.items() if k not in (*gravity.parameters, HIGHER.name)}
        arcs = (arc.with_values(others) for arc in self.arcs)
        held = tuple(replace(a, dynamics=replace(a.dynamics, gravity=gravity)) for a in arcs)
        options = replace(self.options, keeps_equations=False)
        return replace(self, arcs=held, priors={}, options=options, higher=None, earlier=None)

    def roughly(self) -> "Problem":
        options = replace(self.options, rough=True, noise=NoiseModel(), keeps_equations=False)
        return replace(self, options=options, higher=None, earlier=None)

    def as_learnt(self, learnt: Learnt) -> "Problem":
        factors, noise = learnt.factors, replace(self.options.noise, kinds=learnt.noise)

        def scaled(priors: dict[str, Prior]) -> dict[str, Prior]:
            return {name: prior.scaled(factors) for name, prior in priors.items()}

        arcs = (replace(a, priors=scaled(a.priors) | _of_kicks(a, learnt)) for a in self.arcs)
        arcs = (arc.tied() if learnt.is_tied else arc for arc in arcs)
        options = replace(self.options, noise=noise)
        return replace(self, arcs=tuple(arcs), priors=scaled(self.priors), options=options)

    def still_in(self, point: Solution) -> list[tuple[Arc, ArcFit]]:
        return [pair for pair in zip(self.arcs, point.fits, strict=True) if not pair[1].failure]

    def global_cost(self, values: Values) -> float:
        """Of the global priors, and of any earlier fit's data."""
        return cost_of(self.every_prior, values) + (
            self.earlier.cost(values) if self.earlier else 0.0
        )

    def prior_cost(self, point: Solution) -> float:
        """Of all the priors, local and global, at that point."""
        local = sum(cost_of(arc.priors, fit.values) for arc, fit in self.still_in(point))
        return local + cost_of(self.every_prior, point.values)


def _of_kicks(arc: Arc, learnt: Learnt) -> dict[str, Prior]:
    found = [[k.seconds, *k.delta_v] for k in learnt.kicks if k.is_solved and k.arc == arc.number]
    prior = Prior.of(np.ravel(found), KICK_SIGMAS)
    return {UNANNOUNCED.name: replace(prior, parameter=UNANNOUNCED)} if found else {}


def fitted(arc: Arc, fit: ArcFit, shared: Values) -> Dynamics:
    return arc.dynamics.with_values({**shared, **fit.values})
