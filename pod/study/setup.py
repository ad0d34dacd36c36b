"""A scenario with all its inputs read and checked, before any long work starts."""

from collections.abc import Sequence
from typing import Any

from pod.errors import suggest
from pod.results.folder import manifest
from pod.scenario.estimators import Recipe
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.scenario.loading import ScenarioLike, as_scenario
from pod.scenario.orbits import Orbit


class Study:
    """With a tracking file there is no truth, even if the scenario has inherited one."""

    def __init__(self, scenario: ScenarioLike) -> None:
        self.scenario = as_scenario(scenario)
        self.settings, self.inputs = self.scenario.settings, Inputs(self.scenario)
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
        self.orbit = Orbit(self.inputs, (self.truth or self.model).field.gm)
        self.epochs = self.orbit.epochs()
        self.recipes = {name: Recipe(self.inputs, name) for name in self.settings.estimators}

    def chosen(self, names: Sequence[str] | str | None) -> list[Recipe]:
        """All the estimators, unless some are named."""
        if not self.recipes:
            raise self.scenario.error(
                "estimators", 'there are none. Add [estimators.fit] with method = "least-squares".'
            )
        names = [names] if isinstance(names, str) else names
        for name in names or ():
            if name not in self.recipes:
                raise self.scenario.error(
                    "estimators", f'there is no "{name}". {suggest(name, self.recipes)}'
                )
        return [self.recipes[name] for name in dict.fromkeys(names or self.recipes)]

    def notices(self) -> list[str]:
        models = [recipe.model for recipe in self.recipes.values()]
        every = [self.model, *models, *filter(None, [self.truth])]
        return list(dict.fromkeys(notice for forces in every for notice in forces.notices))

    def manifest(self, kind: str, *extra: Any) -> dict[str, Any]:
        tree = {
            k: v
            for k, v in self.scenario.document.tree.items()
            if k not in ("search_path", "format")
        }
        return manifest(kind, [tree, *extra], self.settings.seed, self.inputs.checksums())
