"""A finished run as the prior of a new fit."""

import json
from dataclasses import replace
from pathlib import Path

from pod.dynamics.gravitation import HARMONICS
from pod.errors import PodError
from pod.estimation.joining.earlier import Earlier
from pod.estimation.joining.origin import Origin
from pod.estimation.problem import Problem
from pod.formats import equations
from pod.formats.text import read_text
from pod.gravity.field import degree_of
from pod.scenario.inputs import Inputs


class PriorRun:
    def __init__(self, inputs: Inputs, key: str, name: str) -> None:
        self._scenario, self._key = inputs.scenario, key
        home = inputs.find(key, f"{name}/summary.json", "Name the folder of a finished run.").parent
        with self._scenario.blaming(key):
            self.kept, self.origin = equations.read(equations.kept_in(_of_one(home)), name)

    def added_to(self, problem: Problem, origin: Origin) -> Problem:
        """The run's own parameters, which this fit lacks, are solved again beside the others."""
        with self._scenario.blaming(self._key):
            self._check(problem, origin)
        names, priors = {}, dict(problem.priors)
        for name, prior in self.kept.priors.items():
            is_shared = name in problem.priors and origin.shares(name, self.origin)
            names[name] = name if is_shared else f"earlier_{name}"
            about = replace(
                prior.parameter,
                name=names[name],
                label=f"{prior.parameter.label or name}, earlier run",
            )
            priors.setdefault(names[name], replace(prior, parameter=about))
        rotation = problem.arcs[0].dynamics.gravity.rotation
        earlier = Earlier(self.kept, names, rotation, self.origin.rotation.epoch)
        return replace(problem, priors=priors, earlier=earlier)

    def _check(self, problem: Problem, origin: Origin) -> None:
        title, kept = self.origin.title, self.kept
        if origin.has_values and not origin.agrees_with(self.origin):
            raise PodError(
                f"{title} has no values of this Venus: it is a covariance study, or only one of "
                "the two is simulated. Set covariance_only = true, or name another run."
            )
        own = replace(origin, counts=origin.counts[:1])
        for conflict in self.origin.conflicts(own, origin.has_values):
            raise PodError(conflict)
        local = problem.arcs[0].priors
        for name in (
            *origin.takes_as_known(self.origin),
            *(k for k in kept.priors if k in local and k in origin.solved),
        ):
            raise PodError(f"{title} solves {name} for the whole mission. Solve that here too.")
        if kept.plain_terms > len(problem.start.get(HARMONICS.name, ())):
            degree = degree_of(kept.priors[HARMONICS.name].value)
            raise PodError(f"{title} needs parameters.gravity.degree to be {degree} or more.")


def _of_one(home: Path) -> Path:
    """The folder of a run's only estimator, unless that is given."""
    try:
        names = list(json.loads(read_text(home / "summary.json")).get("estimators", ()))
    except (ValueError, AttributeError, TypeError):
        raise PodError(f"{home / 'summary.json'} is damaged. Run its scenario again.") from None
    if len(names) > 1:
        raise PodError(
            f"it has {', '.join(names)}. Name one, as in {home.name}/estimators/{names[0]}."
        )
    return home / "estimators" / names[0] if names else home
