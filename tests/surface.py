"""The names that the manual shows. Run with a release of pod and its docs, this lists them:

python tests/surface.py DOCS > tests/fixtures/released.json
"""

import dataclasses
import inspect
import json
import re
import sys
import tempfile
import typing
from pathlib import Path

import pydantic
import typer
import xarray as xr

import pod
from pod.cli.main import app

SMALL = Path(__file__).parent / "fixtures" / "small.toml"
EVERYTHING = {
    "truth.radiation": ["solar"],
    "spacecraft.reflectivity": 1.3,
    "estimation.parameters.band_factors": {"edges": ["320 km"], "sigma": 0.1},
}


def attributes(thing):
    names = set(dir(thing))
    if dataclasses.is_dataclass(thing):
        names |= {each.name for each in dataclasses.fields(thing)}
    return sorted(name for name in names if not name.startswith("_"))


def arguments(function):
    """Each with its place, if it can be given by place, and its default."""
    found = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        found.append(f"{'' if each.kind is each.KEYWORD_ONLY else place}:{each.name}{default}")
    return found


def scenario_keys(kind, path=()):
    if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
        for name, field in kind.model_fields.items():
            key = (*path, field.alias or name)
            yield ".".join(key)
            yield from scenario_keys(field.annotation, key)
    for each in typing.get_args(kind):
        yield from scenario_keys(each, path)


def flags(command, path=("pod",)):
    yield " ".join(path)
    for parameter in command.params:
        options = [*parameter.opts, *parameter.secondary_opts]
        yield from (" ".join([*path, each]) for each in options if each.startswith("-"))
    for name, each in getattr(command, "commands", {}).items():
        yield from flags(each, (*path, name))


def json_keys(tree, path=()):
    for key, value in tree.items() if isinstance(tree, dict) else ():
        yield ".".join([*path, key])
        yield from json_keys(value, (*path, key))


def files(folder):
    found = {"files": sorted(each.relative_to(folder).as_posix() for each in folder.rglob("[!.]*"))}
    for path in folder.rglob("*.nc"):
        with xr.open_dataset(path, engine="h5netcdf") as data:
            found[path.name] = sorted(f"{k}({','.join(v.dims)})" for k, v in data.variables.items())
    return found


class Spy:
    """An estimator that notes what a plug-in is given."""

    seen: typing.ClassVar = {}

    def solve(self, problem, executor):
        interface = type(executor).__mro__[-2]  # the base of whatever runs the work
        self.seen.update(problem=problem, executor=interface)
        return pod.fit_jointly(problem, executor, pod.fit_locally(problem, executor))


def surface(folder):
    scenario = pod.load_scenario(SMALL, EVERYTHING | {"estimators.fit.method": "surface:Spy"})
    run, simulation = pod.run(scenario, folder, workers=1), pod.simulate(scenario)
    result = pod.estimate(scenario, simulation)
    things = Spy.seen | {
        "propagation": pod.propagate(scenario, "1 h", "1 h"),
        "simulation": simulation,
        "result": result,
        "run": run,
        "Force": pod.Force,
        "DensitySource": pod.DensitySource,
    }
    exports = {name: getattr(pod, name) for name in pod.__all__}
    return {
        "exports": sorted(exports),
        **{f"{k}()": arguments(v) for k, v in exports.items() if inspect.isfunction(v)},
        **{f"attributes of {name}": attributes(each) for name, each in things.items()},
        "scenario keys": sorted(set(scenario_keys(type(scenario.settings)))),
        "flags": sorted(flags(typer.main.get_command(app))),
        "summary.json": sorted(json_keys(run.summary)),
        **files(folder),
    }


def shown(found, docs):
    """Of the attributes and the arguments, those that the manual's pages on Python have as code."""
    pages = [docs / f"{name}.md" for name in ("python", "commands", "budget", "regression")]
    code = re.findall(r"```.*?```|`[^`]+`", " ".join(p.read_text() for p in pages), re.DOTALL)
    code += [path.read_text() for path in (docs / "examples").glob("*.py")]
    words = set(re.findall(r"\w+", " ".join(code)))
    return {
        kind: [each for each in names if re.search(r"[A-Za-z]\w*", each)[0] in words]
        if kind.startswith("attributes") or kind.endswith("()")
        else names
        for kind, names in found.items()
    }


if __name__ == "__main__":
    import surface as module  # so that the scenario's plug-in is the same class

    with tempfile.TemporaryDirectory() as name:
        released = shown(module.surface(Path(name)), Path(sys.argv[1]))
    lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in released.items())
    print("{\n" + ",\n".join(sorted(lines)) + "\n}")
