"""A scenario with all its inputs read and checked, before any long work starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pod.errors import suggest
from pod.estimation.methods import DEFAULT
from pod.parallel.progress import announce_size
from pod.results.folder import manifest
from pod.scenario import burn_checks
from pod.scenario.estimators import EstimatorSetup
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.scenario.loading import ScenarioLike, as_scenario
from pod.scenario.measurements import Observables, read_readings, read_tie_points
from pod.scenario.orbits import Orbit


class Study:
    """With a tracking file there is no truth, even if the scenario has inherited one.

    An estimator that runs only on request is left alone, unless it is `named`.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        progress: bool = False,
        named: Sequence[str] | str | None = None,
    ) -> None:
        self.scenario = as_scenario(scenario)
        if progress:
            announce_size(self.scenario)
        named = [named] if isinstance(named, str) else named or ()
        self.inputs = Inputs(
            self.scenario.with_default_estimator() if DEFAULT in named else self.scenario
        )
        self.settings = self.inputs.settings
        tracking = self.settings.tracking
        needs = f"This scenario reads {', '.join(tracking.file)}. {tracking.origin}".strip()
        self.tracking_files = [
            self.inputs.find("tracking.file", name, needs) for name in tracking.file
        ]
        self.truth = None
        if not tracking.file:
            if self.settings.truth is None:
                raise self.scenario.error(
                    "truth", "this is missing. Add it, or name a tracking.file."
                )
            self.truth = Forces(self.inputs, self.settings.truth, "truth")
        self.model = Forces(self.inputs, self.settings.model, "model")
        self.orbit = Orbit(self.inputs, self.truth or self.model)
        self.epochs = self.orbit.epochs()
        self.observables = Observables(self.inputs, truth=True)
        self.setups = {
            name: EstimatorSetup(self.inputs, name, self.truth)
            for name, given in self.settings.estimators.items()
            if name in named or not given.on_request
        }
        self.inputs.check_stations()
        _ = self.inputs.medium  # so that its files are among the study's from the start
        self.readings = read_readings(self.inputs)
        self.tie_points = read_tie_points(self.inputs)
        self._check_burns()
        if self.orbit.arcs.linked and self.orbit.arcs.count > 1 and not self.orbit.arcs.meet:
            self.inputs.note("arcs.linked", "no arcs meet, so this is not used. Remove spacing.")

    def chosen(self, names: Sequence[str] | str | None) -> list[EstimatorSetup]:
        """All the estimators, unless some are named."""
        if not (self.setups or names):
            raise self.scenario.error(
                "estimators", "they all run only on request. Name one with --estimator."
            )
        names = [names] if isinstance(names, str) else names
        for name in names or ():
            if name not in self.setups:
                advice = suggest(name, dict.fromkeys([*self.settings.estimators, DEFAULT]))
                raise self.scenario.error("estimators", f'there is no "{name}". {advice}')
        return [self.setups[name] for name in dict.fromkeys(names or self.setups)]

    def notices(self) -> list[str]:
        found = (notice for forces in self._all_forces() for notice in forces.notices)
        priors = (notice for setup in self.setups.values() for notice in setup.notices)
        return [*dict.fromkeys(found), *priors, *self.doubts()]

    def doubts(self) -> list[str]:
        """The notices of what is not used, or may be misread, of the files read so far."""
        return self.inputs.ledger.notices

    def _all_forces(self) -> list[Forces]:
        models = [setup.model for setup in self.setups.values()]
        return [self.model, *models, *filter(None, [self.truth])]

    def _check_burns(self) -> None:
        inputs, arcs, orbit = self.inputs, self.orbit.arcs, self.orbit
        if orbit.ephemeris and any(
            each.given.manoeuvres or each.given.burns for each in self._all_forces()
        ):
            joints = np.arange(arcs.segments) * arcs.length / arcs.segments
            starts = [epoch.plus(each) for epoch in self.epochs for each in joints]
            for forces in [self.truth] if self.truth else self._all_forces():
                burn_checks.check_starts(inputs, forces, starts)
            if self.truth:
                burn_checks.check_ephemeris_has_burns(inputs, self.truth, self.epochs)
        trim = bool(self.truth and arcs.trim and arcs.count > 1 and not orbit.ephemeris)
        trim &= not arcs.are_linked
        span = max(arcs.spacing or 0.0, arcs.length) if not orbit.ephemeris else arcs.length
        forces = self.truth or self.model
        burn_checks.check_plug_ins(inputs, forces, orbit.state, self.epochs, span, trim)

    def manifest(self, kind: str, *extra: Any) -> dict[str, Any]:
        tree = {
            k: v
            for k, v in self.scenario.document.tree.items()
            if k not in ("search_path", "format")
        }
        inputs = self.inputs
        span = (self.epochs[0].seconds, self.epochs[-1].seconds + self.orbit.arcs.length)
        about = [tree, *extra, sorted(inputs.versions), inputs.medium.earth.version(*span)]
        return manifest(kind, about, self.settings.seed, inputs.checksums(), inputs.paths)
