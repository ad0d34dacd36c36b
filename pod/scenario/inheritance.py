"""What the model takes from the truth, and an estimator from [estimation] and from its method."""

from typing import Any

from pod.estimation.methods import DEFAULT, METHODS
from pod.estimation.methods.least_squares import LeastSquares
from pod.scenario.merging import Tree, merged

_ALWAYS: Tree = {"state": {}, "manoeuvres": {"sigma": "1 m/s"}}
_UNKNOWABLE = {"atmosphere": "variability", "rotation": "day_variation"}  # to any model
_SOLVED_WITH = {
    "range_bias": ("tracking", "range"),
    "radar_bias": ("tracking", "tie_points"),
    "day_variation": ("truth", "rotation", "day_variation"),
}


def filled_in(tree: Tree) -> Tree:
    """The model is the truth with changes, and an estimator is [estimation] with changes."""

    def table(parent: Tree, key: str) -> Tree:
        return parent[key] if isinstance(parent.get(key), dict) else {}

    def layered(base: Tree, over: Any) -> Any:
        if isinstance(over, bool):
            return dict(base)
        return merged(base, over) if isinstance(over, dict) else over

    truth = dict(table(tree, "truth"))
    for key, random in _UNKNOWABLE.items():
        if table(truth, key):
            truth[key] = truth[key] | {random: False}
    model = layered(truth, tree.get("model", {}))
    listed = tree.get("estimators") or {}
    if not isinstance(model, dict) or not isinstance(listed, dict):
        return tree | {"model": model}

    shared, estimators = table(tree, "estimation"), {}
    for name, own in (
        listed if any(v is not False for v in listed.values()) else {DEFAULT: {}}
    ).items():
        each = layered(shared, _own_keys(name, own))
        if isinstance(each, dict):
            each["model"] = layered(model, each.get("model", {}))
            each["parameters"] = layered(
                _default_parameters(each, tree), each.get("parameters", {})
            )
            if table(table(each, "parameters"), "gravity").keys() == {"field_sigmas"}:
                each["parameters"] = merged(
                    each["parameters"], {"gravity": False}
                )  # none is solved
        if own is not False:
            estimators[name] = each
    result = tree | {"model": model, "estimators": estimators}
    if shared:
        result["estimation"] = {k: v for k, v in shared.items() if k not in ("model", "parameters")}
    return result


def _own_keys(name: str, own: Any) -> Any:
    """A scenario may give the default method's name to another, and inherits nothing by that."""
    if name == DEFAULT and isinstance(own, dict) and str(own.get("method", name)).lower() != name:
        return merged(own, {"on_request": False})
    return own


def _default_parameters(estimator: Tree, tree: Tree) -> Tree:
    given, model = estimator.get("parameters"), estimator["model"]
    given, model = (each if isinstance(each, dict) else {} for each in (given, model))
    method = METHODS.get(str(estimator.get("method") or DEFAULT).lower(), LeastSquares)
    light = model["radiation"] if isinstance(model.get("radiation"), list | tuple) else ()
    has = ["air"] * bool(model.get("atmosphere")) + [str(kind).lower() for kind in light]
    has += ["light on plates"] * bool(light and _has_plates(tree, model))
    defaults = _ALWAYS | (method.drag if "air" in has and "drag_scale" not in given else {})
    defaults |= method.also_solves(given, has)
    if "air" in has and given.get("density_correction", False) is not False:
        defaults["drag_trend"] = {}
    # Such a fit is of the pole at the first epoch, where the model's meridian may be wrong.
    solved = {name for name, each in given.items() if each is not False}
    has_epoch = isinstance(model.get("rotation"), dict) and model["rotation"].get("epoch")
    if {"pole", "moment_of_inertia"} <= solved and not has_epoch:
        defaults["meridian"] = {"sigma": "10 deg"}
    return defaults | {name: {} for name, keys in _SOLVED_WITH.items() if _is_set(tree, *keys)}


def _is_set(tree: Any, *keys: str) -> bool:
    for key in keys:
        tree = tree.get(key, False) if isinstance(tree, dict) else False
    return tree is not False


def _has_plates(tree: Tree, model: Tree) -> bool:
    body = merged(*({"spacecraft": each.get("spacecraft") or True} for each in (tree, model)))
    return isinstance(body["spacecraft"], dict) and bool(body["spacecraft"].get("plates"))
